"""What text files and worksheets share: a header near the top, empty rows, and notes at the foot."""

from array import array
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from curekit._errors import InputError
from curekit._limits import MAX_ROWS, require_rows
from curekit._reading.cells import count_rows, quote, spell
from curekit._reading.column import Column, plain_place
from curekit._reading.numbers import is_number
from curekit._reading.table import Request, Table

HEADER_SEARCH_ROWS = 100
_SUMMARIES = frozenset({"total", "totals", "grand total", "sum", "mean", "average"})

Row = Sequence[Any]


def titles(row: Row) -> list[str]:
    """A row's cells as the names of columns."""
    return ["" if cell is None else spell(cell) for cell in row]


def header_score(row: Row, request: Request) -> tuple[int, int]:
    """How much a row looks like the header: the wanted columns that it names, and then its filled cells."""
    names = titles(row)
    return request.count_found(names), sum(map(bool, names))


def collect(
    header: Row, rows: Iterable[tuple[int, Row]], request: Request, *, ragged: bool, word: str
) -> Table:
    """The wanted columns of the numbered `rows` under a header.

    A worksheet's rows may be `ragged`, since its cells cannot slip into another column. `word` is what the
    rows' numbers count, such as "line".
    """
    names = titles(header)
    positions = request.locate(names)
    named = max(index for index, name in enumerate(names) if name) + 1
    cells: dict[int, list[Any]] = {position: [] for position in positions.values()}
    numbers = array("q")
    # Rows that would be notes or totals if nothing but their like followed them.
    held: list[tuple[int, Row]] = []
    summaries_are_labels = False

    def add(number: int, row: Row) -> None:
        if len(row) != len(names):
            if not ragged and (len(row) < named or any(titles(row[len(names) :]))):
                raise _uneven_row(f"{word} {number}", len(row), len(names))
            row = [*row, *[None] * (len(names) - len(row))]
        numbers.append(number)
        for position, column in cells.items():
            column.append(row[position])

    for number, row in rows:
        if number > MAX_ROWS:
            require_rows(number - HEADER_SEARCH_ROWS)
        if _is_blank(row):
            continue
        if len(held) < HEADER_SEARCH_ROWS and (
            (named > 1 and _is_note(row)) or (not summaries_are_labels and _is_summary(row))
        ):
            held.append((number, row))
            continue
        for earlier in held:
            summaries_are_labels |= _is_summary(earlier[1])
            add(*earlier)
        held.clear()
        add(number, row)

    require_rows(len(numbers))
    columns = {
        name: Column.of(name, pd.Series(cells[index], dtype=object)) for name, index in positions.items()
    }
    return Table(
        columns,
        place=lambda row: f"{plain_place(row)} ({word} {numbers[row]})",
        skipped={"notes or totals under the table": len(held)} if held else {},
        warnings=(_footer_warning(held, word),) if held else (),
    )


def _is_filled(cell: Any) -> bool:
    return cell is not None and (not isinstance(cell, str) or bool(cell.strip()))


def _is_blank(row: Row) -> bool:
    return not any(map(_is_filled, row))


def _is_note(row: Row) -> bool:
    """Text in the first cell, and nothing else."""
    if len(row) > 1 and _is_filled(row[1]):
        return False
    return isinstance(row[0], str) and _is_blank(row[1:]) and not is_number(row[0].strip())


def _is_summary(row: Row) -> bool:
    return isinstance(row[0], str) and row[0].strip(" :").lower() in _SUMMARIES


def _footer_warning(held: Sequence[tuple[int, Row]], word: str) -> str:
    number, row = held[0]
    return (
        f"Left out {count_rows(len(held))} of notes or totals at the end ({word} {number}: {quote(row[0])})."
    )


def _uneven_row(place: str, found: int, expected: int) -> InputError:
    remedy = (
        "Put quotes around values that hold the separator, such as numbers with a decimal comma."
        if found > expected
        else "Keep the separators around empty cells, and check that the file is not cut short."
    )
    return InputError(f"{place.capitalize()} has {found} fields, but the header has {expected}. {remedy}")
