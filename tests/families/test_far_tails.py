"""Log-survivals and hazards where the survival itself is far below the smallest float."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from curekit_families.gamma import Gamma
from curekit_families.genf import GeneralisedF
from curekit_families.gengamma import GeneralisedGamma
from curekit_families.gompertz import Gompertz
from curekit_families.loglogistic import LogLogistic
from curekit_families.lognormal import LogNormal
from tests.families import precise


def test_gengamma_far_beyond_its_location():
    family, values = GeneralisedGamma(), {"mu": -14.0, "sigma": 1.5, "q": 1.0}
    cumulative_hazard = (10 * np.exp(14)) ** (1 / 1.5)
    log_survival = family.log_survival(10.0, **values)
    assert_allclose(log_survival, -cumulative_hazard, rtol=1e-14)
    hazard = np.exp(family.log_density(10.0, **values) - log_survival)
    assert_allclose(hazard, cumulative_hazard / 15, rtol=1e-10)


@pytest.mark.parametrize("w", [5.0, 17.0, 20.0, 40.0, 300.0])
def test_gengamma_derivatives_keep_their_digits(w):
    # At q = 1, log S is −e^w, and so is its second derivative in mu.
    found = GeneralisedGamma().survival_derivatives(np.exp(w), w, mu=0.0, sigma=1.0, q=1.0)
    assert_allclose([found.value, -found.first["mu"]], -np.exp(w), rtol=1e-14)
    assert_allclose(found.second["mu", "mu"], -np.exp(w), rtol=1e-7)


@pytest.mark.parametrize(
    ("w", "q", "p"),
    [(59.4, 12, 0), (1e6, -2, 0), (1e5, 0, 0), (1e4, 1, 0.5), (1e4, -1, 0.5), (1e12, 0, 1), (800, 1, 1e-12)],
)
def test_genf_is_finite_while_the_true_log_is(w, q, p):
    family, values = GeneralisedF(), {"mu": -w, "sigma": 1.0, "q": q, "p": p}
    assert_allclose(family.log_survival(1.0, **values), precise.log_survival(w, q, p), rtol=1e-12)
    assert_allclose(family.log_density(1.0, **values), precise.log_density(w, q, p), rtol=1e-12)


@pytest.mark.parametrize("shape", [np.exp(-35), 1e-6, 0.02, 3.0, 500.0])
@pytest.mark.parametrize("t", [1e-200, 1e-9, 0.5, 2.9, 3.1, 450.0, 1e4, 1e100])
@mp.workdps(60)
def test_gamma(shape, t):
    below = mp.gammainc(shape, 0, t, regularized=True) if t < shape else 1
    expected = mp.log1p(-below) if below < 0.5 else mp.log(mp.gammainc(shape, t, regularized=True))
    assert_allclose(Gamma().log_survival(t, shape=shape, rate=1.0), float(expected), rtol=1e-12)


def test_gamma_draws_with_a_tiny_shape_are_positive():
    draws = Gamma().sample(np.random.default_rng(1), (20_000,), shape=1e-3, rate=1.0)
    assert draws.min() > 0
    expected = float(mp.gammainc(1e-3, 0, 1e-100, regularized=True))
    assert np.mean(draws < 1e-100) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("w", [-50.0, 40.0, 9e3, 2e4, 1e9])
@mp.workdps(80)
def test_lognormal(w):
    found = LogNormal().survival_derivatives(1.0, 0.0, mu=-w, sigma=1.0)
    hazard = mp.npdf(w) / mp.ncdf(-w)
    assert_allclose(found.value, float(mp.log(mp.ncdf(-w))), rtol=1e-14)
    assert_allclose(found.first["mu"], float(hazard), rtol=1e-14)
    assert_allclose(found.second["mu", "mu"], float(hazard * (w - hazard)), rtol=1e-7)


def test_loglogistic():
    assert_allclose(LogLogistic().log_survival(1e100, k=50.0, lam=1.0), -5000 * np.log(10), rtol=1e-14)


def test_gompertz_just_above_the_exponential():
    assert_allclose(Gompertz().log_survival(3.0, alpha=2.0, xi=1e-12), -6 * (1 + 1.5e-12), rtol=1e-15)
