"""No number may depend on where a search towards infinity happened to stop."""

import numpy as np
import pandas as pd
import pytest

import curekit
from tests import sharing
from tests.predict.cases import Candidates


@pytest.mark.usefixtures("only_the_fit")
def test_adjusted_is_the_same_whichever_coefficient_removes_a_level_without_events():
    rng = np.random.default_rng(5)
    lifetime = np.where(rng.random(120) < 0.3, np.inf, rng.weibull(1.3, 120) * 2)
    censoring = rng.uniform(3, 16, 120)
    frame = pd.DataFrame({"time": np.minimum(lifetime, censoring), "event": lifetime <= censoring})
    frame["spared"] = 1 * (~frame["event"] & (rng.random(120) < 0.2))
    options = {"models": "weibull,loglogistic", "replicates": 99, "seed": 1, "statistic": "adjusted"}
    found = [
        curekit.compare(frame, **options, **formulas).tests["j"].to_numpy()[:2]
        for formulas in ({"cure": "spared"}, {"latency": "spared"}, {"cure": "spared", "latency": "spared"})
    ]
    np.testing.assert_allclose(np.sqrt(found[1:]), np.sqrt([found[0]] * 2), atol=0.15)


@pytest.fixture(scope="module")
@sharing.only_the_fit()
def no_plateau():
    """Here a non-mixture with `x` on its cure fraction tends to the plain family with `x` on its hazard."""
    rng = np.random.default_rng(1)
    x = rng.integers(0, 2, 200)
    lifetime, censoring = rng.weibull(1.5, 200) * np.exp(-0.5 * x), rng.exponential(3, 200)
    frame = pd.DataFrame({"time": np.minimum(lifetime, censoring), "event": lifetime <= censoring, "x": x})
    models = ["weibull:nonmixture", {"model": "weibull:nocure", "latency": "x"}]
    return curekit.compare(frame, models=models, cure="x", statistic="paper", replicates=19, seed=1)


def test_fits_that_merge_at_the_end_of_a_ridge_coincide(no_plateau):
    assert no_plateau.tests.query("statistic == 'paper'")["p_bootstrap"].isna().all()
    assert any("coincide" in warning for warning in no_plateau.warnings)


def test_such_fits_predict_with_the_same_uncertainty(no_plateau):
    survival = Candidates(no_plateau).predict([1.0], new={"x": [0, 1]}).query("quantity == 'survival'")
    ridge, plain = (rows[["estimate", "se"]].to_numpy() for _, rows in survival.groupby("model", sort=False))
    np.testing.assert_allclose(ridge, plain, rtol=0.01)


@pytest.mark.usefixtures("only_the_fit")
def test_a_reference_level_without_events_is_cured():
    rng = np.random.default_rng(0)
    time = np.append(rng.uniform(2, 5, 10), rng.weibull(1.5, 60))
    frame = pd.DataFrame({"time": time, "event": np.arange(70) >= 10, "arm": ["a"] * 10 + ["b"] * 60})
    assert curekit.fit(frame, model="weibull", cure="arm").estimates["cure"] == pytest.approx(1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_baseline_beyond_floats_is_disclosed(sign):
    rng = np.random.default_rng(0)
    year = rng.integers(2000, 2006, 100)
    frame = pd.DataFrame({"time": rng.exponential(size=100) * np.exp(0.6 * sign * (year - 2003)), "event": 1})
    result = curekit.fit(frame.assign(year=year), model="exponential:nocure", latency="year")
    assert np.isnan(result.parameters.set_index("parameter").loc["rate", "se"])
    assert any("centre any covariate" in warning for warning in result.warnings)
