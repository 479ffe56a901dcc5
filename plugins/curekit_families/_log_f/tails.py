"""Tail probabilities: which method serves where. Arrays of x have shape (rows, m).

Each method finds the tail that points away from the centre. The other tail is its complement.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from curekit_families._location_scale import Array
from curekit_families._log_f import central, fraction
from curekit_families._log_f.density import drop
from curekit_families._log_f.shape import Shape, rows_with

# With both gamma shapes above this, the expansion serves to a normal score of ±5 and the fractions beyond.
_NEARLY_NORMAL_SHAPE = 20.0
_CENTRAL_DROP = 12.5

# Otherwise the two fractions meet at beta odds (a + shift)/(b + shift). With a larger shift the left one
# would cancel more digits, and with a smaller the right one would need more depth.
_MEETING_SHIFT = 2.0

# A complement below this has lost too many digits. Only a small shape a leads to one.
_SMALLEST_COMPLEMENT = 0.01
_GAMMA_LIMIT_B = 1e20  # from here on, the beta is the gamma to rounding
_SMALLEST_LOG_GAMMA_VARIATE = -100.0

# From this many values in a row, a series through a few exact ones is the cheaper way to all of them.
_LONG_ROW, _ROOT = 500, 8
_TERMS = _ROOT * _ROOT
_CACHED_VALUES = 8_000  # 2·_ROOT arrays of this size stay in the processor's cache
_BULK = 2.0  # in standard deviations from a row's mean
_ANGLES = np.pi * (np.arange(_TERMS) + 0.5) / _TERMS
_TO_SERIES = np.cos(np.outer(_ANGLES, np.arange(_TERMS))) * np.append(1, np.full(_TERMS - 1, 2)) / _TERMS
_NEGLIGIBLE, _SPARE_TERMS = 1e-13, 4  # a series has converged if this many of its last terms are below that
_DEEPEST = -100.0  # below this log P, a hazard taken as a ratio has too few digits for its slope


class Tail(NamedTuple):
    log_probability: Array
    hazard: Array
    """The density over the probability."""


def log_tail(shape: Shape, x: Array, above: Array) -> Array:
    """The log-probability above x where `above` holds, and below x elsewhere."""
    log_probability, left = _interpolated(shape, x, above)
    if left.any():
        rows = rows_with(left)
        log_probability[rows] = direct_tail(shape.take(rows), x[rows], above[rows]).log_probability
    return log_probability


def tail(shape: Shape, x: Array, above: Array, fall: Array) -> Tail:
    """`log_tail` with its hazard, given the drop at x."""
    log_probability, left = _interpolated(shape, x, above)
    if left.all():
        return direct_tail(shape, x, above, fall)
    left |= ~(log_probability.min(axis=1, keepdims=True) > _DEEPEST)
    hazard = np.exp(shape.log_peak - fall - log_probability)
    if left.any():
        rows = rows_with(left)
        log_probability[rows], hazard[rows] = direct_tail(shape.take(rows), x[rows], above[rows], fall[rows])
    return Tail(log_probability, hazard)


def _interpolated(shape: Shape, x: Array, above: Array) -> tuple[Array, Array]:
    """`log_tail` for long rows, and the rows (rows, 1) that are left since this does not reach rounding error.

    The bulk of a row comes from a Chebyshev series of log(−log P). Outliers would slow its convergence, so they
    are found on their own, along with the values that the series passes through.
    """
    if x.shape[1] < _LONG_ROW:
        return np.empty(x.shape), np.ones((len(x), 1), dtype=bool)
    surveyed = x[:, :: x.shape[1] // _LONG_ROW]
    mean, reach = surveyed.mean(axis=1, keepdims=True), _BULK * surveyed.std(axis=1, keepdims=True)
    low, high = (
        np.maximum(x.min(axis=1, keepdims=True), mean - reach),
        np.minimum(x.max(axis=1, keepdims=True), mean + reach),
    )
    middle, half = (low + high) / 2, (high - low) / 2
    inside = (x >= low) & (x <= high)
    row, column = np.divmod(np.flatnonzero(~inside), x.shape[1])
    rank = np.arange(row.size) - np.searchsorted(row, row)
    outliers = np.zeros((len(x), rank.max(initial=-1) + 1), np.intp)
    outliers[row, rank] = column
    at = np.hstack([middle + half * np.cos(_ANGLES), np.take_along_axis(x, outliers, axis=1)])
    through, apart = np.hsplit(direct_tail(shape, at, above).log_probability, [_TERMS])
    series = np.log(-through) @ _TO_SERIES
    series[np.abs(series) < _NEGLIGIBLE] = 0
    left = series[:, -_SPARE_TERMS:].any(axis=1) | ~(half[:, 0] > 0)
    series[left] = 0
    products = (series @ _to_products()).reshape(-1, _ROOT, _ROOT)
    products = products[:, : np.flatnonzero(series.any(axis=0)).max(initial=0) // _ROOT + 1]
    result, step = (x - middle) * (2 / half), max(1, _CACHED_VALUES // x.shape[1])
    for rows in (slice(first, first + step) for first in range(0, len(x), step)):
        np.negative(np.exp(_polynomial(products[rows], result[rows])), out=result[rows])
    np.put_along_axis(result, outliers, apart, axis=1)
    return result, left[:, None]


@cache
def _to_products() -> Array:
    """The matrix that turns a Chebyshev series into one in T_(8j)·T_i, by 2·T_m·T_i = T_(m+i) + T_(m−i)."""
    from_products = np.zeros((_TERMS, _TERMS))
    for k in range(_TERMS):
        from_products[k, k] += 0.5
        from_products[k, abs(k - 2 * (k % _ROOT))] += 0.5
    return np.round(np.linalg.inv(from_products))


def _polynomial(products: Array, twice_u: Array) -> Array:
    """Σ products[j, i]·T_(8j)(u)·T_i(u) for each row. A matrix product takes the sums in i, and Clenshaw's rule
    those in j, since T_(8j) is T_j of T_8."""
    low = np.empty((_ROOT + 1, *twice_u.shape))
    low[0], low[1] = 1, 0.5 * twice_u
    for i in range(2, _ROOT + 1):
        np.multiply(low[i - 1], twice_u, out=low[i])
        low[i] -= low[i - 2]
    first, *higher = (products @ low[:_ROOT].swapaxes(0, 1)).swapaxes(0, 1)
    total, last, twice_high = 0.0, 0.0, 2 * low[_ROOT]
    for term in reversed(higher):
        term += total * twice_high
        term -= last
        total, last = term, total
    return first + total * low[_ROOT] - last


def direct_tail(shape: Shape, x: Array, above: Array, fall: Array | None = None) -> Tail:
    """`tail`, with each x on its own."""
    fall = drop(shape, x) if fall is None else fall
    on_right, outward_hazard = _outward(shape, x, fall)
    log_density = shape.log_peak - fall
    log_outward = log_density - np.log(outward_hazard)
    is_outward = on_right == above
    log_probability = np.where(is_outward, log_outward, np.log1p(-np.exp(log_outward)))

    inexact = log_outward > np.log1p(-_SMALLEST_COMPLEMENT)
    if inexact.any():
        few = shape.take(np.nonzero(inexact)[0])
        right = _thin_right_tail(few, x[inexact][:, None])[:, 0]
        log_probability[inexact] = np.where(is_outward[inexact], np.log1p(-right), np.log(right))
    return Tail(log_probability, np.where(is_outward, outward_hazard, np.exp(log_density - log_probability)))


def _outward(shape: Shape, x: Array, fall: Array) -> tuple[Array, Array]:
    """Whether each x is right of the meeting point, and the hazard in the tail that leads away from it."""
    nearly_normal = shape.alpha * shape.delta < 1 / _NEARLY_NORMAL_SHAPE
    shift = np.where(nearly_normal, 0.0, _MEETING_SHIFT * shape.delta)
    on_right = x > (np.log1p(shift * shape.alpha) - np.log1p(shift * shape.beta)) / shape.delta
    is_central = nearly_normal & (fall < _CENTRAL_DROP)
    hazard = np.empty(x.shape)
    if is_central.any():
        rows = rows_with(is_central)
        hazard[rows] = central.outward_hazard(shape.take(rows), x[rows], fall[rows])
    for side, law, sign, depth in (
        (on_right, shape, 1, fraction.RIGHT_DEPTH),
        (~on_right, shape.mirrored(), -1, fraction.LEFT_DEPTH),
    ):
        if (chosen := side & ~is_central).any():
            rows, columns = rows_with(chosen), np.flatnonzero(chosen.any(axis=0))
            part = rows, slice(columns[0], columns[-1] + 1)
            found = fraction.right_tail_hazard(law.take(rows), sign * x[part], depth)
            hazard[part] = np.where(chosen[part], found, hazard[part])
    return on_right, hazard


def _thin_right_tail(shape: Shape, x: Array) -> Array:
    """P(X > x) left of the meeting point, from SciPy, which is exact there though slow."""
    a, b = 1 / (shape.alpha * shape.delta), np.minimum(1 / (shape.beta * shape.delta), _GAMMA_LIMIT_B)
    log_variate = np.log(a) + shape.delta * x
    # Below this floor the left tail is a pure power of the variate, which would underflow.
    floored = np.maximum(log_variate, _SMALLEST_LOG_GAMMA_VARIATE + np.minimum(np.log(b), 0))
    variate = np.exp(floored)
    right, is_gamma = np.empty(x.shape), b == _GAMMA_LIMIT_B
    right[is_gamma] = scipy.special.gammaincc(a[is_gamma], variate[is_gamma])
    right[~is_gamma] = scipy.special.betaincc(a[~is_gamma], b[~is_gamma], (variate / (b + variate))[~is_gamma])
    return right - (1 - right) * np.expm1(a * (log_variate - floored))
