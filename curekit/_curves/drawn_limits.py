"""Intervals from draws, for a curve that the delta method does not describe."""

from collections.abc import Callable

import numpy as np

from curekit._contract.arrays import Array

_POINTS_AT_ONCE = 512


def drawn_limits(compute: Callable[[Array], Array], points: Array, level: float) -> Array:
    """The standard error, the lower limit and the upper limit of a quantity, (3, points).

    From some rising points, `compute` gives its value in each draw, (draws, points).
    """
    distinct, order = np.unique(points, return_inverse=True)
    parts = np.array_split(distinct, 1 + distinct.size // _POINTS_AT_ONCE)
    return np.hstack([_limits(compute(part), level) for part in parts])[:, order]


def _limits(draws: Array, level: float) -> Array:
    """The draws may be infinite. One that could not be computed counts as lying beyond both limits."""
    # The draws are stratified, so the i-th of n stands for the quantile (i + 1/2) / n.
    place = round(len(draws) * (1 - level) / 2 - 0.5, 9)
    if place < 0:  # the draws do not reach so far out
        return np.full((3, draws.shape[1]), np.nan)
    below, share = int(place), place % 1
    ordered, lost = np.sort(draws.T), np.isnan(draws).sum(axis=0, keepdims=True).T
    from_below = np.take_along_axis(ordered, np.array([below, below + 1]) - lost, axis=1)
    from_above = ordered[:, [-1 - below, -2 - below]]
    lower, upper = (ends @ [1 - share, share] if share else ends[:, 0] for ends in (from_below, from_above))
    return np.array([draws.std(axis=0), lower, upper])
