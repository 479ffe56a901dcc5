"""Covariates on any parameter, links and fixed values, each against a likelihood that is written out for SciPy."""

import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import curekit
from curekit_statistics.smooth import Smooth
from tests.cli.running import command
from tests.plugin_tools.right import Rayleigh
from tests.predict.cases import Candidates
from tests.report.results import Page
from tests.samples import regression_frame

FRAME = regression_frame(300).drop(columns="entry")
ARM, AGE, TIME, EVENT = (FRAME[name].to_numpy() for name in ("arm", "age", "time", "event"))
CAUCHIT = curekit.Transform(stats.cauchy.ppf, stats.cauchy.cdf, "cauchit")
INVERSE = {"logit": special.expit, "probit": special.ndtr, "loglog": lambda eta: np.exp(-np.exp(eta))}


def survival(t, values, arm, age, link="logit", structure="mixture"):
    """A Weibull's, from values by name. The parameters are natural ones, and a missing coefficient is 0."""

    def effect(name):
        return values.get(f"{name}:arm", 0) * arm + values.get(f"{name}:age", 0) * age

    inverse = INVERSE.get(link, stats.cauchy.cdf)
    cure = inverse(optimize.brentq(lambda eta: inverse(eta) - values["cure"], -500, 5, xtol=1e-14) + effect("cure"))
    own = np.exp(-values["lam"] * np.exp(effect("lam")) * t ** (values["k"] * np.exp(effect("k"))))
    if structure == "negbin":
        phi = (1 + values["dispersion"]) * np.exp(effect("dispersion")) - 1
        return (1 + (cure**-phi - 1) * (1 - own)) ** (-1 / phi)
    return cure ** (1 - own) if structure == "nonmixture" else cure + (1 - cure) * own


def loglik(values, **model):
    def at(t):
        return survival(t, values, ARM, AGE, **model)

    return np.log(np.where(EVENT, at(TIME * (1 + 1e-20j)).imag / (-1e-20 * TIME), at(TIME))).sum()


def hessian(function, x, step=1e-4):
    def slope(at):
        return np.array([function(at + move) - function(at - move) for move in step * np.eye(x.size)]) / (2 * step)

    return slope(x), np.array([slope(x + move) - slope(x - move) for move in step * np.eye(x.size)]) / (2 * step)


CASES = [
    ("mixture", {"cure": "arm + age", "link": "probit"}),
    ("nonmixture", {"cure": "arm + age", "link": "loglog"}),
    ("mixture", {"cure": "arm", "link": "loglog", "latency": "age"}),
    ("nonmixture", {"cure": "age", "link": CAUCHIT}),
    ("mixture", {"latency": "arm", "on": {"k": "arm + age", "lam": "age"}}),
    ("mixture", {"on": "k=age"}),
    ("negbin", {"cure": "age", "link": "probit", "fixed": {"dispersion": 0.5}}),
    ("negbin", {"cure": "age", "link": "probit", "on": "dispersion=arm", "fixed": "dispersion=0.5,k=1.5"}),
    ("mixture", {"fixed": "cure=0.2"}),
    ("nonmixture", {"fixed": {"cure": 0.3, "lam": 0.5}}),
    ("mixture", {"cure": "arm + age", "latency": "age", "fixed": {"cure": 0.3, "cure:age": 0.5, "lam:age": 0}}),
]


