"""Safeguarded Newton steps for a block of small problems. Rows are on the last axis."""

import numpy as np

from curekit._contract.arrays import Array, Flags

# Added to every curvature, so that a flat direction gives a small step and not 0/0.
_FLOOR = 1e-8


def newton_step(gradient: Array, information: Array, radius: Array) -> tuple[Array, Array, Flags]:
    """An uphill step (size, rows) within about `radius`, the gain that a full step promises, and whether
    the likelihood is concave there."""
    step, definite = _eliminate(gradient, information)
    gain = 0.5 * np.add.reduce(step * gradient)
    easy = definite & (np.maximum.reduce(np.abs(step)) <= radius)
    if np.count_nonzero(easy) < easy.size:
        hard = ~easy
        step[:, hard], gain[hard] = _by_direction(gradient[:, hard], information[:, :, hard], radius[hard])
    return step, gain, definite


def edge_step(gradient: Array, information: Array, side: Array, radius: Array) -> tuple[Array, Flags]:
    """A Newton step that measures some coordinates by their distance from a boundary, and where it is usable.

    `side` is −1 or 1 for a coordinate x near the boundary at that infinity, and 0 for the others. There
    the likelihood is nearly a parabola in u = exp(−side·x) and far from one in x. A step in u that would
    cross 0 goes straight to the boundary, which steps in x take twenty passes to reach.
    """
    identity, outward = np.eye(len(side))[:, :, None], side * gradient
    information = information - identity * outward
    step, definite = _eliminate(gradient, information)
    alone = outward > np.maximum(information.diagonal().T, 0)
    arrives = np.where(definite, side * step > 0.98, alone)
    if arrives.any():
        rest = gradient - (information * (side * arrives)).sum(axis=1)
        step, definite = _eliminate(rest * ~arrives, hold(information, arrives))
    usable = definite & (np.abs(step * (side == 0)).max(axis=0) <= radius)
    # Far enough that what is left to gain is below every tolerance.
    to_boundary = np.clip(np.log(np.abs(gradient)) + 24, 2, 32)
    along = np.where(arrives, to_boundary, -np.log1p(np.clip(-side * step, -0.98, 100)))
    return np.where(side == 0, step, side * along), usable


def hold(information: Array, held: Flags) -> Array:
    """The information with some coordinates (size, rows) cut off from the others."""
    return information * ~(held | held[:, None]) + np.eye(len(held))[:, :, None] * held


def variances(information: Array) -> Array:
    """Of each coordinate, (size, rows). They are infinite where the point is no strict maximum."""
    size, _, rows = information.shape
    inverse, definite = _solve(information, np.broadcast_to(np.eye(size)[:, :, None], (size, size, rows)))
    return np.where(definite, inverse.diagonal().T, np.inf)


def _eliminate(gradient: Array, information: Array) -> tuple[Array, Flags]:
    solution, definite = _solve(information, gradient[:, None])
    return solution[:, 0], definite


def _solve(information: Array, right: Array) -> tuple[Array, Flags]:
    """Gauss–Jordan elimination of all rows at once, which is far faster than LAPACK on 3 × 3 systems."""
    size = len(information)
    table = np.concatenate([information, right], axis=1)
    pivots = np.empty((size, table.shape[2]))
    for j in range(size):
        unit_row = table[j, j + 1 :] / np.add(table[j, j], _FLOOR, out=pivots[j])
        table[:, j + 1 :] -= table[:, j, None] * unit_row
        table[j, j + 1 :] = unit_row
    return table[:, size:], np.minimum.reduce(pivots) > 0


def _by_direction(gradient: Array, information: Array, radius: Array) -> tuple[Array, Array]:
    """Step along each principal direction apart, so that a flat or convex one does not hold back the rest."""
    curvatures, directions = np.linalg.eigh(information.transpose(2, 0, 1))
    slopes = np.einsum("rjd,jr->rd", directions, gradient)
    lengths = slopes / (np.abs(curvatures) + _FLOOR)
    within = np.clip(lengths, -radius[:, None], radius[:, None])
    return np.einsum("rjd,rd->jr", directions, within), 0.5 * (slopes * lengths).sum(axis=1)
