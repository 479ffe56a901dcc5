"""What text files and worksheets share: a header near the top, empty rows, and notes at the foot."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from curekit._errors import InputError
from curekit._limits import require_rows
from curekit._reading.cells import count_rows, quote, spell
from curekit._reading.column import Column, plain_place
from curekit._reading.numbers import is_number
from curekit._reading.table import Request, Table

HEADER_SEARCH_ROWS = 100
_SUMMARIES = frozenset({"total", "totals", "grand total", "sum", "mean", "average"})

Row = Sequence[Any]
Numbered = tuple[int, Row]


def titles(row: Row) -> list[str]:
    """A row's cells as the names of columns."""
    return ["" if cell is None else spell(cell) for cell in row]


def header_score(row: Row, request: Request) -> tuple[int, int]:
    """How much a row looks like the header: the wanted columns that it names, and then its filled cells."""
    names = titles(row)
    return request.count_found(names), sum(map(bool, names))


def collect(header: Row, rows: Iterable[Numbered], request: Request, *, ragged: bool, word: str) -> Table:
    """The wanted columns of the numbered `rows` under a header.

    A worksheet's rows may be `ragged`, since its cells cannot slip into another column. `word` is what the
    rows' numbers count, such as "line".
    """
    names = titles(header)
    positions = request.locate(names)
    width, named = len(names), max(index for index, name in enumerate(names) if name) + 1
    cells: dict[int, list[Any]] = {position: [] for position in positions.values()}
    numbers = array("q")
    footer: list[Numbered] = []
    for number, row in _body(rows, footer, has_notes=named > 1):
        if len(row) != width:
            if not ragged and (len(row) < named or not _is_blank(row[width:])):
                raise _uneven_row(f"{word} {number}", len(row), width)
            row = [*row, *[None] * (width - len(row))]
        numbers.append(number)
        for position, column in cells.items():
            column.append(row[position])
    require_rows(len(numbers))
    return Table(
        {name: Column.of(name, pd.Series(cells[index], dtype=object)) for name, index in positions.items()},
        place=lambda row: f"{plain_place(row)} ({word} {numbers[row]})",
        skipped={"notes or totals under the table": len(footer)} if footer else {},
        warnings=(_footer_warning(footer, word),) if footer else (),
    )


def _body(rows: Iterable[Numbered], footer: list[Numbered], *, has_notes: bool) -> Iterator[Numbered]:
    """The rows of data. Notes and totals wait in `footer`, and stay there unless data follow them."""
    summaries: set[str] = set()
    for number, row in rows:
        if _is_blank(row):
            continue
        summary = _summary(row)
        # A table has one total, so a "total" that occurs again is a label, as in "total gastrectomy".
        is_footer = summary not in summaries if summary else has_notes and _is_note(row)
        if summary:
            summaries.add(summary)
        if is_footer and len(footer) < HEADER_SEARCH_ROWS:
            footer.append((number, row))
            continue
        if footer:
            yield from footer
            footer.clear()
        yield number, row


def _is_filled(cell: Any) -> bool:
    return cell is not None and (not isinstance(cell, str) or bool(cell.strip()))


def _is_blank(row: Row) -> bool:
    return not any(map(_is_filled, row))


def _is_note(row: Row) -> bool:
    """Text in the first cell, and nothing else."""
    if len(row) > 1 and _is_filled(row[1]):
        return False
    return isinstance(row[0], str) and _is_blank(row[1:]) and not is_number(row[0].strip())


def _summary(row: Row) -> str | None:
    """The word, such as "total", with which a row of totals begins."""
    word = row[0].strip(" :").lower() if isinstance(row[0], str) else None
    return word if word in _SUMMARIES else None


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
