"""Covariate columns: numbers or factors."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curekit._errors import InputError
from curekit._limits import MAX_LEVELS
from curekit._reading.cells import NULLS, spell
from curekit._reading.column import Column
from curekit._reading.groups import warn_of_case
from curekit._reading.labels import cell_labels
from curekit._reading.numbers import NumberReader, is_number

_STAGE = re.compile(r"\d[A-Za-z+]{0,2}")


def read_covariate(column: Column, numbers: NumberReader, warnings: list[str]) -> NDArray[np.float64] | pd.Categorical:
    """The column as float64 if it is numeric, or else as a factor with text levels; NaN where it is empty."""
    if column.values.dtype.kind in "mM" or any(hasattr(cell, "isoformat") for cell in column.cells[:1]):
        raise InputError(
            f"Column '{column.name}' holds dates or durations, which cannot be a covariate. "
            "Add a column with a number, such as the year."
        )
    if _is_labelled_factor(column):
        column = column.with_value_labels()
    if column.categories is not None or not _is_numeric(column):
        return _factor(column, warnings)
    padded = next((cell for cell in column.cells if isinstance(cell, str) and re.match(r"0\d", cell)), None)
    if padded is not None:
        warnings.append(
            f"Column '{column.name}' is read as numbers, though '{padded}' looks like a code. "
            f"For a factor, write C({column.name}) in the formula."
        )
    return numbers.read(column)


def _is_labelled_factor(column: Column) -> bool:
    """A measurement may have a label or two, such as 999 for "not asked"; a factor has many."""
    labelled = sum(cell in column.value_labels for cell in column.cells) if column.value_labels else 0
    return labelled > 0 and 2 * labelled >= len(column.cells)


def _is_numeric(column: Column) -> bool:
    """Whether more than half of the cells are numbers, so that any text among them is a slip."""
    if column.values.dtype.kind != "O":
        return column.values.dtype.kind != "b"
    counts = np.bincount(column.codes[column.used] + 1, minlength=len(column.cells) + 1)[1:]
    cells = {cell: count for cell, count in zip(column.cells, counts, strict=True) if count and cell not in NULLS}
    texts = {cell: count for cell, count in cells.items() if not is_number(cell)}
    if texts and min(texts.values()) > 1 and all(_STAGE.fullmatch(spell(cell)) for cell in cells):
        return False  # stages such as 1, 2, 3, 4S
    return 2 * sum(texts.values()) < sum(cells.values()) or not texts


def _factor(column: Column, warnings: list[str]) -> pd.Categorical:
    if (count := np.count_nonzero(column.used_cells)) > MAX_LEVELS:
        raise InputError(
            f"Column '{column.name}' has {count:,} different labels, more than the limit of {MAX_LEVELS} "
            "for a factor. It looks like an identifier: take it out of the formula."
        )
    labels = cell_labels(column)
    if column.categories is None:
        levels = sorted(set(labels))
    else:
        label_of = dict(zip(column.cells, labels, strict=True))
        levels = list(dict.fromkeys(label_of[cell] for cell in column.categories if cell in label_of))
    warn_of_case(column.name, levels, warnings)
    position = {level: index for index, level in enumerate(levels)}
    return pd.Categorical.from_codes(column.spread(map(position.get, labels), -1, np.intp), levels)
