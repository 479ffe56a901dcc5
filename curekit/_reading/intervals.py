"""--lower and --upper: the event lies in (lower, upper]."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from curekit._reading.cells import count_rows, listing
from curekit._reading.column import Column, Mask
from curekit._reading.missing import STANDARD_MARKS
from curekit._reading.numbers import without_infinity
from curekit._reading.times import Floats, TimeReader, Times, refuse_pair

_KINDS = np.array([None, "right-censored", "exact", "left-censored", "in an interval"])
# A date is a day or two from the same visit in months or years, and a printed time is rounded.
_ON_SCHEDULE = 0.01


def open_ends(ends: Sequence[Column], warnings: list[str]) -> list[Column]:
    """The settled columns of --upper and --lower, empty where an end is infinite."""
    opened = []
    for column, infinity, meaning in zip(ends, (math.inf, -math.inf), ("right", "left"), strict=True):
        spelt = (label for label, rows in column.emptied.items() if (rows & column.used).any())
        if unusual := set(spelt) - STANDARD_MARKS:
            warnings.append(
                f"In column '{column.name}', {listing(unusual)} counts as empty, so those rows are {meaning}-censored. "
                "If the end is only unknown, leave them out with --where."
            )
        opened.append(attrs.evolve(without_infinity(column, infinity), emptied={}))
    return opened


class IntervalReader(TimeReader):
    """Its `exits` are --upper and then --lower, so that a row's time is the upper end if it has one."""

    @property
    def exit_name(self) -> str:
        return ",".join(column.name for column in self.exits[::-1])

    def read(self) -> Times:
        """`lower` is 0 where it is empty, and the row's time where it is censored."""
        times, (uppers, lowers) = super().read(), self.exits
        lower = np.nan_to_num(self.times_in(lowers))
        remedy = "The event lies after --lower and by --upper. Correct the row, or check the order of the columns."
        refuse_pair(lowers, uppers, lower > times.time, "is above the upper end,", remedy)
        if times.entry is not None:
            lower = self._from_entry(lower, times.entry, times.time)
        if self.options.visits:
            self._check_schedule(lower, times)
        return attrs.evolve(times, lower=lower)

    def status(self, times: Times) -> tuple[Column, Mask]:
        """Each row's kind of observation, in place of a status column, and the rows that are events."""
        uppers, lowers = self.exits
        is_left = lowers.empty | (times.lower == 0)
        kind = np.select([np.isnan(times.time), uppers.empty, times.lower == times.time, is_left], range(4), 4)
        return Column(self.exit_name, _KINDS[kind], place=uppers.place, used=uppers.used), kind > 1

    def _from_entry(self, lower: Floats, entry: Floats, time: Floats) -> Floats:
        """Whoever entered was free of the event then."""
        lowers, early = self.exits[1], (lower < entry) & (entry < time)
        if (stated := early & (lower > 0) & lowers.used).any():
            self.warnings.append(
                f"Column '{lowers.name}' is before the entry in {count_rows(int(stated.sum()))}, first in "
                f"{lowers.place(int(stated.argmax()))}. A subject who enters has had no event, so those intervals "
                "start at entry."
            )
        return np.where(early, entry, lower)

    def _check_schedule(self, lower: Floats, times: Times) -> None:
        uppers, visits = self.exits[0], np.array([0, *self.options.visits])

        def is_off(end: Floats) -> Mask:
            nearest = visits[np.searchsorted((visits[1:] + visits[:-1]) / 2, end)]
            return np.abs(end - nearest) > _ON_SCHEDULE * nearest

        after_entry = True if times.entry is None else lower != times.entry
        off = (is_off(times.time) | (is_off(lower) & after_entry)) & (lower < times.time) & uppers.used
        if off.any():
            row = int(off.argmax())
            self.warnings.append(
                f"The interval does not begin and end at times of --visits in {count_rows(int(off.sum()))}, first in "
                f"{uppers.place(row)}: from {lower[row]:g} to {times.time[row]:g}. Replicates follow the schedule, so "
                "they differ from the data. Check its times and their unit, or leave out --visits."
            )
