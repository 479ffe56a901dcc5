"""Numbers. Python's `float` reads them, once a column's decimal mark is settled."""

import math
import re
from contextlib import suppress
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._reading.column import Column

# With a decimal comma, the two marks change places. An underscore is spoilt, since `float` would skip it.
_AS_PYTHON = {
    mark: str.maketrans({mark: ".", other: ",", "−": "-", "∞": "inf", "_": "?"}) for mark, other in (".,", ",.")
}
_GAP = re.compile(r"[, '’\u202f\u2009]")
_GROUPED = re.compile(rf"[-+]?[1-9]\d{{0,2}}({_GAP.pattern}\d{{3}})+(\.\d*)?")
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")

REMEDY = "Correct the value, or name it with --missing to leave such rows out."


def parse_number(cell: Any, mark: str = ".") -> float:
    """A cell's value with `mark` as the decimal mark, or NaN if it is not a number."""
    try:
        text = cell.translate(_AS_PYTHON[mark]) if isinstance(cell, str) else str(cell)
        return float(_GAP.sub("", text) if _GROUPED.fullmatch(text) else text)
    except ValueError:
        return math.nan


def is_number(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return not (math.isnan(parse_number(cell)) and math.isnan(parse_number(cell, ",")))


def without_infinity(column: Column, infinity: float) -> Column:
    """The column, empty where it holds that infinity in any spelling."""
    cells = column.cells if column.values.dtype.kind in "fO" else ()
    return column.without([index for index, cell in enumerate(cells) if parse_number(cell) == infinity])


def read_numbers(column: Column, remedy: str = REMEDY) -> Array:
    """The column's values (rows,), NaN where it is empty. Text and infinite values are errors."""
    labels = [label for code, label in column.value_labels.items() if code in column.cells]
    if labels and all(map(is_number, labels)):
        column = column.with_value_labels()
    if column.values.dtype.kind in "iuf":
        values = column.values.astype(np.float64)
    else:
        mark = column.decimal_mark or _decimal_mark(column)
        values = column.spread(_parse_all(column.cells, mark), np.nan, float)
        if (unread := np.isnan(values) & ~column.empty).any():
            column.refuse(
                unread & column.rows_where(is_number),
                f"is not a number with a decimal {'point' if mark == '.' else 'comma'}",
                "Use one decimal mark throughout the column, and check --decimal.",
            )
            column.refuse(unread, "is not a number", remedy)
    column.refuse(np.isinf(values), "is infinite", REMEDY)
    return values


def _parse_all(cells: list[Any], mark: str) -> list[float]:
    """`parse_number` for each cell, with a short cut for the usual column of plain numbers."""
    with suppress(TypeError, ValueError):
        if mark == "." and "_" not in "".join(cells):
            return list(map(float, cells))
    return [parse_number(cell, mark) for cell in cells]


def _decimal_mark(column: Column) -> str:
    """The mark of the first cell that can be read in one way only, such as 0.125 or 1,5.

    If every mark is followed by three digits, it might group thousands. It is then taken as decimal only if it is the
    usual one beside the file's separator.
    """
    doubtful = set()
    for cell in (cell for cell in column.cells if isinstance(cell, str) and ("." in cell or "," in cell)):
        if _TWO_READINGS.fullmatch(cell):
            doubtful.add(cell)
        elif is_number(cell):
            return "," if math.isnan(parse_number(cell)) else "."
    if not doubtful:
        return "."
    usual = "," if column.separator == ";" else "."
    has_hundreds = any(abs(parse_number(cell)) >= 100 for cell in column.cells if cell not in doubtful)
    if {cell[-4] for cell in doubtful} != {usual} or (has_hundreds and column.separator != ","):
        column.refuse(
            column.rows_where(doubtful.__contains__),
            "could have a decimal mark or a thousands separator",
            "Give the decimal mark with --decimal point or --decimal comma.",
        )
    return usual
