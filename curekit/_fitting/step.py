"""Safeguarded Newton steps for a block of small problems. Rows are on the last axis."""

import numpy as np

from curekit._contract.arrays import Array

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


def _eliminate(gradient: Array, information: Array) -> tuple[Array, Array]:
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
    return table[:, -1], np.where(definite, table[:, size:-1].diagonal().max(axis=1), np.inf)


def _by_direction(gradient: Array, information: Array, radius: Array) -> tuple[Array, Array]:
    """Step along each principal direction apart, so that a flat or convex one does not hold back the rest."""
    curvatures, directions = np.linalg.eigh(information.transpose(2, 0, 1))
    slopes = np.einsum("rjd,jr->rd", directions, gradient)
    lengths = slopes / (np.abs(curvatures) + _FLOOR)
    within = np.clip(lengths, -radius[:, None], radius[:, None])
    return np.einsum("rjd,rd->jr", directions, within), 0.5 * (slopes * lengths).sum(axis=1)
