"""A rough stand-in for terms that depend on more than one number: two ends, or a time and a background hazard.

Such terms are a cloud of points. The cloud is cut into slices of log time, and each slice is replaced by a few
points with its weight, mean and covariance. Their sum is then right for any term that is a quadratic within each
slice. That brings a search near enough to the maximum for about one pass over the subjects to finish it.
"""

from typing import Any

import numpy as np

from curekit._contract.arrays import Array, Indices
from curekit._data.batch import Part, make_part

_SLICES = 6
_REACH = 1.5  # standard deviations to either side of the mean, within which the slices are even
_SURVEYED = 16  # the rows from which those are taken
_SAVING = 0.5  # the stand-in is worth having if it has at most this share of the columns
_TINY = 1e-9  # a variance or a weight that stands for none, and is well above what rounding leaves


def cloud(part: Part, strata: Indices | None) -> Part:
    """The part itself, if it is too small to gain."""
    axes = [part.log_t]
    if part.log_opening is not None:
        axes.append(np.log(part.log_t - part.log_opening))
    if part.log_background is not None:
        axes.append(part.log_background)
    groups, rank = 1 if strata is None else int(strata.max()) + 1, len(axes)
    if groups * _SLICES * 2 * rank > _SAVING * part.columns or not all(np.isfinite(axis).all() for axis in axes):
        return part
    cells = _slices(part)
    if strata is not None:
        cells = cells + _SLICES * strata[part.subjects]
    weight, mean, covariance = _moments(axes, part.weight, cells, groups * _SLICES)
    # Two points on either side of the mean, along each column of the covariance's root.
    spokes = np.sqrt(rank) * np.linalg.cholesky(covariance + _TINY * np.eye(rank))
    points = mean[..., None] + np.concatenate([spokes, -spokes], axis=-1)
    # Stored by columns, so that NumPy's inner loops run along the long side.
    log_t, *others = (np.ascontiguousarray(each.reshape(-1, len(weight))).T for each in points.transpose(2, 1, 3, 0))
    opening = None if part.opening is None else np.exp(log_t - np.exp(others[0]))
    background = None if part.log_background is None else others[-1]
    subjects = None if strata is None else np.unique(strata, return_index=True)[1].repeat(_SLICES * 2 * rank)[None]
    shares = np.ascontiguousarray(weight.T.repeat(2 * rank, axis=0) / (2 * rank)).T
    return make_part(part.role, part.cause, np.exp(log_t), shares, subjects, opening, background)


def _slices(part: Part) -> Indices:
    log_t, weight = (each.ravel() for each in np.broadcast_arrays(part.log_t[:_SURVEYED], part.weight[:_SURVEYED]))
    mean = np.average(log_t, weights=weight + _TINY)
    sd = np.sqrt(np.average((log_t - mean) ** 2, weights=weight + _TINY) + _TINY)
    place = (part.log_t - mean) * ((_SLICES - 2) / (2 * _REACH * sd)) + _SLICES / 2
    return np.clip(place, 0, _SLICES - 1).astype(np.intp)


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
