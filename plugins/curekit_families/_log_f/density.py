"""The density, exp(log_peak − drop(x)). Arrays of x have shape (rows, m)."""

import numpy as np

from curekit_families._location_scale import Array, Curve
from curekit_families._log_f.shape import Shape, power_series, rows_with

LARGEST_EXPONENT = 600.0
"""Where a ratio of exponentials has long reached its limit, and none of them overflows yet."""

# Raised to this floor, p = 0 gives the limit of each 0/0 below: exactly, as it is a power of two.
_TINY = 2.0**-900

# The closed form is off by about |x|/delta rounding errors, so a series takes over where delta is small.
_SERIES_DELTA = 0.125
_SERIES_REACH = 0.25
_SERIES_FACTORIALS = np.cumprod(np.arange(2.0, 14))[:, None, None]


def drop(shape: Shape, x: Array, rise: Array | None = None) -> Array:
    """log((alpha·e^(−beta·x) + beta·e^(alpha·x))/delta) / (alpha·beta), which is x²/2 in the normal case.

    `rise` is expm1(delta·x), if that is at hand.
    """
    alpha, beta, delta = shape.alpha, np.maximum(shape.beta, _TINY), shape.delta
    rise = np.expm1(delta * x) if rise is None else rise
    result = rise / delta
    if shape.beta.all():
        result = np.log1p(beta * result) / beta
    elif shape.beta.any():
        result = np.where(shape.beta > 0, np.log1p(beta * result) / beta, result)
    result -= x
    result /= alpha
    if (nearly_normal := delta < _SERIES_DELTA).any():
        rows = rows_with(nearly_normal)
        result[rows] = _near_mode(shape.take(rows), x[rows], result[rows])
    overflowed = ~np.isfinite(result)
    if overflowed.any():
        result[overflowed] = _far_drop(shape.take(np.nonzero(overflowed)[0]), x[overflowed][:, None])[:, 0]
    return result


def drop_curve(shape: Shape, x: Array) -> Curve:
    """`drop`, with its first two derivatives in x."""
    rise = np.expm1(shape.delta * x)
    capped = np.minimum(rise, np.exp(LARGEST_EXPONENT))
    damping = 1 / (1 + shape.beta / shape.delta * capped)
    return Curve(drop(shape, x, rise), capped * damping / shape.delta, (1 + capped) * damping * damping)


def _near_mode(shape: Shape, x: Array, closed: Array) -> Array:
    """The `closed` form of the drop, replaced near x = 0 through the series of expm1(alpha·beta·drop)/(alpha·beta)."""
    shares = np.stack([shape.alpha, -shape.beta]) / shape.delta
    powers = np.cumprod(np.broadcast_to(shares, (len(_SERIES_FACTORIALS), *shares.shape)), axis=0)
    scaled, product = shape.delta * x, np.maximum(shape.alpha * shape.beta, _TINY)
    series = power_series((powers[:, 0] - powers[:, 1]) / _SERIES_FACTORIALS, scaled) * x * x
    if shape.beta.any():
        series = np.where(shape.beta > 0, np.log1p(product * series) / product, series)
    return np.where(np.abs(scaled) < _SERIES_REACH, series, closed)


def _far_drop(shape: Shape, x: Array) -> Array:
    _, alpha, beta, delta, _ = shape
    log_mixture = np.logaddexp(np.log(alpha / delta) - beta * x, np.log(beta / delta) + alpha * x)
    without_beta = np.exp(alpha * x - np.log(alpha * delta)) - np.minimum(x, 0) / delta
    return np.where(beta > 0, log_mixture / (alpha * beta), without_beta)
