"""Columns as labels: the same text from every format, and the rows that hold a given value."""

import re
from collections.abc import Sequence

import numpy as np

from curekit._errors import InputError
from curekit._reading.cells import listing, quote, spell
from curekit._reading.column import Column, Mask
from curekit._reading.numbers import parse_number

# No leading zeros, which mark a code, and no "1,000", which may be a thousand.
_PLAIN_NUMBER = re.compile(r"(?!-?[1-9]\d{0,2},\d{3}$)(-?(?:0|[1-9]\d*))(?:[.,](\d+))?")
_SCIENTIFIC = re.compile(r"-?\d(\.\d+)?[eE][-+]\d+")
_BOOLEANS = {"true": 1.0, "false": 0.0}


def cell_labels(column: Column) -> list[str]:
    """A label for each of the column's distinct cells, which does not depend on the file's format."""
    labels = [spell(cell) for cell in column.cells]
    if all(label.casefold() in _BOOLEANS for label in labels):
        return [label.capitalize() for label in labels]
    if all(map(_SCIENTIFIC.fullmatch, labels)):
        return [spell(float(label)) for label in labels]
    numbers = [match for label in labels if (match := _PLAIN_NUMBER.fullmatch(label))]
    if len(numbers) < len(labels):
        return labels
    short = [f"{match[1]}.{(match[2] or '').rstrip('0')}".rstrip(".") for match in numbers]
    # 1 and 1.0 are one value, but 1.1 beside 1.10 are two codes.
    fractions = [label for label in short if "." in label]
    return short if len(set(fractions)) == len(fractions) else labels


def describe_values(column: Column, among: Mask | None = None) -> str:
    """The column's values for a message, with a labelled file's labels. `among` picks from its cells."""
    picked = np.ones(len(column.cells), dtype=bool) if among is None else among
    return listing(
        f"{label} = {column.value_labels[cell]}" if cell in column.value_labels else label
        for cell, label, shown in zip(column.cells, cell_labels(column), picked, strict=True)
        if shown
    )


def rows_holding(column: Column, wanted: Sequence[str], flag: str, *, exact_first: bool = False) -> Mask:
    """The rows that hold any of `wanted`, each of which must occur somewhere in the column.

    A value matches a label or a code, in any case and in any spelling of a number; with `exact_first`, only
    if no row has the very spelling. "a,b" is two values unless the column holds that text.
    """
    views = [column.with_value_labels(), column] if column.value_labels else [column]
    views += [column.as_dates()] if column.is_years else []
    rows = np.zeros(len(column.values), dtype=bool)
    for value in wanted:
        whole = _find(views, value, exact_first) if "," not in value or _is_spelled(views, value) else None
        if whole is not None:
            rows |= whole
            continue
        for part in filter(None, map(str.strip, value.split(","))):
            found = _find(views, part, exact_first)
            if found is None:
                raise InputError(
                    f"{flag} asks for {quote(part)}, but no row of column '{column.name}' holds that. "
                    f"It holds {describe_values(column)}."
                )
            rows |= found
    if not rows.any():
        raise InputError(f"{flag} needs a value of column '{column.name}': {describe_values(column)}.")
    return rows


def loose_key(label: str) -> str | float:
    """What is left of a label when letter case and the spelling of a number do not count."""
    number = parse_number(label.replace(",", "."), ".")
    # Past 15 digits, different codes would round to one float.
    return number if abs(number) < 1e15 else _BOOLEANS.get(label.casefold(), label.casefold())


def _is_spelled(views: Sequence[Column], value: str) -> bool:
    return any(spell(cell).casefold() == value.casefold() for view in views for cell in view.cells)


def _find(views: Sequence[Column], value: str, exact_first: bool) -> Mask | None:
    key = loose_key(value)
    for view in views:
        labels = cell_labels(view)
        hits = [exact_first and label == value for label in labels]
        if not any(hits):
            hits = [loose_key(label) == key for label in labels]
        if any(hits):
            return view.spread(hits, False, bool)
    return None
