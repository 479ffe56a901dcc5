"""A block of samples of the same subjects, laid out for the likelihood.

Each role in the likelihood has a rectangular array of its own, so that it needs one formula and no mask.
Rows have different numbers in each; the surplus columns repeat a real time and have weight 0.
"""

from collections.abc import Iterator, Sequence
from enum import Enum, auto
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.observations import Observations

NO_HAZARD = 1e-300
"""Stands for a background of 0, so that its log is finite."""
_SUMMED_TOGETHER = 32  # columns: padding by whole runs of these leaves the last digits of a row's sums as they are
_IRRATIONAL = np.pi / 7  # so that one number tells two intervals apart
_FEW_DISTINCT = 0.7  # of the first row's times: then it pays to look for the ties of all rows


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
        return Part(self.role, self.cause, *taken, self.dropped + self.columns - width, self.falling)  # type: ignore[misc]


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


def make_batch(seen: Observations, factor: float, *, keep_subjects: bool, records: Indices | None = None) -> Batch:
    """Lay out one sample, or a block of them, with its times multiplied by `factor`.

    The subjects of one sample who have the same number in `records` may share a column, even with covariates.
    """
    if seen.ranked and (batch := _of_ranked(seen, factor)):
        return batch
    n = seen.entry.size
    parts, places = [], []
    for role, cause, member, time in _members(seen):
        if not member.any():
            continue
        background = None if role is Role.CENSORED else seen.background
        key = time + _IRRATIONAL * seen.opening if role is Role.BETWEEN else time
        pooled = not keep_subjects and background is None and seen.counts is None
        cells, weight, place = _arrange(np.atleast_2d(member), key if pooled else records, seen.weight)
        places.append(place)
        subjects = np.where((weight > 0) | (len(cells) == 1), cells % n, n) if keep_subjects else None
        if seen.counts is not None:
            weight = seen.counts.take(cells[0], axis=1)
            if role is Role.EXACT:  # so that a row's nodes span only its own events
                cells = np.where(weight > 0, cells, cells[0, weight.argmax(axis=1), None])
        opening = seen.opening.take(cells) * factor if role is Role.BETWEEN else None
        if background is not None:
            background = np.log(np.maximum(background.take(cells) / (factor if role is Role.EXACT else 1), NO_HAZARD))
        part = make_part(role, cause, time.take(cells) * factor, weight, subjects, opening, background)
        parts.append(evolve(part, used=place.counts) if len(place.counts) > 1 and place.columns is None else part)
    slots = _slots(places, [part.columns for part in parts], n)
    if seen.counts is not None:
        slots = slots + (sum(part.columns for part in parts) + 1) * np.arange(len(seen.counts))[:, None]
    if seen.truncated:
        late, subjects = seen.entry[None] > 0, np.arange(n)[None] if keep_subjects else None
        entry = np.where(late, seen.entry, seen.entry.max()) * factor
        parts.append(make_part(Role.ENTERED, 0, entry, late * seen.weights, subjects))
    return Batch(tuple(parts), n, slots, np.arange(len(slots)), seen.weight, seen.counts)


def _of_ranked(seen: Observations, factor: float) -> Batch | None:
    """The events are the start of each row, and the censored its end read backwards. None if ties are worth pooling."""
    (rows, n), events, parts = seen.exit.shape, seen.density_count, []
    for role, time, used in ((Role.EXACT, seen.exit, events), (Role.CENSORED, seen.exit[:, ::-1], n - events)):
        if not used.min() or _has_many_ties(time[0, : used[0]]):
            return None
        least, most = used.min(), used.max()
        t, weight = time[:, :most] * factor, np.ones((rows, most))
        weight[:, least:] = np.tri(most - least + 1, most - least, -1)[used - least]
        np.copyto(t[:, least:], t[np.arange(rows), used - 1, None], where=weight[:, least:] == 0)
        log_t = np.log(t)
        t.flags.writeable = log_t.flags.writeable = False  # plugins see them
        parts.append(Part(role, 0, t, log_t, weight, used.astype(float), None, used=used, falling=True))
    return Batch(tuple(parts), n, None, np.arange(rows))