@pytest.mark.parametrize(("structure", "options"), CASES)
@pytest.mark.usefixtures("only_the_fit")
def test_the_fit_is_the_maximum_with_its_curvature_and_predicts_from_it(structure, options, tmp_path):
    result = curekit.fit(FRAME, model=f"weibull:{structure}", **options)
    parameters, model = result.to_dict()["groups"][0]["models"][0]["parameters"], {"structure": structure}
    model["link"] = options.get("link", "logit")
    values = {name: each["estimate"] for name, each in parameters.items()}
    free = [name for name, each in parameters.items() if not each.get("fixed")]
    assert loglik(values, **model) == pytest.approx(result.loglik, abs=1e-7)
    assert result.aic == pytest.approx(2 * len(free) - 2 * result.loglik)
    assert len(free) < len(values) or "fixed" not in options
    point = np.array([values[name] for name in free])
    slope, bend = hessian(lambda x: loglik(values | dict(zip(free, x, strict=True)), **model), point)
    se = np.sqrt(np.linalg.inv(-bend).diagonal())
    assert_allclose(slope * se, 0, atol=2e-3)
    assert_allclose([parameters[name]["se"] for name in free], se, rtol=2e-3)

    table = Candidates(curekit.load(result.save(tmp_path))).predict([2], quantiles=[], families=[CAUCHIT])
    row = table.query("quantity == 'survival'").iloc[0]

    def mean(x):
        return np.mean(survival(2.0, values | dict(zip(free, x, strict=True)), ARM, AGE, **model))

    gradient = optimize.approx_fprime(point, mean, 1e-7)
    assert_allclose(
        [row["estimate"], row["se"]], [mean(point), np.sqrt(gradient @ np.linalg.solve(-bend, gradient))], 2e-3
    )


@pytest.mark.parametrize("model", ["weibull", "gengamma", "gamma:nonmixture", "freegompertz:nocure", Rayleigh()])
@pytest.mark.usefixtures("only_the_fit")
def test_a_factor_on_every_parameter_is_a_fit_for_each_level(model):
    frame = FRAME.assign(time=FRAME["time"] * 365)
    joint, apart = curekit.fit(frame, model=model, on="all=arm"), curekit.fit(frame, model=model, by="arm")
    assert joint.loglik == pytest.approx(apart.models["loglik"].sum(), abs=1e-4)
    assert not any("unit" in text for text in joint.warnings)


@pytest.mark.usefixtures("only_the_fit")
def test_it_is_so_with_competing_causes_and_a_name_without_a_cause_is_for_each():
    frame, causes = FRAME.assign(event=EVENT * (1 + (AGE > 0))), {"causes": "1,2", "model": "weibull"}
    joint, apart = curekit.fit(frame, on="all=arm", **causes), curekit.fit(frame, by="arm", **causes)
    assert joint.loglik == pytest.approx(apart.models["loglik"].sum(), abs=1e-4)
    held = curekit.fit(frame, fixed="k=1", **causes).loglik
    assert held == pytest.approx(curekit.fit(frame, causes="1,2", model="exponential").loglik, abs=1e-6)


@pytest.mark.usefixtures("only_the_fit")
def test_a_larger_model_is_tested_against_one_that_it_nests_and_all_are_compared():
    models = [
        {"model": "weibull", "label": "held", "fixed": {"k": 1}},
        "weibull",
        {"model": "weibull", "label": "apart", "on": {"all": "arm"}},
    ]
    result = curekit.compare(FRAME, models=models, replicates=19, seed=1, jobs=1)
    tests = {(each["inner"], each["outer"]): each["df"] for each in result.to_dict()["groups"][0]["likelihood_ratio"]}
    assert tests == {("held", "weibull"): 1, ("held", "apart"): 4, ("weibull", "apart"): 3}
    assert result.models["n_parameters"].tolist() == [2, 3, 6]
    assert (result.replicates["fit.held.estimate.k"] == 1).all() and (result.replicates["status"] != "failed").all()
    plain = curekit.compare(
        FRAME, models=[{"model": "exponential", "label": "held"}, *models[1:]], replicates=19, seed=1
    )
    smooth = [each.to_dict()["groups"][0]["models"][0]["q_mean"] for each in (result, plain)]
    assert smooth[0] == pytest.approx(smooth[1], abs=1e-6)


def test_an_effect_that_depends_on_the_unit_of_time_says_so():
    result = curekit.fit(FRAME, model="weibull", on="k=arm", fixed="cure=0.4")
    assert any("would move 'lam' too" in text for text in result.warnings)


