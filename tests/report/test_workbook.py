"""A workbook is enough to rebuild every curve. Its formulas are evaluated with SciPy in place of a spreadsheet."""

import ast
import math
import re
import zipfile
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import curekit
from curekit_families.weibull import Weibull
from tests.cli.running import command
from tests.internals.interface import registry
from tests.plugin_tools.right import Rayleigh
from tests.predict.cases import TEN, Candidates, pick, trial
from tests.report.results import example

BUILT_IN = [entry.item.name for entry in registry().families if type(entry.item).__module__.startswith("curekit_fam")]
FUNCTIONS = {
    **{"EXP": math.exp, "LN": math.log, "SQRT": math.sqrt, "ABS": abs, "MIN": min, "MAX": max, "TRUE": True},
    "GAMMALN": math.lgamma,
    "NORM_S_DIST": lambda x, _: special.ndtr(x),
    "GAMMA_DIST": lambda x, shape, scale, _: special.gammainc(shape, x / scale),
    "BETA_DIST": lambda x, a, b, _: special.betainc(a, b, x),
}


@cache
def compiled(formula):
    class Lazy(ast.NodeTransformer):
        def visit_Call(self, node):
            self.generic_visit(node)
            return ast.IfExp(*node.args) if node.func.id == "IF" else node

    code = re.sub(r"\{(.*?)\}", lambda found: f"braced[{found[1]!r}]", formula)
    code = re.sub(r"(?<=[A-Z])\.(?=[A-Z])", "_", code).replace("^", "**")
    return compile(ast.fix_missing_locations(Lazy().visit(ast.parse(code, mode="eval"))), "formula", "eval")


def evaluate(formula, values):
    """As a spreadsheet does: IF leaves its other branch alone, and an overflow is an error."""
    numbers = {name: float(value) for name, value in values.items()}
    return eval(compiled(formula), FUNCTIONS | numbers | {"braced": numbers})


def book(result, tmp_path, **options):
    path = Candidates(result).export(tmp_path / "model.xlsx", **{"seed": 1, "draws": 2, "quantiles": []} | options)
    return pd.read_excel(path, sheet_name=None, engine="openpyxl")


def of(sheet, model):
    return sheet[sheet["model"] == model]


def by_name(sheet, model, names, values):
    rows = zip(*(sheet[column].tolist() for column in ("model", names, values)), strict=True)
    return {name: value for own, name, value in rows if own == model}


def rebuilt(sheets, model, t, values=None, subject=None):
    notes = by_name(sheets["notes"], model, "item", "text")
    values = (values or by_name(sheets["parameters"], model, "parameter", "estimate")) | (subject or {}) | {"t": t}
    own = {item.split()[0]: evaluate(text, values) for item, text in notes.items() if item.endswith("for a subject")}
    return evaluate(notes["S(t)"], values | own)


def assert_rebuilds(sheets, subject=None, atol=1e-7):
    for row in sheets["curves"].query("quantity == 'survival'").itertuples():
        assert rebuilt(sheets, row.model, row.time, subject=subject) == pytest.approx(row.estimate, abs=atol), row


def in_days(data):
    return data.assign(time=data["time"] * 365.25)


def test_every_built_in_family_is_rebuilt_from_its_formula(tmp_path):
    result = curekit.fit(in_days(trial()), models=[*BUILT_IN, "weibull:nonmixture", "lognormal:nocure"])
    sheets = book(result, tmp_path, times=[3, 100, 300, 700, 2000, 5000])
    assert list(sheets) == ["fits", "parameters", "covariance", "curves", "draws", "notes"]
    assert sheets["curves"]["model"].nunique() == len(BUILT_IN) + 2 >= 14
    assert_rebuilds(sheets, atol=1e-6)
    inside = ~result.parameters["boundary"]
    assert_allclose(sheets["parameters"]["estimate"][inside], result.parameters["estimate"][inside], rtol=1e-9)


@pytest.mark.parametrize("q", [-12, -0.4, 0, 9e-4, 1e-3, 12])
@pytest.mark.parametrize("p", [None, 0, 1e-5, 0.7, 1000])
def test_the_log_f_formulas_hold_at_the_ends_of_their_ranges(q, p):
    family = registry().family("gengamma" if p is None else "genf")
    values = {"mu": 0.3, "sigma": 0.05, "q": q} | ({} if p is None else {"p": p})
    times = np.array([1e-3, 0.5, 1.3, 1.4, 3, 200])
    expected = np.exp(family.log_survival(times, **{name: np.array(float(x)) for name, x in values.items()}))
    assert_allclose([evaluate(family.formula, values | {"t": t}) for t in times], expected, atol=1e-6)


class Stretched(Rayleigh):
    name, covariate_parameters, formula = "stretched", (), "EXP(-0.5*(t/sigma)^2)"


def test_a_subjects_curve_is_rebuilt(tmp_path):
    models = ["weibull", "lognormal:nonmixture", "piecewise", Stretched()]
    result = curekit.fit(in_days(trial()), models=models, cure="arm", latency="age")
    sheets = book(result, tmp_path, times=[200, 900], new={"arm": "placebo", "age": 71})
    assert_rebuilds(sheets, {"arm[T.placebo]": 1, "age": 71})


