"""Exit and entry times, from numbers, durations or dates."""

import datetime as dt
from collections.abc import Mapping

import attrs
import numpy as np
from numpy.typing import NDArray

from curekit._errors import InputError
from curekit._reading.column import Column, Mask
from curekit._reading.date_spellings import date_readings
from curekit._reading.dates import Dates, holds_dates, read_dates
from curekit._reading.numbers import NumberReader, is_number
from curekit._reading.options import DAYS_PER_UNIT, DataOptions

Floats = NDArray[np.float64]
_REMEDY = "Correct the value, or empty the cell to leave the row out."


@attrs.frozen(eq=False)
class Times:
    """`time` and `entry` (rows,), the rows in which each of their columns is empty, and the unit if known."""

    time: Floats
    entry: Floats | None
    empty: dict[str, Mask]
    unit: str | None


@attrs.frozen
class TimeReader:
    """Reads the times from the columns that play the roles "time", or "start" and "end", and "entry"."""

    roles: Mapping[str, Column]
    options: DataOptions
    numbers: NumberReader
    serial_origin: int | None
    warnings: list[str]

    def read(self, exit_slack: float) -> Times:
        """The checked times."""
        times = self._from_dates() if "start" in self.roles else self._from_durations()
        if times.entry is not None:
            late = times.entry >= times.time + exit_slack
            exits = self.roles.get("end") or self.roles["time"]
            _refuse_pair(
                self.roles["entry"],
                exits,
                late,
                "is at or after the exit,",
                "Entry must come before exit. Correct the row, or give --resolution if times are rounded.",
            )
        return times

    def _from_durations(self) -> Times:
        column = self.roles["time"]
        time = self._durations(column)
        empty = {column.name: np.isnan(time)}
        entry = None
        if (entries := self.roles.get("entry")) is not None:
            if _holds_timedeltas(entries) != _holds_timedeltas(column):
                raise InputError(
                    f"Only one of the columns '{column.name}' and '{entries.name}' holds durations with a "
                    "unit, so they cannot be compared. Give both as durations, or both as numbers."
                )
            entry = self._durations(entries)
            empty[entries.name] = np.isnan(entry)
        return Times(time, entry, empty, self.options.unit if _holds_timedeltas(column) else None)

    def _from_dates(self) -> Times:
        start = self._dates(self.roles["start"])
        empty = {self.roles["start"].name: np.isnan(start.seconds)}
        time = self._since(start, self.roles["end"])
        empty[self.roles["end"].name] = np.isnan(time)
        entry = None
        if (entries := self.roles.get("entry")) is not None:
            is_dated = holds_dates(entries, self.serial_origin)
            entry = self._since(start, entries) if is_dated else self._durations(entries)
            empty[entries.name] = np.isnan(entry)
        return Times(time, entry, empty, self.options.unit)

    def _dates(self, column: Column) -> Dates:
        return read_dates(column, self.options.date_order_of(column.name), self.serial_origin, self.warnings)

    def _since(self, start: Dates, column: Column) -> Floats:
        days = self._dates(column).days_since(start)
        _refuse_pair(column, self.roles["start"], days < 0, "gives a negative time: it is before", _REMEDY)
        return days / DAYS_PER_UNIT[self.options.unit]

    def _durations(self, column: Column) -> Floats:
        if _holds_timedeltas(column):
            days = (cell / np.timedelta64(1, "D") for cell in _as_timedelta64(column))
            values = column.spread(days, np.nan, float) / DAYS_PER_UNIT[self.options.unit]
        else:
            if column.values.dtype.kind in "OM" and any(map(_is_date, column.cells[:1])):
                column.refuse(column.codes == 0, "is a date, not a duration", "Dates need --start and --end.")
            values = self.numbers.read(column)
        column.refuse(values < 0, "is a negative time", _REMEDY)
        return values + 0.0  # -0.0 becomes 0.0


def _holds_timedeltas(column: Column) -> bool:
    if column.values.dtype.kind != "O":
        return column.values.dtype.kind == "m"
    return bool(column.cells) and all(isinstance(cell, dt.timedelta | np.timedelta64) for cell in column.cells)


def _as_timedelta64(column: Column) -> NDArray[np.timedelta64]:
    return np.array(column.cells, dtype="timedelta64[us]")


def _is_date(cell: object) -> bool:
    return not is_number(cell) and bool(date_readings(cell, None))


def _refuse_pair(column: Column, other: Column, faulty: Mask, relation: str, remedy: str) -> None:
    if (faulty := faulty & column.used).any():
        column.refuse(faulty, f"{relation} {other.show(faulty.argmax())} in column '{other.name}'", remedy)
