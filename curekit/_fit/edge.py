"""Both limits of a profile interval at once, by Newton's method on the edge of the likelihood region.

This is the method of Venzon and Moolgavkar. It needs a few evaluations and no search, but only works where the
log-likelihood stays concave.
"""

from collections.abc import Callable

import numpy as np

from curekit._contract.arrays import Array
from curekit._fit.problem import Problem

_MOST_STEPS = 6
_CLOSE = 1e-4  # the square of the last step, in standard errors


def edge_points(problem: Problem, level: float, starts: Array, slope: Callable[[Array], Array]) -> dict[int, Array]:
    """The points (size, 1) with the least and the greatest of a quantity, of those whose log-likelihood is `level`.

    They are under the keys −1 and 1, if they are found from the two `starts` (size, 2). `slope` gives the quantity's
    gradient. Each step goes to where the point would be if the log-likelihood were its current quadratic.
    """
    moving = {-1: starts[:, 0], 1: starts[:, 1]}
    found: dict[int, Array] = {}
    for _ in range(_MOST_STEPS):
        values, gradients, informations = problem.derivatives(np.column_stack(list(moving.values())))
        for side, value, gradient, information in zip(list(moving), values, gradients.T, informations.T, strict=True):
            step = _step(value - level, gradient, information, side * slope(moving[side]))
            x = moving.pop(side) + step
            if not np.isfinite(x).all() or problem.space.at_limit(x[:, None]).any():
                continue
            if step @ information @ step < _CLOSE:
                found[side] = x[:, None]
            else:
                moving[side] = x
        if not moving:
            break
    return found


def _step(height: float, gradient: Array, information: Array, outward: Array) -> Array:
    """Up to the quadratic's top, and from there outward until it has fallen to the level, which is `height` below."""
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] <= 0:
        return np.full(gradient.size, np.nan)
    up, out = np.linalg.solve(information, np.column_stack([gradient, outward])).T
    return up + out * np.sqrt((2 * height + gradient @ up) / (outward @ out))
