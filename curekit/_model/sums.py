"""Sums of subjects' derivatives into a gradient (size, rows) and an information (size, size, rows)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from attrs import define

from curekit._contract.arrays import Array
from curekit._data.batch import Part
from curekit._model.jet import Composition, Jet, expanded

_DOT_BY_COLUMNS = partial(np.einsum, "...j,...j")


@define(eq=False)
class Channel:
    """A linear predictor: the entries `positions` of a point, times `design` (rows, positions, columns).

    Without a design it is the one entry itself.
    """

    positions: list[int]
    design: Array | None = None

    def at(self, points: Array) -> Array:
        if self.design is None:
            return points[self.positions[0], :, None]
        if len(self.design) == 1:
            return (self.design[0].T @ points[self.positions]).T
        return (points[self.positions].T[:, None, :] @ self.design)[:, 0]


def used_only(part: Part, term: Jet | Composition) -> Jet:
    """The term, with 0 in the columns that a row does not use."""
    return expanded(term).only(part.weight != 0)


def _dot_for(weight: Array) -> Callable[[Array, Array], Array]:
    """The product of each row with another's. `np.vecdot` makes one BLAS call a row, which is slow for short ones."""
    rows, columns = weight.shape
    return _DOT_BY_COLUMNS if columns < 50 < rows else np.vecdot


def total(weight: Array, value: Array) -> Array:
    summed = _dot_for(weight)(weight, value)
    # An impossible value in a column that the row does not use must not count.
    return np.vecdot(weight, np.where(weight != 0, value, 0.0)) if np.count_nonzero(summed != summed) else summed


class _Weights:
    """Weights (rows, columns) that sum a derivative, which may be the same in every column."""

    def __init__(self, values: Array, sums: Array | None = None) -> None:
        self.values, self.sums, self._dot, self._columns = values, sums, _dot_for(values), values.shape[1:]

    def sum(self, entry: Any) -> Array:
        shape = getattr(entry, "shape", ())
        if shape[-1:] == self._columns:
            return self._dot(self.values, entry)
        if self.sums is None:
            self.sums = self.values @ np.ones(self._columns)
        return self.sums * (entry[..., 0] if shape else entry)


class PlainSums:
    """The sums for a model in which every channel is one entry of the point."""

    def __init__(self, size: int, rows: int) -> None:
        self._size, self._value = size, np.zeros(rows)
        self._sums: dict[Any, Array] = {}

    def add(self, part: Part, term: Jet | Composition) -> None:
        weights = _Weights(part.weight, part.count)
        if isinstance(term, Jet):
            self._value += total(part.weight, term.value)
            self._add_derivatives(weights, term)
            return
        if np.shape(term.offset.value) == term.outer.shape:
            self._value += total(part.weight, term.value)
        else:
            self._value += total(part.weight, term.outer) + weights.sum(term.offset.value)
        self._add_derivatives(weights, term.offset)
        if term.slope is None or term.curvature is None:
            self._add_derivatives(weights, term.inner)
            return
        self._add_derivatives(_Weights(part.weight * term.slope), term.inner)
        first, curved = term.inner.first, _Weights(part.weight * term.curvature)
        *leading, last = channels = sorted(first)
        for position, j in enumerate(leading):
            bent = _Weights(curved.values * first[j])
            for k in channels[position:]:
                self._add((j, k), bent.sum(first[k]))
        self._add((last, last), curved.sum(first[last] * first[last]))
        for k, entry in term.cross.items():
            crossed = _Weights(part.weight * entry)
            for j in channels:
                self._add((j, k), crossed.sum(first[j]))

    def result(self) -> tuple[Array, Array, Array]:
        """The value, the gradient and the information."""
        size, rows = self._size, len(self._value)
        gradient, hessian = np.zeros((size, rows)), np.zeros((size, size, rows))
        for key, summed in self._sums.items():
            if isinstance(key, int):
                gradient[key] = summed
            else:
                hessian[key] = hessian[key[::-1]] = summed
        return self._value, gradient, -hessian

    def _add_derivatives(self, weights: _Weights, jet: Jet) -> None:
        known: dict[int, Array] = {}  # one array is often several derivatives
        for key, entry in (*jet.first.items(), *jet.second.items()):
            if id(entry) not in known:
                known[id(entry)] = weights.sum(entry)
            self._add(key, known[id(entry)])

    def _add(self, key: Any, summed: Array) -> None:
        self._sums[key] = self._sums[key] + summed if key in self._sums else summed


def add_regression(weight: Array, jet: Jet, channels: list[Channel], gradient: Array, information: Array) -> None:
    """Add a part's sums through the channels' designs."""
    ones = np.ones((1, 1, weight.shape[1]))
    designs = [ones if channel.design is None else channel.design for channel in channels]

    def summed(entry: Any, left: Array, right: Array) -> Array:
        """The sums of weight × entry × each pair of the designs' columns, (left, right, rows)."""
        if (weighted := weight * entry).shape != jet.value.shape:
            weighted = np.broadcast_to(weighted, jet.value.shape)
        if len(left) == len(right) == 1:
            pairs = (left[0, :, None] * right[0]).reshape(-1, weighted.shape[1])
            return (pairs @ weighted.T).reshape(left.shape[1], right.shape[1], -1)
        scaled = weighted[:, None] if left is ones else weighted[:, None] * left
        return (scaled @ right.swapaxes(1, 2)).transpose(1, 2, 0)

    positions = [np.array(channel.positions) for channel in channels]
    for j, entry in jet.first.items():
        gradient[positions[j]] += summed(entry, ones, designs[j])[0]
    for pair, entry in jet.second.items():
        j, k = pair if designs[pair[0]] is ones else pair[::-1]
        block, rows, columns = summed(entry, designs[j], designs[k]), positions[j][:, None], positions[k]
        information[rows, columns] -= block
        if j != k:
            information[columns, rows] -= block
