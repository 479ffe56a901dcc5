"""Exit and entry times, from numbers, durations or dates."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, reduce

import attrs
import numpy as np
from numpy.typing import NDArray

from curekit._errors import InputError
from curekit._reading.column import Column, Mask
from curekit._reading.dates import Dates, date_readings, holds_dates, read_dates
from curekit._reading.numbers import REMEDY, NumberReader, is_number
from curekit._reading.options import DAYS_PER_UNIT, DataOptions
from curekit._reading.suspects import warn_of_codes

Floats = NDArray[np.float64]


@attrs.frozen(eq=False)
class Times:
    """`time` and `entry` (rows,), the rows in which each of their columns is empty, and the unit if known."""

    time: Floats
    entry: Floats | None
    empty: dict[str, Mask]
    unit: str | None
    lower: Floats | None = None
    """Of intervals, whose upper end is `time`."""


@attrs.frozen(slots=False)
class TimeReader:
    """Reads the times from the `exits` of --time or --end, and from the columns of the roles "start" and "entry"."""

    exits: Sequence[Column]
    roles: Mapping[str, Column]
    options: DataOptions
    numbers: NumberReader
    serial_origin: int | None
    warnings: list[str]

    @property
    def exit_name(self) -> str:
        return ",".join(column.name for column in self.exits)

    def read(self) -> Times:
        """The checked times."""
        return self._from_dates() if "start" in self.roles else self._from_durations()

    def times_in(self, column: Column) -> Floats:
        """Of a column that is like the exits: dates with --start, and durations without."""
        return self._since(self._start, column) if "start" in self.roles else self._durations(column)

    def never_at_risk(self, times: Times, event: Mask, exit_slack: float) -> Mask:
        """The rows that are censored as they enter, and so add nothing. Any other entry must come before its exit."""
        if times.entry is None:
            return np.zeros_like(event)
        latest = times.time + exit_slack
        tied = times.entry == latest
        # An event at time 0 is later moved off it.
        late = (times.entry > latest) | (tied & event & (latest > 0))
        rounded = ", or give --resolution if times are rounded" if times.lower is None else ""
        for exits in self._exits_in_turn():
            refuse_pair(
                self.roles["entry"],
                exits,
                late & exits.used & ~exits.empty,
                "is at or after the exit,",
                f"Entry must come before exit. Correct the row{rounded}.",
            )
        return tied & ~event

    def _exits_in_turn(self) -> Iterator[Column]:
        """Each column, in use only in the rows that those before it leave empty."""
        column, *others = self.exits
        yield column
        for other in others:
            column = attrs.evolve(other, used=column.used & column.empty)
            yield column

    def _first_filled(self) -> Floats:
        each = map(self.times_in, self._exits_in_turn())
        return reduce(lambda time, later: np.where(np.isnan(time), later, time), each)

    def _from_durations(self) -> Times:
        columns = [*self.exits, *filter(None, [self.roles.get("entry")])]
        first, *others = [column for column in columns if not column.empty.all()] or columns
        for other in others:
            if _holds_timedeltas(other) != _holds_timedeltas(first):
                raise InputError(
                    f"Only one of the columns '{first.name}' and '{other.name}' holds durations with a "
                    "unit, so they cannot be compared. Give both as durations, or both as numbers."
                )
        time = self._first_filled()
        empty = {self.exit_name: np.isnan(time)}
        entry = None
        if (entries := self.roles.get("entry")) is not None:
            entry = self._durations(entries)
            empty[entries.name] = np.isnan(entry)
        return Times(time, entry, empty, self.options.date_unit if _holds_timedeltas(first) else self.options.unit)

    def _from_dates(self) -> Times:
        start, time = self._start, self._first_filled()
        empty = {self.roles["start"].name: np.isnan(start.seconds), self.exit_name: np.isnan(time)}
        entry = None
        if (entries := self.roles.get("entry")) is not None:
            is_dated = holds_dates(entries, self.serial_origin)
            entry = self._since(start, entries) if is_dated else self._durations(entries)
            empty[entries.name] = np.isnan(entry)
        return Times(time, entry, empty, self.options.date_unit)

    @cached_property
    def _start(self) -> Dates:
        return self.dates_in(self.roles["start"])

    def dates_in(self, column: Column) -> Dates:
        return read_dates(column, self.options.date_order_of(column.name), self.serial_origin, self.warnings)

    def _since(self, start: Dates, column: Column) -> Floats:
        days = self.dates_in(column).days_since(start)
        refuse_pair(column, self.roles["start"], days < 0, "gives a negative time: it is before", REMEDY)
        return days / DAYS_PER_UNIT[self.options.date_unit]

    def _durations(self, column: Column) -> Floats:
        if _holds_timedeltas(column):
            days = (cell / np.timedelta64(1, "D") for cell in _as_timedelta64(column))
            values = column.spread(days, np.nan, float) / DAYS_PER_UNIT[self.options.date_unit]
        else:
            if column.values.dtype.kind in "OM" and any(map(_is_date, column.cells[:1])):
                remedy = "Dates need --start and --end." if self.options.lower is None else "Dates need --start."
                column.refuse(column.codes == 0, "is a date, not a duration", remedy)
            values = self.numbers.read(column)
            warn_of_codes(column, values, self.warnings)
        column.refuse(values < 0, "is a negative time", REMEDY)
        return values + 0.0  # -0.0 becomes 0.0


def _holds_timedeltas(column: Column) -> bool:
    if column.values.dtype.kind != "O":
        return column.values.dtype.kind == "m"
    return bool(column.cells) and all(isinstance(cell, dt.timedelta | np.timedelta64) for cell in column.cells)


def _as_timedelta64(column: Column) -> NDArray[np.timedelta64]:
    return np.array(column.cells, dtype="timedelta64[us]")


def _is_date(cell: object) -> bool:
    return not is_number(cell) and bool(date_readings(cell, None))


def refuse_pair(column: Column, other: Column, faulty: Mask, relation: str, remedy: str) -> None:
    if (faulty := faulty & column.used).any():
        column.refuse(faulty, f"{relation} {other.show(faulty.argmax())} in column '{other.name}'", remedy)
