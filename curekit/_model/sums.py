"""Sums of subjects' derivatives into a gradient (size, rows) and an information (size, size, rows)."""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from attrs import define

from curekit._contract.arrays import Array, Indices
from curekit._data.batch import Part
from curekit._model.jet import Composition, Jet, expanded

_DOT_BY_COLUMNS = partial(np.einsum, "...j,...j")


@define(eq=False, slots=False)
class Channel:
    """A linear predictor: the entries `positions` of a point, times `design` (positions, columns).

    Without a design it is the one entry itself.
    """

    positions: list[int]
    design: Array | None = None
    by_subject: bool = False
    """Whether the design has a column for each subject, since each row of the part holds other subjects. It then ends
    with a column of zeros, for the part's surplus columns."""

    def at(self, points: Array) -> Array:
        return points[self.positions[0], :, None] if self.design is None else points[self.positions].T @ self.design

    def in_part(self, values: Array, part: Part) -> Array:
        """What `at` gave, for the part's columns."""
        return values.take(_cells(part, *values.shape)) if self.by_subject else values

    @cached_property
    def squares(self) -> tuple[Array, Indices]:
        """The products of the design's distinct pairs of vectors, and which of them each pair (j, k) has."""
        assert self.design is not None
        first, second = np.triu_indices(size := len(self.design))
        place = np.empty((size, size), np.intp)
        place[first, second] = place[second, first] = np.arange(first.size)
        return self.design[first] * self.design[second], place


@lru_cache(maxsize=1)
def _cells(part: Part, rows: int, subjects: int) -> Indices:
    """The flat place of each of a part's columns in a table (rows, subjects)."""
    assert part.subjects is not None
    return part.subjects + np.arange(0, rows * subjects, subjects)[:, None]


def used_only(part: Part, term: Jet | Composition) -> Jet:
    """The term, with 0 in the columns that a row does not use."""
    return expanded(term).only(part.weight != 0)


def _dot_for(weight: Array) -> Callable[[Array, Array], Array]:
    """The product of each row with another's. `np.vecdot` makes one BLAS call a row, which is slow for nodes."""
    return _DOT_BY_COLUMNS if weight.strides[0] < weight.strides[1] and len(weight) > 1 else np.vecdot


def total(weight: Array, value: Array) -> Array:
    summed = (dot := _dot_for(weight))(weight, value)
    # An impossible value in a column that the row does not use must not count.
    return dot(weight, np.where(weight != 0, value, 0.0)) if np.count_nonzero(summed != summed) else summed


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

    def add(self, part: Part, term: Jet | Composition, channels: list[Channel]) -> None:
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
        *leading, last = inner = sorted(first)
        for position, j in enumerate(leading):
            bent = _Weights(curved.values * first[j])
            for k in inner[position:]:
                self._add((j, k), bent.sum(first[k]))
        self._add((last, last), curved.sum(first[last] * first[last]))
        for k, entry in term.cross.items():
            crossed = _Weights(part.weight * entry)
            for j in inner:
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
        for key, entry in jet.entries():
            if id(entry) not in known:
                known[id(entry)] = weights.sum(entry)
            self._add(key, known[id(entry)])

    def _add(self, key: Any, summed: Array) -> None:
        self._sums[key] = self._sums[key] + summed if key in self._sums else summed


class RegressionSums(PlainSums):
    """The sums through the channels' designs.

    Where rows hold different subjects, each derivative is first put back in the subjects' order. All rows then share
    one design, so that a single matrix product serves them.
    """

    def __init__(self, size: int, rows: int) -> None:
        super().__init__(size, rows)
        self._channels: list[Channel] = []
        self._by_subject: dict[Any, tuple[Array, list[Channel]]] = {}

    def add(self, part: Part, term: Jet | Composition, channels: list[Channel]) -> None:
        jet, rows, self._channels = expanded(term), len(self._value), channels
        self._value += total(part.weight, jet.value)
        is_unweighted = part.used is not None and np.array_equal(part.used, part.count)
        for key, entry in jet.entries():
            entry = entry if np.shape(entry) == jet.value.shape else np.broadcast_to(entry, jet.value.shape)
            own = [channels[j] for j in ([key] if isinstance(key, int) else key) if channels[j].design is not None]
            if not own:
                self._add(key, np.vecdot(part.weight, entry))
            elif not own[0].by_subject:
                self._add(key, _through(part.weight * entry, own))
            else:
                assert own[0].design is not None
                subjects = own[0].design.shape[1]
                if key not in self._by_subject:
                    self._by_subject[key] = np.zeros(rows * subjects), own
                weighted = entry if is_unweighted else part.weight * entry
                self._by_subject[key][0][_cells(part, rows, subjects).ravel()] = weighted.ravel()

    def result(self) -> tuple[Array, Array, Array]:
        size, rows = self._size, len(self._value)
        for key, (table, own) in self._by_subject.items():
            table = table.reshape(rows, -1)
            table[:, -1] = 0
            self._add(key, _through(table, own))
        gradient, information = np.zeros((size, rows)), np.zeros((size, size, rows))
        positions = [np.array(channel.positions) for channel in self._channels]
        for key, summed in self._sums.items():
            if isinstance(key, int):
                gradient[positions[key]] += summed
                continue
            left, right = positions[key[0]][:, None], positions[key[1]]
            information[left, right] -= (block := summed.reshape(len(left), len(right), rows))
            if key[0] != key[1]:
                information[right, left] -= block
        return self._value, gradient, information


def _through(weighted: Array, channels: list[Channel]) -> Array:
    """Each row's sum of `weighted` (rows, columns) times each vector of one channel's design, or each pair from two.

    The rows come last in the result.
    """
    left, right = channels[0].design, channels[-1].design
    assert left is not None and right is not None
    if len(channels) == 1:
        return (weighted @ left.T).T
    if 2 * len(weighted) <= len(right):
        return right @ (left[:, None] * weighted).swapaxes(1, 2)
    if left is right:
        products, place = channels[0].squares
        return (products @ weighted.T)[place]
    return ((left[:, None] * right).reshape(-1, left.shape[1]) @ weighted.T).reshape(len(left), len(right), -1)
