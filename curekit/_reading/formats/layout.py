"""What text files and worksheets share: a header near the top, empty rows, comments, and notes at the foot."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from curekit._errors import InputError
from curekit._limits import require_rows
from curekit._reading.cells import count_rows, spell
from curekit._reading.column import Column, plain_place
from curekit._reading.missing import is_no_value
from curekit._reading.numbers import is_number, parse_number
from curekit._reading.table import Request, Table

HEADER_SEARCH_ROWS = 100
_BATCH = 200  # rows, which is also the longest footer
_SUMS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal")
_MEANS = ("mean", "average", "mittelwert", "moyenne")

Row = Sequence[Any]
Numbered = tuple[int, Row]


class Score(NamedTuple):
    """How much a row looks like the header. cBioPortal repeats some of the names in a comment above it."""

    found: int
    is_plain: bool
    filled: int


def find_header(rows: Iterable[Row], request: Request) -> tuple[Score, int]:
    """The score of the row that looks most like the header, and the number of rows above it."""
    best, skip = Score(-1, False, 0), 0
    is_required = any(all(need.readings) for need in request.needs)  # if no column is, every row meets the needs
    for index, row in enumerate(rows):
        if best[:2] == (len(request.needs), True) and index > skip + 2:
            break
        titles = list(map(spell, row))
        found = request.count_found(titles)
        filled = sum(bool(title) if found and is_required else title[:1].isalpha() for title in titles)
        if (score := Score(found, bool(found) and not is_marked(row), filled)) > best:
            best, skip = score, index
    return best, skip


def is_marked(row: Row) -> bool:
    """Whether a row begins as a comment does, which a spreadsheet's #N/A does not."""
    return bool(row) and isinstance(row[0], str) and row[0].startswith("#") and not is_no_value(row[0].strip())


def collect(header: Row, rows: Iterator[Numbered], request: Request, word: str) -> Table:
    """The wanted columns of the numbered `rows` under a header. `word` is what the numbers count, such as "line"."""
    titles = list(map(spell, header))
    positions, spare = request.locate(titles), request.locate_spare(titles)
    width, named = len(titles), max(index for index, title in enumerate(titles) if title) + 1
    top = list(islice(rows, HEADER_SEARCH_ROWS))
    headings = [top.pop(0)[1] for _ in range(request.count_headings([row for _, row in top[:2]]))]
    openings = [spell(row[0]) for _, row in top if _fits(row, named)]
    cells: dict[int, list[Any]] = {position: [] for position in (*positions.values(), *spare.values())}
    numbers = array("q")

    def keep(batch: Sequence[Numbered]) -> None:
        numbers.extend(map(itemgetter(0), batch))
        even = [row if len(row) == width else _evened(row, named, width, f"{word} {number}") for number, row in batch]
        for position, column in cells.items():
            column.extend(map(itemgetter(position), even))

    # The latest rows are held back, since they may turn out to be a footer.
    rows, held, comments = chain(top, rows), list[Numbered](), 0
    while batch := list(islice(rows, _BATCH)):
        if not _are_plain(batch):
            filled = [(number, row) for number, row in batch if _filled(row)]
            batch = [(number, row) for number, row in filled if not _is_comment(row, named, openings, word, number)]
            comments += len(filled) - len(batch)
        held += batch
        keep(held[:-_BATCH])
        del held[:-_BATCH]
    footer: list[Numbered] = []
    while held and _may_be_footer(held[-1][1], named, width, request):
        footer.insert(0, held.pop())
    keep(held)
    wanted = {position: cells[position] for position in positions.values()}
    while any(_is_subject(row, wanted, openings) for _, row in footer):
        keep([footer.pop(0)])

    require_rows(len(numbers))
    skipped = {"notes or totals under the table": len(footer), "marked as comments": comments}
    note = f"Left out {count_rows(len(footer))} of notes or totals under the table, from {word}"
    return Table(
        {name: Column.of(name, pd.Series(cells[index], dtype=object)) for name, index in positions.items()},
        place=lambda row: f"{plain_place(row)} ({word} {numbers[row]})",
        skipped={reason: count for reason, count in skipped.items() if count},
        warnings=(f"{note} {footer[0][0]} on.",) if footer else (),
        above=headings,
        spare={title: np.array(cells[index], dtype=object) for title, index in spare.items()},
    )


