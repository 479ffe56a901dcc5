"""The family as it is: S = S*."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import curekit

Array = NDArray[Any]


class NoCure(curekit.Structure):
    name = "nocure"
    has_cure = False
    formula = "S0"

    def log_survival(self, log_s: Array, cure: Array) -> Array:
        return log_s

    def log_slope(self, log_s: Array, cure: Array) -> Array:
        return np.zeros_like(log_s)

    def survival_derivatives(self, log_s: Array, logit: Array, order: int) -> curekit.Derivatives:
        return curekit.Derivatives(log_s, {"log_s": 1.0})

    def slope_derivatives(self, log_s: Array, logit: Array, order: int) -> curekit.Derivatives:
        return curekit.Derivatives(np.zeros_like(log_s), {"log_s": 0.0})

    def inverse(self, log_survival: Array, logit: Array) -> Array:
        return log_survival


@curekit.hookimpl
def curekit_structures() -> list[curekit.Structure]:
    return [NoCure()]
