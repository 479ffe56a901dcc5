"""The mixture cure model: S = cure + (1 − cure)·S*."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import curekit
from curekit_structures._total_hazard import minus_log_cure

Array = NDArray[Any]

_LARGEST = 200.0
_SMALLEST_ODDS = np.exp(np.full(1, -_LARGEST))[0]


class Mixture(curekit.Structure):
    name = "mixture"
    formula = "cure + (1 - cure)*S0"

    def log_survival(self, log_s: Array, cure: Array) -> Array:
        fallen = (1 - cure) * np.expm1(log_s)
        late = np.where(cure > 0, np.log(cure + (1 - cure) * np.exp(log_s)), log_s)
        return np.where(fallen > -0.5, np.log1p(fallen), late)

    def log_slope(self, log_s: Array, cure: Array) -> Array:
        return np.log1p(-cure) + np.zeros_like(log_s)

    def survival_derivatives(self, log_s: Array, logit: Array, order: int) -> curekit.Derivatives:
        """Fast for large arrays. Its error is 1e-16 absolute, not relative."""
        log_odds, log_against = log_s - logit, -logit
        capped = not max(np.maximum.reduce(log_odds, axis=None), np.maximum.reduce(log_against, axis=None)) < _LARGEST
        odds = _exp(np.minimum(log_odds, _LARGEST) if capped else log_odds)
        against = np.exp(np.minimum(log_against, _LARGEST) if capped else log_against)
        total, cure = 1 + odds, 1 / (1 + against)
        value = np.log(total * cure)
        if capped:
            value += np.maximum(log_odds - _LARGEST, 0) - np.maximum(log_against - _LARGEST, 0)
        if not order:
            return curekit.Derivatives(value, {})
        uncured, susceptible = against * cure, odds / total
        spread = susceptible / total
        return curekit.Derivatives(
            value,
            {"log_s": susceptible, "cure": uncured - susceptible},
            {
                ("log_s", "log_s"): spread,
                ("log_s", "cure"): -spread,
                ("cure", "cure"): spread - uncured * cure,
            },
        )

    def slope_derivatives(self, log_s: Array, logit: Array, order: int) -> curekit.Derivatives:
        value = -minus_log_cure(-logit)
        by_logit = np.expm1(value)
        return curekit.Derivatives(
            value, {"log_s": 0.0, "cure": by_logit}, {("cure", "cure"): by_logit * np.exp(value)}
        )

    def inverse(self, log_survival: Array, logit: Array) -> Array:
        cured = np.minimum(-np.logaddexp(0, -logit) - log_survival, 0)
        return log_survival + np.log(-np.expm1(cured)) + np.logaddexp(0, logit)


def _exp(x: Array) -> Array:
    """Exponentials that underflow are slow to compute and to multiply, so the smallest become exactly 0."""
    if np.minimum.reduce(x, axis=None) > -_LARGEST:
        return np.exp(x)
    return np.exp(x.clip(-_LARGEST, np.inf)) - _SMALLEST_ODDS


@curekit.hookimpl
def curekit_structures() -> list[curekit.Structure]:
    return [Mixture()]
