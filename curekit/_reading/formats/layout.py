"""What text files and worksheets share: a header near the top, empty rows, comments, and notes at the foot."""

import math
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from curekit._errors import InputError
from curekit._limits import require_rows
from curekit._reading.cells import count_rows, quote, spell
from curekit._reading.column import Column, plain_place
from curekit._reading.missing import is_no_value
from curekit._reading.numbers import is_number, parse_number
from curekit._reading.table import Request, Table

HEADER_SEARCH_ROWS = 100
_SUMS = frozenset({"total", "totals", "grand total", "sum"})
_SUMMARIES = _SUMS | {"mean", "average"}
# A column with no more values than these, each in two rows or more on average, holds codes such as a status.
_MOST_CODES = 5

Row = Sequence[Any]
Numbered = tuple[int, Row]


class HeaderScore(NamedTuple):
    """How much a row looks like the header. cBioPortal repeats some of the names in a comment above it."""

    found: int
    is_plain: bool
    filled: int


def titles(row: Row) -> list[str]:
    """A row's cells as the names of columns."""
    return ["" if cell is None else spell(cell) for cell in row]


def header_score(row: Row, request: Request) -> HeaderScore:
    names = titles(row)
    found = request.count_found(names)
    return HeaderScore(found, bool(found) and not is_marked(row), sum(map(bool, names)))


def is_marked(row: Row) -> bool:
    """Whether a row begins as a comment does, which a spreadsheet's #N/A does not."""
    return bool(row) and isinstance(row[0], str) and row[0].startswith("#") and not is_no_value(row[0].strip())


def collect(header: Row, rows: Iterable[Numbered], request: Request, *, ragged: bool, word: str) -> Table:
    """The wanted columns of the numbered `rows` under a header.

    A worksheet's rows may be `ragged`, since its cells cannot slip into another column. `word` is what the
    rows' numbers count, such as "line".
    """
    names = titles(header)
    positions, spare = request.locate(names), request.locate_spare(names)
    width, named = len(names), max(index for index, name in enumerate(names) if name) + 1
    cells: dict[int, list[Any]] = {position: [] for position in (*positions.values(), *spare.values())}
    wanted = {position: cells[position] for position in positions.values()}
    rows = iter(rows)
    top = _below_headings(list(islice(rows, HEADER_SEARCH_ROWS)))
    body = _Body(None if ragged else width, named, wanted, _SUMMARIES if request.may_have_totals else frozenset(), top)
    numbers, filling = array("q"), list(cells.items())
    for number, row in body.rows(chain(top, rows)):
        if len(row) != width:
            if not ragged and (len(row) < named or not _is_blank(row[width:])):
                raise _uneven_row(f"{word} {number}", len(row), width)
            row = [*row[:width], *[None] * (width - len(row))]
        numbers.append(number)
        for position, column in filling:
            column.append(row[position])
    require_rows(len(numbers))
    skipped = {"notes or totals under the table": len(body.footer), "marked as comments": body.comments}
    warnings = [_footer_warning(body.footer, word)] if body.footer else []
    if body.marked and not body.marks_are_labels:
        warnings.append(
            f"{word.capitalize()} {body.marked[0]} begins with '#' but fits the table, and is read as data. "
            "If such rows are comments, delete them, or put a space after the '#'."
        )
    return Table(
        {name: Column.of(name, pd.Series(cells[index], dtype=object)) for name, index in positions.items()},
        place=lambda row: f"{plain_place(row)} ({word} {numbers[row]})",
        skipped={reason: count for reason, count in skipped.items() if count},
        warnings=tuple(warnings),
        spare={title: np.array(cells[index], dtype=object) for title, index in spare.items()},
    )


def _below_headings(top: list[Numbered]) -> list[Numbered]:
    """TCGA's clinical files have up to two more rows of headings, the last of which gives each column's CDE_ID."""
    for count, (_, row) in enumerate(top[:2], 1):
        if row and all(str(cell).startswith("CDE_ID:") for cell in row):
            return top[count:]
    return top


