"""The density, exp(log_peak − drop(x)). Arrays of x have shape (rows, m)."""

import numpy as np

from curekit_families._location_scale import Array
from curekit_families._log_f.shape import Shape, power_series, rows_with

LARGEST_EXPONENT = 600.0
"""Where a ratio of exponentials has long reached its limit, and none of them overflows yet."""

# Raised to this floor, p = 0 gives the limit of each 0/0 below: exactly, as it is a power of two.
_TINY = 2.0**-900

# The closed form is off by about |x|/delta rounding errors, so a series takes over where delta is small.
_SERIES_DELTA = 0.125
_SERIES_REACH = 0.25
_SERIES_FACTORIALS = np.cumprod(np.arange(2.0, 14))[:, None, None]


def drop(shape: Shape, x: Array) -> Array:
    """log((alpha·e^(−beta·x) + beta·e^(alpha·x))/delta) / (alpha·beta), which is x²/2 in the normal case."""
    product = np.maximum(shape.alpha * shape.beta, _TINY)
    result = _growth(shape, x)
    if shape.beta.any():
        result = np.where(shape.beta > 0, np.log1p(product * result) / product, result)
    overflowed = ~np.isfinite(result)
    if overflowed.any():
        result[overflowed] = _far_drop(shape.take(np.nonzero(overflowed)[0]), x[overflowed][:, None])[:, 0]
    return result


def drop_derivatives(shape: Shape, x: Array) -> tuple[Array, Array]:
    """The first two derivatives of `drop` in x."""
    rise = np.expm1(np.minimum(shape.delta * x, LARGEST_EXPONENT))
    damping = 1 / (1 + shape.beta / shape.delta * rise)
    return rise * damping / shape.delta, (1 + rise) * damping * damping


def _growth(shape: Shape, x: Array) -> Array:
    """expm1(alpha·beta·drop) / (alpha·beta)."""
    alpha, beta, delta = shape.alpha, np.maximum(shape.beta, _TINY), shape.delta
    growth = np.expm1(alpha * x) / alpha
    growth += np.expm1(-beta * x) / beta if shape.beta.any() else -x
    growth /= delta
    nearly_normal = delta < _SERIES_DELTA
    if nearly_normal.any():
        rows = rows_with(nearly_normal)
        growth[rows] = _near_mode(shape.take(rows), x[rows], growth[rows])
    return growth


def _near_mode(shape: Shape, x: Array, growth: Array) -> Array:
    """`growth`, with its power series in place of the values near x = 0."""
    shares = np.stack([shape.alpha, -shape.beta]) / shape.delta
    powers = np.cumprod(np.broadcast_to(shares, (len(_SERIES_FACTORIALS), *shares.shape)), axis=0)
    scaled = shape.delta * x
    series = power_series((powers[:, 0] - powers[:, 1]) / _SERIES_FACTORIALS, scaled)
    return np.where(np.abs(scaled) < _SERIES_REACH, series * x * x, growth)


def _far_drop(shape: Shape, x: Array) -> Array:
    _, alpha, beta, delta, _ = shape
    log_mixture = np.logaddexp(np.log(alpha / delta) - beta * x, np.log(beta / delta) + alpha * x)
    without_beta = np.exp(alpha * x - np.log(alpha * delta)) - np.minimum(x, 0) / delta
    return np.where(beta > 0, log_mixture / (alpha * beta), without_beta)
