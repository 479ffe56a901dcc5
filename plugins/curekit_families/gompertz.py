"""The Gompertz family: hazard alpha·e^(xi·t), with both parameters positive."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import curekit
from curekit_families.exponential import Exponential

Array = NDArray[Any]

# At xi = 0 the formulas are 0/0. Raised to this floor, they give the exponential limit to full precision.
_SMALLEST_XI = 1e-100


class Gompertz(curekit.Distribution):
    name = "gompertz"
    parameters = (curekit.Parameter("alpha", curekit.POSITIVE), curekit.Parameter("xi", curekit.POSITIVE))
    formula = "EXP(-alpha*IF(xi*t < 1E-8, t, (EXP(MIN(xi*t, 600)) - 1)/xi))"
    covariate_parameters = ("alpha",)
    covariate_ratio = "hazard ratio"

    def log_survival(self, t: Array, alpha: Array, xi: Array) -> Array:
        return _growth_terms(t, alpha, xi)[2]

    def log_density(self, t: Array, alpha: Array, xi: Array) -> Array:
        return np.log(alpha) + xi * t + self.log_survival(t, alpha, xi)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...], alpha: Array, xi: Array) -> Array:
        return _time_at(rng.standard_exponential(size), alpha, xi)

    def initial(self, event_times: Array) -> dict[str, float]:
        # The narrower the times, the faster the hazard grows. The cap keeps alpha within floats.
        median, spread = np.median(event_times), np.std(event_times) / np.mean(event_times)
        growth = np.clip(1.3 * (1 / max(float(spread), 1e-3) - 1), 0.15, 500)
        # Nor may it grow so fast that the last time is all but impossible.
        growth = min(growth, 2.5 / max(np.max(event_times) / median - 1, 1e-3))
        return {"alpha": np.log(2) * growth / median / np.expm1(growth), "xi": growth / median}

    def survival_derivatives(self, t: Array, log_t: Array, alpha: Array, xi: Array) -> curekit.Derivatives:
        _, log_s, by_xi, twice_by_xi = _survival_terms(*_growth_terms(t, alpha, xi))
        return curekit.Derivatives(
            log_s,
            first={"alpha": log_s, "xi": by_xi},
            second={("alpha", "alpha"): log_s, ("alpha", "xi"): by_xi, ("xi", "xi"): twice_by_xi},
        )

    def density_derivatives(self, t: Array, log_t: Array, alpha: Array, xi: Array) -> curekit.Derivatives:
        growth, log_s, by_xi, twice_by_xi = _survival_terms(*_growth_terms(t, alpha, xi))
        return curekit.Derivatives(
            growth + log_s + np.log(alpha),
            first={"alpha": 1 + log_s, "xi": growth + by_xi},
            second={("alpha", "alpha"): log_s, ("alpha", "xi"): by_xi, ("xi", "xi"): growth + twice_by_xi},
        )

    def quantile(self, probability: Array, alpha: Array, xi: Array) -> Array:
        return _time_at(-np.log1p(-probability), alpha, xi)

    def rescale(self, factor: float, alpha: Array, xi: Array) -> dict[str, Array]:
        return {"alpha": alpha / factor, "xi": xi / factor}

    def nested(self) -> list[curekit.Nested]:
        return [curekit.Nested(Exponential(), lambda rate: {"alpha": rate, "xi": 0.0})]


def _time_at(cumulative_hazard: Array, alpha: Array, xi: Array) -> Array:
    xi = np.maximum(xi, _SMALLEST_XI)
    return np.log1p(cumulative_hazard * (xi / alpha)) / xi


def _growth_terms(t: Array, alpha: Array, xi: Array) -> tuple[Array, Array, Array]:
    """xi·t, −alpha/xi and log S."""
    xi = np.maximum(xi, _SMALLEST_XI)
    growth, ratio = xi * t, -alpha / xi
    return growth, ratio, ratio * np.expm1(growth)


def _survival_terms(growth: Array, ratio: Array, log_s: Array) -> tuple[Array, Array, Array, Array]:
    """xi·t, log S, and the first two derivatives of log S in log xi."""
    minus_t_hazard = growth * (log_s + ratio)
    by_xi = minus_t_hazard - log_s
    return growth, log_s, by_xi, growth * minus_t_hazard - by_xi


@curekit.hookimpl
def curekit_distributions() -> list[curekit.Distribution]:
    return [Gompertz()]
