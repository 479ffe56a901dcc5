"""Safeguarded Newton steps for a block of small problems. Rows are on the last axis."""

import numpy as np

from curekit._contract.arrays import Array, Flags

# Added to every curvature, so that a flat direction gives a small step and not 0/0.
_FLOOR = 1e-8


def newton_step(gradient: Array, information: Array, radius: Array) -> tuple[Array, Array, Array]:
    """An uphill step (size, rows) within about `radius`, the gain that a full step promises, and the
    largest variance of a coordinate. The variance is infinite where the point is no strict maximum."""
    step, variance = _eliminate(gradient, information)
    gain = 0.5 * (step * gradient).sum(axis=0)
    hard = ~((variance < np.inf) & (np.abs(step).max(axis=0) <= radius))
    if hard.any():
        step[:, hard], gain[hard] = _by_direction(gradient[:, hard], information[:, :, hard], radius[hard])
    return step, gain, variance


def edge_step(gradient: Array, information: Array, side: Array, radius: Array) -> tuple[Array, Flags]:
    """A Newton step that measures some coordinates by their distance from a boundary, and where it is usable.

    `side` is −1 or 1 for a coordinate x near the boundary at that infinity, and 0 for the others. There
    the likelihood is nearly a parabola in u = exp(−side·x) and far from one in x. A step in u that would
    cross 0 goes straight to the boundary, which steps in x take twenty passes to reach.
    """
    identity, outward = np.eye(len(side))[:, :, None], side * gradient
    information = information - identity * outward
    step, variance = _eliminate(gradient, information)
    alone = outward > np.maximum(information.diagonal().T, 0)
    arrives = np.where(variance < np.inf, side * step > 0.98, alone)
    if arrives.any():
        rest = gradient - (information * (side * arrives)).sum(axis=1)
        step, variance = _eliminate(rest * ~arrives, hold(information, arrives))
    usable = (variance < np.inf) & (np.abs(step * (side == 0)).max(axis=0) <= radius)
    # Far enough that what is left to gain is below every tolerance.
    to_boundary = np.clip(np.log(np.abs(gradient)) + 24, 2, 32)
    along = np.where(arrives, to_boundary, -np.log1p(np.clip(-side * step, -0.98, 100)))
    return np.where(side == 0, step, side * along), usable


def hold(information: Array, held: Flags) -> Array:
    """The information with some coordinates (size, rows) cut off from the others."""
    return information * ~(held | held[:, None]) + np.eye(len(held))[:, :, None] * held


def variances(information: Array) -> Array:
    """Of each coordinate, (size, rows). They are infinite where the point is no strict maximum."""
    return _solve(information[0], information)[1]


def _eliminate(gradient: Array, information: Array) -> tuple[Array, Array]:
    step, spread = _solve(gradient, information)
    return step, spread.max(axis=0)


def _solve(gradient: Array, information: Array) -> tuple[Array, Array]:
    """Gauss–Jordan elimination of all rows at once, which is far faster than LAPACK on 3 × 3 systems."""
    size, rows = gradient.shape
    identity = np.eye(size)[:, :, None]
    table = np.empty((size, 2 * size + 1, rows))
    table[:, :size], table[:, size:-1], table[:, -1] = information + _FLOOR * identity, identity, gradient
    definite = np.ones(rows, dtype=bool)
    for j in range(size):
        definite &= table[j, j] > 0
        unit_row = table[j] / table[j, j]
        table -= table[:, j, None] * unit_row
        table[j] = unit_row
    return table[:, -1], np.where(definite, table[:, size:-1].diagonal().T, np.inf)


def _by_direction(gradient: Array, information: Array, radius: Array) -> tuple[Array, Array]:
    """Step along each principal direction apart, so that a flat or convex one does not hold back the rest."""
    curvatures, directions = np.linalg.eigh(information.transpose(2, 0, 1))
    slopes = np.einsum("rjd,jr->rd", directions, gradient)
    lengths = slopes / (np.abs(curvatures) + _FLOOR)
    within = np.clip(lengths, -radius[:, None], radius[:, None])
    return np.einsum("rjd,rd->jr", directions, within), 0.5 * (slopes * lengths).sum(axis=1)