class _Body:
    """Tells the rows of data from the rest. `above` has the wanted cells of those that it has let through."""

    def __init__(
        self,
        width: int | None,
        named: int,
        above: Mapping[int, list[Any]],
        summaries: frozenset[str],
        top: Sequence[Numbered],
    ) -> None:
        self.width, self.named, self.above, self.summaries = width, named, above, summaries
        fitting = [row for _, row in top if self._fits(row)]
        self.marks_are_labels = 2 * sum(map(is_marked, fitting)) > len(fitting)
        self.opens_with_numbers = 2 * sum(not math.isnan(_amount(row[0])) for row in fitting) > len(fitting)
        self.footer: list[Numbered] = []
        self.comments = 0
        self.marked: list[int] = []
        """The numbers of the rows that begin with "#" and are taken as data."""

    def rows(self, rows: Iterable[Numbered]) -> Iterator[Numbered]:
        """Notes and totals wait in `footer`, and stay there unless data follow them."""
        footer, seen = self.footer, set()
        for numbered in rows:
            number, row = numbered
            is_full = len(row) > 1 and (row[1].strip() if type(row[1]) is str else row[1] is not None)
            if not is_full and _is_blank(row):
                continue
            opening = row[0].strip(" :").lower() if isinstance(row[0], str) else ""
            if "#" in opening and is_marked(row):
                if self._is_comment(row):
                    self.comments += 1
                    continue
                self.marked.append(number)
            if opening in self.summaries:
                # A table has one total, so a "total" that occurs again is a label, as in "total gastrectomy".
                is_footer = opening not in seen
                seen.add(opening)
            else:
                is_footer = not is_full and self.named > 1 and _is_note(row)
            if is_footer and len(footer) < HEADER_SEARCH_ROWS:
                footer.append(numbered)
                continue
            if footer:
                yield from footer
                footer.clear()
            yield numbered
        while footer and any(self._is_subject(row) for _, row in footer):
            yield footer.pop(0)

    def _fits(self, row: Row) -> bool:
        has_width = self.width is None or (len(row) >= self.named and _is_blank(row[self.width :]))
        return has_width and not _is_blank(row[1:] if self.named > 1 else row)

    def _is_comment(self, row: Row) -> bool:
        """For a row that begins with "#", as an identifier such as "#12" also does."""
        if not self._fits(row):
            return True
        rest = row[0][1:]
        return not self.marks_are_labels and (
            rest[:1] in " #"
            or (self.opens_with_numbers and (0 in self.above or is_number(rest)))
            or (" " in rest and not any(is_number(spell(cell)) for cell in row[1:]))
        )

    def _is_subject(self, row: Row) -> bool:
        """Whether a last row that begins with a word such as "Total" holds a subject's values, and no totals."""
        word = row[0].strip(" :").lower()
        if word not in self.summaries or len(row) <= max(self.above) or self.opens_with_numbers:
            return False
        others = {position: cells for position, cells in self.above.items() if position}
        return all(_is_filled(row[at]) and _is_like(row[at], cells, word in _SUMS) for at, cells in others.items())


def _is_like(cell: Any, above: Sequence[Any], is_sum: bool) -> bool:
    """Whether a cell is one more of those above it, rather than their sum or mean."""
    values = np.array([_amount(each) for each in above])
    value, values = _amount(cell), values[~np.isnan(values)]
    known = {spell(each) for each in set(above) if _is_filled(each)}
    if len(known) <= min(_MOST_CODES, len(above) / 2):
        return spell(cell) in known or value in values
    if math.isnan(value) or values.size < 2:
        return not values.size or not math.isnan(value)
    if is_sum:
        return bool(value <= values.max() or value < 0.9 * values.sum())
    rounding = 0.5 if value.is_integer() else 0.05
    return bool(abs(value - values.mean()) > rounding)


def _amount(cell: Any) -> float:
    cell = cell.strip() if isinstance(cell, str) else cell
    return value if not math.isnan(value := parse_number(cell, ".")) else parse_number(cell, ",")


def _is_filled(cell: Any) -> bool:
    return bool(cell.strip()) if isinstance(cell, str) else cell is not None


def _is_blank(row: Row) -> bool:
    """Filtering is the quick way through a sheet whose formatting runs on for thousands of empty columns."""
    return not any(map(_is_filled, filter(None, row))) and 0 not in set(row)


def _is_note(row: Row) -> bool:
    """Text in the first cell, and nothing else."""
    return isinstance(row[0], str) and _is_blank(row[1:]) and not is_number(row[0].strip())


def _footer_warning(held: Sequence[Numbered], word: str) -> str:
    number, row = held[0]
    return f"Left out {count_rows(len(held))} of notes or totals at the end ({word} {number}: {quote(row[0])})."


def _uneven_row(place: str, found: int, expected: int) -> InputError:
    remedy = (
        "Put quotes around values that hold the separator, such as numbers with a decimal comma."
        if found > expected
        else "Keep the separators around empty cells, and check that the file is not cut short."
    )
    return InputError(f"{place.capitalize()} has {found} fields, but the header has {expected}. {remedy}")
