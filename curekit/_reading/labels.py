"""Columns as labels: the same text from every format, and the rows that hold a given value."""

import re
from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from curekit._errors import InputError
from curekit._reading.cells import listing, natural_key, quote, spell
from curekit._reading.column import Column, Key, Mask
from curekit._reading.numbers import parse_number

# No leading zeros, which mark a code, and no "1,000", which may be a thousand.
_PLAIN_NUMBER = re.compile(r"(?!-?[1-9]\d{0,2},\d{3}$)(-?(?:0|[1-9]\d*))(?:[.,](\d+))?")
_SCIENTIFIC = re.compile(r"-?\d(\.\d+)?[eE][-+]\d+")
_BOOLEANS = {"true": 1.0, "false": 0.0}
_GENOTYPE = re.compile(r"(?!ii$)(?:([a-z])\1)+")  # Aa and aa are two labels
_WORD_GAP = re.compile(r"[\s_]+|(?<=[a-z]{2})-(?=[a-z])")
_BARE = re.compile(r"[\w=.,:+-]*[\w+-]")
EMPTY = "empty"
"""How an option names an empty cell."""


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


def labels_in(column: Column, rows: Mask) -> list[str]:
    """The different values of these rows in natural order, each in one of its spellings."""
    labelled = column.with_value_labels()
    labels = cell_labels(labelled)
    present = np.flatnonzero(np.bincount(labelled.codes[rows] + 1)[1:])
    return sorted({loose_key(labels[code]): labels[code] for code in present}.values(), key=natural_key)


def describe_values(column: Column) -> str:
    """The column's values for a message, with a labelled file's labels."""
    return listing(
        f"{label} = {column.value_labels[cell]}" if cell in column.value_labels else label
        for cell, label in zip(column.cells, cell_labels(column), strict=True)
    )


def in_one_case(column: Column) -> Column:
    """Labels that differ only in letter case, or in what parts their words, take their commonest spelling."""
    texts = [cell for cell in column.cells if isinstance(cell, str)] if column.values.dtype.kind == "O" else []
    keys = {text: _folded(text) for text in texts if not _GENOTYPE.fullmatch(text.casefold())}
    if len(set(keys.values())) == len(keys):
        return column
    rows = dict(zip(column.cells, np.bincount(column.codes + 1)[1:], strict=True))
    usual = {keys[text]: text for text in sorted(sorted(keys, reverse=True), key=rows.__getitem__)}
    merged = (usual[keys[cell]] if cell in keys else cell for cell in column.cells)
    return attrs.evolve(column, values=column.spread(merged, None, object))


def rows_holding(
    column: Column, wanted: Sequence[str], flag: str, blank: Mask | None = None, *, exact_first: bool = False
) -> Mask:
    """The rows that hold any of `wanted`, each of which must occur somewhere in the column.

    A value matches a label or else a code, in any letter case and in any spelling of a number; with `exact_first`, only
    if no row has the very spelling. The word "empty" also stands for the `blank` rows, if those are given.
    """
    views = [column.with_value_labels(), column] if column.value_labels else [column]
    rows = np.zeros(len(column.values), dtype=bool)
    for value in (part for each in wanted for part in split_values(each, views)):
        found = _find(views, value, exact_first)
        if blank is not None and value.casefold() in (EMPTY, ""):
            found = blank if found is None else found | blank
        if found is None:
            raise InputError(
                f"{flag} asks for {quote(value)}, but no row of column '{column.name}' holds that. "
                f"It holds {describe_values(column)}."
            )
        rows |= found
    return rows


def split_values(text: str, columns: Iterable[Column]) -> list[str]:
    """The values of an option: "a,b" is two, unless one of the columns holds that very text."""
    cells = (cell for column in columns for cell in column.cells)
    if "," not in text or any(spell(cell).casefold() == text.casefold() for cell in cells):
        return [text]
    return [part.strip() for part in text.strip(", ").split(",")]


def as_option(flag: str, values: Sequence[str], column: Column | None = None) -> str:
    """An option with these values, ready to be typed. With a `column`, it concerns that column alone."""
    aim = "" if column is None else f"{column.name}="
    lists = values if any("," in value for value in values) else [",".join(values)]
    words = (aim + each for each in lists)
    # Quotes also tell a value's own full stop from the sentence's.
    return " ".join(f"{flag} {word}" if _BARE.fullmatch(word) else f'{flag} "{word}"' for word in words)


def name_words(column: Column) -> str:
    """The column's name in small letters, with its words set apart: "OS_isCensored" gives "os is censored"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]+", " ", column.name).casefold()


def loose_key(label: str) -> Key:
    """What is left of a label when letter case, what parts its words, and the spelling of a number do not count."""
    number = parse_number(label.replace(",", "."))
    # Past 15 digits, different codes would round to one float.
    return number if abs(number) < 1e15 else _BOOLEANS.get(label.casefold(), _folded(label))


def _folded(label: str) -> str:
    return _WORD_GAP.sub(" ", label.casefold())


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
