"""The cumulative hazard at infinity, −log(cure), and its log, with their derivatives in the logit of `cure`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def total_hazard(logit: Array) -> tuple[Array, Array, Array]:
    total = np.logaddexp(0.0, -logit)
    first = np.expm1(-total)
    return total, first, -first * np.exp(-total)


def log_of(value: Array, first: Array, second: Array) -> tuple[Array, Array, Array]:
    ratio = first / value
    return np.log(value), ratio, second / value - ratio * ratio
