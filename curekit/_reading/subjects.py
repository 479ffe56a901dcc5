"""--id, and the signs that a file has several rows for a subject, or several subjects in a row."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curekit._contract.arrays import Array
from curekit._errors import InputError
from curekit._reading.cells import count_rows, listing, spell
from curekit._reading.column import Column, Mask
from curekit._reading.labels import as_option, cell_labels
from curekit._reading.missing import is_no_value
from curekit._reading.numbers import is_number
from curekit._reading.table import Picker, Table, title_key

Codes = NDArray[np.intp]

_PERSON = "(patients?|subjects?|participants?|person|individual|animal|cases?|paciente|pat|pt|subj)"
# Titles without their spaces and signs, the surest first: SUBJID may repeat across sites, and `id` may number rows.
_IDENTIFIERS = (
    "usubjid|uniquesubjectidentifier",
    f"(.*(patient|subject|participant)|{_PERSON})(submitter|case)?(id|identifier|barcode)|id{_PERSON}|mrn",
    f"recordid|submitterid|{_PERSON}(no|nr|num|number|code)",
    "p?id|patient|subject|participant",
)
# These mark an export of REDCap, whose first column names the record.
_REDCAP = re.compile("redcap.*|event.?name|repeat.?instrument", re.IGNORECASE)
# Under any other title, a column is an identifier only if its rows show it. Those of a pair are different subjects.
_NUMBERING = re.compile(r"(\b|_)(id|no|nr)\W*$|num(b|m)er$", re.IGNORECASE)
_PAIRING = re.compile("pair|match|twin|litter|block|strat|cluster|fam|unnamed|index", re.IGNORECASE)
_FEWEST_UNTITLED, _MOST_ROWS_UNTITLED = 10, 6
_AT_RISK = re.compile(r".*(risk|risiko|risque|riesgo|risco)|beg\W*total|(number\W*)?left", re.IGNORECASE)
_STATUS = re.compile(
    r"([^\W_]+[\W_])?(event|status|cens(or(ed)?)?|cnsr|dead|died|relapsed?)|delta|death", re.IGNORECASE
)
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
        return cls(identifier, np.where(rows, _label_codes(identifier, map(spell, identifier.cells)), -1))

    def within(self, by: Column, warnings: list[str]) -> Self:
        """Groups are analysed apart, so a subject counts once in each."""
        pairs = pd.factorize(self.codes * (len(by.cells) + 1) + _label_codes(by, cell_labels(by)) + 1)[0]
        if self.varying(by).any():
            warnings.append(f"Some subjects are in more than one group of '{by.name}', and count once in each.")
        return attrs.evolve(self, codes=np.where(self.codes < 0, -1, pairs))

    def varying(self, column: Column) -> Mask:
        """The rows of the subjects who have two different values in the column."""
        differs = (self.codes >= 0) & ~column.empty & (column.codes != column.codes[self._first(~column.empty)])
        return np.isin(self.codes, self.codes[differs])

    def completed(self, column: Column, warnings: list[str], among: Mask | bool = True) -> Column:
        """An empty cell takes the subject's value, since a longitudinal export has each field in one row only.

        Only the rows `among` those marked are filled.
        """
        donors = self._first(~column.empty)
        gaps = column.empty & among & (donors >= 0)
        if not gaps.any():
            return column
        warnings.append(
            f"In column '{column.name}', --id fills the empty cell of {count_rows(int(gaps.sum()))} from another "
            "row of the same subject."
        )
        return attrs.evolve(column, values=column.values[np.where(gaps, donors, np.arange(len(gaps)))])

    def join(
        self,
        entry: Array,
        time: Array,
        event: Mask,
        at_exit: Iterable[tuple[str, Any]],
        fixed: Iterable[tuple[str, Any]],
    ) -> tuple[Mask, Mask, Array]:
        """The rows that repeat another, those that a later row continues, and each subject's first entry.

        Two rows of a subject must agree in all the named values, each (rows,). But if one enters as the other exits,
        they are pieces of one follow-up, and may differ in those `at_exit`.
        """
        order = np.lexsort((time, entry, self.codes))
        is_pair = (np.diff(self.codes[order]) == 0) & (self.codes[order[1:]] >= 0)
        earlier, later = order[:-1][is_pair], order[1:][is_pair]
        follows = np.isclose(time[earlier], entry[later], atol=0) & (entry[earlier] < time[later])

        def refuse(pairs: Mask, problem: str, remedy: str) -> None:
            if pairs.any():
                rows, place = sorted([int(earlier[pairs][0]), int(later[pairs][0])]), self.identifier.place
                raise InputError(
                    f"Subject {self.identifier.show(rows[0])} of column '{self.identifier.name}' has rows that "
                    f"{problem}: {place(rows[0])} and {place(rows[1])}. {remedy}"
                )

        def differ(values: Any) -> Mask:
            codes = pd.factorize(values)[0]
            return np.not_equal(codes[earlier], codes[later])

        choose = "Keep one kind of row with --where, or correct them."
        pieces = "Start–stop rows need their starts as --entry, and each must start where the one before it stops."
        for name, values in at_exit:
            refuse(differ(values) & ~follows, f"disagree in '{name}'", f"{choose} {pieces}")
        for name, values in fixed:
            refuse(differ(values), f"disagree in '{name}'", f"{choose} A cure model needs the value at time 0.")
        refuse(follows & event[earlier], "go on after an event", "Keep the rows up to each subject's first event.")
        rows = np.arange(time.size)
        first_entry = np.where(self.codes < 0, entry, pd.Series(entry).groupby(self.codes).transform("min"))
        return np.isin(rows, earlier[~follows]), np.isin(rows, earlier[follows]), first_entry

    def _first(self, among: Mask) -> Codes:
        """For each row, its subject's first row among those marked; -1 if there is none."""
        marked = pd.Series(np.arange(among.size)).where(among & (self.codes >= 0))
        return marked.groupby(self.codes).transform("min").fillna(-1).to_numpy(np.intp)


