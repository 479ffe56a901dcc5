"""Columns of dates. pandas parses them under each order of day and month, so that no order is ever guessed."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from curekit._contract.arrays import Array
from curekit._reading.cells import spell
from curekit._reading.column import Column
from curekit._reading.numbers import REMEDY, is_number, parse_number

SECONDS_PER_DAY = 86_400
_ORDER_NAMES = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
# Spaces stand for every separator. The first formats show their own order, and the others are read under one.
_PLAIN_FORMATS = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y")
_FORMATS = {"dmy": ("%d %m %Y", "%d%m%Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m%d%Y", "%m %d %y"), "ymd": ("%y %m %d",)}
_CLOCK_FORMATS = ("%Y %H:%M", "%Y %H:%M:%S", "%Y %H:%M:%S.%f", "%Y %I:%M%p", "%Y %I:%M:%S%p", "%Y %I:%M:%S.%f%p")
_DAY_AND_CLOCK = r"^(.+?)(?:(?:t|:|,? )(\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?) ?(z|utc|[-+]\d\d(?::?\d\d)?)?)?$"
_TIDYING = {
    r"^(\d{7,8})\.0+$": r"\1",
    r"^\d{7}$": r"0\g<0>",  # a number loses its leading zero
    r"^\d{1,6}$": "",
    r"(?<=\d)(st|nd|rd|th)\b": "",
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:r?uary|ch|il|t?ember|ober|ust|e|y|t)?": r" \1 ",
    r"[-/., ]+": " ",
}
_SERIAL_DAYS = (10_000, 80_000)  # 1927 to 2119: no calendar year or age is mistaken for one
# What spreadsheets and databases show for a date of zero.
_ZERO_DATES = np.array(["1899-12-30", "1899-12-31", "1900-01-01"], dtype="datetime64[s]").astype(float)
_SOON_AFTER_ZERO, _FAR_FUTURE = np.array(["1902", "2200"], dtype="datetime64[s]").astype(float)


@attrs.frozen(eq=False)
class Dates:
    """Wall-clock seconds from 1970, and offsets from UTC; both (rows,), and NaN where there is none."""

    seconds: Array
    offsets: Array

    def days_since(self, start: "Dates") -> Array:
        """Elapsed days. Time zones count only where both dates have one."""
        shift = np.nan_to_num(self.offsets - start.offsets)
        return (self.seconds - start.seconds - shift) / SECONDS_PER_DAY

    def decimal_years(self) -> Array:
        """1 January 2020 is 2020.0."""
        year = np.nan_to_num(self.seconds).astype(np.int64).astype("datetime64[s]").astype("datetime64[Y]")
        first, following = (
            each.astype("datetime64[s]").astype(float) for each in (year, year + np.timedelta64(1, "Y"))
        )
        return 1970 + year.astype(float) + (self.seconds - first) / (following - first)


def holds_dates(column: Column) -> bool:
    """Whether a column that may hold either dates or numbers holds dates."""
    cells = column.cells[:100]
    if column.serial_origin is None and all(
        is_number(cell) and len(spell(cell).partition(".")[0]) == 4 for cell in cells
    ):
        return False  # years, on which every format would be tried in vain
    return bool(_readings(cells, column.serial_origin)[0].notna().any(axis=None))


def is_date(cell: Any) -> bool:
    """Whether a cell that is no number is a date, under any order of day and month."""
    return not is_number(cell) and bool(_readings([cell], None)[0].notna().any(axis=None))


def read_dates(column: Column) -> Dates:
    """The column's dates. Those that programs write in place of an unknown one are errors."""
    dates = _parse(column)
    column.refuse(dates.seconds >= _FAR_FUTURE, "is not a real date", REMEDY)
    is_zero = np.isin(dates.seconds, _ZERO_DATES)
    if not (dates.seconds[~is_zero] < _SOON_AFTER_ZERO).any():
        column.refuse(is_zero, "is how programs show a date of zero", REMEDY)
    return dates


