"""Competing causes, against a plain likelihood, and against the identities that they must keep."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special

import curekit
from curekit import plots
from tests.kinds.cases import raised
from tests.kinds.test_fits import FourMethods
from tests.oracle import FAMILIES, SHIFTED
from tests.predict.cases import Candidates, fit_candidates
from tests.report.test_workbook import evaluate

TESTS = {"replicates": 19, "seed": 3, "jobs": 1}
CAUSES = {"event": "cause", "causes": "1,2"}


def transplants(n, seed=0, third=0.0, second=lambda rng, n: rng.lognormal(-0.7, 0.8, n)):
    rng = np.random.default_rng(seed)
    arm = rng.integers(0, 2, n)
    fate = np.searchsorted([0.35, 0.65, 1 - third], rng.random(n) + 0.08 * arm - 0.08 * bool(third))
    fate = np.minimum(fate, 3 if third else 2)
    lifetime = np.choose(fate, [np.inf, 2 * rng.weibull(1.5, n), second(rng, n), rng.weibull(2, n)])
    end = rng.uniform(3, 9, n)
    time = np.minimum(lifetime, end)
    entry = (rng.random(n) < 0.5) * rng.random(n) * np.minimum(time, 0.5) * 0.5
    columns = {"time": time, "cause": fate * (lifetime <= end), "arm": arm, "entry": entry}
    return pd.DataFrame(columns | {"weight": rng.uniform(0.5, 3, n)})


FRAME = transplants(300)


def plain_maximum(frame, names, *, cure=True, covariate=False, entry=False, step=0, weights=False):
    x, t, cause = frame["arm"].to_numpy() * covariate, frame["time"].to_numpy(), frame["cause"].to_numpy()
    count, entered, weight = len(names), frame["entry"].to_numpy() * entry, frame["weight"].to_numpy() if weights else 1

    @np.errstate(all="ignore")
    def loss(free):
        own, odds, on_latency, on_odds = np.split(free[2:], np.cumsum([2 * count, count - 1, count]))
        cured = special.expit(free[0] + free[1] * x) * cure
        shares = (1 - cured) * special.softmax(
            [0 * x, *(a + b * x for a, b in zip(odds, on_odds, strict=True))], axis=0
        )

        def each(which, t):
            values = [
                [own[2 * c + j] + on_latency[c] * x * (j == SHIFTED[names[c]]) for j in (0, 1)] for c in range(count)
            ]
            return shares * np.exp(
                [FAMILIES[name](t, *np.exp(pair))[which] for name, pair in zip(names, values, strict=True)]
            )

        opening = np.maximum(t, entered) if step else t
        events = each(1, opening) - each(1, t + step) if step else each(0, t)
        censored = cured + each(1, (opening + t + step) / 2).sum(axis=0)
        terms = np.log(np.choose(cause, [censored, *events]) / (cured + each(1, entered).sum(axis=0)))
        total = (terms * weight).sum()
        return -total if np.isfinite(total) else 1e10

    return -optimize.minimize(loss, np.full(5 * count, -0.1), method="BFGS").fun


@pytest.mark.parametrize(
    ("model", "given"),
    [
        ("weibull+lognormal", {}),
        ("weibull+lognormal:nocure", {"cure": False}),
        ("loglogistic+weibull", {"covariate": True}),
        ("weibull+weibull", {"entry": True, "weights": True}),
        ("weibull+lognormal", {"entry": True, "step": 0.125}),
        ("weibull+lognormal+weibull", {"covariate": True}),
    ],
)
@pytest.mark.usefixtures("only_the_fit")
def test_the_maximum_is_scipys(model, given):
    names = model.partition(":")[0].split("+")
    frame, step = transplants(200, third=0.15 * (len(names) == 3)), given.get("step")
    frame = frame.assign(time=frame["time"] // step * step) if step else frame
    options = dict.fromkeys(["cure", "latency", "shares"], "arm" if given.get("covariate") else None)
    options |= {"entry": "entry" if "entry" in given else None, "weights": "weight" if "weights" in given else None}
    found = curekit.fit(frame, event="cause", causes=range(1, len(names) + 1), model=model, resolution=step, **options)
    assert found.loglik > (expected := plain_maximum(frame, names, **given)) - 1e-5
    assert found.loglik == pytest.approx(expected, abs=1e-3)


@pytest.mark.usefixtures("only_the_fit")
def test_parameters_are_named_by_cause_and_the_shares_add_up():
    result = curekit.fit(FRAME, model="weibull+lognormal", **CAUSES)
    p = result.estimates
    assert list(p) == ["k[1]", "lam[1]", "mu[2]", "sigma[2]", "share[1]", "share[2]", "cure"]
    assert p["share[1]"] + p["share[2]"] + p["cure"] == pytest.approx(1)
    assert result.aic == pytest.approx(2 * result.models["n_parameters"][0] - 2 * result.loglik)
    # With follow-up beyond nearly all events, a share is a proportion.
    se = result.parameters.set_index("parameter")["se"]
    assert se["share[2]"] == pytest.approx(np.sqrt(p["share[2]"] * (1 - p["share[2]"]) / len(FRAME)), rel=0.02)


@pytest.mark.usefixtures("only_the_fit")
def test_covariates_stretch_a_cause_whose_family_has_no_parameter_for_them():
    plugin, built_in = (
        curekit.fit(FRAME, model={"model": [first, "lognormal"]}, latency="arm", **CAUSES)
        for first in (FourMethods(), "weibull")
    )
    assert plugin.loglik == pytest.approx(built_in.loglik, abs=1e-6)
    p = built_in.estimates
    assert plugin.estimates["time[1]:arm"] == pytest.approx(-p["lam[1]:arm"] / p["k[1]"], abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"entry": "entry", "cure": "arm", "latency": "arm"}])
@pytest.mark.usefixtures("only_the_fit")
def test_one_cause_gives_the_ordinary_analysis(options):
    frame = FRAME.assign(event=FRAME["cause"] > 0, cause=np.sign(FRAME["cause"]))
    one, plain = (
        curekit.compare(frame, **given, **options, **TESTS) for given in ({"event": "cause", "causes": 1}, {})
    )
    assert_allclose(one.models[["loglik", "aic", "cure_fraction"]], plain.models[["loglik", "aic", "cure_fraction"]])
    assert_allclose(one.tests["p_bootstrap"], plain.tests["p_bootstrap"])


@pytest.mark.parametrize("options", [{}, {"entry": "entry", "shares": "arm", "resolution": 0.125}])
@pytest.mark.usefixtures("only_the_fit")
@pytest.mark.slow
def test_relabelling_and_reordering_change_nothing_else(options):
    frame = FRAME.assign(time=FRAME["time"] // 0.125 * 0.125) if options else FRAME
    named = frame.assign(cause=frame["cause"].map({0: "alive", 1: "relapse", 2: "death: other"}))
    first = curekit.compare(frame, models="weibull+lognormal,gompertz", **CAUSES, **options, **TESTS)
    second = curekit.compare(
        named, models="lognormal+weibull,gompertz", event="cause", causes="death: other,relapse", **options, **TESTS
    )
    assert_allclose(first.models[["loglik", "cure_fraction"]], second.models[["loglik", "cure_fraction"]], atol=1e-6)
    assert_allclose(first.tests["p_bootstrap"], second.tests["p_bootstrap"])
    own, renamed = (each.parameters.set_index("parameter")[["estimate", "se"]] for each in (first, second))
    assert_allclose(own.loc[["k[1]", "share[2]"]], renamed.loc[["k[relapse]", "share[death; other]"]], rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"entry": "entry", "weights": "weight"}])
@pytest.mark.usefixtures("only_the_fit")
def test_aalen_johansen_and_its_variance_follow_their_definitions(options):
    frame = transplants(50)
    time, cause = np.ceil(frame["time"].to_numpy() * 8) / 8, frame["cause"].to_numpy()
    entry, weight = (
        frame[name].to_numpy() if options else np.full(50, plain) for name, plain in (("entry", 0), ("weight", 1.0))
    )

    def incidence(weight):
        free, total, curve = 1.0, 0.0, []
        for t in np.unique(time):
            risk = weight[(entry < t) & (t <= time)].sum()
            total += free * weight[(time == t) & (cause == 2)].sum() / risk
            free *= 1 - weight[(time == t) & (cause > 0)].sum() / risk
            curve.append(total)
        return np.array(curve)

    tables = curekit.fit(frame.assign(time=time), model="weibull", resolution=0, **CAUSES, **options)._run.tables
    found, expected = tables["incidence"].query("cause == '2'")[1:], incidence(weight)
    se = np.linalg.norm(optimize.approx_fprime(weight, incidence, 1e-7) * raised(weight, cause > 0), axis=1)
    assert_allclose(found["incidence"], expected)
    assert_allclose(found["lower"], expected ** np.exp(1.959964 * se / (expected * -np.log(expected))), rtol=1e-5)
    assert_allclose(
        tables["incidence"].groupby("time")["incidence"].sum() + tables["kaplan_meier"]["survival"].to_numpy(), 1
    )


@pytest.mark.parametrize("options", [{}, {"shares": "arm", "latency": "arm"}, {"cure": "arm", "entry": "entry"}])
@pytest.mark.usefixtures("only_the_fit")
def test_fitted_incidences_and_survival_add_up_to_one(options):
    tables = curekit.fit(FRAME, model="weibull+lognormal", **CAUSES, **options)._run.tables
    total = tables["incidence_curves"].groupby("time")["incidence"].sum().to_numpy() + tables["curves"]["survival"]
    assert_allclose(total, 1, atol=1e-4 if "entry" in options else 1e-12)
    last = [tables[name].query("cause == '1'")["incidence"].iloc[-1] for name in ("incidence", "incidence_curves")]
    assert_allclose(*last, atol=0.02)


@pytest.mark.parametrize("entry", [None, "entry"])
@pytest.mark.usefixtures("only_the_fit")
def test_replicates_have_each_cause_as_often_and_as_late_as_the_fit_says(entry):
    result = curekit.compare(FRAME, models="weibull+lognormal", entry=entry, **CAUSES, **TESTS | {"replicates": 99})
    drawn = result.replicates.filter(regex=r"^fit\..*\.estimate\.")
    drawn = drawn.rename(columns=lambda name: name.rpartition(".")[2]).filter(result.estimates)
    assert len(drawn.columns) == 7
    assert ((drawn.median() - pd.Series(result.estimates)).abs() < 0.5 * drawn.std()).all()


@pytest.mark.usefixtures("only_the_fit")
def test_each_cause_has_the_scores_of_its_own_tilt():
    frame = FRAME[:60]
    result = curekit.compare(
        frame, models="weibull", statistic="smooth", entry="entry", **CAUSES, **TESTS | {"replicates": 19}
    )
    p = result.estimates

    def level(t, cause):
        return 1 - np.exp(-p[f"lam[{cause}]"] * t ** p[f"k[{cause}]"])

    def later(t):
        area = integrate.quad(lambda u: special.eval_sh_legendre(4, u), level(t, 2), 1)[0]
        return p["share[2]"] * area / (1 - sum(p[f"share[{cause}]"] * level(t, cause) for cause in (1, 2)))

    expected = sum(
        [later(row.time), 0, special.eval_sh_legendre(4, level(row.time, 2))][row.cause] - later(row.entry)
        for row in frame.itertuples()
    )
    assert result._run.tables["observed"]["statistic.smooth.component.4.2"][0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.usefixtures("only_the_fit")
def test_the_verdict_says_which_cause_is_misfitted():
    named = []
    for seed in range(6):
        frame = transplants(400, seed, second=lambda rng, n: np.where(rng.random(n) < 0.5, 0.2, 2) * rng.weibull(4, n))
        result = curekit.compare(frame, models="weibull", **CAUSES, **TESTS)
        verdict = result.to_dict()["groups"][0]["verdict"]
        assert verdict["rejected"] and verdict["misfit"]["cause"] == "2"
        named += verdict["misfitted_causes"]
    # The right family is named by chance in one sample of twenty.
    assert named.count("2") == 6 and named.count("1") <= 2
    assert "cause '2' (p = 0.050)" in " ".join(repr(result).split())


@pytest.mark.usefixtures("only_the_fit")
def test_a_family_is_nested_cause_by_cause():
    result = curekit.fit(FRAME, models="weibull+lognormal,gengamma+lognormal,gengamma,weibull", latency="arm", **CAUSES)
    pairs = {(row.inner, row.outer): row.df for row in result.likelihood_ratio.itertuples()}
    assert pairs[("weibull+lognormal", "gengamma+lognormal")] == 1 and pairs[("weibull", "gengamma")] == 2
    assert ("weibull", "gengamma+lognormal") not in pairs and (result.likelihood_ratio["statistic"] >= 0).all()


@pytest.mark.usefixtures("only_the_fit")
def test_each_cause_has_its_own_settings():
    settings = {"piecewise": {"cuts[1]": [1, 2]}}
    [model] = curekit.fit(FRAME, model="piecewise", settings=settings, **CAUSES).to_dict()["groups"][0]["models"]
    assert model["settings"]["cuts[1]"] == [1, 2] and max(model["settings"]["cuts[2]"]) < 1
    mixed = curekit.fit(FRAME, model="weibull+piecewise", settings={"piecewise": {"cuts": [0.5]}}, **CAUSES)
    assert mixed.to_dict()["groups"][0]["models"][0]["settings"] == {"cuts[2]": [0.5]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": "weibull+gamma+gamma"}, "has 3 families, and --causes has 2 .* one name for all"),
        ({"models": "weibull+gamma", "causes": None, "event_value": 1}, "Name them with --causes"),
        ({"models": "weibull:nonmixture"}, "Leave out :nonmixture"),
        ({"shares": "arm", "causes": None, "event_value": 1}, "Name two or more with --causes"),
        ({"causes": "a:b,a;b"}, "more than once"),
        ({"causes": "1,2,3"}, "The cause '3' has only 2 events, .* Recode it"),
    ],
)
def test_what_cannot_work_is_refused_with_the_way_out(options, message):
    frame = FRAME.assign(cause=[3, 3, *FRAME["cause"][2:]]) if "3" in str(options.get("causes")) else FRAME
    with pytest.raises(curekit.InputError, match=message):
        curekit.fit(frame, **CAUSES | options)


@pytest.mark.parametrize("absent", [1, 2])
@pytest.mark.usefixtures("no_plateau_finding")
def test_a_group_that_lacks_a_cause_is_fitted_without_it(tmp_path, absent):
    frame = FRAME.assign(cause=FRAME["cause"].where((FRAME["arm"] == 0) | (FRAME["cause"] != absent), 0))
    result = curekit.fit(frame, by="arm", models="weibull+lognormal", out=tmp_path / "run", **CAUSES)
    family = ["lognormal", "weibull"][absent - 1]
    alone = curekit.fit(frame.query("arm == 1"), event="cause", event_value=3 - absent, model=family)
    (found,), (expected,) = (each.to_dict()["groups"][-1]["models"] for each in (result, alone))
    assert_allclose(*([each[key] for key in ("loglik", "aic", "cure_fraction")] for each in (found, expected)), 1e-5)
    table = Candidates(curekit.load(tmp_path / "run")).predict([2])
    rows = table.query("quantity == 'incidence' and group == '1'").set_index("cause")
    survival = Candidates(alone).predict([2]).query("quantity == 'survival'")["estimate"].item()
    assert_allclose(rows["estimate"][[str(absent), str(3 - absent)]], [0, 1 - survival], rtol=1e-4)
    assert np.isnan(rows["upper"][str(absent)])
    plots.incidence(result, cause=str(absent), group="1", ax=Figure().subplots())


def test_an_event_of_a_lone_first_entrant_does_not_end_the_curve():
    frame = pd.DataFrame(
        {"entry": [0] + [2] * 8, "time": [1, 3, 4, 5, 6, 7, 8, 9, 9], "cause": [1, 1, 2] * 2 + [2, 0, 0]}
    )
    result = curekit.fit(frame, entry="entry", model="exponential", **CAUSES)
    assert result.to_dict()["groups"][0]["kaplan_meier_origin"] == 2
    assert_allclose(result.kaplan_meier["survival"].iloc[-1], 2 / 8)
    assert_allclose(result.aalen_johansen.groupby("cause")["incidence"].last(), [3 / 8, 3 / 8])


def test_a_stored_run_opens_and_predicts(tmp_path):
    options = {"models": "weibull+piecewise,loglogistic", "shares": "arm", "out": tmp_path / "run"}
    result = curekit.compare(FRAME, **options, **CAUSES, **TESTS)
    loaded = curekit.load(tmp_path / "run")
    assert loaded.to_dict() == result.to_dict()
    pd.testing.assert_frame_equal(loaded.predict([1, 3]), result.predict([1, 3]))


def test_predicted_incidences_follow_the_formula_and_add_up_with_survival():
    result = fit_candidates(FRAME, model="weibull+lognormal", **CAUSES)
    table, p, t = result.predict([0, 1, 3, np.inf]), result.estimates, np.array([0, 1, 3, np.inf])
    first, second = (table.query(f"cause == '{cause}'").reset_index() for cause in (1, 2))
    survival, cured = (
        table.query(f"quantity == '{name}'")["estimate"].to_numpy() for name in ("survival", "cured_given_survival")
    )
    assert_allclose(first["estimate"], p["share[1]"] * -np.expm1(-p["lam[1]"] * t ** p["k[1]"]), atol=1e-12)
    assert_allclose(first["estimate"] + second["estimate"] + survival, 1)
    assert_allclose(cured, p["cure"] / survival)
    assert second["se"][3] == pytest.approx(result.parameters.set_index("parameter")["se"]["share[2]"], rel=1e-4)
    assert set(table["quantity"][table["cause"].notna()]) == {"incidence"}
    drawn = result._run.tables["incidence_curves"].query("cause == '2'").iloc[[60, 150]]
    again = result.predict(drawn["time"]).query("cause == '2'")
    assert_allclose(drawn[["incidence", "lower", "upper"]], again[["estimate", "lower", "upper"]], rtol=1e-4)


def test_incidence_is_predicted_and_contrasted_for_each_level():
    result = fit_candidates(FRAME, model={"model": [FourMethods(), "lognormal"]}, shares="arm", latency="arm", **CAUSES)
    p = result.estimates
    odds = p["share[2]"] / p["share[1]"] * np.exp(p["share[2]:arm"] * np.arange(2))
    level = special.ndtr((np.log(2) - p["mu[2]"] - p["mu[2]:arm"] * np.arange(2)) / p["sigma[2]"])
    expected = (1 - p["cure"]) * odds / (1 + odds) * level
    assert_allclose(result.predict(2, new={"arm": [0, 1]}).query("cause == '2'")["estimate"], expected)
    assert_allclose(result.predict(2).query("cause == '2'")["estimate"], expected[FRAME["arm"]].mean())
    assert_allclose(result.contrasts("arm=0", times=2).query("cause == '2'")["estimate"], np.diff(expected))
    with pytest.raises(curekit.InputError, match="cannot be added to competing causes"):
        result.predict(2, life_table="example", age=60, sex="male", unit="years")


def test_a_workbook_rebuilds_each_incidence(tmp_path):
    result = fit_candidates(FRAME, model="weibull+lognormal", **CAUSES)
    sheets = pd.read_excel(
        result.export(tmp_path / "book.xlsx", times=[2], draws=5, seed=1), sheet_name=None, engine="openpyxl"
    )
    notes, values = sheets["notes"].set_index("item")["text"], sheets["parameters"].set_index("parameter")["estimate"]
    wanted = sheets["curves"].query("quantity in ('survival', 'incidence')")["estimate"]
    formulas = [notes[item] for item in ("S(t)", "incidence[1]", "incidence[2]")]
    filled = [re.sub(r"\{(.*?)\}", lambda name: f"({float(values[name[1]])!r})", each) for each in formulas]
    assert_allclose([evaluate(each, {"t": 2, "cure": values["cure"]}) for each in filled], wanted, atol=1e-9)


def test_the_plots_show_each_incidence_and_the_outcomes_fill_the_frame():
    result = curekit.fit(FRAME, models="weibull+lognormal,gompertz", **CAUSES)
    ax = plots.incidence(result, cause=2, ax=Figure().add_subplot())
    observed, *fitted = (line.get_ydata()[-1] for line in ax.lines)
    assert observed == result.aalen_johansen.query("cause == '2'")["incidence"].iloc[-1]
    assert_allclose(fitted, [observed] * 2, atol=0.02)
    ax = plots.outcomes(result, ax=Figure().add_subplot())
    tops = [area.get_paths()[0].vertices[:, 1].max() for area in ax.collections]
    assert tops == sorted(tops) and tops[2:] == pytest.approx([1 - result.models["cure_fraction"][0], 1])
    with pytest.raises(curekit.InputError, match="made with `causes`"):
        plots.incidence(curekit.fit(example="melanoma", model="weibull"))
