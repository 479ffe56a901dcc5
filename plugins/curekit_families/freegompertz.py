"""The Gompertz family with a shape of either sign: hazard alpha·e^(xi·t).

With a negative xi the hazard dies away, and survival levels off at e^(alpha/xi).
"""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

import curekit
from curekit_families.gompertz import Gompertz

Array = NDArray[Any]

# The derivatives of (e^z − 1)/z are 0/0 at z = 0, so this near it they come from their series.
_NEAR_ZERO = 0.02
_SLOPE_SERIES = (1 / 2, 1 / 3, 1 / 8, 1 / 30, 1 / 144, 1 / 840)
_BEND_SERIES = (1 / 3, 1 / 4, 1 / 10, 1 / 36, 1 / 168)


class FreeGompertz(Gompertz):
    name = "freegompertz"
    parameters = (curekit.Parameter("alpha", curekit.POSITIVE), curekit.Parameter("xi", curekit.REAL))
    formula = "EXP(-alpha*IF(ABS(xi*t) < 1E-8, t, (EXP(MAX(MIN(xi*t, 600), -600)) - 1)/xi))"

    def log_survival(self, t: Array, alpha: Array, xi: Array) -> Array:
        xi = _off_zero(xi)
        return -alpha / xi * np.expm1(xi * t)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...], alpha: Array, xi: Array) -> Array:
        return _time_at(rng.standard_exponential(size), alpha, xi)

    def initial(self, event_times: Array) -> dict[str, float]:
        return {"alpha": float(1 / np.mean(event_times)), "xi": 0.0}

    def survival_derivatives(self, t: Array, log_t: Array, alpha: Array, xi: Array) -> curekit.Derivatives:
        log_s = self.log_survival(t, alpha, xi)
        by_xi, twice_by_xi = _by_shape(t, alpha, xi, log_s)
        return curekit.Derivatives(
            log_s,
            first={"alpha": log_s, "xi": by_xi},
            second={("alpha", "alpha"): log_s, ("alpha", "xi"): by_xi, ("xi", "xi"): twice_by_xi},
        )

    def density_derivatives(self, t: Array, log_t: Array, alpha: Array, xi: Array) -> curekit.Derivatives:
        log_s = self.survival_derivatives(t, log_t, alpha, xi)
        first = {"alpha": 1 + log_s.value, "xi": t + log_s.first["xi"]}
        return curekit.Derivatives(np.log(alpha) + xi * t + log_s.value, first, log_s.second)

    def quantile(self, probability: Array, alpha: Array, xi: Array) -> Array:
        return _time_at(-np.log1p(-probability), alpha, xi)


def _off_zero(xi: Array) -> Array:
    """At xi = 0 the formulas are 0/0. This close to it, they give the exponential to full precision."""
    return np.where(np.abs(xi) < 1e-100, 1e-100, xi)


@np.errstate(divide="ignore")
def _time_at(cumulative_hazard: Array, alpha: Array, xi: Array) -> Array:
    """It is infinite where the hazard never adds up to so much."""
    xi = _off_zero(xi)
    return np.log1p(np.maximum(cumulative_hazard * (xi / alpha), -1)) / xi


def _by_shape(t: Array, alpha: Array, xi: Array, log_s: Array) -> tuple[Array, Array]:
    """The first two derivatives of log S in xi."""
    xi = _off_zero(xi)
    growth, at_start = xi * t, -alpha * t
    minus_t_hazard = at_start * np.exp(growth)
    slope = (minus_t_hazard - log_s) / xi
    bend = (t * minus_t_hazard - 2 * slope) / xi
    near = np.abs(growth) < _NEAR_ZERO
    return (
        np.where(near, at_start * t * polyval(growth, _SLOPE_SERIES), slope),
        np.where(near, at_start * t * t * polyval(growth, _BEND_SERIES), bend),
    )


@curekit.hookimpl
def curekit_distributions() -> list[curekit.Distribution]:
    return [FreeGompertz()]
