"""Tail probabilities: which method serves where. Arrays of x have shape (rows, m).

Each method finds the tail that points away from the centre. The other tail is its complement.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincc, gammaincc

from curekit_families._location_scale import Array
from curekit_families._log_f import central
from curekit_families._log_f.density import drop
from curekit_families._log_f.fraction import right_tail_hazard
from curekit_families._log_f.shape import Shape, rows_with

# With both gamma shapes above this, the expansion serves to a normal score of ±5 and the fractions beyond.
_NEARLY_NORMAL_SHAPE = 20.0
_CENTRAL_DROP = 12.5
_NEARLY_NORMAL_DEPTH = 22

# Otherwise the two fractions meet at beta odds (a + shift)/(b + shift). With a larger shift the left one
# would cancel more digits, and with a smaller the right one would need more depth.
_MEETING_SHIFT = 2.0
_RIGHT_DEPTH = 40
_LEFT_DEPTH = 18

# A complement below this has lost too many digits. Only a small shape a leads to one.
_SMALLEST_COMPLEMENT = 0.01
_GAMMA_LIMIT_B = 1e20
_SMALLEST_LOG_GAMMA_VARIATE = -100.0


class Tail(NamedTuple):
    log_probability: Array
    hazard: Array
    """The density over the probability."""


def tail(shape: Shape, x: Array, above: Array) -> Tail:
    """The tail above x where `above` holds, and the tail below x elsewhere."""
    fall = drop(shape, x)
    on_right, outward_hazard = np.empty(x.shape, dtype=bool), np.empty(x.shape)
    nearly_normal = shape.alpha * shape.delta < 1 / _NEARLY_NORMAL_SHAPE
    for chosen, method in ((nearly_normal, _nearly_normal), (~nearly_normal, _skewed)):
        if chosen.any():
            rows = rows_with(chosen)
            on_right[rows], outward_hazard[rows] = method(shape.take(rows), x[rows], fall[rows])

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


def _nearly_normal(shape: Shape, x: Array, fall: Array) -> tuple[Array, Array]:
    on_right, far = x > 0, fall > _CENTRAL_DROP
    hazard = central.outward_hazard(shape, x, fall)
    _fill(hazard, far & on_right, shape, x, _NEARLY_NORMAL_DEPTH)
    _fill(hazard, far & ~on_right, shape.mirrored(), -x, _NEARLY_NORMAL_DEPTH)
    return on_right, hazard


def _skewed(shape: Shape, x: Array, fall: Array) -> tuple[Array, Array]:
    shift = _MEETING_SHIFT * shape.delta
    on_right = x > (np.log1p(shift * shape.alpha) - np.log1p(shift * shape.beta)) / shape.delta
    hazard = np.empty(x.shape)
    _fill(hazard, on_right, shape, x, _RIGHT_DEPTH)
    _fill(hazard, ~on_right, shape.mirrored(), -x, _LEFT_DEPTH)
    return on_right, hazard


def _fill(hazard: Array, chosen: Array, shape: Shape, x: Array, depth: int) -> None:
    """Set the chosen hazards from the fraction. Whole rows cost less than gathering their coefficients."""
    if chosen.any():
        rows = rows_with(chosen)
        found = right_tail_hazard(shape.take(rows), x[rows], depth)
        hazard[rows] = np.where(chosen[rows], found, hazard[rows])


def _thin_right_tail(shape: Shape, x: Array) -> Array:
    """P(X > x) left of the meeting point, from SciPy, which is exact there though slow."""
    a, b = 1 / (shape.alpha * shape.delta), np.minimum(1 / (shape.beta * shape.delta), _GAMMA_LIMIT_B)
    log_variate = np.log(a) + shape.delta * x
    # Below this floor the left tail is a pure power of the variate, which would underflow.
    floored = np.maximum(log_variate, _SMALLEST_LOG_GAMMA_VARIATE + np.minimum(np.log(b), 0))
    variate = np.exp(floored)
    right, is_gamma = np.empty(x.shape), b == _GAMMA_LIMIT_B
    right[is_gamma] = gammaincc(a[is_gamma], variate[is_gamma])
    right[~is_gamma] = betaincc(a[~is_gamma], b[~is_gamma], (variate / (b + variate))[~is_gamma])
    return right - (1 - right) * np.expm1(a * (log_variate - floored))
