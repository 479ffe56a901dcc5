"""The hazard near the mode of a nearly normal law, by Temme's uniform expansion.

In the normal score z = ±√(2·drop), the density is a normal one times dx/dz. The power series of dx/dz
integrates term by term to a normal tail plus a polynomial in z times the density.
"""

from functools import cache

import numpy as np
import scipy

from curekit_families._location_scale import Array
from curekit_families._log_f.shape import Shape, power_series

_TERMS = 28


def outward_hazard(shape: Shape, x: Array, drop: Array) -> Array:
    """The density over the probability beyond x, on the side away from the mode. Arrays are (rows, m)."""
    side = np.where(x > 0, 1.0, -1.0)
    root = np.sqrt(np.abs(drop))
    correction = power_series(_coefficients(shape), side * root * np.sqrt(2))
    return 1 / (0.5 * np.exp(-shape.log_peak) * scipy.special.erfcx(root) + side * correction)


def _coefficients(shape: Shape) -> Array:
    """The polynomial's coefficients, (terms, rows, 1)."""
    skew = (shape.alpha - shape.beta) / shape.delta
    powers = np.cumprod(np.broadcast_to(shape.delta, (_TERMS, *skew.shape)), axis=0)
    coefficients = power_series(_jacobian_series()[1:].T[:, :, None, None], skew) * powers
    for k in range(_TERMS - 3, -1, -1):
        coefficients[k] += (k + 2) * coefficients[k + 2]
    return coefficients


@cache
def _jacobian_series() -> Array:
    """Entry (k, j) is the coefficient of (delta·z)^k·skew^j in dx/dz, where skew = |q|/delta.

    The slope v of the drop obeys v·dv/dz = z·(1 + |q|·v − p·v²/2), and dx/dz = z/v. So the series of
    (v/z)² gives that of v/z, and that gives its reciprocal.
    """
    size = _TERMS + 1
    square, ratio, jacobian = np.zeros((3, size, size))
    square[0, 0] = ratio[0, 0] = jacobian[0, 0] = 1

    def times(left: Array, right: Array | list[float]) -> Array:
        return np.convolve(left, right)[:size]

    for k in range(1, size):
        from_p = times(square[k - 2], [0.25, 0, -0.25]) if k > 1 else 0
        square[k] = (times(ratio[k - 1], [0, 1]) - from_p) * 2 / (k + 2)
        ratio[k] = (square[k] - sum(times(ratio[i], ratio[k - i]) for i in range(1, k))) / 2
        jacobian[k] = -sum(times(ratio[i], jacobian[k - i]) for i in range(1, k + 1))
    return jacobian