def _has_many_ties(ordered: Array) -> bool:
    """Rounded times, or follow-up that ends on one day, leave few distinct values to evaluate."""
    return bool(np.count_nonzero(ordered[1:] != ordered[:-1]) < _FEW_DISTINCT * ordered.size)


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


def _members(seen: Observations) -> Iterator[tuple[Role, int, Flags, Array]]:
    """Who has each role and cause, and with which time."""
    events = {Role.EXACT: seen.densities}
    if not seen.exact:
        vague, from_zero = seen.event & ~seen.densities, seen.opening == 0
        events |= {Role.BEFORE: vague & from_zero, Role.BETWEEN: vague & ~from_zero}
    for role, member in events.items():
        if seen.cause is None:
            yield role, 0, member, seen.closing
        else:
            causes = range(1, seen.cause.max() + 1)
            yield from ((role, cause, member & (seen.cause == cause), seen.closing) for cause in causes)
    yield Role.CENSORED, 0, ~seen.event & (seen.exit > 0), seen.exit


class Members(NamedTuple):
    """The subjects of a block who have something in common, such as an event."""

    cells: Indices
    """Their flat positions in the block, rising."""
    counts: Indices
    """How many each row has."""
    columns: Indices | None = None
    """The column of each, if they are not side by side."""

    @classmethod
    def of(cls, member: Flags) -> "Members":
        rows, n = member.shape
        cells = np.flatnonzero(member)
        return cls(cells, np.diff(np.searchsorted(cells, n * np.arange(rows + 1))))

    def packed(self) -> tuple[Indices, Flags]:
        """The cells moved to the left of a rectangle, and the columns that each row uses."""
        used = np.arange(self.counts.max()) < self.counts[:, None]
        cells = np.empty(used.shape, np.intp)
        cells[:] = self.cells.take(np.cumsum(self.counts) - self.counts, mode="clip")[:, None]
        cells[used] = self.cells
        return cells, used


def _arrange(member: Flags, key: Array | Indices | None, weight: Array | None) -> tuple[Indices, Array, Members]:
    """Give the members columns. Returns each column's flat cell and its weight. Those with one `key` may share one."""
    (rows, n), members = member.shape, Members.of(member)
    cells, width = members.cells, int(members.counts.max())
    if key is not None and _has_many_ties(np.sort(key.take(cells[:width]))):
        _, first, column = np.unique(key.take(cells), return_index=True, return_inverse=True)
        if first.size < width:
            each = None if weight is None else weight[cells % n]
            pooled = np.bincount(cells // n * first.size + column, each, minlength=rows * first.size)
            return cells[first][None], pooled.reshape(rows, -1).astype(float), members._replace(columns=column)
    cells, used = members.packed()
    return cells, used.astype(float) if weight is None else used * weight[cells % n], members


def _slots(places: list[Members], widths: list[int], n: int) -> Indices:
    """Make `Batch.slots`, from each part's members and width. A subject censored at time 0 gets the column of zeros."""
    *offsets, last = np.cumsum([0, *widths])
    row_starts = (last + 1) * np.arange(len(places[0].counts))
    slots = np.empty((len(row_starts), n), np.intp)
    if sum(each.cells.size for each in places) < slots.size:
        slots[:] = row_starts[:, None] + last
    for (cells, counts, columns), offset in zip(places, offsets, strict=True):
        # A member's slot is the start of its row, plus the start of its part, plus its column in that part.
        starts = row_starts + offset
        if columns is None:  # the column is then its rank among all members, less the members of earlier rows
            starts, columns = starts - (np.cumsum(counts) - counts), np.arange(cells.size)
        own = np.repeat(starts, counts)
        own += columns
        slots.reshape(-1)[cells] = own
    return slots