def test_an_option_serves_the_candidates_that_have_its_parameter():
    table = curekit.fit(FRAME, models="weibull,lognormal", on="sigma=arm", fixed="k=1.5").models
    assert table["n_parameters"].tolist() == [2, 4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on": "sigma=arm"}, "candidates have no 'sigma'"),
        ({"on": "arm"}, "as in k=arm"),
        ({"on": "cure=arm", "cure": "age"}, "Join them"),
        ({"fixed": "cure=0"}, "fit weibull:nocure"),
        ({"fixed": "k=-1"}, "outside the range"),
        ({"fixed": "k=one"}, "must be a finite number"),
        ({"fixed": "cure:arm=1"}, "nothing to hold"),
        ({"fixed": "cure:age=1", "cure": "arm"}, "no 'cure:age' to hold"),
        ({"link": "cloglog"}, "Did you mean 'loglog'"),
        ({"link": curekit.POSITIVE}, "must map"),
        ({"model": "piecewise", "on": "all=arm", "latency": "arm"}, "Leave it out of --latency"),
    ],
)
def test_what_cannot_work_is_refused_by_name(options, message):
    with pytest.raises(curekit.InputError, match=message):
        curekit.fit(FRAME, **{"model": "weibull", **options})


def test_the_flags_are_repeated_by_the_report_and_the_workbook_has_each_formula(tmp_path):
    FRAME.to_csv(data := tmp_path / "trial.csv", index=False)
    flags = ["--models", "weibull", "--on", "all=arm", "--link", "probit", "--fixed", "k:arm=0.1"]
    first = command("fit", data, *flags, "--out", tmp_path / "run", "--json").json
    page = Page((tmp_path / "run" / "report.html").read_text(encoding="utf-8"))
    assert command("fit", data, *shlex.split(page.by_id["command"])[3:], "--json").json["groups"] == first["groups"]
    Candidates(curekit.load(tmp_path / "run")).export(tmp_path / "a.xlsx", draws=20, seed=1)
    sheets = pd.read_excel(tmp_path / "a.xlsx", sheet_name=None, engine="openpyxl")
    notes = sheets["notes"].set_index("item")["text"]
    assert notes["cure for a subject"] == "NORMSDIST(NORMSINV(cure) + {cure:arm}*{arm})"
    assert notes["k for a subject"] == "EXP(LN(k) + {k:arm}*{arm})"
    assert_allclose(sheets["draws"]["k:arm"], 0.1)


def test_a_study_draws_from_such_a_truth_and_knows_which_candidates_hold_it():
    truth = {
        "model": "weibull",
        "parameters": {"k": 1.5, "lam": 1},
        "cure": 0.3,
        "link": "probit",
        "covariates": {"x": {"normal": [0, 1]}},
        "coefficients": {"cure:x": 0.6, "k:x": 0.2},
    }
    sample = curekit.simulate(**truth, n=100_000, follow_up={"fixed": 50}, seed=1)
    x, t = sample["x"].to_numpy(), 1.5
    cure = special.ndtr(special.ndtri(0.3) + 0.6 * x)
    residual = (sample["time"] > t) - (cure + (1 - cure) * np.exp(-(t ** (1.5 * np.exp(0.2 * x)))))
    assert_allclose([residual.mean(), (residual * x).mean()], 0, atol=0.005)
    models = [
        "weibull",
        {"model": "weibull", "label": "logit", "link": "logit"},
        {"model": "weibull", "label": "held", "fixed": {"k": 1.5}},
        {"model": "weibull", "label": "wrongly held", "fixed": {"k": 1}},
    ]
    spec = {"truth": [truth], "models": models, "cure": "x", "on": {"k": "x"}, "link": "probit", "n": [3000]}
    table = curekit.study(spec | {"follow_up": [{"fixed": 8}]}, runs=2, replicates=0, seed=1, jobs=1).estimates
    rows = table.query("parameter in ('k:x', 'cure:x')")
    assert set(rows["model"]) == {"weibull", "held"}
    assert set(zip(rows["parameter"], rows["true"], strict=True)) == {("k:x", 0.2), ("cure:x", 0.6)}
    assert rows["bias"].abs().max() < 0.06


