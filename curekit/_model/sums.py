"""Sums of subjects' derivatives into a gradient (size, rows) and an information (size, size, rows)."""

from typing import Any

import numpy as np
from attrs import define

from curekit._contract.arrays import Array
from curekit._model.jet import Composition, Jet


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
        return (points[self.positions].T[:, None, :] @ self.design)[:, 0]


def expanded(term: Jet | Composition) -> Jet:
    return term.expand() if isinstance(term, Composition) else term


def total(weight: Array, value: Array) -> Array:
    summed = np.vecdot(weight, value)
    # An impossible value in a column that the row does not use must not count.
    return np.vecdot(weight, np.where(weight > 0, value, 0.0)) if np.isnan(summed).any() else summed


class _Weights:
    """Weights (rows, columns) that sum a derivative, which may be the same in every column."""

    def __init__(self, values: Array) -> None:
        self.values = values
        self.sums: Array | None = None

    def sum(self, entry: Any) -> Array:
        if getattr(entry, "ndim", 0) and entry.shape[-1] == self.values.shape[-1]:
            return np.vecdot(self.values, entry)
        if self.sums is None:
            self.sums = self.values @ np.ones(self.values.shape[-1])
        return self.sums * (entry[..., 0] if getattr(entry, "ndim", 0) else entry)


def add_plain(weight: Array, term: Jet | Composition, gradient: Array, information: Array) -> None:
    """Add a part's sums where every channel is one entry of the point."""
    if isinstance(term, Composition):
        add_plain(weight, term.offset, gradient, information)
        add_plain(weight * term.slope, term.inner, gradient, information)
        first, curved = term.inner.first, weight * term.curvature
        channels = sorted(first)
        for position, j in enumerate(channels):
            bent = _Weights(curved * first[j])
            for k in channels[position:]:
                information[j, k] -= bent.sum(first[k])
                information[k, j] = information[j, k]
        return
    weights = _Weights(weight)
    for j, entry in term.first.items():
        gradient[j] += weights.sum(entry)
    for (j, k), entry in term.second.items():
        information[j, k] -= weights.sum(entry)
        information[k, j] = information[j, k]


def add_regression(weight: Array, jet: Jet, channels: list[Channel], gradient: Array, information: Array) -> None:
    """Add a part's sums through the channels' designs."""
    shape = jet.value.shape

    def weighted(entry: Any) -> Array:
        return np.broadcast_to(weight * entry, shape)[:, None, :]

    def against(left: Array, channel: Channel) -> Array:
        if channel.design is None:
            return left.sum(axis=2, keepdims=True)
        return left @ channel.design.swapaxes(1, 2)

    for j, entry in jet.first.items():
        gradient[channels[j].positions] += against(weighted(entry), channels[j])[:, 0].T
    for (j, k), entry in jet.second.items():
        a, b = (channels[j], channels[k]) if channels[j].design is None else (channels[k], channels[j])
        block = against(weighted(entry) if a.design is None else weighted(entry) * a.design, b).transpose(1, 2, 0)
        information[np.ix_(a.positions, b.positions)] -= block
        if j != k:
            information[np.ix_(b.positions, a.positions)] -= block.swapaxes(0, 1)