def _label_codes(column: Column, labels: Iterable[str]) -> Codes:
    return column.spread(pd.factorize(np.array(list(labels), dtype=object))[0], -1, np.intp)


def likely_identifier(header: Sequence[str]) -> list[int]:
    """The position of the column whose title says that it names the subjects, if there is one."""
    titles = [re.sub(r"[\W_]", "", title.casefold()) for title in header]
    found = [index for pattern in _IDENTIFIERS for index, title in enumerate(titles) if re.fullmatch(pattern, title)]
    return found[:1] or ([0] if any(map(_REDCAP.fullmatch, header)) else [])


def telling_columns(header: Sequence[str]) -> list[int]:
    """The positions of the columns that can show what a row stands for. The likeliest identifier comes first."""
    titled = [at for at, title in enumerate(header) if title.strip()]
    identifiers = likely_identifier(header) + [at for at in titled if _NUMBERING.search(header[at])] + titled
    others = [at for at in titled if any(kind.fullmatch(header[at]) for kind in (_AT_RISK, _STATUS, _REDCAP))]
    return identifiers[:1] + others


def refuse_curve(spare: Mapping[str, Any]) -> None:
    """Refuse a table whose number at risk falls from row to row, and by more subjects than there are rows."""
    for name in filter(_AT_RISK.fullmatch, spare):
        falls = -np.diff(pd.to_numeric(pd.Series(spare[name]), errors="coerce").dropna().to_numpy(float), append=0)
        if (
            falls.size > 2
            and np.mean(falls >= 0) > 0.8
            and np.mean(falls > 0) > 0.5
            and falls[falls > 0].sum() > falls.size
        ):
            raise InputError(
                f"Column '{name}' counts subjects at risk, so this is a Kaplan–Meier table, whose rows are times and "
                "not subjects. Use the subjects' own rows. Or make one row for the events and one for the censored at "
                "each time, with the columns time, event (1 or 0) and count, and give --weights count."
            )


def refuse_unused_status(spare: Mapping[str, Any], rows: Codes) -> None:
    """For intervals of which none is open and some have equal ends, which is how a status marks the censored."""
    for name in filter(_STATUS.fullmatch, spare):
        if 1 < len(labels := cell_labels(_spare_column(name, spare[name], rows))) < 5:
            event = as_option("--event", [name])
            raise InputError(
                f"No interval is open, so every row would be an event, but column '{name}' holds {listing(labels)}. "
                f"If that is the status, give {event}, and its value for the censored with --censored. "
                f"If all rows are events, give {event} {as_option('--event-value', labels)}."
            )