def test_a_fixed_value_that_gives_another_familys_truth_holds_it():
    held = {
        "right": ("weibull", {"k": 1}),
        "wrong": ("weibull", {"k": 2}),
        "rate": ("weibull", {"lam": 2, "cure": 0.3}),
    }
    models = [{"model": model, "label": label, "fixed": fixed} for label, (model, fixed) in held.items()]
    truth = {"model": "exponential", "parameters": {"rate": 2}, "cure": 0.3}
    spec = {"truth": [truth], "models": models, "n": 100, "follow_up": {"fixed": 4}}
    [setting] = curekit.study(spec, runs=1, replicates=0, seed=1, jobs=1).to_dict()["settings"]["grid"]
    assert setting["true_models"] == ["right", "rate"]


def test_a_cure_fraction_that_fixed_values_settle_has_no_interval():
    def interval(model, **options):
        return curekit.fit(FRAME, model=model, **options).to_dict()["groups"][0]["models"][0]["cure_interval"]

    assert interval("weibull", cure="arm", fixed={"cure": 0.3, "cure:arm": 0.5})["method"] == "fixed"
    assert interval("freegompertz:nocure", fixed={"alpha": 0.5, "xi": -0.5})["method"] == "fixed"
    assert interval("freegompertz", fixed={"xi": 0, "cure": 0.3})["method"] == "fixed"
    [group] = curekit.fit(FRAME, model="weibull", cure="arm", fixed={"cure": 0.3}).to_dict()["groups"]
    assert [level["lower"] is None for level in group["cure"]["levels"]] == [True, False]


def test_the_interval_of_a_mean_cure_that_is_all_but_fixed_is_the_profiles():
    result = curekit.fit(FRAME, model="weibull", cure="I(arm - 0.5)", fixed={"k": 1.5, "lam": 1, "cure": 0.3})

    def cure(slope, arm=ARM):
        return special.expit(special.logit(0.3) + slope * (arm - 0.5))

    def fall(slope):
        values = {"k": 1.5, "lam": 1, "cure": cure(slope, 0), "cure:arm": slope}
        return 2 * (result.loglik - loglik(values)) - stats.chi2.ppf(0.95, 1)

    best = result.estimates["cure:I(arm - 0.5)"]
    slopes = np.linspace(*(optimize.brentq(fall, best, best + side) for side in (-2, 2)), 200)
    means = cure(slopes[:, None]).mean(axis=1)
    found = result.to_dict()["groups"][0]["models"][0]["cure_interval"]
    assert_allclose([found["lower"], found["upper"]], [means.min(), means.max()], atol=3e-4)


def test_the_smooth_test_has_the_scores_of_what_is_fixed():
    """Without censoring before the plateau, each score is a plain sum over the events."""
    times = stats.expon.ppf((np.arange(40) + 0.5) / 40)
    data = {"time": [*times, *[60] * 10], "event": [1] * 40 + [0] * 10}
    seen = {}

    class Watched(Smooth):
        name = "watched"

        def test(self, observed, replicates, n):
            seen.update(observed)
            return super().test(observed, replicates, n)

    fixed = {"rate": 2, "cure": 0.5}
    curekit.compare(**data, models="exponential", fixed=fixed, statistic=Watched(), replicates=19, seed=1, jobs=1)
    expected = [special.eval_legendre(j, 2 * stats.expon.cdf(2 * times) - 1).sum() for j in range(5)]
    assert_allclose([seen[f"component.{j}"] for j in range(5)], expected, atol=1e-6)


def test_a_fixed_value_that_rules_out_the_data_is_blamed():
    assert "--fixed" in curekit.fit(FRAME, model="weibull", fixed={"k": 1e4}).warnings[0]
