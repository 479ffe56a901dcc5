"""The hazard in a tail, by a continued fraction.

It is the even part of Gauss's fraction for the incomplete beta function, rescaled so that it becomes
Legendre's for the incomplete gamma function at p = 0, and Laplace's for the normal tail at q = p = 0.
"""

import numpy as np

from curekit_families._location_scale import Array
from curekit_families._log_f.density import LARGEST_EXPONENT
from curekit_families._log_f.shape import Shape

_CENTRED_DELTA = 0.5

# The depths that reach rounding error wherever the fraction is used. Far out, where the density has fallen
# by e^drop, fewer levels do.
_DEEPEST_RIGHT = 40
_DEEPEST_LEFT = 22
_SHALLOWEST = 3
_DEPTH_TIMES_ROOT_DROP = 70


def fill_outward_hazard(hazard: Array, chosen: Array, shape: Shape, x: Array, drop: Array, on_right: Array) -> None:
    """Set `hazard`, where `chosen`, to the density over the probability beyond x. Arrays are (rows, m).

    That is the probability above x where `on_right` holds, and below x elsewhere.
    """
    deepest = np.where(on_right, _DEEPEST_RIGHT, _DEEPEST_LEFT)
    depth = np.fmin(_SHALLOWEST + _DEPTH_TIMES_ROOT_DROP / np.sqrt(drop), deepest).astype(np.int8) * chosen
    order = np.argsort(-depth, axis=None, kind="stable")[: np.count_nonzero(chosen)]

    # A left tail is the right tail of the mirrored law, whose rows follow the law's own.
    both = Shape(*map(np.concatenate, zip(shape, shape.mirrored(), strict=True)))
    rows = np.arange(len(x))[:, None] + len(x) * ~on_right
    outward = np.where(on_right, x, -x)
    hazard.put(order, _right_tail_hazard(both, rows.take(order), outward.take(order), depth.take(order)))


def _right_tail_hazard(shape: Shape, rows: Array, x: Array, depth: Array) -> Array:
    """The fraction at each x, with the shape in its row. The arrays are flat, and `depth` never rises."""
    # The variable is e^(delta·x)/delta. Where delta is small, 1/delta moves from it to the offsets.
    centred = shape.delta < _CENTRED_DELTA
    delta = shape.delta.take(rows)
    exponent = np.minimum(delta * x, LARGEST_EXPONENT)
    power = np.exp(exponent)
    variable = np.where(centred.take(rows), np.expm1(exponent), power) / delta
    numerators, offsets = _coefficients(shape, centred, int(depth[0]))

    fraction = variable + offsets[depth, rows, 0]
    at_work = np.searchsorted(-depth, -np.arange(depth[0], dtype=depth.dtype)).tolist()
    for level in reversed(range(depth[0])):
        count = at_work[level]
        part, own_rows = fraction[:count], rows[:count]
        # No index wraps: that mode only skips the check of the bounds.
        np.divide(numerators[level].take(own_rows, mode="wrap"), part, out=part)
        part += offsets[level].take(own_rows, mode="wrap")
        part += variable[:count]
    return fraction * delta / (shape.alpha.take(rows) + shape.beta.take(rows) * power)


def _coefficients(shape: Shape, centred: Array, depth: int) -> tuple[Array, Array]:
    """The partial numerators, (depth, rows, 1), and the offsets of the denominators, (depth + 1, rows, 1)."""
    _, alpha, beta, delta, _ = shape
    n = np.arange(depth + 1.0)[:, None, None]
    inverse_b = beta * delta
    at_n, at_2n = 1 + n * inverse_b, 1 + 2 * n * inverse_b
    at_2n_plus_1 = at_2n + inverse_b
    divisor = at_2n * at_2n_plus_1

    # Gauss's coefficients: the odd ones times delta, and the even ones over delta.
    odd = ((n + 1) * (alpha * delta) - 1) * at_n / divisor
    even = n[1:] * (1 + n[:-1] * (alpha * beta)) / (at_2n_plus_1[:-1] * at_2n[1:])

    # (odd + 1)/delta, with the cancellation done by hand.
    odd_centred = ((n + 1) * alpha * at_n + beta * (n + (2 * n + 1) * at_2n)) / divisor
    offsets = np.where(centred, odd_centred, odd / delta)
    offsets[1:] += even * delta
    return -odd[:-1] * even, offsets