def _are_plain(batch: Sequence[Numbered]) -> bool:
    """Whether no row can be empty or a comment. To see that of many rows at once is several times as fast."""
    firsts = [str(row[0]).strip() if row else "" for _, row in batch]
    return all(firsts) and "#" not in "".join(firsts)


def _filled(row: Row) -> list[Any]:
    return [cell for cell in row if cell != "" and str(cell).strip()]


def _fits(row: Row, named: int) -> bool:
    """Whether a row has a cell for each title, and more than a single remark in them."""
    return len(row) >= named and len(_filled(row)) >= min(named, 2)


def _are_mostly_numbers(cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_number, cells)) > len(cells)


def _is_comment(row: Row, named: int, openings: Sequence[str], word: str, number: int) -> bool:
    """A comment begins with "#", but so does an identifier such as "#12". `openings` begin the top rows."""
    if not is_marked(row):
        return False
    unmarked = [cell for cell in openings if not cell.startswith("#")]
    if not _fits(row, named) or _are_mostly_numbers(unmarked):
        return True
    marked_share = 1 - len(unmarked) / max(len(openings), 1)
    if row[0][1:2] in " #" or not any(map(is_number, row[1:])):  # it reads as prose
        return marked_share <= 0.5
    if marked_share < 0.25:
        raise InputError(
            f"{word.capitalize()} {number} begins with '#', but fits the table. If it is a comment, put a space after "
            "the '#'. If it is data, remove the '#'."
        )
    return False


def _first_word(row: Row) -> str:
    return str(row[0]).strip(" :").lower()


def _may_be_footer(row: Row, named: int, width: int, request: Request) -> bool:
    """Whether a row is called a total, or is a note: words in one cell, or words that a separator has split."""
    if request.may_have_totals and _first_word(row) in (*_SUMS, *_MEANS):
        return True
    first, *others = map(spell, _filled(row))
    is_split = len(row) != width and (":" in first or not any(map(is_number, others)))
    return named > 1 and any(map(str.isalpha, first)) and not is_number(first) and (is_split or not others)


def _is_subject(row: Row, above: dict[int, list[Any]], openings: Sequence[str]) -> bool:
    """Whether a last row begins with a label, as in "total" gastrectomy, and holds no sum or mean of those `above`."""
    word = _first_word(row)
    if word not in (*_SUMS, *_MEANS) or len(row) <= max(above) or _are_mostly_numbers(openings):
        return False
    if [cell.lower() for cell in openings].count(word) > 1:
        return True
    for position in above.keys() - {0}:
        last, *values = (parse_number(str(cell).replace(",", ".")) for cell in (row[position], *above[position]))
        known = pd.Series(values, dtype=float).dropna()
        is_summary = last > max(known.max(), 0.9 * known.sum()) if word in _SUMS else abs(last - known.mean()) < 0.051
        if is_summary or not spell(row[position]):
            return False
    return True


def _evened(row: Row, named: int, width: int, place: str) -> Row:
    """A row may lack the cells that have no title, or have empty ones to spare. Otherwise its values have slipped."""
    if len(row) < named:
        remedy = "Keep the separators around empty cells, and check that the file is one table and is not cut short."
    elif _filled(row[width:]):
        remedy = (
            "Put quotes around values that hold the separator, such as numbers with a decimal comma. If each row "
            "begins with its name, give that column a title."
        )
    else:
        return [*row, *[""] * width]
    raise InputError(f"{place.capitalize()} has {len(row)} fields, but the header has {width}. {remedy}")
