"""Which rows are kept (--where), and which group each is in (--by)."""

import math
import operator
import re
from collections.abc import Mapping

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curekit._errors import InputError
from curekit._limits import MAX_GROUPS
from curekit._reading.cells import natural_key, quote
from curekit._reading.column import Column, Mask
from curekit._reading.dates import SECONDS_PER_DAY, is_date, read_dates
from curekit._reading.labels import cell_labels, in_one_case, rows_holding
from curekit._reading.missing import empty_labels, empty_quantities, keeping
from curekit._reading.numbers import parse_number, read_numbers
from curekit._reading.options import Condition, DataOptions
from curekit._reading.subjects import likely_identifier
from curekit._reading.suspects import refuse_codes

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
# Below this many groups, a table is too small to tell an identifier from a grouping.
_FEWEST_IDENTIFIERS = 5
_WITHHELD = "<withheld>"


def select_rows(columns: Mapping[str, Column], options: DataOptions, rows: int) -> tuple[Mask, list[Column]]:
    """The rows that no condition rules out, and the columns whose empty cells leave a condition undecided."""
    selected, undecided = np.ones(rows, dtype=bool), []
    for sign in ("=", "!="):
        for name, values in options.values_asked(sign).items():
            column = in_one_case(empty_labels(keeping(columns[name], values)))
            holding = rows_holding(column, values, "--where", exact_first=True)
            selected &= holding if sign == "=" else ~holding
            undecided += [] if sign == "=" else [column]
    # These come last, so that only the rows that are still in question need hold numbers.
    for condition in (each for each in options.conditions if each.sign in _ORDERS):
        column = empty_quantities(attrs.evolve(columns[condition.column], used=selected))
        selected = selected & (column.empty | _compare(column, condition))
        undecided.append(column)
    if not selected.any():
        conditions = " and ".join(map(str, options.conditions))
        raise InputError(f"No row meets all of --where {conditions}. Drop or widen a condition.")
    return selected, undecided


def without_identifiers(options: DataOptions, columns: Mapping[str, Column]) -> DataOptions:
    """The options as they may be stored and shown: a condition of --where that picks out subjects loses its values."""

    def is_private(condition: Condition) -> bool:
        column = columns[condition.column]
        is_nearly_unique = len(column.cells) > max(_FEWEST_IDENTIFIERS, len(column.values) / 3)
        is_identifier = condition.column == options.id or likely_identifier([column.name]) or is_nearly_unique
        return bool(is_identifier) and condition.sign not in _ORDERS

    shown = (each._replace(value=_WITHHELD) if is_private(each) else each for each in options.conditions)
    return options.replace(where=[(each,) for each in dict.fromkeys(shown)])


def _compare(column: Column, condition: Condition) -> Mask:
    holds = _ORDERS[condition.sign]
    if re.fullmatch(r"\d{4}-\d\d-\d\d", condition.value) and is_date(condition.value):
        return holds(np.floor(read_dates(column).seconds / SECONDS_PER_DAY), np.datetime64(condition.value).astype(int))
    # 1,000 may be one or a thousand, and 1,5 may be a list.
    bound = math.nan if "," in condition.value else parse_number(condition.value)
    if math.isnan(bound):
        raise InputError(
            f"--where {condition} compares with {quote(condition.value)}, but '{condition.sign}' takes one number "
            "such as 2.5, or a date such as 2020-12-31. For labels, list those to keep: COLUMN=A,B."
        )
    values = read_numbers(column)
    refuse_codes(column, values)
    return holds(values, bound)


def split_rows(column: Column, kept: Mask, subjects: int) -> dict[str, NDArray[np.intp]]:
    """The positions of the kept rows, which stand for `subjects`, in each group. The groups are in natural order."""
    of_cell, labels = pd.factorize(np.array(cell_labels(column), dtype=object))
    codes, present = pd.factorize(of_cell[column.codes[kept]])
    positions, groups = np.flatnonzero(kept), labels[present]
    if groups.size > MAX_GROUPS or (groups.size >= _FEWEST_IDENTIFIERS and 2 * groups.size > subjects):
        too_many = f"more than the limit of {MAX_GROUPS} groups"
        problem = too_many if groups.size > MAX_GROUPS else "so that nearly every row would be its own group"
        raise InputError(
            f"Column '{column.name}' has {groups.size:,} different values in {positions.size:,} rows, {problem}. It "
            "looks like an identifier or a measurement. Give --by a column with a few values, such as a treatment or "
            "a stage."
        )
    rows = {label: positions[codes == code] for code, label in enumerate(groups)}
    return {label: rows[label] for label in sorted(rows, key=natural_key)}
