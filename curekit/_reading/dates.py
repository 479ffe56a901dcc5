"""Dates, however they are spelled. Each column settles its own order of day, month and year."""

import datetime as dt
import math
import re
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from curekit._reading.column import Column
from curekit._reading.date_spellings import SECONDS_PER_DAY, Moment, date_readings
from curekit._reading.numbers import REMEDY, is_number
from curekit._reading.options import DATE_ORDERS

_ORDER_NAMES = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}

_NO_MOMENT = (math.nan, math.nan)
# What spreadsheets and databases show for a date of zero.
_ZERO_DATES = np.array(["1899-12-30", "1899-12-31", "1900-01-01"], dtype="datetime64[s]").astype(float)
_FAR_FUTURE = np.datetime64("2200-01-01", "s").astype(float)


@attrs.frozen(eq=False)
class Dates:
    """Wall-clock seconds from 1970, and offsets from UTC; both (rows,), and NaN where there is none."""

    seconds: NDArray[np.float64]
    offsets: NDArray[np.float64]

    def days_since(self, start: "Dates") -> NDArray[np.float64]:
        """Elapsed days. Time zones count only where both dates have one."""
        shift = np.nan_to_num(self.offsets - start.offsets)
        return (self.seconds - start.seconds - shift) / SECONDS_PER_DAY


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
