"""--lower and --upper: the event lies in (lower, upper]."""

import math
from collections.abc import Sequence

import numpy as np

from curekit._contract.arrays import Array
from curekit._errors import InputError
from curekit._reading.cells import count_rows
from curekit._reading.column import Column, Mask
from curekit._reading.events import BEYOND_CHANCE, Statuses
from curekit._reading.labels import EMPTY, as_option, cell_labels, loose_key
from curekit._reading.missing import is_mark, presumed_missing
from curekit._reading.numbers import without_infinity
from curekit._reading.suspects import refuse_suspects
from curekit._reading.times import TimeReader, Times, refuse_pair

_KINDS = np.array([None, "right-censored", "exact", "left-censored", "in an interval"])
_OPEN_END = "If it marks an open end, name it with --missing. Otherwise correct it."
_ON_SCHEDULE = 0.25  # a visit may be early or late by this share of the gap between two appointments
_MOST_OFF_SCHEDULE = 0.1


def open_ends(ends: Sequence[Column]) -> list[Column]:
    """The settled columns of --upper and --lower, empty where an end is infinite."""
    for column in ends:
        for label, rows in presumed_missing(column).items():
            if (rows & column.used).any() and label != EMPTY and not is_mark(label) and label.strip("-–— "):
                raise InputError(
                    f"In column '{column.name}', '{label}' could mark an open end or a record that is incomplete. For "
                    f"an open end, give {as_option('--missing', [label], column)}. To leave those rows out, give "
                    f"{as_option('--where', [f'{column.name}!={label}'])}."
                )
    return [without_infinity(column, infinity) for column, infinity in zip(ends, (math.inf, -math.inf), strict=True)]


class IntervalReader(TimeReader):
    """Its `exits` are --upper and then --lower, so that a row's time is the upper end if it has one."""

    @property
    def exit_name(self) -> str:
        return ",".join(column.name for column in self.exits[::-1])

    def read(self, statuses: Statuses | None) -> tuple[Times, Statuses]:
        """`lower` is 0 where it is empty, and the row's time where it is censored."""
        uppers, lowers = self.exits
        upper, lower = self.times_in(uppers, _OPEN_END), self.times_in(lowers, _OPEN_END)
        if statuses is not None:
            lower, upper = self._under_statuses(lower, upper, statuses)
        open_end = as_option("--missing", ["0"], uppers)
        remedy = f"Correct the row, or check the order of the columns. If 0 marks an open end, give {open_end}."
        refuse_pair(lowers, uppers, lower > upper, "is above the upper end,", remedy)
        time, entry, lower = np.where(np.isnan(upper), lower, upper), self._entry(), np.nan_to_num(lower)
        if statuses is None:
            kind = np.select([np.isnan(time), np.isnan(upper), lower == time, lower == 0], range(4), 4)
            column = Column(self.exit_name, _KINDS[kind], place=uppers.place, used=uppers.used)
            statuses = Statuses(column, np.where(kind > 0, kind > 1, np.nan))
        if entry is not None:
            lower = self._from_entry(lower, entry, time)
        if self.options.visits:
            self._require_schedule(lower, time, entry)
        return Times(time, entry, self._unit(), lower), statuses

    def refuse_codes(self, times: Times, event: Mask, kept: Mask) -> None:
        """A program that knows no infinity writes one large number as the upper end of all who are censored."""
        assert times.lower is not None
        last = kept & (times.time == times.time[kept].max())
        others = max(times.lower[kept].max(), times.time[kept & ~last].max(initial=0))
        # A last visit may be much later than the one before, but then its intervals begin alike or some are censored.
        factor = 1 if np.unique(times.lower[last]).size > 2 and event[kept].all() else 5
        if self._holds_numbers(self.exits[0]) and last.sum() > 1 and 0 < factor * others < times.time[last][0]:
            refuse_suspects(self.exits[0], last, "is beyond every other end", "read such rows as censored")
        super().refuse_codes(times, event, kept)

    def _under_statuses(self, lower: Array, upper: Array, statuses: Statuses) -> tuple[Array, Array]:
        """The ends as they would be written without a status."""
        (uppers, lowers), column = self.exits, statuses.column
        censored, is_point = ~statuses.event, ~(upper > lower) & ~np.isnan(lower)
        wide = (statuses.cause == 0) & (upper > lower) & uppers.used
        if wide.any() and not (lower[wide].min() > 0 and upper[wide].min() == np.nanmax(upper[uppers.used])):
            remedy = "A censored row needs one time, the last without the event. Put that in both ends."
            refuse_pair(uppers, lowers, wide, "is in a censored row, but differs from", remedy)
        lower, upper = np.where(censored & np.isnan(lower), upper, lower), np.where(censored, np.nan, upper)
        # In R's Surv(time, time2, event, type = "interval"), 1 is an event at `time`, and 2 an event by `time`.
        code = column.spread(map(loose_key, cell_labels(column)), 0, object)
        single = ((code == 1) | (code == 2)) & statuses.event
        if (is_point | ~single | ~uppers.used).all() and (code[statuses.cause == 0] == 0).all():
            lower, upper = np.where(single & (code == 2), 0, lower), np.where(single, lower, upper)
        remedy = f"Fill in column '{uppers.name}', or correct the status."
        column.refuse(statuses.event & np.isnan(upper) & ~np.isnan(lower), "is an event with no upper end", remedy)
        return lower, upper

    def _from_entry(self, lower: Array, entry: Array, time: Array) -> Array:
        """Whoever entered was free of the event then."""
        lowers, early = self.exits[1], (lower < entry) & (entry < time)
        if count := int(np.sum(early & (lower > 0) & lowers.used)):
            self.warnings.append(
                f"Column '{lowers.name}' is before the entry in {count_rows(count)}. A subject who enters has had no "
                "event, so those intervals start at entry."
            )
        return np.where(early, entry, lower)

    def _require_schedule(self, lower: Array, time: Array, entry: Array | None) -> None:
        uppers, visits = self.exits[0], np.array([0, *self.options.visits])

        def is_off(end: Array) -> Mask:
            nearest = visits[np.searchsorted((visits[1:] + visits[:-1]) / 2, end)]
            gap = np.diff(visits)[np.searchsorted(visits[1:-1], end)]
            return np.abs(end - nearest) > np.where(nearest > 0, _ON_SCHEDULE * gap, 0)

        intervals = (lower < time) & uppers.used
        off = intervals & (is_off(time) | (is_off(lower) & (lower != entry)))
        # A small group with a schedule of its own is lost in the whole, and may have a few strays by chance.
        group = self.roles["by"].codes + 1 if "by" in self.roles else np.zeros(off.size, np.intp)
        strays, allowed = np.bincount(group, off), _MOST_OFF_SCHEDULE * np.bincount(group, intervals)
        if strays.sum() > allowed.sum() or (strays > allowed + BEYOND_CHANCE * np.sqrt(allowed)).any():
            remedy = "Correct the times of --visits and their unit, or leave it out if each subject has their own."
            uppers.refuse(off, "closes an interval that does not run from one of --visits to another", remedy)
