"""Covariate columns: numbers or factors."""

import re
from collections.abc import Sequence
from itertools import compress
from operator import itemgetter
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curekit._errors import InputError
from curekit._limits import MAX_LEVELS
from curekit._reading.cells import spell
from curekit._reading.column import Column
from curekit._reading.labels import as_option, cell_labels, in_one_case, loose_key
from curekit._reading.missing import empty_labels, empty_quantities
from curekit._reading.numbers import REMEDY, is_number, read_numbers
from curekit._reading.suspects import refuse_codes_and_slips

_STAGE = re.compile(r"\d[A-Za-z+]{0,2}")
_WITH_UNIT = re.compile(r"[<>]?\d+([.,]\d+)?\+? ?([A-Za-z]{2,}|%)")
_PADDED = re.compile(r"0\d")
_NULLS = {"NULL", "null"}
# More different numbers than these are a measurement, however many rows hold some text in their place.
_MOST_CODES = 8


def settle_covariate(column: Column, *, as_labels: bool) -> Column:
    """The column with its missing cells emptied, and with `categories` if it is a factor.

    With `as_labels` the formulas take it only as levels, so "Unknown" is one even among numbers.
    """
    measured = empty_quantities(column)
    kind = measured.values.dtype.kind
    if kind in "mM" or (kind == "O" and any(hasattr(cell, "isoformat") for cell in measured.cells[:1])):
        raise InputError(
            f"Column '{column.name}' holds dates or durations, which cannot be a covariate. "
            "Add a column with a number, such as the year."
        )
    labelled = in_one_case(empty_labels(column))
    if _is_labelled_factor(labelled):
        labelled = labelled.with_value_labels()
    if labelled.categories is not None:
        return labelled
    if _is_numeric(measured):
        if not as_labels:
            return measured
        if (texts := _texts(labelled).keys()) <= _NULLS:
            return measured if texts else labelled
    in_order = sorted(zip(cell_labels(labelled), labelled.cells, strict=True), key=itemgetter(0))
    return attrs.evolve(labelled, categories=tuple(cell for _, cell in in_order))


def read_covariate(column: Column, *, as_labels: bool) -> NDArray[np.float64] | pd.Categorical:
    """A settled column as float64, or as a factor with text levels; NaN where it is empty."""
    name = column.name if column.name.isidentifier() else f"`{column.name}`"
    as_factor = f"For a factor, write C({name}) in the formula."
    if column.categories is not None:
        factor = _factor(column, column.categories)
        amounts = [level for level in factor.categories if _WITH_UNIT.fullmatch(level)]
        if not as_labels and len(amounts) > 2 * _MOST_CODES:
            raise InputError(
                f"Column '{column.name}' has {len(factor.categories)} labels such as '{amounts[0]}', which look like "
                f"measurements. For a slope, remove the unit from the cells. {as_factor}"
            )
        return factor
    values = read_numbers(column, f"{REMEDY} {as_factor}")
    if not as_labels:
        cells = column.cells if column.values.dtype.kind == "O" and len(column.cells) > 2 else ()
        padded = [cell for cell in cells if isinstance(cell, str) and _PADDED.match(cell)]
        if padded and not column.real & set(map(loose_key, padded)):
            raise InputError(
                f"Column '{column.name}' holds '{padded[0]}', which could be a code or a number. {as_factor} For a "
                f"slope, give {as_option('--not-missing', padded[:1], column)}."
            )
        refuse_codes_and_slips(column, values)
    return values


def _is_labelled_factor(column: Column) -> bool:
    """A measurement may have a label or two, such as 999 for "not asked"; a factor has many."""
    labelled = sum(cell in column.value_labels for cell in column.cells) if column.value_labels else 0
    return labelled > 0 and 2 * labelled >= len(column.cells)


def _texts(column: Column) -> dict[Any, int]:
    """The cells in use that are not numbers, and how many rows hold each."""
    if column.values.dtype.kind != "O":
        return {}
    return {cell: n for cell, n in zip(column.cells, column.counts.tolist(), strict=True) if n and not is_number(cell)}


def _is_numeric(column: Column) -> bool:
    """Whether the column is one of numbers, so that any text among them is a slip or stands for a missing one."""
    if column.values.dtype.kind != "O":
        return column.values.dtype.kind != "b"
    texts, used = _texts(column), column.counts > 0
    numbers = np.count_nonzero(used) - len(texts)
    if not texts:
        return bool(numbers > ("-" in column.emptied))  # "1" beside "-" is a tick and its absence
    if min(texts.values()) > 1 and all(_STAGE.fullmatch(spell(cell)) for cell in compress(column.cells, used)):
        return False  # stages such as 1, 2, 3, 4S
    return bool(2 * sum(texts.values()) < column.counts.sum() or numbers > max(_MOST_CODES, 2 * len(texts)))


def _factor(column: Column, order: Sequence[Any]) -> pd.Categorical:
    if (count := np.count_nonzero(column.counts)) > MAX_LEVELS:
        raise InputError(
            f"Column '{column.name}' has {count:,} different labels, more than the limit of {MAX_LEVELS} "
            "for a factor. It looks like an identifier: take it out of the formula."
        )
    label_of = dict(zip(column.cells, cell_labels(column), strict=True))
    levels = list(dict.fromkeys(label_of[cell] for cell in order if cell in label_of))
    return pd.Categorical(column.spread(label_of.values(), None, object), levels)
