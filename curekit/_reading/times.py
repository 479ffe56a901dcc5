"""Exit and entry times, from numbers, durations or dates."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, reduce

import attrs
import numpy as np

from curekit._contract.arrays import Array
from curekit._errors import InputError
from curekit._reading.account import Gap
from curekit._reading.column import Column, Mask
from curekit._reading.dates import Dates, holds_dates, is_date, read_dates
from curekit._reading.events import Statuses
from curekit._reading.labels import as_option
from curekit._reading.numbers import REMEDY, read_numbers
from curekit._reading.options import DataOptions
from curekit._reading.suspects import refuse_codes, refuse_suspects

_DAYS_PER_UNIT = {"days": 1.0, "months": 365.25 / 12, "years": 365.25}
# Up to this number, a time that all censored subjects share is taken as the end of the study, whatever its digits.
_LONGEST_STUDY = 998
_FAR_BEYOND = 10


@attrs.frozen(eq=False)
class Times:
    """`time` and `entry` are (rows,), and NaN where they are missing. `unit` is None if it is not known."""

    time: Array
    entry: Array | None
    unit: str | None
    lower: Array | None = None
    """The lower ends of intervals, whose upper ends are `time`."""


@attrs.frozen(slots=False)
class TimeReader:
    """Reads the times from the `exits` of --time or --end, and from the columns of the roles "start" and "entry"."""

    exits: Sequence[Column]
    roles: Mapping[str, Column]
    options: DataOptions
    warnings: list[str]

    @property
    def exit_name(self) -> str:
        return ",".join(column.name for column in self.exits)

    def read(self, statuses: Statuses | None) -> tuple[Times, Statuses]:
        """The checked times, and the statuses that go with them. Only intervals can do without a status column."""
        assert statuses is not None
        each = map(self.times_in, self._exits_in_turn())
        time = reduce(lambda time, later: np.where(np.isnan(time), later, time), each)
        return Times(time, self._entry(), self._unit()), statuses

    def times_in(self, column: Column, remedy: str = REMEDY) -> Array:
        """The times of a column that is like the exits: dates with --start, and durations without."""
        return self._since_start(column) if "start" in self.roles else self._durations(column, remedy)

    def gaps(self, times: Times) -> list[Gap]:
        """The rows that have no start, and those that have no exit."""
        start, flag = self.roles.get("start"), "--end" if "start" in self.roles else "--time"
        both = as_option(flag, [f"{self.exit_name},OTHER"])
        remedy = f"If another column has their times, name both, as in {both}."
        exits = Gap(self.exit_name, np.isnan(times.time), self.exits[0], remedy)
        return [Gap(start.name, start.empty, start), exits] if start else [exits]

    def refuse_codes(self, times: Times, event: Mask, kept: Mask) -> None:
        """Refuse a number among the times of the `kept` rows that looks like a code."""
        censored, last = times.time[kept & ~event], times.time[kept].max()
        if censored.size > 1 and 0 < censored.min() == censored.max() <= _LONGEST_STUDY:
            kept = kept & (times.time != censored[0])
        # One time may stand in for an unknown one, whatever its digits.
        next_longest = times.time[kept & (times.time < last)].max(initial=0)
        is_lone = (censored < last).any() and last > _FAR_BEYOND * next_longest
        stand_in = kept & (times.time == last) if is_lone else kept & ~event & (censored.max(initial=0) == 0)
        read = [(column, times.time) for column in self._exits_in_turn()]
        read += [] if times.entry is None else [(self.roles["entry"], times.entry)]
        for column, values in read:
            if self._holds_numbers(column):
                column = attrs.evolve(column, used=kept & column.used & ~column.empty)
                refuse_codes(column, values)
                if values is times.time and stand_in.sum() > 2:
                    refuse_suspects(column, stand_in, "seems to stand in for an unknown time")

    def never_at_risk(self, times: Times, event: Mask, exit_slack: float) -> Mask:
        """The rows that are censored as they enter, and so add nothing. Any other entry must come before its exit."""
        if times.entry is None:
            return np.zeros_like(event)
        latest = times.time + exit_slack
        tied = times.entry == latest
        # An event at time 0 is later moved off it.
        late = (times.entry > latest) | (tied & event & (latest > 0))
        rounded = ", or give --resolution if times are rounded" if times.lower is None else ""
        remedy = f"Entry must come before exit. Correct the row{rounded}."
        for exits in self._exits_in_turn():
            refuse_pair(
                self.roles["entry"], exits, late & exits.used & ~exits.empty, "is at or after the exit,", remedy
            )
        return tied & ~event

    def _exits_in_turn(self) -> Iterator[Column]:
        """Each column, in use only in the rows that those before it leave empty."""
        column, *others = self.exits
        yield column
        for other in others:
            column = attrs.evolve(other, used=column.used & column.empty)
            yield column

    def _holds_numbers(self, column: Column) -> bool:
        return "start" not in self.roles and not _holds_timedeltas(column)

    def _entry(self) -> Array | None:
        if (entries := self.roles.get("entry")) is None:
            return None
        is_dated = "start" in self.roles and holds_dates(entries)
        return self._since_start(entries) if is_dated else self._durations(entries, REMEDY)

    def _unit(self) -> str | None:
        if "start" in self.roles:
            return self.options.date_unit
        columns = [*self.exits, *filter(None, [self.roles.get("entry")])]
        first, *others = [column for column in columns if not column.empty.all()] or columns
        for other in others:
            if _holds_timedeltas(other) != _holds_timedeltas(first):
                raise InputError(
                    f"Only one of the columns '{first.name}' and '{other.name}' holds durations with a "
                    "unit, so they cannot be compared. Give both as durations, or both as numbers."
                )
        return self.options.date_unit if _holds_timedeltas(first) else self.options.unit

    @cached_property
    def _start(self) -> Dates:
        return read_dates(self.roles["start"])

    def _since_start(self, column: Column) -> Array:
        start = self._start  # its faults are named first
        days = read_dates(column).days_since(start)
        refuse_pair(column, self.roles["start"], days < 0, "gives a negative time: it is before", REMEDY)
        return days / _DAYS_PER_UNIT[self.options.date_unit]

    def _durations(self, column: Column, remedy: str) -> Array:
        if _holds_timedeltas(column):
            days = np.array(column.cells, dtype="timedelta64[us]") / np.timedelta64(1, "D")
            values = column.spread(days, np.nan, float) / _DAYS_PER_UNIT[self.options.date_unit]
        else:
            if column.values.dtype.kind in "OM" and any(map(is_date, column.cells[:1])):
                needed = "--start and --end" if self.options.lower is None else "--start"
                column.refuse(column.codes == 0, "is a date, not a duration", f"Dates need {needed}.")
            values = read_numbers(column, remedy)
        column.refuse(values < 0, "is a negative time", remedy)
        return values + 0.0  # -0.0 becomes 0.0


def _holds_timedeltas(column: Column) -> bool:
    if column.values.dtype.kind != "O":
        return column.values.dtype.kind == "m"
    return bool(column.cells) and all(isinstance(cell, dt.timedelta | np.timedelta64) for cell in column.cells)


def refuse_pair(column: Column, other: Column, faulty: Mask, relation: str, remedy: str) -> None:
    if (faulty := faulty & column.used).any():
        column.refuse(faulty, f"{relation} {other.show(faulty.argmax())} in column '{other.name}'", remedy)