def test_the_draws_have_the_stated_covariance_and_the_curves_errors(tmp_path):
    sheets = book(curekit.fit(in_days(trial()), model="weibull"), tmp_path, draws=3000, times=400)
    names, draws, parameters = ["k", "lam", "cure"], sheets["draws"], sheets["parameters"]
    stated, lower = (rows[names].to_numpy() for _, rows in sheets["covariance"].groupby("matrix", sort=False))
    assert_allclose(lower @ lower.T, stated)
    assert (np.triu(lower, 1) == 0).all() and parameters["scale"].tolist() == ["log", "log", "logit"]
    k, lam, cure = parameters["estimate"]
    errors = np.sqrt(stated.diagonal())
    assert_allclose(errors * [k, lam, cure * (1 - cure)], parameters["se"], rtol=1e-5)
    free = np.array([np.log(draws["k"]), np.log(draws["lam"]), special.logit(draws["cure"])])
    assert_allclose((np.cov(free) - stated) / np.outer(errors, errors), 0, atol=0.1)  # four Monte Carlo errors
    assert_allclose((free.mean(axis=1) - parameters["transformed"]) / errors, 0, atol=0.1)
    survival = draws["cure"] + (1 - draws["cure"]) * np.exp(-draws["lam"] * 400 ** draws["k"])
    assert survival.std() == pytest.approx(pick(sheets["curves"], "survival", "se")[0], rel=0.05)


def test_a_seed_fixes_each_models_draws_and_groups_are_independent(tmp_path):
    twins = pd.concat([TEN.assign(arm="a"), TEN.assign(arm="b")])
    result = curekit.fit(twins, by="arm", models="weibull,exponential")
    both, one = (book(result, tmp_path, models=models)["draws"] for models in ("weibull,exponential", "exponential"))
    assert of(both, "exponential")["rate"].tolist() == one["rate"].tolist()
    assert one["rate"].nunique() == 4
    drawn = book(result, tmp_path, seed=None)
    seed = int(drawn["notes"].set_index("item")["text"]["seed"])
    assert book(result, tmp_path, seed=seed)["draws"].equals(drawn["draws"]) and not drawn["draws"].equals(both)


def test_a_boundary_is_flagged_and_has_no_variance_but_some_draws_leave_it(tmp_path):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"time": rng.weibull(0.8, 200), "event": True})
    result = curekit.fit(data, models="gompertz,weibull:nonmixture")
    sheets = book(result, tmp_path, draws=400, times=[0.2, 2])
    assert_rebuilds(sheets, atol=1e-4)
    assert {"xi", "cure"} <= set(sheets["parameters"].query("boundary and not fixed")["parameter"])
    draws, covariance = of(sheets["draws"], "gompertz"), of(sheets["covariance"], "gompertz")
    assert (draws["cure"] < 1e-7).mean() == pytest.approx(0.5, abs=0.05) and draws["xi"].std() > 0
    assert (covariance[["xi", "cure"]] == 0).all(axis=None)
    assert "`covariance`: xi and cure" in " ".join(of(sheets["notes"], "gompertz")["text"])
    # On the ridge, the data determine the product of lam and log(cure), and so its spread must survive.
    model = "weibull:nonmixture"
    curves = [rebuilt(sheets, model, 2, row) for row in of(sheets["draws"], model).iloc[:, 3:].to_dict("records")]
    assert np.std(curves) == pytest.approx(pick(of(sheets["curves"], model), "survival", "se")[1], rel=0.15)


def test_a_level_without_events_leaves_the_others_their_uncertainty(tmp_path):
    data = trial().assign(event=lambda rows: rows["event"] & (rows["arm"] == "placebo"))
    sheets = book(curekit.fit(data, model="weibull", cure="arm"), tmp_path, draws=400, times=2, new={"arm": "placebo"})
    assert_rebuilds(sheets, subject := {"arm[T.placebo]": 1}, atol=1e-4)
    curves = [rebuilt(sheets, "weibull", 2, row, subject) for row in sheets["draws"].iloc[:, 3:].to_dict("records")]
    assert np.std(curves) == pytest.approx(pick(sheets["curves"], "survival", "se")[0], rel=0.15)


def test_a_draw_whose_curve_would_rise_is_drawn_again(tmp_path):
    class LinearHazard(curekit.Distribution):
        name = "linear"
        parameters = (curekit.Parameter("a", curekit.POSITIVE), curekit.Parameter("b", curekit.REAL))

        def log_survival(self, t, a, b):
            return -a * t - b * t**2 / 2

        def log_density(self, t, a, b):
            return np.log(a + b * t) + self.log_survival(t, a, b)

        def sample(self, rng, size, a, b):
            return (np.sqrt(a**2 + 2 * b * rng.standard_exponential(size)) - a) / b

        def initial(self, event_times):
            return {"a": 1 / event_times.mean(), "b": 0.1}

    times = (-np.log(np.linspace(0.005, 0.995, 100))) ** (1 / 1.1)
    result = curekit.fit(time=times, event=np.ones(100), models=[{"model": LinearHazard(), "structure": "nocure"}])
    late = 50 * np.median(times)
    assert result.estimates["a"] + late * result.parameters["lower"][1] < 0
    draws = book(result, tmp_path, draws=300)["draws"]
    assert len(draws) == 300 and (draws["a"] + late * draws["b"] > 0).all()


