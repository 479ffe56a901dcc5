"""A rough stand-in for terms that depend on more than one number: two ends, or a time and a background hazard.

Such terms are a cloud of points. The cloud is cut into cells, and each cell is replaced by a few
points with its weight, mean and covariance. Their sum is then right for any term that is a quadratic within each
cell. That brings a search near enough to the maximum for about one pass over the subjects to finish it.
"""

from math import prod
from typing import Any

import numpy as np

from curekit._contract.arrays import Array, Indices
from curekit._data.batch import NO_HAZARD, Part, make_part

_SHAPES = ((6, 1), (10, 1), (8, 2), (10, 3), (12, 4))  # slices of time, and layers of the next axis
_COLUMNS_A_POINT = 5  # a part gets the finest of those that leaves it this many
_REACH = 2.2  # standard deviations to either side of the mean, over which the slices are even
_SURVEYED = 16  # the rows from which those are taken
_SAVING = 0.5  # the stand-in is worth having if it has at most this share of the columns
_TINY = 1e-9  # a variance or a weight that stands for none, and is well above what rounding leaves


def cloud(part: Part, strata: Indices | None) -> Part:
    """The part itself, if it is too small to gain."""
    axes = [part.log_t]
    if part.log_opening is not None:
        axes = [(part.log_t + part.log_opening) / 2, np.log(part.log_t - part.log_opening)]
    if part.log_background is not None:
        axes.append(part.log_background)
    groups, rank = 1 if strata is None else int(strata.max()) + 1, len(axes)
    room = part.columns / (groups * 2 * rank)
    slices, layers = max(
        (each for each in _SHAPES if prod(each) * _COLUMNS_A_POINT <= room), key=prod, default=_SHAPES[0]
    )
    count = slices * layers
    if count > _SAVING * room or not all(axis.min() > np.log(NO_HAZARD) / 2 for axis in axes):
        return part
    cells = _cells(axes, part.weight, slices, layers)
    if strata is not None and part.subjects is not None:
        cells = cells + count * strata.take(part.subjects, mode="clip")
    weight, mean, covariance = _moments(axes, part.weight, cells, groups * count)
    # Two points on either side of the mean, along each column of the covariance's root.
    spokes = np.sqrt(rank) * np.linalg.cholesky(covariance + _TINY * np.eye(rank))
    points = mean[..., None] + np.concatenate([spokes, -spokes], axis=-1)
    # Stored by columns, so that NumPy's inner loops run along the long side.
    log_t, *others = (np.ascontiguousarray(each.reshape(-1, len(weight))).T for each in points.transpose(2, 1, 3, 0))
    half = 0.0 if part.opening is None else np.exp(others[0]) / 2
    opening = None if part.opening is None else np.exp(log_t - half)
    background = None if part.log_background is None else others[-1]
    subjects = None if strata is None else np.unique(strata, return_index=True)[1].repeat(count * 2 * rank)[None]
    shares = np.ascontiguousarray(weight.T.repeat(2 * rank, axis=0) / (2 * rank)).T
    return make_part(part.role, part.cause, np.exp(log_t + half), shares, subjects, opening, background)


def _cells(axes: list[Array], weight: Array, slices: int, layers: int) -> Indices:
    """Slices of the first axis, and within them layers of what it leaves unexplained of the second."""
    *surveyed, weight = (each.ravel() for each in np.broadcast_arrays(*(a[:_SURVEYED] for a in (*axes[:2], weight))))
    mean = np.average(surveyed, axis=1, weights=weight + _TINY)
    (sd, _), (slope, rest) = np.linalg.cholesky(
        np.cov(surveyed, aweights=weight + _TINY, bias=True) + _TINY * np.eye(2)
    )
    first = (axes[0] - mean[0]) / sd
    cells = np.clip(first * (slices / (2 * _REACH)) + slices / 2, 0, slices - 1).astype(np.intp)
    if layers == 1:
        return cells
    second = (axes[1] - mean[1] - slope * first) / rest
    return cells * layers + np.clip(second + layers / 2, 0, layers - 1).astype(np.intp)


def _moments(axes: list[Array], weight: Array, cells: Indices, count: int) -> tuple[Array, Array, Array]:
    """Each cell's weight (rows, count), mean (rows, count, axes) and covariance. An empty one has the first point."""
    rows = len(weight)
    cells = (cells + count * np.arange(rows)[:, None]).ravel()

    def summed(values: Array) -> Any:
        return np.bincount(cells, values.ravel(), rows * count).reshape(rows, count)

    origin, total = np.array([axis[0, 0] for axis in axes]), summed(weight)
    axes = [axis - first for axis, first in zip(axes, origin, strict=True)]
    weighted, share = [weight * axis for axis in axes], 1 / np.maximum(total, _TINY)
    mean = np.stack([summed(values) * share for values in weighted], axis=-1)
    covariance = -mean[..., None] * mean[..., None, :]
    for j, k in zip(*np.tril_indices(len(axes)), strict=True):
        covariance[..., j, k] += summed(weighted[j] * axes[k]) * share
    return total, mean + origin, covariance