def refuse_repeats(
    table: Table, groups: Iterable[Codes], continues: Mask, read_spare: Callable[[Picker], Mapping[str, Any]]
) -> None:
    """Refuse an identifier that repeats within any of the `groups` of rows.

    `continues` marks the rows that enter as the row above them exits.
    """
    spare, name = table.spare, next(iter(table.spare), "")
    is_titled = bool(likely_identifier(list(spare)))
    if not is_titled and (not name or _PAIRING.search(name) or title_key(name) in map(title_key, table.columns)):
        return
    for rows in groups:
        subjects = _repeating_subjects(name, spare[name], rows)
        if subjects is not None and (is_titled or _repeat_regularly(subjects, continues[rows])):
            rows, subjects = rows[subjects >= 0], subjects[subjects >= 0]
            others = read_spare(lambda header: range(min(len(header), _MOST_CELLS_SEARCHED // len(spare[name]))))
            raise InputError(
                f"Column '{name}' repeats: {count_rows(rows.size)} have {np.unique(subjects).size:,} different values. "
                f"{_way_to_choose(others, rows, subjects)}If a subject's rows are copies, or start–stop pieces with "
                f"--entry, give {as_option('--id', [name])}. If each row is a subject of its own, give --id none."
            )


def _repeating_subjects(name: str, cells: Any, rows: Codes) -> Codes | None:
    """The subject of each of the `rows`, or -1; but None unless the column is an identifier that repeats."""
    with suppress(InputError, TypeError, NotImplementedError):  # lists or records, which identify nobody
        if len(pd.unique(cells if len(rows) == len(cells) else cells.take(rows))) < len(rows):
            column = _spare_column(name, cells, rows)
            known = (-1 if is_no_value(spell(cell)) else index for index, cell in enumerate(column.cells))
            codes = column.spread(known, -1, np.intp)
            count = np.unique(codes[codes >= 0]).size
            if count >= _FEWEST_SUBJECTS and count < np.sum(codes >= 0) <= _MOST_ROWS_EACH * count:
                return codes
    return None


def _repeat_regularly(subjects: Codes, continues: Mask) -> bool:
    """Whether nearly all values have the same few rows, as with endpoints, or their rows continue one another."""
    sizes = np.bincount(np.bincount(subjects[subjects >= 0]))  # how many values have 0, 1, 2... rows
    repeats = np.diff(subjects, prepend=-2) == 0
    is_even = sizes[2 : _MOST_ROWS_UNTITLED + 1].max(initial=0) >= max(_FEWEST_UNTITLED, 0.9 * sizes[1:].sum())
    return bool(is_even or continues[repeats].sum() >= max(_FEWEST_UNTITLED, 0.9 * repeats.sum()))


def _spare_column(name: str, cells: Any, rows: Codes) -> Column:
    return Column.of(name, pd.Series(cells.take(rows)))


def _way_to_choose(others: Mapping[str, Any], rows: Codes, subjects: Codes) -> str:
    """A sentence on the column with the fewest values that differs between all rows of a subject, if any does.

    A column of numbers that fewer and fewer subjects reach only counts the pieces of a follow-up.
    """
    telling = []
    for name, cells in others.items():
        with suppress(InputError):
            column = _spare_column(name, cells, rows)
            kinds = len(column.cells) + 1
            if (
                kinds <= min(_MOST_KINDS, rows.size / 2 + 1)
                and np.unique(subjects * kinds + column.codes).size == rows.size
            ):
                is_even = column.counts.min() > 0.9 * column.counts.max()
                telling += [column] if is_even or not all(map(is_number, column.cells)) else []
    if not telling:
        return ""
    # CDISC has PARAM and PARAMN beside PARAMCD, which is the one to type.
    best = min(telling, key=lambda column: (column.name.upper() != "PARAMCD", len(column.cells)))
    labels = cell_labels(best)
    return (
        f"If a subject's rows are of the kinds {listing(labels, most=5)} in column '{best.name}', choose one, as in "
        f"{as_option('--where', labels[:1], best)}. "
    )
