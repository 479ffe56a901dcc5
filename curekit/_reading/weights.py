"""--weights: counts of like subjects, or sampling weights."""

import re

import numpy as np

from curekit._contract.arrays import Array
from curekit._errors import InputError
from curekit._limits import MAX_ROWS
from curekit._reading.column import Column
from curekit._reading.labels import name_words
from curekit._reading.numbers import read_numbers

# A count that a spreadsheet worked out from a share is whole only to this.
_WHOLE = 1e-9
_SAYS_COUNT = re.compile(r"\b(n|no|num|number|nobs|c(ou)?nts?|f|freq\w*|fw(t|eights?)?|cases|patients|subjects)\b")
_SAYS_SAMPLING = re.compile(r"survey|sampl|\bpop|\bip\w*w\b")


def read_weights(column: Column) -> Array:
    """(rows,), and NaN where the column is empty."""
    weight = read_numbers(column)
    column.refuse(weight < 0, "is a negative weight", "Correct it, or give the row a weight of 0 to leave it out.")
    return weight


def settle_weights(column: Column, weight: Array, kind: str | None) -> tuple[Array, str]:
    """The weights and their kind. Unless it is given, the rows in use and the column's name decide it."""
    whole, kept = np.rint(weight), column.used
    is_part = kept & (np.abs(weight - whole) > _WHOLE * whole)
    if kind == "sampling" or (kind is None and is_part.any()):
        return weight, "sampling"
    words = name_words(column)
    if kind is None and (whole[kept] > 1).any() and (not _SAYS_COUNT.search(words) or _SAYS_SAMPLING.search(words)):
        raise InputError(
            f"The weights in column '{column.name}' are whole numbers, so they could be of either kind. If a row "
            "stands for that many subjects who were all observed, give --weight-kind frequency. If they are a "
            "survey's or inverse-probability weights, give --weight-kind sampling."
        )
    column.refuse(is_part, "is not a whole number of subjects", "Correct it, or give --weight-kind sampling.")
    if (total := whole[kept].sum()) > MAX_ROWS:
        raise InputError(
            f"The counts in column '{column.name}' add up to {total:,.10g} subjects, more than the limit of "
            f"{MAX_ROWS:,}. If they are a survey's weights, give --weight-kind sampling."
        )
    return whole, "frequency"
