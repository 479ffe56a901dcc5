"""What one cell can mean as a date. dateutil and pandas would guess an order; here every reading is kept."""

import datetime as dt
import math
import re
from typing import Any

from curekit._reading.cells import spell
from curekit._reading.numbers import parse_number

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
