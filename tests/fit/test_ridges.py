"""Fits whose likelihood is highest in a limit of the model."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit

import curekit
from tests.internals.engine import estimates, fit_all, make_sample
from tests.internals.inputs import load_example
from tests.plugin_tools.right import ExponentiatedWeibull, positive
from tests.samples import fit_of, fits_of, sample_of


class OddLogLogisticWeibull(curekit.Distribution):
    """It tends to the log-logistic as `a` grows and `k` falls. The formulas are a paper's, with no care for digits."""

    name = "odd-log-logistic-weibull"
    parameters = positive("a", "k", "lam")

    def log_survival(self, t, a, k, lam):
        g = 1 - np.exp(-lam * t**k)
        return np.log((1 - g) ** a / (g**a + (1 - g) ** a))

    def log_density(self, t, a, k, lam):
        s = np.exp(-lam * t**k)
        return np.log(a * lam * k * t ** (k - 1) * s * ((1 - s) * s) ** (a - 1) / ((1 - s) ** a + s**a) ** 2)

    def sample(self, rng, size, a, k, lam):
        return (np.logaddexp(0, rng.logistic(size=size) / a) / lam) ** (1 / k)

    def initial(self, event_times):
        return {"a": 1.0, "k": 1.0, "lam": 1 / np.mean(event_times)}


def highest(loglik, start):
    return -minimize(lambda x: -loglik(*x), start, method="Nelder-Mead", options={"maxfev": 4000}).fun


def test_all_that_moves_along_a_ridge_is_flagged():
    frame = load_example("melanoma")
    t, event = frame["time"].to_numpy() / 1000, frame["event"].to_numpy(bool)

    def loglogistic(mu, k, logit):
        s = expit(k * (mu - np.log(t)))
        return np.log(np.where(event, expit(-logit) * k * s * (1 - s) / t / 1000, 1 - expit(-logit) * (1 - s))).sum()

    fit = fit_of(sample_of(frame), OddLogLogisticWeibull())
    assert fit.status == "boundary"
    assert fit.loglik == pytest.approx(highest(loglogistic, [0.3, 2, 0]), abs=0.01)
    assert [name for name, each in estimates(fit).items() if each.boundary and each.se is None] == ["a", "k", "lam"]


def test_a_ridge_that_outruns_the_digits_of_a_family_is_a_boundary():
    frame = load_example("melanoma")
    frame["ulcer"] = pd.factorize(frame["ulcer"], sort=True)[0] * 1.0
    t, event, ulcer = frame["time"].to_numpy() / 1000, frame["event"].to_numpy(bool), frame["ulcer"].to_numpy()

    def frechet(mu, effect, k, logit):
        z = np.exp(k * (mu + effect * ulcer - np.log(t)))
        failed = expit(-logit) * np.exp(-z)
        return np.log(np.where(event, failed * k * z / t / 1000, 1 - failed)).sum()

    fit = fit_of(sample_of(frame, ["ulcer"]), ExponentiatedWeibull(), latency="ulcer")
    assert fit.status == "boundary"
    assert 0 < highest(frechet, [1, -1, 1, 0]) - fit.loglik < 0.2
    assert all(estimates(fit)[name].boundary for name in ("a", "k", "scale"))


@pytest.mark.parametrize("seed", range(3))
def test_a_step_is_not_reported_below_a_higher_ridge(seed):
    """With no plateau, a log-normal non-mixture tends to a Weibull without cure."""
    rng = np.random.default_rng(seed)
    visit = rng.uniform(400, 1000, 150)
    event = 900 * rng.weibull(2, 150) < visit

    def weibull(mu, k):
        hazard = (visit / np.exp(mu)) ** k
        return np.where(event, np.log(-np.expm1(-hazard)), -hazard).sum()

    fit = fit_of(make_sample(visit, event, {"lower": np.where(event, 0, visit)}), "lognormal:nonmixture")
    assert fit.loglik > highest(weibull, [7, 2]) - 0.05


def test_rounding_error_is_not_taken_for_a_higher_likelihood():
    """With late entry, a Weibull whose shape falls to 0 tends to a Pareto, and its log-survival loses every digit."""
    rng = np.random.default_rng(0)
    entry = rng.uniform(35, 65, 100)
    time = entry * np.exp(rng.gamma(0.7, 0.1, 100))
    pareto = minimize_scalar(lambda a: -np.sum(np.log(a / time) - a * np.log(time / entry)), bounds=(1, 100))
    fit = fit_of(sample_of(pd.DataFrame({"time": time, "event": True, "entry": entry}), entry=True), "weibull:nocure")
    assert fit.loglik == pytest.approx(-pareto.fun, abs=0.01)
    assert fit.shortfall < 0.01


@pytest.mark.parametrize("n", [100, 1500, 6000])
@pytest.mark.parametrize("seed", range(4))
def test_one_entry_time_for_all_does_not_add_up_its_rounding_error(n, seed):
    """A cure fraction that the model lacks sends the Weibull to that Pareto, or close to it."""
    rng = np.random.default_rng(seed)
    lifetime = np.where(rng.random(n) < 0.25, np.inf, 2 * (1 + rng.pareto(1.2, n)))
    time, event = np.minimum(lifetime, 7), lifetime < 7

    def loss(k):
        """With the hazard a·(t/2)^k / t at its best a, in a form that keeps its digits."""
        log_t = np.log(time / 2)
        a = event.sum() / np.sum(np.expm1(k * log_t) / k)
        return -np.sum((np.log(a / time) + k * log_t - 1)[event])

    best = minimize_scalar(loss, bounds=(0, 3), options={"xatol": 1e-10})
    fit = fit_of(sample_of(pd.DataFrame({"time": time, "event": event, "entry": 2.0}), entry=True), "weibull:nocure")
    assert fit.loglik == pytest.approx(-best.fun, abs=0.003)


def test_replicates_in_which_a_covariate_separates_the_cured_reach_their_limit():
    """The limit is the likelihood of the uncured alone, here an exponential's."""
    rng = np.random.default_rng(0)
    age, lifetime = np.linspace(-1, 1, 300), rng.exponential(size=(5, 300))
    frame = pd.DataFrame({"time": np.where(rng.random(300) < expit(age), 30, lifetime[0]), "age": age})
    sample = sample_of(frame.assign(event=frame["time"] < 30), ["age"])
    young = sample.covariates["age"].to_numpy() <= 0.3
    time, event = np.where(young, lifetime, 30.0), np.broadcast_to(young, lifetime.shape)
    with np.errstate(all="ignore"):
        [found] = fit_all(fits_of(sample, "exponential", cure="age"), sample.observation.see(time, event)).values()
    uncured = lifetime[:, young] * found.observed.model.factor
    np.testing.assert_allclose(found.loglik, -uncured.shape[1] * (1 + np.log(uncured.mean(axis=1))), atol=2e-6)
    assert found.boundary.all()
