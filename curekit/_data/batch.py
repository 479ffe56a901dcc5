"""A block of samples of the same subjects, laid out for the likelihood.

Each role in the likelihood has a rectangular array of its own, so that it needs one formula and no mask.
Rows have different numbers in each; the surplus columns repeat a real time and have weight 0.
"""

from collections.abc import Sequence
from enum import Enum, auto
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Indices

NO_HAZARD = 1e-300
"""Stands for a background of 0, so that its log is finite."""
_SUMMED_TOGETHER = 32  # columns: padding by whole runs of these leaves the last digits of a row's sums as they are


def take_rows(values: Any, rows: Any) -> Any:
    """Some rows of an array. One that has a single row serves every row, and is kept."""
    if values is None or len(values) == 1:
        return values
    if isinstance(rows, slice):
        return values[rows]
    # Nodes are stored by columns, and stay that way.
    return values.take(rows, axis=0) if values.flags.c_contiguous else values.T.take(rows, axis=-1).T


def row_chunks(rows: int, columns: int, values: int) -> list[slice]:
    """Even runs of rows, each with at most about that many values."""
    count = min(rows, -(-rows * columns // values))
    return [slice(rows * chunk // count, rows * (chunk + 1) // count) for chunk in range(count)]


class Role(Enum):
    """What a term of the likelihood is the probability of."""

    EXACT = auto()
    """An event at a time."""
    BEFORE = auto()
    """An event by a time."""
    BETWEEN = auto()
    """An event after an opening, and by a time."""
    CENSORED = auto()
    ENTERED = auto()
    """Survival to entry, which divides the rest."""


@frozen(eq=False)
class Part:
    """The terms in one role. Arrays are (rows, columns), or (1, columns) if shared."""

    role: Role
    cause: int
    """The competing cause of its events, or 0 if there are no causes."""
    t: Array
    log_t: Array
    weight: Array
    """How many subjects each column stands for."""
    count: Array
    """The sum of each row's weights."""
    subjects: Indices | None
    """Which subject each column is. Only covariates need it. A surplus column has the number of subjects."""
    opening: Array | None = None
    log_opening: Array | None = None
    log_background: Array | None = None
    """The log of `Observations.background`, in the batch's unit of time."""
    used: Indices | None = None
    """If each row has its own subjects, the number of them. They stand in its first columns."""
    dropped: int = 0
    """The number of further columns in the whole block, which none of these rows uses."""
    falling: bool = False
    """Whether each row's times are known to fall from its first column to its last."""

    def ends(self) -> Array:
        """Each row's earliest and latest time, (2, rows)."""
        return self.t.T[[-1, 0]] if self.falling else np.array([self.t.min(axis=1), self.t.max(axis=1)])

    @property
    def columns(self) -> int:
        return self.t.shape[1]

    @property
    def by_columns(self) -> bool:
        """Whether it is stored a column at a time, as the nodes of several rows are."""
        return self.weight.strides[0] < self.weight.strides[1] and len(self.weight) > 1

    @property
    def holds_events(self) -> bool:
        return self.role not in (Role.CENSORED, Role.ENTERED)

    @property
    def single(self) -> bool:
        """Whether each term depends on one time alone."""
        return self.opening is None and self.log_background is None

    def take(self, rows: Any) -> "Part":
        arrays = self.t, self.log_t, self.weight, self.count, self.subjects
        further = self.opening, self.log_opening, self.log_background
        if self.used is None:
            return Part(self.role, self.cause, *(take_rows(values, rows) for values in (*arrays, *further)))
        width = max(self.used[rows].max(), 1)
        own = rows, slice(width)
        taken: list[Any] = [None if each is None else each[own[: each.ndim]] for each in (*arrays, *further, self.used)]
        taken += [self.dropped + self.columns - width, self.falling]
        return Part(self.role, self.cause, *taken)


def make_part(
    role: Role,
    cause: int,
    t: Array,
    weight: Array,
    subjects: Indices | None,
    opening: Array | None = None,
    log_background: Array | None = None,
) -> Part:
    log_t, log_opening = np.log(t), None if opening is None else np.log(opening)
    for times in (t, log_t, opening, log_opening):
        if times is not None:
            times.flags.writeable = False  # plugins see them
    count = weight @ np.ones(weight.shape[1])
    return Part(role, cause, t, log_t, weight, count, subjects, opening, log_opening, log_background)


@frozen(eq=False, slots=False)
class Batch:
    """The parts of the likelihood of a block of samples, in one unit of time."""

    parts: tuple[Part, ...]
    """Events come first. Entries come last, with a column for each subject: weight 0 marks one at time 0."""
    width: int
    """The number of subjects in a row, or of records if they are counted."""
    slots: Indices | None
    """Each subject's place, (rows, subjects), in a flattened table with a row for each sample: the columns of each
    part but the entries, and a column of zeros. It is None if the rows are `Observations.ranked`."""
    rows: Indices
    """The rows of `slots` that the parts hold. `slots` is seldom read, so it is not copied with them."""
    weight: Array | None = None
    """Each subject's, which the parts' weights include."""
    counts: Array | None = None
    """Or those of `Observations.counts`, whose records then take the place of subjects."""

    @cached_property
    def n(self) -> int:
        """The number of subjects in each sample."""
        return self.width if self.counts is None else int(self.counts[0].sum())

    @cached_property
    def columns(self) -> int:
        """A measure of the work in a pass over one row."""
        return sum(part.columns * (1 if part.single else 2) for part in self.parts)

    @property
    def events(self) -> list[Part]:
        return [part for part in self.parts if part.holds_events]

    def total(self, pointwise: Array) -> Array:
        """The log-likelihood of each row, from its subjects'."""
        if self.counts is not None:
            return np.vecdot(pointwise, self.counts[self.rows])
        return np.vecdot(pointwise, np.ones(pointwise.shape[1]) if self.weight is None else self.weight)

    def by_subject(self, terms: Sequence[tuple[Array, Any]]) -> Array:
        """Each subject's value, (rows, subjects), from each part's values by column and an offset to add to them."""
        if self.slots is None:
            values = np.empty((len(terms[0][0]), self.width))
            (events, censored), used = terms, self.parts[1].weight > 0
            np.add(*events, out=values[:, : self.parts[0].columns])
            np.add(*censored, out=values[:, ::-1][:, : used.shape[1]], where=used)
            return values
        if (last := self.parts[-1]).role is Role.ENTERED:
            return self._looked_up(terms[:-1]) + np.where(last.weight > 0, np.add(*terms[-1]), 0.0)
        return self._looked_up(terms)

    def _looked_up(self, terms: Sequence[tuple[Array, Any]]) -> Array:
        """`slots` points into the table of the whole block. So for a batch that holds only some rows, each row's slots
        are moved back by as many table rows as that row has moved up. A run of rows is sliced, which copies nothing."""
        assert self.slots is not None
        edges = [0, *accumulate(part.columns + part.dropped for part in self.parts[: len(terms)])]
        table = np.empty((len(terms[0][0]), edges[-1] + 1))
        for (values, offset), first in zip(terms, edges, strict=False):
            np.add(values, offset, out=table[:, first : first + values.shape[1]])
        table[:, -1] = 0
        moved_up = self.rows - np.arange(len(table))
        is_run = len(self.rows) == len(table) and (moved_up == moved_up[0]).all()
        slots = self.slots[slice(moved_up[0], moved_up[0] + len(table)) if is_run else self.rows]
        if moved_up.any():
            slots = slots - table.shape[1] * moved_up[:, None]
        values = table.take(slots, mode="clip")
        # A record that a row does not have may be impossible under its fit.
        return values if self.counts is None else np.where(self.counts[self.rows] > 0, values, 0.0)

    def take(self, rows: Any) -> "Batch":
        parts = tuple(part.take(rows) for part in self.parts)
        return Batch(parts, self.width, self.slots, take_rows(self.rows, rows), self.weight, self.counts)


def join_batches(batches: Sequence[Batch]) -> Batch:
    """The rows of batches that have no covariates, and parts in the same roles. It gives no pointwise values."""
    parts = tuple(map(_joined_part, zip(*(each.parts for each in batches), strict=True)))
    return evolve(batches[0], parts=parts, rows=np.arange(len(parts[0].weight)))


def _joined_part(parts: Sequence[Part]) -> Part:
    widest = max(each.columns for each in parts)
    columns = np.arange(widest if parts[0].by_columns else -(-widest // _SUMMED_TOGETHER) * _SUMMED_TOGETHER)

    def joined(name: str) -> Any:
        arrays = [getattr(each, name) for each in parts]
        if arrays[0] is None:
            return None
        values = np.concatenate([a if a.shape[1] == columns.size else a.take(columns, 1, mode="clip") for a in arrays])
        values.flags.writeable = name == "weight"  # plugins see the times
        return values

    t, log_t, weight, *further = map(joined, ("t", "log_t", "weight", "opening", "log_opening", "log_background"))
    if any(each.columns < columns.size for each in parts):
        weight *= columns < np.concatenate([[each.columns] * len(each.weight) for each in parts])[:, None]
    count = np.concatenate([each.count for each in parts])
    return Part(parts[0].role, parts[0].cause, t, log_t, weight, count, None, *further)
