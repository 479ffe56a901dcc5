"""Which cells are missing. One rule serves every format, since the readers keep each cell as it is spelled."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np

from curekit._errors import InputError
from curekit._reading.cells import listing, normalise, quote, spell
from curekit._reading.column import Column, Mask
from curekit._reading.labels import EMPTY, as_option, loose_key
from curekit._reading.table import title_key

# What programs write for an empty cell. Letter case counts: "Na" is sodium, and "Nan" a province.
STANDARD_MARKS = frozenset({".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NaT", "<NA>"})
# The same from GDC, REDCap, SEER*Stat and databases; and in brackets from TCGA and cBioPortal.
_EXPORT_MARKS = frozenset({"'--", "UNK", "Blank(s)", "\\N"})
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

Key = str | float


def is_mark(text: str) -> bool:
    """Whether the text stands for a missing value in any column."""
    return text in STANDARD_MARKS or text in _EXPORT_MARKS or bool(_BRACKETED.fullmatch(text))


def is_no_value(text: str) -> bool:
    """Whether the text stands for a missing value among numbers or dates."""
    return is_mark(text) or bool(_WORDS.fullmatch(text))


@attrs.frozen
class MissingRule:
    """For each column's name, the values `declared` missing and those `kept` however they are spelled."""

    declared: Mapping[str, set[Key]]
    kept: Mapping[str, set[Key]]

    @classmethod
    def of(
        cls,
        columns: Sequence[Column],
        missing: Sequence[str],
        not_missing: Sequence[str],
        warnings: list[str],
        *,
        status: str | None = None,
        identifier: str | None = None,
    ) -> Self:
        """From --missing and --not-missing, each of whose items is VALUE or COLUMN=VALUE."""
        if both := set(missing) & set(not_missing):
            raise InputError(f"--missing and --not-missing both name {quote(min(both))}. Keep one.")
        rule = cls({column.name: set() for column in columns}, {column.name: set() for column in columns})
        for name in (item.partition("=")[0] for item in missing if "=" in item and not _aim(item, columns)[0]):
            warnings.append(f"--missing has no effect on '{name}', which is no column in use.")
        for key, holders, is_aimed in _targets(missing, columns):
            for name in holders if is_aimed else holders - {identifier}:  # a subject may well be number 999
                rule.declared[name].add(key)
        for key, holders, is_aimed in _targets(not_missing, columns):
            # Keeping the region "NA" must not turn a status "NA" into censoring.
            for name in holders if is_aimed or len(holders) == 1 else holders - {status}:
                rule.kept[name].add(key)
        return rule

    def keeping(self, name: str, values: Iterable[str]) -> Self:
        """The rule under which `values`, which the user asks for by name, are not missing in a column."""
        keys = {loose_key(part.strip()) for value in values for part in (value, *value.split(","))}
        return attrs.evolve(self, kept={**self.kept, name: self.kept[name] | keys})

    def in_labels(self, column: Column, is_missing: Callable[[str], bool] = is_mark) -> Column:
        """A group, a factor or a status, with its missing cells emptied."""
        kept = self.kept[column.name]
        return self._emptied(column, lambda text: is_missing(text) and loose_key(text) not in kept)

    def in_quantities(self, column: Column) -> Column:
        """Numbers or dates, with the missing cells emptied. No option can make a number of "NA"."""
        return self._emptied(column, is_no_value)

    def real_rows(self, column: Column) -> Mask:
        """The rows whose value the user has said to be real."""
        kept = self.kept[column.name]
        return np.isin(column.codes, list(_positions_of(column, kept))) if kept else np.zeros_like(column.used)

    def presumed(self, column: Column) -> dict[str, Mask]:
        """The rows that are taken as missing without the user's saying so, by spelling. COL=empty says so of all."""
        declared = self.declared[column.name]
        spelt = {label: rows & column.empty for label, rows in column.emptied.items()}
        spelt[EMPTY] = column.empty & ~np.any([*spelt.values()], axis=0)
        return {label: rows for label, rows in spelt.items() if not {EMPTY, loose_key(label)} & declared}

    def require_clear_aim(self, columns: Sequence[Column], missing: Sequence[str]) -> None:
        """Refuse a --missing that names no column, and would empty an ordinary number as well as a code."""
        by_name = {column.name: column for column in columns}
        for item in (item for item in missing if not _aim(item, columns)[0]):
            for key, _, _ in _targets([item], columns):
                names = [name for name in by_name if key in self.declared[name] - self.kept[name]]
                ordinary = [name for name in names if _lies_among(key, by_name[name])]
                if len(names) > 1 and ordinary:
                    likeliest = by_name[min(names, key=ordinary.__contains__)]
                    raise InputError(
                        f"--missing {spell(key)} would empty cells in the columns {listing(names)}, and it is an "
                        "ordinary number in one of them. Name each column in which it is a code instead, as in "
                        f"{as_option('--missing', [spell(key)], likeliest)}."
                    )

    def _emptied(self, column: Column, is_missing: Callable[[str], bool]) -> Column:
        declared = self.declared[column.name] - self.kept[column.name]
        found = set(_positions_of(column, declared)) if declared else set()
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


def _targets(items: Sequence[str], columns: Sequence[Column]) -> Iterator[tuple[Key, set[str], bool]]:
    """Each value, the names of the columns that hold it, and whether it was aimed at a column."""
    for item in items:
        aimed, value = _aim(item, columns)
        among = aimed or columns
        is_whole = "," not in value or any(value in map(spell, column.cells) for column in among)
        for part in [value] if is_whole else map(str.strip, value.split(",")):
            key = loose_key(part)
            holders = {
                column.name for column in among if key == EMPTY or any(True for _ in _positions_of(column, {key}))
            }
            yield key, holders, bool(aimed)


def _lies_among(key: Key, column: Column) -> bool:
    """Whether a number has both smaller and larger ones around it. A code is at one end, or beside other codes."""
    numbers = [number for number in map(_key, column.cells) if isinstance(number, float)]
    return isinstance(key, float) and min(numbers, default=key) < key < max(numbers, default=key) / 1.05


def _aim(item: str, columns: Sequence[Column]) -> tuple[list[Column], str]:
    for sign in re.finditer("=", item):
        if aimed := [column for column in columns if title_key(column.name) == title_key(item[: sign.start()])]:
            return aimed, item[sign.end() :].strip()
    return [], item


def _positions_of(column: Column, keys: set[Key]) -> Iterator[int]:
    """The positions among the column's cells of those that are, or are labelled as, one of `keys`."""
    labels = column.value_labels
    for index, cell in enumerate(column.cells):
        if _key(cell) in keys or (labels and cell in labels and _key(labels[cell]) in keys):
            yield index


def _key(cell: Any) -> Key:
    return cell if isinstance(cell, float) else loose_key(spell(cell))
