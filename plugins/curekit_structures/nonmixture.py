"""The non-mixture, or promotion time, cure model: S = cure^(1 − S*)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import curekit
from curekit_structures._total_hazard import log_of, total_hazard

Array = NDArray[Any]


class NonMixture(curekit.Structure):
    name = "nonmixture"
    formula = "cure^(1 - S0)"

    def log_survival(self, log_s: Array, cure: Array) -> Array:
        return -np.log(cure) * np.expm1(log_s)

    def log_slope(self, log_s: Array, cure: Array) -> Array:
        return self.log_survival(log_s, cure) + np.log(-np.log(cure))

    def survival_derivatives(self, log_s: Array, logit: Array, order: int) -> curekit.Derivatives:
        return _with_offset(log_s, total_hazard(logit), (0.0, 0.0, 0.0), order)

    def slope_derivatives(self, log_s: Array, logit: Array, order: int) -> curekit.Derivatives:
        total = total_hazard(logit)
        return _with_offset(log_s, total, log_of(*total), order)

    def inverse(self, log_survival: Array, logit: Array) -> Array:
        return np.log1p(np.maximum(log_survival / total_hazard(logit)[0], -1))


def _with_offset(log_s: Array, total: tuple[Any, ...], offset: tuple[Any, ...], order: int) -> curekit.Derivatives:
    """log S plus a function of the cure fraction. Both tuples hold a value and its two derivatives."""
    fallen = np.expm1(log_s)
    if not order:
        return curekit.Derivatives(total[0] * fallen + offset[0], {})
    value, first, second = (times * fallen + added for times, added in zip(total, offset, strict=True))
    s = fallen + 1
    by_log_s = total[0] * s
    return curekit.Derivatives(
        value,
        {"log_s": by_log_s, "cure": first},
        {("log_s", "log_s"): by_log_s, ("log_s", "cure"): total[1] * s, ("cure", "cure"): second},
    )


@curekit.hookimpl
def curekit_structures() -> list[curekit.Structure]:
    return [NonMixture()]
