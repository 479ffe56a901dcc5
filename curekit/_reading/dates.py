"""Columns of dates. dateutil and pandas would guess an order of day and month; here every reading is kept."""

import datetime as dt
import math
import re
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from curekit._reading.cells import spell
from curekit._reading.column import Column
from curekit._reading.numbers import REMEDY, is_number, parse_number
from curekit._reading.options import DATE_ORDERS

_ORDER_NAMES = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}

_NO_MOMENT = (math.nan, math.nan)
# What spreadsheets and databases show for a date of zero.
_ZERO_DATES = np.array(["1899-12-30", "1899-12-31", "1900-01-01"], dtype="datetime64[s]").astype(float)
_FAR_FUTURE = np.datetime64("2200-01-01", "s").astype(float)
SECONDS_PER_DAY = 86_400
_EPOCH = dt.datetime(1970, 1, 1)
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number for number, name in enumerate(_MONTHS.split(), 1) for spelling in (name, name[:3], name[:4])
}
_DATE_AND_CLOCK = re.compile(
    r"(.+?)(?:(?:T|:|,? )(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)? ?(Z|UTC|[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
_FIELD = r"(\d{1,4}(?!\d)|[a-z]+(?![a-z]))(?:st|nd|rd|th)?"
_THREE_FIELDS = re.compile(rf"{_FIELD}[-/., ]*{_FIELD}[-/., ]*{_FIELD}\.?")
_SERIAL_DAYS = (10_000, 80_000)  # 1927 to 2119: no calendar year or age is mistaken for one
# Seconds from 1970 on the wall clock, and the time zone's offset in seconds (NaN without one).
Moment = tuple[float, float]


@attrs.frozen(eq=False)
class Dates:
    """Wall-clock seconds from 1970, and offsets from UTC; both (rows,), and NaN where there is none."""

    seconds: NDArray[np.float64]
    offsets: NDArray[np.float64]

    def days_since(self, start: "Dates") -> NDArray[np.float64]:
        """Elapsed days. Time zones count only where both dates have one."""
        shift = np.nan_to_num(self.offsets - start.offsets)
        return (self.seconds - start.seconds - shift) / SECONDS_PER_DAY

    def decimal_years(self) -> NDArray[np.float64]:
        """1 January 2020 is 2020.0."""
        year = np.nan_to_num(self.seconds).astype(np.int64).astype("datetime64[s]").astype("datetime64[Y]")
        first, following = (
            each.astype("datetime64[s]").astype(float) for each in (year, year + np.timedelta64(1, "Y"))
        )
        return 1970 + year.astype(float) + (self.seconds - first) / (following - first)


def holds_dates(column: Column, serial_origin: int | None) -> bool:
    """Whether a column that may hold either dates or durations holds dates."""
    if column.values.dtype.kind in "mM" or column.is_years:
        return column.values.dtype.kind != "m"
    return any(date_readings(cell, serial_origin) for cell in column.cells[:100])


def read_dates(column: Column, order: str | None, serial_origin: int | None, warnings: list[str]) -> Dates:
    """The column's dates. `order` is --date-order, and `serial_origin` a workbook's day 0."""
    dates = _parse(column.as_dates(), order, serial_origin, warnings)
    column.refuse(dates.seconds >= _FAR_FUTURE, "is not a real date", REMEDY)
    if (zero := np.isin(dates.seconds, _ZERO_DATES) & column.used).any():
        warnings.append(
            f"Column '{column.name}' holds {column.show(zero.argmax())}, which often stands for an unknown "
            "date. If it does here, name it with --missing."
        )
    return dates


def _parse(column: Column, order: str | None, serial_origin: int | None, warnings: list[str]) -> Dates:
    if column.values.dtype.kind == "M":
        seconds = (column.values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        return Dates(seconds, np.full(len(seconds), np.nan))
    readings = [date_readings(cell, serial_origin) for cell in column.cells]
    order = order or _settle_order(column, readings)
    moments = column.spread((_choose(found, order) for found in readings), _NO_MOMENT, float)
    _refuse_unread(column, readings, np.isnan(moments[:, 0]), order)
    if any(_has_short_year(cell) for cell in column.cells):
        warnings.append(
            f"Column '{column.name}' has two-digit years, which are read as 1969 to 2068. "
            "Write the years in full if that is wrong."
        )
    if _looks_half_converted(column, readings):
        warnings.append(
            f"Column '{column.name}' holds dates up to the 12th of a month, and text for later ones. A "
            "spreadsheet does that when it swaps day and month, so check them against the source."
        )
    return Dates(moments[:, 0], moments[:, 1])


def _choose(readings: dict[str, Moment], order: str) -> Moment:
    return readings.get("", readings.get(order, _NO_MOMENT))


def _settle_order(column: Column, readings: list[dict[str, Moment]]) -> str:
    """The order that reads every date in use; the rows not in use can break a tie."""
    in_use = [found for found, used in zip(readings, column.used_cells, strict=True) if used]
    unread = {order: _count_unread(in_use, order) for order in DATE_ORDERS}
    orders = [order for order in DATE_ORDERS if unread[order] == min(unread.values())]
    orders = [order for order in orders if not _count_unread(readings, order)] or orders
    if not unread[orders[0]]:
        differ = ("" not in found and len({found[o][0] for o in orders if o in found}) > 1 for found in readings)
        column.refuse(
            column.spread(differ, False, bool),
            f"could be {' or '.join(_ORDER_NAMES[order] for order in orders)}",
            f"Say which with {' or '.join(f'--date-order {order}' for order in orders)}.",
        )
    return orders[0]


def _count_unread(readings: list[dict[str, Moment]], order: str) -> int:
    return sum(1 for found in readings if found and "" not in found and order not in found)


def _refuse_unread(column: Column, readings: list[dict[str, Moment]], unread: NDArray[np.bool_], order: str) -> None:
    unread = unread & ~column.empty
    column.refuse(
        unread & column.spread(map(bool, readings), False, bool),
        f"is not a date in the order {_ORDER_NAMES[order]}",
        "Use one order throughout the column, and check --date-order.",
    )
    column.refuse(
        unread & column.spread(map(is_number, column.cells), False, bool),
        "is a number, not a date",
        "Format a spreadsheet's serial numbers as dates. Durations go in --time and --entry.",
    )
    column.refuse(unread, "is not a date", "Write it as 2020-12-31, or name it with --missing to leave such rows out.")


def _has_short_year(cell: Any) -> bool:
    return isinstance(cell, str) and bool(re.search(r"\d", cell)) and not re.search(r"\d{4}", cell)


def _looks_half_converted(column: Column, readings: list[dict[str, Moment]]) -> bool:
    days = [cell.day for cell in column.cells if isinstance(cell, dt.date)]
    texts = [found for found in readings if found and "" not in found]
    return bool(days and texts) and max(days) <= 12 and all(len(found) == 1 for found in texts)


def date_readings(cell: Any, serial_origin: int | None) -> dict[str, Moment]:
    """The moment that a cell means under each order that fits it; under the key "" if it shows its own."""
    if isinstance(cell, dt.datetime):
        offset = cell.utcoffset()
        wall = (cell.replace(tzinfo=None) - _EPOCH).total_seconds()
        return {"": (wall, math.nan if offset is None else offset.total_seconds())}
    if serial_origin is not None and _SERIAL_DAYS[0] <= (days := parse_number(cell, ".")) <= _SERIAL_DAYS[1]:
        return {"": (round((serial_origin + days) * SECONDS_PER_DAY), math.nan)}
    text = spell(cell)
    match = _DATE_AND_CLOCK.fullmatch(text) if len(text) < 60 else None
    if match is None or (clock := _clock(*match.groups()[1:])) is None:
        return {}
    midnights = {order: _midnight(*fields) for order, fields in _arrangements(match[1].lower()).items()}
    return {order: (start + clock[0], clock[1]) for order, start in midnights.items() if start is not None}


def _arrangements(text: str) -> dict[str, tuple[str, str, str]]:
    """The year, month and day under each order that the shape of the text allows."""
    if digits := re.fullmatch(r"(\d{7,8})(?:\.0+)?", text):
        packed = digits[1].zfill(8)
        # 20121120 is no date in the year 1120, so only these two centuries are read without separators.
        shapes = {
            "": (packed[:4], packed[4:6], packed[6:]),
            "dmy": (packed[4:], packed[2:4], packed[:2]),
            "mdy": (packed[4:], packed[:2], packed[2:4]),
        }
        return {order: fields for order, fields in shapes.items() if fields[0][:2] in {"19", "20"}}
    if (match := _THREE_FIELDS.fullmatch(text)) is None:
        return {}
    first, second, third = match.groups()
    if first.isalpha():
        return {"": (third, first, second)}
    if len(first) == 4:
        return {"": (first, second, third)}
    if second.isalpha():
        return {"": (third, second, first)}
    shapes = {"dmy": (third, second, first), "mdy": (third, first, second)}
    return shapes if len(third) == 4 else {**shapes, "ymd": (first, second, third)}


def _midnight(year: str, month: str, day: str) -> float | None:
    try:
        full_year = 1969 + (int(year) - 69) % 100 if len(year) == 2 else int(year)
        date = dt.datetime(full_year, _MONTH_NUMBERS.get(month) or int(month), int(day))
    except ValueError:
        return None
    return (date - _EPOCH).total_seconds() if full_year >= 1000 and len(day) <= 2 else None


def _clock(hour: str | None, minute: str, second: str | None, half: str | None, zone: str | None) -> Moment | None:
    """Seconds after midnight and the offset from UTC, or None for an impossible time of day."""
    if hour is None:
        return 0.0, math.nan
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    if hours > 24 or int(minute) > 59:
        return None
    offset = math.nan if zone is None else 0.0
    if zone and zone[0] in "+-":
        digits = zone[1:].replace(":", "").ljust(4, "0")
        offset = int(f"{zone[0]}1") * (3600 * int(digits[:2]) + 60 * int(digits[2:]))
    return 3600 * hours + 60 * int(minute) + float(second or 0), offset
