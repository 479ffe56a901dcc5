"""Numbers, however they are spelled. Each column settles its own decimal mark."""

import math
import re
from contextlib import suppress
from numbers import Real
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from curekit._reading.column import Column

_GROUPING = {".": ", '’\u202f\u2009", ",": ". '’\u202f\u2009"}
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{gaps}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, gaps in _GROUPING.items()
}
_TO_PYTHON = {mark: str.maketrans(mark, ".", gaps) for mark, gaps in _GROUPING.items()}
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN_CHARACTERS = re.compile(r"[-+.0-9eE]*")
_INFINITY = re.compile(r"[-+]?(inf(inity)?|∞)", re.IGNORECASE)
_MARK_NAMES = {".": "point", ",": "comma"}

REMEDY = "Correct the value, or name it with --missing to leave such rows out."


def parse_number(cell: Any, mark: str) -> float:
    """A cell's value with `mark` as the decimal mark, or NaN if it is not a number."""
    if not isinstance(cell, str):
        if not isinstance(cell, Real) or isinstance(cell, bool | np.timedelta64):
            return math.nan
        # An integer too large for a float is infinite, as it is when read from text.
        return float(str(cell)) if isinstance(cell, int) else float(cell)
    text = cell.replace("−", "-")
    if _SPELLINGS[mark].fullmatch(text):
        return float(text.translate(_TO_PYTHON[mark]))
    return float(text.replace("∞", "inf")) if _INFINITY.fullmatch(text) else math.nan


def _parse_all(cells: list[Any], mark: str) -> list[float]:
    """`parse_number` for each cell, with a short cut for the usual column of plain numbers."""
    with suppress(TypeError, ValueError):
        if mark == "." and _PLAIN_CHARACTERS.fullmatch("".join(cells)):
            return list(map(float, cells))
    return [parse_number(cell, mark) for cell in cells]


def is_number(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return not (math.isnan(parse_number(cell, ".")) and math.isnan(parse_number(cell, ",")))


def without_infinity(column: Column, infinity: float) -> Column:
    """The column, empty where it holds that infinity in any spelling."""
    cells = column.cells if column.values.dtype.kind in "fO" else ()
    return column.without([index for index, cell in enumerate(cells) if parse_number(cell, ".") == infinity])


@attrs.frozen
class NumberReader:
    """Reads columns as numbers, given --decimal and the file's separator."""

    decimal: str | None
    separator: str | None

    def read(self, column: Column, remedy: str = REMEDY) -> NDArray[np.float64]:
        """The column's values (rows,), NaN where it is empty. Text and infinite values are errors."""
        labels = [label for code, label in column.value_labels.items() if code in column.cells]
        if labels and all(map(is_number, labels)):
            column = column.with_value_labels()
        values = column.values.astype(np.float64) if column.values.dtype.kind in "iuf" else self._parse(column, remedy)
        column.refuse(np.isinf(values), "is infinite", REMEDY)
        return values

    def _parse(self, column: Column, remedy: str) -> NDArray[np.float64]:
        if column.values.dtype.kind != "O":
            column.refuse(~column.empty, "is not a number", "Check that this is the right column.")
            return np.full(len(column.values), np.nan)
        mark = self.decimal or self._decimal_mark(column)
        values = column.spread(_parse_all(column.cells, mark), np.nan, float)
        unread = np.isnan(values) & ~column.empty
        if unread.any():
            column.refuse(
                unread & column.spread(map(is_number, column.cells), False, bool),
                f"is not a number with a decimal {_MARK_NAMES[mark]}",
                "Use one decimal mark throughout the column, and check --decimal.",
            )
            column.refuse(unread, "is not a number", remedy)
        return values

    def _decimal_mark(self, column: Column) -> str:
        """The mark of the first cell that has one reading only, such as 0.125 or 1,5."""
        doubtful = []
        for index, cell in enumerate(column.cells):
            if isinstance(cell, str) and ("." in cell or "," in cell):
                if _TWO_READINGS.fullmatch(cell):
                    doubtful.append(index)
                elif marks := [mark for mark in ".," if not math.isnan(parse_number(cell, mark))]:
                    return marks[0]
        return self._presumed_mark(column, doubtful) if doubtful else "."

    def _presumed_mark(self, column: Column, doubtful: list[int]) -> str:
        """For a column in which every mark is followed by three digits, so that it might group thousands."""
        marks = {column.cells[index][-4] for index in doubtful}
        mark = column.cells[doubtful[0]][-4]
        if marks == {"."} and self.separator == ",":
            return mark
        others = [parse_number(cell, mark) for cell in column.cells if not _TWO_READINGS.fullmatch(str(cell))]
        usual = "," if self.separator == ";" else "."
        if marks == {usual} and not any(abs(value) >= 100 for value in others):
            return mark
        column.refuse(
            np.isin(column.codes, doubtful),
            "could have a decimal mark or a thousands separator",
            "Give the decimal mark with --decimal point or --decimal comma.",
        )
        return mark
