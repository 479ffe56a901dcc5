"""Which cells are missing. One rule serves every format, since the readers keep each cell as it is spelled."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from curekit._errors import InputError
from curekit._reading.cells import listing, normalise, quote, spell
from curekit._reading.column import Column, Key, Mask
from curekit._reading.labels import EMPTY, as_option, loose_key, split_values
from curekit._reading.table import title_key

# What programs write for an empty cell. Letter case counts: "Na" is sodium, and "Nan" a province.
_MARKS = {".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NaT", "<NA>", "'--", "UNK", "Blank(s)", "\\N"}
# TCGA and cBioPortal put theirs in brackets.
_BRACKETED = re.compile(
    r"\[(not (available|applicable|evaluated|reported|submitted)|unknown|discrepancy|pending)\]", re.IGNORECASE
)
# These may be the names of real groups, so they are missing only where no label is expected.
# "None", "ND" and "NR" are absent: they may mean zero, "not detected" and "not reached".
_WORDS = re.compile(
    r"""unknown | unkn? | missing | null | n[./]?a\.? | nan | no\ (data|information) | asked\ but\ unknown
    | not[\ _](available|applicable|reported|recorded|known|stated|specified|asked|done|assessed|evaluated|collected)
    | not\ allowed\ to\ collect                      # GDC
    | ni | nask | asku | navu? | msk | inv           # REDCap's codes, which are HL7's
    | \.[a-z_]                                       # the special missing values of SAS and Stata
    | \#(value!|ref!|div/0!|null!|num!|name\?)       # a spreadsheet's errors
    | \?+ | [-–—/.\ ]+                               # with the separators of a date that was left blank
    """,
    re.IGNORECASE | re.VERBOSE,
)


def is_mark(text: str) -> bool:
    """Whether the text stands for a missing value in any column."""
    return text in _MARKS or bool(_BRACKETED.fullmatch(text))


def is_no_value(text: str) -> bool:
    """Whether the text stands for a missing value among numbers or dates."""
    return is_mark(text) or bool(_WORDS.fullmatch(text))


def empty_labels(column: Column, is_missing: Callable[[str], bool] = is_mark) -> Column:
    """A group, a factor or a status, with its missing cells emptied."""
    return _emptied(column, lambda text: is_missing(text) and loose_key(text) not in column.real)


def empty_quantities(column: Column) -> Column:
    """Numbers or dates, with the missing cells emptied. No option can make a number of "NA"."""
    return _emptied(column, is_no_value)


def keeping(column: Column, values: Iterable[str]) -> Column:
    """The column in which `values` are not missing, because the user asks for them by name."""
    keys = {loose_key(part.strip()) for value in values for part in (value, *value.split(","))}
    return attrs.evolve(column, real=column.real | keys)


def real_rows(column: Column) -> Mask:
    """The rows whose value the user has said to be real."""
    return np.isin(column.codes, _positions_of(column, column.real))


def presumed_missing(column: Column) -> dict[str, Mask]:
    """The rows that are taken as missing without the user's saying so, by spelling. COL=empty says so of all."""
    spelt = {label: rows & column.empty for label, rows in column.emptied.items()}
    spelt[EMPTY] = column.empty & ~np.any([*spelt.values()], axis=0)
    return {label: rows for label, rows in spelt.items() if not {EMPTY, loose_key(label)} & column.missing}


def declare_missing(
    columns: Mapping[str, Column], options: Mapping[str, Any], warnings: list[str], status: str | None = None
) -> dict[str, Column]:
    """The columns with the values that the options "missing" and "not_missing" name, as VALUE or COLUMN=VALUE."""
    found, missing, not_missing = dict(columns), options.get("missing", ()), options.get("not_missing", ())
    if both := set(missing) & set(not_missing):
        raise InputError(f"--missing and --not-missing both name {quote(min(both))}. Keep one.")
    for key, holders, is_aimed in _targets(not_missing, columns, []):
        # Keeping the region "NA" must not turn a status "NA" into censoring.
        for name in holders if is_aimed or len(holders) == 1 else holders - {status}:
            found[name] = attrs.evolve(found[name], real=found[name].real | {key})
    for key, holders, is_aimed in _targets(missing, columns, warnings):
        names = holders if is_aimed else holders - {options.get("id")}  # a subject may well be number 999
        _require_clear_aim(key, [found[name] for name in sorted(names) if key not in found[name].real])
        for name in names:
            found[name] = attrs.evolve(found[name], missing=found[name].missing | {key})
    return found


def _targets(
    items: Sequence[str], columns: Mapping[str, Column], warnings: list[str]
) -> Iterator[tuple[Key, set[str], bool]]:
    """Each value, the names of the columns that hold it, and whether it was aimed at a column."""
    for item in items:
        aimed, value = _aim(item, columns)
        if "=" in item and not aimed:
            warnings.append(f"--missing has no effect on '{item.partition('=')[0]}', which is no column in use.")
        among = aimed or columns
        for key in map(loose_key, split_values(value, among.values())):
            yield key, {name for name in among if key == EMPTY or _positions_of(among[name], {key})}, bool(aimed)


def _aim(item: str, columns: Mapping[str, Column]) -> tuple[dict[str, Column], str]:
    for sign in re.finditer("=", item):
        title = title_key(item[: sign.start()])
        if aimed := {name: column for name, column in columns.items() if title_key(column.name) == title}:
            return aimed, item[sign.end() :].strip()
    return {}, item


def _require_clear_aim(key: Key, columns: Sequence[Column]) -> None:
    """Refuse a --missing that would empty an ordinary number in one column as well as a code in another."""

    def is_ordinary(column: Column) -> bool:
        """An ordinary number has smaller and larger ones around it. A code is at one end, or beside other codes."""
        numbers = [number for number in map(_key, column.cells) if isinstance(number, float)]
        return isinstance(key, float) and min(numbers, default=key) < key < max(numbers, default=key) / 1.05

    names = {column.name for column in columns}
    if len(set(map(title_key, names))) > 1 and any(map(is_ordinary, columns)):
        raise InputError(
            f"--missing {spell(key)} would empty cells in the columns {listing(names)}, and it is an ordinary number "
            "in one of them. Name each column in which it is a code instead, as in "
            f"{as_option('--missing', [spell(key)], min(columns, key=is_ordinary))}."
        )


def _emptied(column: Column, is_missing: Callable[[str], bool]) -> Column:
    found = set(_positions_of(column, column.missing - column.real))
    if column.values.dtype.kind == "O":
        found |= {
            index
            for index, cell in enumerate(column.cells)
            if isinstance(cell, str) and not (cell[0].isdigit() and cell[-1].isdigit()) and is_missing(cell)
        }
    if labels := column.value_labels:
        named = ((index, labels[cell]) for index, cell in enumerate(column.cells) if cell in labels)
        found |= {index for index, label in named if not label.strip() or is_missing(normalise(label))}
    return column.without(sorted(found))


def _positions_of(column: Column, keys: Collection[Key]) -> list[int]:
    """The positions among the column's cells of those that are, or are labelled as, one of `keys`."""
    labels, cells = column.value_labels, enumerate(column.cells if keys else ())
    return [at for at, cell in cells if _key(cell) in keys or (cell in labels and _key(labels[cell]) in keys)]


def _key(cell: Any) -> Key:
    return cell if isinstance(cell, float) else loose_key(spell(cell))