def test_draws_reproduce_the_intervals_where_the_likelihood_is_far_from_normal(tmp_path):
    result = curekit.fit(example="melanoma", model="lognormal")
    sheets = book(result, tmp_path, draws=1000, times=[2000, 2e4, 1e9], mortality="none")
    draws, curves = sheets["draws"], sheets["curves"]
    profile = [pick(curves, "cure", end)[0] for end in ("lower", "upper")]
    assert profile[0] == 0 and draws["cure"].quantile([0.025, 0.975]).tolist() == pytest.approx(profile, abs=2e-3)
    cure, law = draws["cure"].to_numpy(), stats.lognorm(draws["sigma"], scale=np.exp(draws["mu"]))
    for t, lower, upper in curves.query("quantity == 'survival'")[["time", "lower", "upper"]].to_numpy():
        drawn = np.quantile(cure + (1 - cure) * law.sf(t), [0.025, 0.975])
        assert drawn == pytest.approx([lower, upper], abs=0.07 * (upper - lower))
    assert [lower, upper] == pytest.approx(profile, abs=2e-3)
    data = example("melanoma")
    time, event = data["time"].to_numpy()[:, None], data["event"].to_numpy()[:, None]
    loglik = np.log(np.where(event == 1, (1 - cure) * law.pdf(time), cure + (1 - cure) * law.sf(time))).sum(axis=0)
    deviance = 2 * (result.models["loglik"][0] - loglik)
    assert deviance.mean() == pytest.approx(3, abs=0.3) and deviance.max() < stats.chi2.isf(1e-5, 3)


@pytest.mark.parametrize("who", [{"age": 60.5}, {"new": {"age": [41, 60.5]}}])
def test_the_general_population_can_be_multiplied_in(tmp_path, who):
    rates = {"age": range(110), "hazard": np.geomspace(1e-3, 0.5, 110)}
    options = {"life_table": rates, "unit": "years", "mortality": "add", **who}
    sheets = book(curekit.fit(TEN, model="weibull"), tmp_path, times=17.7, **options)
    steps = sheets["population"].query("subject == 2") if "new" in who else sheets["population"]
    assert_allclose(steps["hazard"], rates["hazard"][60:])
    start, hazard, survival = steps.query("start <= 17.7").iloc[-1][-3:]
    expected = rebuilt(sheets, "weibull", 17.7) * survival * np.exp(-hazard * (17.7 - start))
    assert pick(sheets["curves"], "survival")[-1] == pytest.approx(expected)


def test_a_family_without_its_own_formula_is_exported_with_a_note(tmp_path):
    class Halved(Weibull):
        name = "halved"

        def log_survival(self, t, k, lam):
            return super().log_survival(t, k, lam)

    sheets = book(curekit.fit(TEN, models=[Rayleigh(), Halved()]), tmp_path)
    for model in ("rayleigh", "halved"):
        notes = of(sheets["notes"], model).set_index("item")["text"]
        assert "S0(t)" in notes["S(t)"] and "gives no formula" in notes["formula"]
        assert len(of(sheets["draws"], model)) == 2


def test_users_text_stays_text(tmp_path):
    labels = ["=1+1", "#N/A", "007", "bell\x07"]
    data = pd.concat([TEN.assign(arm=label) for label in labels])
    models = [{"model": "exponential", "label": "@SUM(A1)"}]
    result = curekit.fit(data, by="arm", models=models, not_missing="#N/A", resolution=0)
    path = result.export(tmp_path / "model.xlsx", draws=1, versus="=1+1")
    for sheet in openpyxl.load_workbook(path):
        cells = [cell for row in sheet.iter_rows(min_row=2, max_col=1) for cell in row if cell.value is not None]
        assert {cell.data_type for cell in cells} == {"s"}
        assert {cell.value for cell in cells} >= {"#N/A", "007", "bell\\x07"}
    with zipfile.ZipFile(path) as parts:
        assert not any(b"<f>" in parts.read(name) for name in parts.namelist())


def test_the_command_tells_its_seed_and_refuses_what_it_cannot_write(tmp_path):
    folder, out = curekit.fit(TEN, model="exponential").save(tmp_path / "run"), tmp_path / "model.xlsx"
    assert "--seed" in command("export", folder, "--out", out, "--draws", 1).err
    assert "must end in .xlsx" in command("export", folder, "--out", tmp_path / "model.csv").refusal
    assert "--draws" in command("export", folder, "--out", out, "--force", "--draws", -1).refusal
    assert "would overwrite" in command("export", folder, "--out", out, "--life-table", out).refusal
    assert "cannot be written" in command("export", folder, "--out", tmp_path / "absent" / "model.xlsx").refusal
