"""A defective Marshall–Olkin Gompertz with covariates on two parameters, written from the manual alone."""

import numpy as np
import pytest
from scipy import optimize, special

import curekit
from curekit.testing import assert_conforms
from tests.internals.inputs import load_example

pytestmark = pytest.mark.usefixtures("only_the_fit")


class MarshallOlkinGompertz(curekit.Distribution):
    """S = r·G / (1 − (1 − r)·G), where G is the survival under the hazard b·exp(a·t)."""

    name = "mogompertz"
    parameters = (
        curekit.Parameter("a", curekit.REAL),
        curekit.Parameter("b", curekit.POSITIVE),
        curekit.Parameter("r", curekit.POSITIVE),
    )
    usual_structure = "nocure"

    def log_survival(self, t, a, b, r):
        hazard = b * t * special.exprel(a * t)
        return -hazard - np.log1p(-(1 - r) / r * np.expm1(-hazard))

    def log_density(self, t, a, b, r):
        hazard = b * t * special.exprel(a * t)
        return np.log(r * b) + a * t - hazard - 2 * np.log(1 - (1 - r) * np.exp(-hazard))

    def sample(self, rng, size, a, b, r):
        u = rng.random(size)
        x = -a / b * np.log(u / (r + (1 - r) * u))
        return np.where(x > -1, np.log1p(np.where(x > -1, x, 0)) / a, np.inf)

    def initial(self, event_times):
        return {"a": -0.5 / np.mean(event_times), "b": 0.5 / np.mean(event_times), "r": 1.0}


MODEL = {"model": MarshallOlkinGompertz(), "on": {"a": "x", "b": "x"}}
TRUTH = {
    "model": MarshallOlkinGompertz(),
    "parameters": {"a": -0.5, "b": 0.8, "r": 2},
    "covariates": {"x": {"binary": 0.5}},
    "coefficients": {"a:x": -0.3, "b:x": 0.4},
}
FOLLOW_UP = {"uniform": [4, 10]}


def scipys_maximum(data):
    """By the textbook's formulas, in units of the mean time."""
    unit = data["time"].mean()
    t, event, x = data["time"].to_numpy() / unit, data["event"].to_numpy() == 1, data["x"].to_numpy()

    def minus_loglik(point):
        a, b, r = point[0] + point[1] * x, np.exp(point[2] + point[3] * x), np.exp(point[4])
        gompertz = np.exp(-b / a * np.expm1(a * t))
        survival = r * gompertz / (1 - (1 - r) * gompertz)
        return -np.log(survival * np.where(event, b * np.exp(a * t) / (1 - (1 - r) * gompertz), 1)).sum()

    with np.errstate(all="ignore"):
        found = [optimize.minimize(minus_loglik, [-1, 0, 0, 0, log_r]).fun for log_r in (0, 2)]
    return -np.nanmin(found) - event.sum() * np.log(unit)


@pytest.mark.slow
def test_it_conforms():
    assert_conforms(MarshallOlkinGompertz())


@pytest.mark.parametrize("source", ["simulated", "melanoma"])
def test_it_reaches_scipys_maximum(source):
    if source == "simulated":
        data = curekit.simulate(**TRUTH, n=200, follow_up=FOLLOW_UP, seed=1)
    else:
        data = load_example(source).assign(x=lambda rows: (rows["ulcer"] == rows["ulcer"][0]) * 1.0)
    assert curekit.fit(data, model=MODEL).loglik == pytest.approx(scipys_maximum(data), abs=1e-4)


@pytest.mark.slow
def test_it_is_a_truth_and_a_candidate_in_a_study():
    spec = {"truth": [TRUTH], "models": [MODEL], "n": 400, "follow_up": FOLLOW_UP}
    result = curekit.study(spec, runs=5, replicates=19, seed=1, jobs=1)
    assert result.counts["failed"].tolist() == [0]
    assert result.runs["p_bootstrap"].between(0.05, 1).all()
    table = result.estimates.set_index("parameter")
    assert table["true"][["a", "b", "r", "a:x", "b:x"]].tolist() == pytest.approx([-0.5, 0.8, 2, -0.3, 0.4])
    limits = np.exp([0.8 / -0.5, 0.8 * np.exp(0.4) / -0.8])
    assert table["true"]["cure"] == pytest.approx(np.mean(2 * limits / (1 + limits)), abs=0.005)
    assert (table["bias"].abs() < 5 * table["bias_se"]).all()
