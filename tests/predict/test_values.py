"""Estimates against formulas and SciPy, and intervals against an independent delta method."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from tests.benchmarks.coverage import SETTINGS, coverage
from tests.plugin_tools.right import Rayleigh
from tests.predict.cases import TEN, parameters, pick, predict, run_of, trial

TIMES = np.array([0.3, 1.0, 2.5])
ENDS = ("lower", "estimate", "upper")
NEW = pd.DataFrame({"arm": ["drug", "placebo"], "age": [45.0, 72.0]})


def weibull_quantities(k, lam, cure, t):
    """Survival, hazard, restricted mean and the chance of being cured, for a Weibull mixture."""
    law = stats.weibull_min(k, scale=lam ** (-1 / k))
    survival = cure + (1 - cure) * law.sf(t)
    return {
        "survival": survival,
        "hazard": (1 - cure) * law.pdf(t) / survival,
        "restricted_mean": cure * t + (1 - cure) * law.mean() * special.gammainc(1 / k, lam * t**k),
        "cured_given_survival": cure / survival,
    }


def subject_values(theta, frame):
    log_k, log_lam, logit, on_lam, on_placebo, on_age = theta
    age, placebo = frame["age"].to_numpy()[:, None] - 60, (frame["arm"] == "placebo").to_numpy()[:, None]
    cure = special.expit(logit + on_placebo * placebo + on_age * age)
    return np.exp(log_k), np.exp(log_lam + on_lam * age), cure


def slopes(function, theta, step=1e-4):
    moves = step * np.diag([1, 1, 1, 0.1, 1, 0.1])
    return np.stack([(function(theta + m) - function(theta - m)) / (2 * m.sum()) for m in moves], axis=-1)


@pytest.fixture(scope="module")
def regression():
    """A run, with the estimates and their covariance from a likelihood written here."""
    frame = trial()
    run = run_of(frame, "weibull", cure="arm + age", latency="age")
    p = parameters(run)
    intercepts = np.log(p["lam"]) + 60 * p["lam:age"], special.logit(p["cure"]) + 60 * p["cure:age"]
    theta = np.array([np.log(p["k"]), *intercepts, p["lam:age"], p["cure:arm[T.placebo]"], p["cure:age"]])

    def loglik(theta):
        values = weibull_quantities(*subject_values(theta, frame), frame[["time"]].to_numpy())
        return np.log(values["survival"]).sum() + np.log(values["hazard"][frame["event"]]).sum()

    return run, frame, theta, np.linalg.inv(-slopes(lambda at: slopes(loglik, at), theta))


def assert_matches(table, quantity, function, theta, covariance):
    gradient = slopes(function, theta).reshape(-1, theta.size)
    assert_allclose(pick(table, quantity), function(theta).ravel(), rtol=1e-7)
    expected = np.sqrt(np.einsum("ij,jk,ik->i", gradient, covariance, gradient))
    assert_allclose(pick(table, quantity, "se"), expected, rtol=1e-4)


@pytest.mark.parametrize("quantity", ["survival", "hazard", "restricted_mean", "cured_given_survival"])
def test_new_subjects_and_the_average_match_an_independent_delta_method(regression, quantity):
    run, frame, theta, covariance = regression

    def each(theta):
        return weibull_quantities(*subject_values(theta, NEW), TIMES)[quantity]

    def average(theta):
        values = weibull_quantities(*subject_values(theta, frame), TIMES)
        among_survivors = quantity in ("hazard", "cured_given_survival")
        return np.average(values[quantity], axis=0, weights=values["survival"] if among_survivors else None)

    assert_matches(predict(run, times=TIMES, quantiles=[], new=NEW), quantity, each, theta, covariance)
    assert_matches(predict(run, times=TIMES, quantiles=[]), quantity, average, theta, covariance)


def test_quantiles_match_their_formula_and_a_root_of_the_average(regression):
    run, frame, theta, covariance = regression

    def each(theta):
        k, lam, cure = subject_values(theta, NEW)
        return (-np.log(1 - np.array([0.1, 0.3]) / (1 - cure)) / lam) ** (1 / k)

    def average(theta):
        values = subject_values(theta, frame)
        root = optimize.brentq(lambda t: weibull_quantities(*values, t)["survival"].mean() - 0.6, 0.1, 5)
        return np.array([root])

    assert_matches(predict(run, times=[], quantiles=[0.1, 0.3], new=NEW), "quantile", each, theta, covariance)
    assert_matches(predict(run, times=[], quantiles=0.4), "quantile", average, theta, covariance)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_exponential_intervals_have_their_closed_form(level):
    table = predict(run_of(TEN, "exponential:nocure"), times=[0, 4], quantiles=0.5, level=level)
    rates = 7 / 89 * np.exp(np.array([-1, 0, 1]) * stats.norm.ppf(0.5 + level / 2) / np.sqrt(7))
    for end, rate, opposite in zip(ENDS, rates, rates[::-1], strict=True):
        assert_allclose(pick(table, "hazard", end), rate, rtol=1e-5)
        assert_allclose(pick(table, "survival", end), [1, np.exp(-4 * opposite)], rtol=1e-5)
        assert_allclose(pick(table, "quantile", end), np.log(2) / opposite, rtol=1e-5)
        assert pick(table, "cure", end) == 0


@pytest.mark.parametrize("model", ["weibull", "weibull:nonmixture"])
def test_the_cure_fraction_is_the_parameter_with_its_interval(model):
    run = run_of(trial(), model)
    table = predict(run, times=0, quantiles=[])
    for end in (*ENDS, "se"):
        for quantity in ("cure", "cured_given_survival"):
            assert_allclose(pick(table, quantity, end), parameters(run, key=end)["cure"], rtol=1e-5)


def test_non_mixture_values_follow_their_formula():
    run = run_of(trial(), "lognormal:nonmixture")
    p, table = parameters(run), predict(run, times=TIMES, quantiles=0.4)
    law = stats.lognorm(p["sigma"], scale=np.exp(p["mu"]))
    assert_allclose(pick(table, "survival"), p["cure"] ** law.cdf(TIMES))
    assert_allclose(pick(table, "hazard"), -np.log(p["cure"]) * law.pdf(TIMES))
    assert_allclose(pick(table, "cured_given_survival"), p["cure"] ** law.sf(TIMES))
    assert_allclose(pick(table, "quantile"), law.ppf(np.log(0.6) / np.log(p["cure"])))


def test_covariates_stretch_time_for_a_minimal_plugin():
    frame = trial()
    run = run_of(frame, [Rayleigh()], latency="age")
    p = parameters(run)
    sigma = p["sigma"] * np.exp(p["time:age"] * (NEW[["age"]].to_numpy() - frame["age"].mean()))
    expected = p["cure"] + (1 - p["cure"]) * stats.rayleigh.sf(TIMES, scale=sigma)
    assert_allclose(pick(predict(run, times=TIMES, quantiles=[], new=NEW), "survival"), expected.ravel())


def test_restricted_mean_of_a_sharp_curve_far_beyond_the_data():
    run = run_of(pd.DataFrame({"time": [25.9, 26, 26.1, 400], "event": [1, 1, 1, 0]}), "lognormal")
    p, horizons = parameters(run), np.array([30, 400, 1e7])
    expected = p["cure"] * horizons + (1 - p["cure"]) * np.exp(p["mu"] + p["sigma"] ** 2 / 2)
    assert p["sigma"] < 0.005
    assert_allclose(pick(predict(run, times=horizons, quantiles=[]), "restricted_mean"), expected, rtol=1e-8)


def test_restricted_mean_of_a_heavy_tail():
    times = stats.fisk.ppf(np.linspace(0.02, 0.98, 40), 0.4)
    run = run_of(pd.DataFrame({"time": times, "event": 1}), "loglogistic:nocure")
    p, horizons = parameters(run), np.array([1e-6, 1, 1e12])
    expected = horizons * special.hyp2f1(1, 1 / p["k"], 1 + 1 / p["k"], -p["lam"] * horizons ** p["k"])
    assert_allclose(pick(predict(run, times=horizons, quantiles=[]), "restricted_mean"), expected, rtol=1e-7)


def test_restricted_mean_across_the_kinks_of_a_piecewise_curve():
    run = run_of(trial(), [{"model": "piecewise", "cuts": [0.37, 1.21]}])
    p = parameters(run)

    def survival(t):
        exposure = np.diff(np.minimum(t, [0, 0.37, 1.21, np.inf]))
        return p["cure"] + (1 - p["cure"]) * np.exp(-exposure @ [p["h1"], p["h2"], p["h3"]])

    expected = [integrate.quad(survival, 0, end, points=[0.37, 1.21])[0] for end in (1.3, 50)]
    assert_allclose(pick(predict(run, times=[1.3, 50], quantiles=[]), "restricted_mean"), expected, rtol=1e-7)


def test_quantile_limits_are_where_the_survival_interval_meets_the_level():
    run = run_of(trial(), "weibull")
    row = predict(run, times=[], quantiles=0.5).iloc[-1]
    table = predict(run, times=row[list(ENDS)], quantiles=[])
    assert_allclose([pick(table, "survival", end)[i] for i, end in enumerate(ENDS)], 0.5, rtol=1e-7)


def test_quantiles_that_are_or_may_be_infinite():
    table = predict(run_of(TEN, "weibull"), times=[], quantiles=[0.1, 0.6, 0.9, 0.99])
    infinite = [np.isinf(pick(table, "quantile", end)).tolist() for end in ENDS]
    assert infinite == [[False, False, False, True], [False, False, True, True], [False, True, True, True]]


def test_time_zero_and_the_order_asked():
    run = run_of(TEN, "weibull")
    table, ordered = predict(run, times=[5, 0, 2, 5]), predict(run, times=[0, 2, 5])
    for end in ENDS:
        assert pick(table, "survival", end)[1] == 1
        assert pick(table, "restricted_mean", end)[1] == 0
        for quantity in ("survival", "hazard", "restricted_mean", "cured_given_survival"):
            assert_allclose(pick(table, quantity, end), pick(ordered, quantity, end)[[2, 0, 1, 2]])
    assert pick(table, "survival", "time").tolist() == [5, 0, 2, 5]


def test_the_hazard_at_zero_is_its_limit():
    run = run_of(TEN, "gompertz,weibull,lognormal")
    p = parameters(run)
    assert_allclose(pick(predict(run, times=0), "hazard"), [p["alpha"] * (1 - p["cure"]), 0, 0])
    falling = run_of(TEN.assign(time=TEN["time"] ** 4), "weibull")
    assert pick(predict(falling, times=0), "hazard") == np.inf


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_unit_of_time_does_not_matter(factor):
    models = ["weibull", "piecewise", Rayleigh()]
    plain = predict(run_of(TEN, models), times=[3, 9])
    scaled = predict(run_of(TEN.assign(time=TEN["time"] * factor), models), times=np.array([3, 9]) * factor)
    power = plain["quantity"].map({"hazard": -1, "restricted_mean": 1, "quantile": 1}).fillna(0).to_numpy(float)
    for end in ENDS:
        assert_allclose(scaled[end] / factor**power, plain[end], rtol=1e-3)


def test_a_raw_cubic_in_calendar_years_predicts_as_an_orthogonal_one():
    frame = trial().assign(year=lambda f: 2000 + f["age"] // 10)
    new = pd.DataFrame({"year": [2004.5, 2007]})
    raw, orthogonal = (
        predict(run_of(frame, "weibull", latency=formula), times=1, new=new)
        for formula in ("year + I(year**2) + I(year**3)", "poly(year, 3)")
    )
    for end in ENDS:
        assert_allclose(raw[end], orthogonal[end], rtol=1e-4)


def test_a_cure_fraction_on_its_boundary_is_zero_however_far_one_looks():
    frame = TEN[TEN["event"] == 1]
    bound, without = (predict(run_of(frame, m), times=[4, 60]) for m in ("weibull", "weibull:nocure"))
    for quantity in ("survival", "hazard", "restricted_mean", "quantile"):
        assert_allclose(pick(bound, quantity), pick(without, quantity), rtol=1e-2, atol=1e-30)
    for end in ("lower", "upper"):
        assert pick(bound, "survival", end)[1] == pytest.approx(pick(bound, "cure", end)[0], abs=2e-3)
    assert pick(bound, "cured_given_survival").tolist() == [0, 0]
    assert pick(bound, "cure", "lower") == 0
    assert_allclose(pick(bound, "cure", "upper"), 1 - np.exp(-stats.chi2.ppf(0.95, 1) / 14), atol=1e-4)  # (1 − cure)⁷
    assert pick(bound, "cured_given_survival", "upper")[1] == pytest.approx(1)


def test_a_level_without_events_has_its_likelihoods_interval_and_the_others_keep_theirs():
    frame = trial()
    frame.loc[frame["arm"] == "drug", "event"] = False
    table = predict(run_of(frame, "weibull", cure="arm"), times=2, new=NEW)
    alone = predict(run_of(frame[frame["arm"] == "placebo"], "weibull"), times=2)
    assert pick(table, "survival")[0] == pytest.approx(1, abs=1e-5)
    # With no event, the log-likelihood falls by about the share who are not cured times their expected events.
    own, drug = parameters(run_of(frame, "weibull", cure="arm")), frame.loc[frame["arm"] == "drug", "time"]
    expected = -np.expm1(-own["lam"] * drug ** own["k"]).sum()
    assert 1 - pick(table, "cure", "lower")[0] == pytest.approx(stats.chi2.ppf(0.95, 1) / 2 / expected, rel=0.15)
    placebo, shares = table[table["subject"] == 2].reset_index(), alone["quantity"].isin(["cure", "survival"])
    for end in ("lower", "upper"):
        assert (abs(placebo[end] - alone[end]) < 0.05 * (alone["upper"] - alone["lower"]))[shares].all()
    assert_allclose(placebo["estimate"], alone["estimate"], rtol=1e-3)
    assert_allclose(placebo["se"], alone["se"].where(alone["upper"] < np.inf), rtol=1e-3)


@pytest.mark.parametrize("structure", ["mixture", "nonmixture", "nocure"])
def test_every_interval_is_ordered_and_within_its_range(structure):
    models = [f"{family}:{structure}" for family in ("weibull", "gompertz", "loglogistic", "piecewise")]
    table = predict(run_of(trial(80), models, latency="age"), times=[0, 1e-12, 1, 30, 1e9])
    assert table.loc[table["estimate"].isna(), "quantity"].eq("hazard").all()
    table = table.dropna(subset=list(ENDS))
    most = table["time"].where(table["quantity"] == "restricted_mean", 1)
    most = most.mask(table["quantity"].isin(["hazard", "quantile"]), np.inf)
    chain = np.column_stack([np.zeros(len(table)), table[list(ENDS)], most])
    assert (chain[:, :-1] <= chain[:, 1:]).all()
    assert (table.loc[(table["time"] == 1e-12) & (table["quantity"] == "survival"), "lower"] > 0.999).all()


@pytest.mark.slow
def test_intervals_cover_at_their_level():
    runs, level = 60, 0.8
    rates = coverage(SETTINGS["mixture"], runs, level=level)
    # One run's intervals tend to hit or miss together, so their mean is given a single rate's error.
    assert rates["covered"].mean() == pytest.approx(level, abs=2 * np.sqrt(level * (1 - level) / runs))


def test_a_non_mixture_without_a_plateau_predicts_as_the_model_without_cure():
    times = np.linspace(0.05, 3, 60)
    frame = pd.DataFrame({"time": np.tile(times, 2), "event": 1, "x": np.repeat([0.0, 1.0], 60)})
    table = predict(run_of(frame, "weibull:nonmixture,weibull:nocure", cure="x"), times=[1.5, 2], quantiles=[])
    ridge, limit = pick(table, "survival").reshape(2, -1)
    assert_allclose(ridge, limit, atol=2e-3)