def _parse(column: Column) -> Dates:
    if column.values.dtype.kind == "M":
        seconds = (column.values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        return Dates(seconds, np.full(len(seconds), np.nan))
    readings, offsets = _readings(column.cells, column.serial_origin)
    doubtful = readings[list(_FORMATS)]
    order = column.date_order or _settle_order(column, doubtful)
    seconds = column.spread(readings[order].fillna(readings[""]), np.nan, float)
    needs_order = column.spread(doubtful.notna().any(axis=1), False, bool)
    if (unread := np.isnan(seconds) & ~column.empty).any():
        remedy = "Use one order throughout the column, and check --date-order."
        column.refuse(unread & needs_order, f"is not a date in the order {_ORDER_NAMES[order]}", remedy)
        remedy = "Write dates as 2020-12-31, and format serial numbers as dates. Durations go in --time and --entry."
        column.refuse(unread & column.rows_where(is_number), "is a number, not a date", remedy)
        column.refuse(unread, "is not a date", "Write it as 2020-12-31, or name it with --missing.")
    has_short_year = column.rows_where(lambda cell: isinstance(cell, str) and not re.search(r"\d{4}", cell))
    column.refuse(
        has_short_year & (seconds > (pd.Timestamp.now() + pd.DateOffset(years=1)).timestamp()),
        "has a two-digit year, which is read as 1969 to 2068 and so lies in the future",
        "Write the years in full.",
    )
    days = [cell.day for cell in column.cells if isinstance(cell, dt.date)]
    if days and max(days) <= 12 and (doubtful[["dmy", "mdy"]].notna().sum(axis=1) < 2).all():
        column.refuse(
            needs_order,
            "is text among dates that all fall by the 12th of a month, as when a spreadsheet has swapped day and month",
            "Import the source again with this column as text. If the other dates are right, write this as 2020-12-31.",
        )
    return Dates(seconds, column.spread(offsets, np.nan, float))


def _settle_order(column: Column, readings: pd.DataFrame) -> str:
    """The order that reads every date in use; the rows not in use can break a tie."""
    unread = readings.isna()[readings.notna().any(axis=1)]
    in_use = unread[column.counts[unread.index] > 0].sum()
    orders = list(in_use.index[in_use == in_use.min()])
    orders = [order for order in orders if not unread[order].any()] or orders
    if not in_use.min():
        column.refuse(
            column.spread(readings[orders].max(axis=1) > readings[orders].min(axis=1), False, bool),
            f"could be {' or '.join(_ORDER_NAMES[order] for order in orders)}",
            f"Say which with {' or '.join(f'--date-order {order}' for order in orders)}.",
        )
    return orders[0]


def _readings(cells: Sequence[Any], serial_origin: int | None) -> tuple[pd.DataFrame, Array]:
    """Each cell's seconds under each order, or under "" if it shows its own, and its offset from UTC."""
    parts = pd.Series([spell(cell).lower()[:60] for cell in cells], dtype=object).str.extract(_DAY_AND_CLOCK)
    codes, distinct = pd.factorize(parts[0].fillna(""))
    days = pd.Series(distinct, dtype=object)
    for pattern, replacement in _TIDYING.items():
        days = days.str.replace(pattern, replacement, regex=True).str.strip()
    readings = pd.DataFrame(
        {order: _first_fit(days, formats) for order, formats in {"": _PLAIN_FORMATS, **_FORMATS}.items()}
    )
    clock = ("1970 " + parts[1].fillna("0:00").astype(object)).str.replace(r" (?=[ap]m)", "", regex=True).str.upper()
    readings = readings.iloc[codes].reset_index(drop=True).add(_first_fit(clock, _CLOCK_FORMATS), axis=0)
    zone = parts[2].astype(object).str.upper()
    if serial_origin is not None:
        serials = pd.Series(map(parse_number, cells), dtype=float)
        seconds = ((serials + serial_origin) * SECONDS_PER_DAY).round()
        readings[""] = readings[""].mask(serials.between(*_SERIAL_DAYS), seconds)
    return readings, -_seconds(("1970-01-01 00:00 " + zone).to_numpy(), "mixed")


def _first_fit(texts: pd.Series, formats: Sequence[str]) -> Array:
    """Seconds under the first format that fits. Without separators a date must be recent: 20121120 is not in 1120."""
    found, has_digits = np.full(len(texts), np.nan), texts.str.contains(r"\d").to_numpy(bool)
    for each in formats:
        if (unread := np.isnan(found) & has_digits).any():
            seconds = _seconds(texts.to_numpy()[unread], each)
            is_recent = (seconds >= _ZERO_DATES[0]) & (seconds <= _FAR_FUTURE - 100 * 365.25 * SECONDS_PER_DAY)
            found[unread] = seconds if " " in each else np.where(is_recent, seconds, np.nan)
    return found


def _seconds(texts: Array, pattern: str) -> Array:
    moments = pd.to_datetime(texts, format=pattern, errors="coerce", utc=True).tz_localize(None)
    return (moments.to_numpy("datetime64[us]") - np.datetime64(0, "s")) / np.timedelta64(1, "s")
