"""The cumulative hazard at infinity, −log(cure), and its log, with their derivatives in the logit of `cure`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def minus_log_cure(logit: Array) -> Array:
    """Several times faster than by `np.logaddexp`. Below −40, it is minus the logit to rounding."""
    log_odds = -logit
    return np.maximum(np.log1p(np.exp(np.minimum(log_odds, 40.0))), log_odds)


def total_hazard(logit: Array) -> tuple[Array, Array, Array]:
    total = minus_log_cure(logit)
    first = np.expm1(-total)
    return total, first, -first * np.exp(-total)


def log_of(value: Array, first: Array, second: Array) -> tuple[Array, Array, Array]:
    ratio = first / value
    return np.log(value), ratio, second / value - ratio * ratio
