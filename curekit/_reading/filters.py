"""--where: the rows to keep."""

import math
import operator
import re
from collections.abc import Sequence

import attrs
import numpy as np

from curekit._errors import InputError
from curekit._reading.cells import count_rows, quote
from curekit._reading.column import Column, Mask
from curekit._reading.date_spellings import SECONDS_PER_DAY, date_readings
from curekit._reading.dates import read_dates
from curekit._reading.labels import rows_holding
from curekit._reading.missing import MissingRule
from curekit._reading.numbers import NumberReader, parse_number
from curekit._reading.options import Condition, DataOptions
from curekit._reading.suspects import warn_of_codes
from curekit._reading.table import Table

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def select_rows(
    rows: int, table: Table, options: DataOptions, rule: MissingRule, numbers: NumberReader
) -> tuple[Mask, list[Column]]:
    """The rows that no condition rules out, and the columns whose empty cells leave a condition undecided."""
    selected, undecided = np.ones(rows, dtype=bool), []
    for sign in ("=", "!="):
        for name, values in options.values_asked(sign).items():
            column = rule.keeping(name, values).in_labels(table.column(name))
            holding = _rows_matching(column, values, sign, numbers.warnings)
            selected &= holding if sign == "=" else ~holding
            undecided += [] if sign == "=" else [column]
    # These come last, so that only the rows that are still in question need hold numbers.
    for condition in (each for each in options.conditions if each.sign in _ORDERS):
        column = rule.in_quantities(attrs.evolve(table.column(condition.column), used=selected))
        selected = selected & (column.empty | _compare(column, condition, table, options, numbers))
        undecided.append(column)
    if not selected.any():
        conditions = " and ".join(map(str, options.conditions))
        raise InputError(f"No row meets all of --where {conditions}. Drop or widen a condition.")
    return selected, undecided


def _rows_matching(column: Column, values: Sequence[str], sign: str, warnings: list[str]) -> Mask:
    """The rows that hold one of `values`, with a warning if others differ from them only in spelling."""
    rows = rows_holding(column, values, "--where", exact_first=True)
    near = rows_holding(column, values, "--where") & ~rows
    if near.any():
        does, undo = ("leaves out", "keep them") if sign == "=" else ("keeps", "leave them out")
        warnings.append(
            f"--where {does} {count_rows(int(near.sum()))} in which column '{column.name}' has another "
            f"spelling of the value, such as {column.show(near.argmax())}. To {undo}, list that too."
        )
    return rows


def _compare(column: Column, condition: Condition, table: Table, options: DataOptions, numbers: NumberReader) -> Mask:
    holds = _ORDERS[condition.sign]
    if re.fullmatch(r"\d{4}-\d\d-\d\d", condition.value) and (day := date_readings(condition.value, None)):
        dates = read_dates(column, options.date_order_of(column.name), table.serial_origin, numbers.warnings)
        return holds(np.floor(dates.seconds / SECONDS_PER_DAY), day[""][0] / SECONDS_PER_DAY)
    # 1,000 may be one or a thousand, and 1,5 may be a list.
    bound = math.nan if "," in condition.value else parse_number(condition.value, ".")
    if math.isnan(bound):
        raise InputError(
            f"--where {condition} compares with {quote(condition.value)}, but '{condition.sign}' takes one number "
            "such as 2.5, or a date such as 2020-12-31. For labels, list those to keep: COLUMN=A,B."
        )
    values = numbers.read(column)
    warn_of_codes(column, values, numbers.warnings)
    return holds(values, bound)
