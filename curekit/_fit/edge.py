"""The limits of profile intervals, by Newton's method on the edge of the likelihood region.

This is the method of Venzon and Moolgavkar. It needs a few evaluations and no search, but only works where the
log-likelihood stays concave.
"""

from collections.abc import Callable

import numpy as np

from curekit._contract.arrays import Array, Indices
from curekit._fit.newton import solve
from curekit._fit.problem import Problem

_MOST_STEPS = 6
_CLOSE = 1e-4  # the square of the last step, in standard errors


def edge_points(problem: Problem, level: Array, starts: Array, outward: Callable[[Array, Indices], Array]) -> Array:
    """For each row, the point with the most of some quantity, of those whose log-likelihood is `level`.

    The points are (size, rows), and NaN where none is found. `outward` gives the quantity's gradient at the points of
    some rows. Each step goes to where the point would be if the log-likelihood were its current quadratic.
    """
    x, rows, found = starts, np.arange(starts.shape[1]), np.full(starts.shape, np.nan)
    for _ in range(_MOST_STEPS):
        part = problem.take(rows)
        value, gradient, information = part.derivatives(x)
        step = _step(value - level[rows], gradient, information, outward(x, rows))
        x = x + step
        is_sound = np.isfinite(x).all(axis=0) & ~part.space.at_limit(x).any(axis=0)
        has_arrived = is_sound & (np.add.reduce(step * np.add.reduce(step * information, axis=1)) < _CLOSE)
        found[:, rows[has_arrived]] = x[:, has_arrived]
        if not (moving := is_sound & ~has_arrived).any():
            break
        x, rows = x[:, moving], rows[moving]
    return found


def _step(height: Array, gradient: Array, information: Array, outward: Array) -> Array:
    """Up to the quadratic's top, and from there outward until it has fallen to the level, which is `height` below."""
    solutions, concave = solve(information, np.stack([gradient, outward], axis=1))
    up, out = solutions.swapaxes(0, 1)
    reach = np.sqrt((2 * height + np.add.reduce(gradient * up)) / np.add.reduce(outward * out))
    return np.where(concave, up + out * reach, np.nan)
