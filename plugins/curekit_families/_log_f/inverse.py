"""Quantiles. Arrays have shape (rows, m)."""

import numpy as np

from curekit_families._location_scale import Array
from curekit_families._log_f.shape import Shape, rows_with
from curekit_families._log_f.tails import direct_tail

_MOST_STEPS = 100
# One more Newton step from a gap this small, in log probability, leaves only rounding error.
_CLOSE = 1e-9


def point_with_tail(shape: Shape, log_probability: Array, above: Array) -> Array:
    """The x with this log probability above it where `above` holds, and below it elsewhere.

    A tail's log probability is concave, so after its first step Newton's method closes in from outside.
    """
    outward = np.where(above, 1.0, -1.0)
    limit = _outer_bound(shape, -log_probability, above)
    active = np.isfinite(log_probability)
    distance = np.where(active, 0.0, -log_probability)
    for _ in range(_MOST_STEPS):
        if not active.any():
            break
        rows = rows_with(active)
        found = direct_tail(shape.take(rows), outward[rows] * distance[rows], above[rows])
        gap = found.log_probability - log_probability[rows]
        stepped = np.minimum(distance[rows] + gap / found.hazard, limit[rows])
        distance[rows] = np.where(active[rows], stepped, distance[rows])
        active[rows] &= np.abs(gap) > _CLOSE
    return outward * distance


def _outer_bound(shape: Shape, depth: Array, above: Array) -> Array:
    """A distance from the mode beyond which lies less than e^(−depth), by Chernoff's bound e^(−drop).

    It keeps the first step from landing far down a doubly exponential tail.
    """
    rate = np.where(above, shape.alpha, shape.beta)
    product = shape.alpha * shape.beta
    excess = rate * shape.delta * np.where(product > 0, np.expm1(product * depth) / product, depth)
    return np.where(excess > 0, np.log1p(excess + np.sqrt(2 * excess)) / rate, np.inf)
