"""Predictions at an infinite time, against each family's closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from tests.predict.cases import TEN, fit_candidates, parameters, pick, trial

SHARES = (np.arange(60) + 0.5) / 60


def uncensored(law, model):
    fit = fit_candidates(time=law.ppf(SHARES), event=np.ones(60), model=model)
    return fit.predict(np.inf, quantiles=[], mortality="none"), parameters(fit._run)


@pytest.mark.parametrize("model", ["weibull", "loglogistic:nonmixture"])
@pytest.mark.parametrize("new", [None, pd.DataFrame({"arm": ["drug", "placebo"]})])
def test_only_the_cured_are_left(model, new):
    fit = fit_candidates(trial(), model=model, cure="arm")
    table = fit.predict("inf,2", quantiles=[], mortality="none", new=new)
    limits = table[table["time"] == np.inf]
    for column in ("estimate", "se", "lower", "upper"):
        assert_allclose(pick(limits, "survival", column), pick(table, "cure", column), rtol=1e-6)
    for quantity, limit in {"hazard": 0, "restricted_mean": np.inf, "cured_given_survival": 1}.items():
        assert set(pick(limits, quantity)) == {limit}
    finite = table[table["time"] != np.inf].reset_index(drop=True)
    pd.testing.assert_frame_equal(
        finite, fit.predict(2, quantiles=[], mortality="none", new=new).reset_index(drop=True)
    )


def test_survival_ends_at_the_cure_fraction_with_its_profile_interval():
    table = fit_candidates(TEN, model="weibull").predict(np.inf, mortality="none")
    assert_allclose(pick(table, "survival"), 0.3, atol=1e-4)
    assert pick(table, "survival", "lower") == pick(table, "cure", "lower")


def test_the_exponential_without_a_cure():
    table = fit_candidates(TEN, model="exponential:nocure").predict(np.inf, mortality="none")
    rate = 7 / TEN["time"].sum()
    for quantity, value in {"hazard": rate, "restricted_mean": 1 / rate}.items():
        assert_allclose(pick(table, quantity), value, rtol=1e-5)
        assert_allclose(pick(table, quantity, "se"), value / np.sqrt(7), rtol=1e-3)
    assert pick(table, "survival") == pick(table, "cured_given_survival") == 0


@pytest.mark.parametrize(("shape", "hazard"), [(0.3, 0), (0.98, 0), (1.02, np.inf), (5, np.inf)])
def test_the_weibull_without_a_cure(shape, hazard):
    table, p = uncensored(stats.weibull_min(shape, scale=300), "weibull:nocure")
    assert pick(table, "hazard") == hazard
    assert_allclose(pick(table, "restricted_mean"), special.gamma(1 + 1 / p["k"]) * p["lam"] ** (-1 / p["k"]))


@pytest.mark.parametrize("shape", [0.5, 40])
def test_the_gammas_hazard_settles_at_its_rate(shape):
    table, _ = uncensored(stats.gamma(shape), "gamma:nocure")
    fitted, _, scale = stats.gamma.fit(stats.gamma.ppf(SHARES, shape), floc=0)
    assert_allclose([pick(table, "hazard"), pick(table, "restricted_mean")], [[1 / scale], [fitted * scale]], rtol=1e-4)


@pytest.mark.parametrize("shape", [0.8, 1.01, 3])
def test_the_mean_of_a_heavy_tail(shape):
    table, _ = uncensored(stats.fisk(shape), "loglogistic:nocure")
    _, scale = stats.logistic.fit(np.log(stats.fisk.ppf(SHARES, shape)))
    assert_allclose(pick(table, "restricted_mean"), 1 / np.sinc(scale) if scale < 1 else np.inf, rtol=1e-3)
    assert pick(table, "hazard") == 0


@pytest.mark.parametrize("new", [None, {"arm": ["drug", "placebo"]}])
def test_a_family_that_levels_off_is_cured_at_its_limit(new):
    fit = fit_candidates(trial(), model="freegompertz:nocure", latency=new and "arm")
    p, times = fit.estimates, np.array([1, 30, 1e3, np.inf])
    table = fit.predict(times, quantiles=[0.3, 0.95], new=new, mortality="none")
    alpha = p["alpha"] * np.exp([[0], [p["alpha:arm[T.placebo]"]]] if new else [[0]])
    cure, survival = np.exp(alpha / p["xi"]), np.exp(-alpha / p["xi"] * np.expm1(p["xi"] * times))
    expected = {
        "cure": cure,
        "survival": survival,
        "hazard": alpha * np.exp(p["xi"] * times),
        "cured_given_survival": cure / survival,
        "quantile": np.hstack([np.log1p(-np.log(0.7) * p["xi"] / alpha) / p["xi"], np.inf * alpha]),
    }
    for quantity, value in expected.items():
        assert_allclose(pick(table, quantity), value.ravel(), rtol=1e-6, err_msg=quantity)
    assert np.isinf(pick(table, "restricted_mean")[-1])
    assert len(set(pick(table, "cure", "upper"))) == len(cure)
    finite = table[table["time"].fillna(0) < np.inf]
    assert ((finite["lower"] <= finite["estimate"]) & (finite["estimate"] <= finite["upper"])).all()
    assert_allclose(pick(table, "survival", "se")[3::4], pick(table, "cure", "se"), rtol=1e-5)
    assert_allclose(pick(table, "survival", "se")[2::4], pick(table, "cure", "se"), rtol=1e-5)


def test_a_family_that_could_level_off_but_does_not_has_no_upper_limit_to_its_mean():
    table, p = uncensored(stats.expon(), "freegompertz:nocure")
    assert p["xi"] > 0 and pick(table, "cure") == 0 < pick(table, "cure", "upper")
    assert 0 < pick(table, "restricted_mean", "lower") < pick(table, "restricted_mean") < np.inf
    assert pick(table, "restricted_mean", "upper") == np.inf


def test_a_cure_fraction_on_its_boundary_gives_a_mean_with_no_upper_limit():
    table, p = uncensored(stats.weibull_min(2), "weibull")
    assert_allclose(
        pick(table, "restricted_mean"), special.gamma(1 + 1 / p["k"]) * p["lam"] ** (-1 / p["k"]), rtol=1e-6
    )
    assert 0 < pick(table, "restricted_mean", "lower") < pick(table, "restricted_mean") < np.inf
    assert pick(table, "restricted_mean", "upper") == np.inf
