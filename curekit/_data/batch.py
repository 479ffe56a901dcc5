"""A block of samples of the same subjects, laid out for the likelihood.

Events and censorings go in separate rectangular arrays, so that each needs one formula and no mask.
Rows have different numbers of each; the surplus columns repeat a real time and have weight 0.
"""

from typing import Any

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.seen import Seen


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


@frozen(eq=False)
class Part:
    """The times of one kind of contribution. Arrays are (rows, columns), or (1, columns) if shared."""

    t: Array
    log_t: Array
    weight: Array
    """How many subjects each column stands for."""
    count: Array
    """The sum of each row's weights."""
    subjects: Indices | None
    """Which subject each column is. Only covariates need it."""

    @property
    def columns(self) -> int:
        return self.t.shape[1]

    def take(self, rows: Any) -> "Part":
        arrays = (self.t, self.log_t, self.weight, self.count, self.subjects)
        return Part(*(take_rows(values, rows) for values in arrays))


def make_part(t: Array, weight: Array, subjects: Indices | None) -> Part:
    log_t = np.log(t)
    t.flags.writeable = log_t.flags.writeable = False  # plugins see them
    return Part(t, log_t, weight, weight @ np.ones(weight.shape[1]), subjects)


@frozen(eq=False)
class Batch:
    """The parts of the likelihood of a block of samples, in one unit of time."""

    events: Part
    """Exact event times, or the closing ends of their intervals."""
    censored: Part
    openings: Part | None
    """The opening ends of the events' intervals. Weight 0 marks one that opens at time 0."""
    entered: Part | None
    """Each subject's entry time. Weight 0 marks one who is observed from time 0."""
    slots: Indices
    """Each subject's place, (rows, subjects), in a flattened table with a row for each sample: its event
    columns, its censored columns, and a column of zeros."""
    rows: Indices
    """The rows of `slots` that the parts hold. `slots` is seldom read, so it is not copied with them."""

    @property
    def columns(self) -> int:
        """A measure of the work in a pass over one row."""
        return sum(part.columns for part in (self.events, self.censored, self.openings, self.entered) if part)

    @property
    def single_times(self) -> dict[str, Part]:
        """By name, the parts whose terms each depend on one time."""
        parts = {"events": None if self.openings else self.events, "censored": self.censored, "entered": self.entered}
        return {name: part for name, part in parts.items() if part}

    def by_subject(self, table: Array) -> Array:
        """Such a table's values for each subject, (rows, subjects)."""
        positions = np.arange(len(table))
        if np.array_equal(self.rows, positions):
            return table.take(self.slots[: len(table)], mode="clip")
        return table.take(self.slots[self.rows] + (table.shape[1] * (positions - self.rows))[:, None])

    def take(self, rows: Any) -> "Batch":
        parts = (self.events, self.censored, self.openings, self.entered)
        events, censored, openings, entered = (part and part.take(rows) for part in parts)
        assert events is not None and censored is not None
        return Batch(events, censored, openings, entered, self.slots, take_rows(self.rows, rows))


def make_batch(seen: Seen, factor: float, *, keep_subjects: bool) -> Batch:
    """Lay out one sample, or a block of them, with its times multiplied by `factor`."""
    closing, middle, event = np.atleast_2d(seen.closing), np.atleast_2d(seen.exit), np.atleast_2d(seen.event)
    pool_ties = not keep_subjects and seen.ties_are_alike
    slots = np.full(event.shape, -1)
    # A subject censored at time 0 adds nothing, and keeps the slot of the zeros.
    event_cells, event_weight = _arrange(event, closing, slots, 0, pool_ties)
    censored_cells, censored_weight = _arrange(~event & (middle > 0), middle, slots, event_weight.shape[1], pool_ties)
    zeros = event_weight.shape[1] + censored_weight.shape[1]
    if slots.min() < 0:
        slots[slots < 0] = zeros
    slots += (zeros + 1) * np.arange(len(slots))[:, None]

    def part(times: Array, cells: Indices, weight: Array) -> Part:
        t = times.take(cells) * factor
        if not t.all():
            weight, t = weight * (t > 0), np.where(t > 0, t, t.max() or 1.0)
        return make_part(t, weight, cells % event.shape[1] if keep_subjects else None)

    events = part(closing, event_cells, event_weight)
    everyone = np.arange(event.shape[1])[None]
    return Batch(
        events,
        part(middle, censored_cells, censored_weight),
        None if seen.exact else part(seen.opening, event_cells, np.ones(event_cells.shape)),
        part(seen.entry, everyone, np.ones(everyone.shape)) if seen.truncated else None,
        slots,
        np.arange(len(slots)),
    )


def _arrange(member: Flags, time: Array, slots: Indices, offset: int, pool_ties: bool) -> tuple[Indices, Array]:
    """Give the members columns from `offset` on. Returns each column's cell in `time`, and its weight."""
    rows, n = member.shape
    cells = np.flatnonzero(member)
    counts = np.diff(np.searchsorted(cells, n * np.arange(rows + 1)))
    width = max(int(counts.max()), 1)
    # Rounded times, or follow-up that ends on one day, leave few distinct values to evaluate.
    if pool_ties and cells.size and np.unique(time.take(cells[:width])).size < 0.7 * width:
        _, first, column = np.unique(time.take(cells), return_index=True, return_inverse=True)
        if first.size < width:
            slots.put(cells, offset + column)
            weight = np.bincount(cells // n * first.size + column, minlength=rows * first.size)
            return cells[first][None], weight.reshape(rows, -1).astype(float)
    starts = np.cumsum(counts) - counts
    slots.put(cells, np.arange(offset, offset + cells.size) - np.repeat(starts, counts))
    columns = np.arange(width)
    used = columns < counts[:, None]
    if not cells.size:
        return np.full((rows, 1), n - 1), np.zeros((rows, 1))
    return cells.take(starts[:, None] + columns * used, mode="clip"), used.astype(float)


def pack(member: Flags) -> tuple[Indices, Flags]:
    """The flat cells of each row's members, moved to the left of a rectangle, and the columns that each row uses."""
    rows, n = member.shape
    cells = np.flatnonzero(member)
    edges = np.searchsorted(cells, n * np.arange(rows + 1))
    columns = np.arange(np.diff(edges).max())
    used = columns < np.diff(edges)[:, None]
    return cells.take(edges[:-1, None] + columns * used, mode="clip"), used
