"""Tail probabilities: which method serves where. Arrays of x have shape (rows, m).

Each method finds the tail that points away from the centre. The other tail is its complement.
"""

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


class Tail(NamedTuple):
    log_probability: Array
    hazard: Array
    """The density over the probability."""


def tail(shape: Shape, x: Array, above: Array) -> Tail:
    """The tail above x where `above` holds, and the tail below x elsewhere."""
    fall = drop(shape, x)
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
    if not is_central.all():
        fraction.fill_outward_hazard(hazard, ~is_central, shape, x, fall, on_right)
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
