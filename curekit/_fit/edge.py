"""Both limits of a profile interval at once, by Newton's method on the edge of the likelihood region.

This is the method of Venzon and Moolgavkar. It needs a few evaluations and no search, but only works where the
log-likelihood stays concave.
"""

from collections.abc import Callable

import numpy as np

from curekit._contract.arrays import Array
from curekit._fit.newton import solve
from curekit._fit.problem import Problem

_MOST_STEPS = 6
_CLOSE = 1e-4  # the square of the last step, in standard errors


def edge_points(problem: Problem, level: float, starts: Array, slope: Callable[[Array], Array]) -> dict[int, Array]:
    """The points (size, 1) with the least and the greatest of a quantity, of those whose log-likelihood is `level`.

    They are under the keys −1 and 1, if they are found from the two `starts` (size, 2). `slope` gives the quantity's
    gradient. Each step goes to where the point would be if the log-likelihood were its current quadratic.
    """
    x, sides, found = starts, np.array([-1, 1]), dict[int, Array]()
    for _ in range(_MOST_STEPS):
        value, gradient, information = problem.derivatives(x)
        outward = np.transpose([slope(each) for each in x.T]) * sides
        step = _step(value - level, gradient, information, outward)
        x = x + step
        is_sound = np.isfinite(x).all(axis=0) & ~problem.space.at_limit(x).any(axis=0)
        has_arrived = is_sound & (np.einsum("jr,jkr,kr->r", step, information, step) < _CLOSE)
        found |= {int(sides[row]): x[:, [row]] for row in np.flatnonzero(has_arrived)}
        if not (moving := is_sound & ~has_arrived).any():
            break
        x, sides = x[:, moving], sides[moving]
    return found


def _step(height: Array, gradient: Array, information: Array, outward: Array) -> Array:
    """Up to the quadratic's top, and from there outward until it has fallen to the level, which is `height` below."""
    solutions, concave = solve(information, np.stack([gradient, outward], axis=1))
    up, out = solutions.swapaxes(0, 1)
    reach = np.sqrt((2 * height + np.add.reduce(gradient * up)) / np.add.reduce(outward * out))
    return np.where(concave, up + out * reach, np.nan)
