"""Arranging the subjects of a sample, or of a block of samples, in the parts of a batch."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from attrs import evolve

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.batch import NO_HAZARD, Batch, Role, make_part
from curekit._data.observations import Observations

_IRRATIONAL = np.pi / 7  # so that one number tells two intervals apart
_FEW_DISTINCT = 0.7  # of the first row's times: then it pays to look for the ties of all rows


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
    (rows, n), events, parts = seen.exit.shape, seen.density_count.astype(np.intp), []
    for role, time, used in ((Role.EXACT, seen.exit, events), (Role.CENSORED, seen.exit[:, ::-1], n - events)):
        if not used.min() or _has_many_ties(time[0, : used[0]]):
            return None
        least, most = used.min(), used.max()
        t, weight = time[:, :most] * factor, np.ones((rows, most))
        weight[:, least:] = np.tri(most - least + 1, most - least, -1)[used - least]
        np.copyto(t[:, least:], t[np.arange(rows), used - 1, None], where=weight[:, least:] == 0)
        parts.append(evolve(make_part(role, 0, t, weight, None), used=used, falling=True))
    return Batch(tuple(parts), n, None, np.arange(rows))


def _has_many_ties(ordered: Array) -> bool:
    """Rounded times, or follow-up that ends on one day, leave few distinct values to evaluate."""
    return bool(np.count_nonzero(ordered[1:] != ordered[:-1]) < _FEW_DISTINCT * ordered.size)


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
