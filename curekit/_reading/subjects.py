"""Rows are not always subjects: --id, and without it the notice that an identifier repeats."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curekit._errors import InputError
from curekit._reading.cells import count_rows, listing, spell, typed
from curekit._reading.column import Column, Mask
from curekit._reading.labels import cell_labels
from curekit._reading.missing import is_no_value
from curekit._reading.table import Picker

Codes = NDArray[np.intp]

_PERSON = "(patients?|subjects?|participants?|person|individual|animal|cases?|paciente|pat|pt|subj)"
# Titles without their spaces and signs, the surest first: SUBJID may repeat across sites, and `id` may number rows.
_IDENTIFIERS = [
    re.compile(pattern)
    for pattern in (
        "usubjid|uniquesubjectidentifier",
        f"(.*(patient|subject|participant)|{_PERSON})(submitter|case)?(id|identifier|barcode)|id{_PERSON}|mrn",
        f"recordid|submitterid|{_PERSON}(no|nr|num|number|code)",
        "p?id|patient|subject|participant",
    )
]
# These mark an export of REDCap, whose first column names the record.
_REDCAP = re.compile("redcap.*|eventname|repeatinstrument")
# With fewer values, or more rows for each, a column is a grouping whatever its name.
_FEWEST_SUBJECTS, _MOST_ROWS_EACH = 3, 50
# In the search for the column that tells a subject's rows apart.
_MOST_KINDS, _MOST_CELLS_SEARCHED = 20, 10_000_000


@attrs.frozen(eq=False)
class Subjects:
    """`codes` (rows,) numbers the subject of each row in use, and is -1 in the others."""

    identifier: Column
    codes: Codes

    @classmethod
    def of(cls, identifier: Column, rows: Mask) -> Self:
        codes = _label_codes(identifier, map(spell, identifier.cells))
        return cls(identifier, np.where(rows, codes, -1))

    def within(self, by: Column, warnings: list[str]) -> Self:
        """Groups are analysed apart, so a subject counts once in each."""
        groups = _label_codes(by, cell_labels(by))
        pairs = pd.factorize(self.codes * (len(by.cells) + 1) + groups + 1)[0]
        split = attrs.evolve(self, codes=np.where(self.codes < 0, -1, pairs))
        if (moved := self.repeats & ~split.repeats).any():
            warnings.append(
                f"Some subjects, such as {self.identifier.show(moved.argmax())}, are in more than one group of "
                f"'{by.name}', and count once in each."
            )
        return split

    @property
    def repeats(self) -> Mask:
        """The rows whose subject has an earlier row."""
        return (self.codes >= 0) & pd.Index(self.codes).duplicated()

    def completed(self, column: Column, warnings: list[str], empty: Mask | None = None) -> Column:
        """An empty cell takes the subject's value, since a longitudinal export has each field in one row only.

        `empty` marks the rows without a value, where an empty cell may itself be one.
        """
        empty = column.empty if empty is None else empty
        donors = self._first(~empty)
        gaps = empty & (donors >= 0) & ~column.empty[donors]
        if not gaps.any():
            return column
        warnings.append(
            f"In column '{column.name}', --id fills the empty cell of {count_rows(int(gaps.sum()))} from another "
            "row of the same subject."
        )
        return attrs.evolve(column, values=column.values[np.where(gaps, donors, np.arange(len(gaps)))])

    def require_agreement(self, values: Iterable[tuple[str, Any]]) -> None:
        """Refuse a subject whose rows differ in any of the named `values`, each (rows,)."""
        rows = np.flatnonzero(self.repeats)
        firsts = self._first(self.codes >= 0)[rows]
        for name, read in values:
            codes = pd.factorize(read)[0]
            if (differ := codes[rows] != codes[firsts]).any():
                first, row, place = firsts[differ.argmax()], rows[differ.argmax()], self.identifier.place
                raise InputError(
                    f"Subject {self.identifier.show(row)} of column '{self.identifier.name}' has rows that disagree "
                    f"in '{name}': {place(int(first))} and {place(int(row))}. Keep one kind of row with --where, "
                    "or correct them."
                )

    def _first(self, among: Mask) -> Codes:
        """For each row, its subject's first row among those marked; -1 if there is none."""
        rows = np.flatnonzero(among & (self.codes >= 0))
        subjects, firsts = np.unique(self.codes[rows], return_index=True)
        found = np.full(self.codes.max() + 2, -1)
        found[subjects] = rows[firsts]
        return found[self.codes]


def _label_codes(column: Column, labels: Iterable[str]) -> Codes:
    return column.spread(pd.factorize(np.array(list(labels), dtype=object))[0], -1, np.intp)


def likely_identifier(header: Sequence[str]) -> list[int]:
    """The position of the column that seems to name the subjects, if there is one."""
    titles = [re.sub(r"[\W_]", "", title.casefold()) for title in header]
    found = (index for pattern in _IDENTIFIERS for index, title in enumerate(titles) if pattern.fullmatch(title))
    return list(islice(found, 1)) or ([0] if any(map(_REDCAP.fullmatch, titles)) else [])


def warn_of_repeats(
    name: str,
    cells: Any,
    groups: Iterable[Codes],
    read_spare: Callable[[Picker], Mapping[str, Any]],
    warnings: list[str],
) -> None:
    """Warn if the identifier `name` repeats among the rows of any of the `groups`, each an array of positions."""
    for rows in groups:
        with suppress(InputError, TypeError, NotImplementedError):  # lists or records, which identify nobody
            if len(pd.unique(cells if len(rows) == len(cells) else cells.take(rows))) == len(rows):
                continue
            subjects = _spare_column(name, cells, rows)
            codes = subjects.spread((-1 if is_no_value(spell(c)) else i for i, c in enumerate(subjects.cells)), -1, int)
            rows, codes = rows[codes >= 0], codes[codes >= 0]
            count = np.unique(codes).size
            if count >= _FEWEST_SUBJECTS and count < rows.size <= _MOST_ROWS_EACH * count:
                others = read_spare(lambda header: range(min(len(header), _MOST_CELLS_SEARCHED // len(cells))))
                warnings.append(
                    f"Column '{name}' repeats: {count_rows(rows.size)} have {count:,} different values, and every "
                    f"row is counted as a subject. {_way_to_choose(others, rows, codes)}To count a subject's rows "
                    f"once if they agree, give --id {typed(name)}."
                )
                return


def _spare_column(name: str, cells: Any, rows: Codes) -> Column:
    return Column.of(name, pd.Series(cells.take(rows)))


def _way_to_choose(others: Mapping[str, Any], rows: Codes, subjects: Codes) -> str:
    """A sentence on the column with the fewest values that differs between all rows of a subject, if any does."""
    telling = []
    for name, cells in others.items():
        with suppress(InputError):
            column = _spare_column(name, cells, rows)
            kinds = len(column.cells) + 1
            if kinds <= _MOST_KINDS and np.unique(subjects * kinds + column.codes).size == rows.size:
                telling.append(column)
    if not telling:
        return ""
    # CDISC has PARAM and PARAMN beside PARAMCD, which is the one to type.
    best = min(telling, key=lambda column: (column.name.upper() != "PARAMCD", len(column.cells)))
    labels = cell_labels(best)
    return (
        f"Column '{best.name}' tells a subject's rows apart with {listing(labels, most=5)}: choose with --where, as in "
        f"--where {typed(f'{best.name}={labels[0]}')}. "
    )
