"""What text files and worksheets share: a header near the top, empty rows, comments, and notes at the foot."""

from array import array
from collections import deque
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
_BATCH = 200
_SUMS, _MEANS = ("total", "totals", "grand total", "sum"), ("mean", "average")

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
    for index, row in enumerate(rows):
        if best[:2] == (len(request.needs), True) and index > skip + 2:
            break
        titles = list(map(spell, row))
        found = request.count_found(titles)
        filled = sum(bool(title) if found else title[:1].isalpha() for title in titles)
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
    cells: dict[int, list[Any]] = {position: [] for position in (*positions.values(), *spare.values())}
    top = list(islice(rows, HEADER_SEARCH_ROWS))
    del top[: max((at for at, (_, row) in enumerate(top[:2], 1) if request.is_heading(row)), default=0)]
    openings = [spell(row[0]) for _, row in top if len(row) >= named and len(_filled(row)) > (named > 1)]
    summaries = {*_SUMS, *_MEANS} if request.may_have_totals else set()
    numbers, comments, footer, filling = array("q"), 0, deque[Numbered](), list(cells.items())

    def keep(number: int, row: Row) -> None:
        if len(row) != width:
            if len(row) < named or _filled(row[width:]):
                raise _uneven_row(f"{word} {number}", len(row), width)
            row = [*row, *[""] * width]
        numbers.append(number)
        for position, column in filling:
            column.append(row[position])

    def doubtful_rows(rows: Iterator[Numbered]) -> Iterator[Numbered]:
        """A batch of rows that are plainly data is kept at once, which is several times as fast."""
        while batch := list(islice(rows, _BATCH)):
            places, lines = zip(*batch, strict=True)
            if footer or not _are_plain(lines, width):
                yield from batch
                continue
            numbers.extend(places)
            for position, column in filling:
                column.extend(map(itemgetter(position), lines))

    for number, row in doubtful_rows(chain(top, rows)):
        opening = str(row[0]).strip(" :").lower() if row else ""
        is_full = len(row) == width > 1 and opening and str(row[1]).strip()
        if not is_full and not _filled(row):
            continue
        if "#" in opening and is_marked(row) and _is_comment(row, named, openings, f"{word} {number}"):
            comments += 1
        elif opening in summaries or (not is_full and named > 1 and _is_note(row, width)):
            footer.append((number, row))  # it stays there unless data follow
        else:
            while footer:
                keep(*footer.popleft())
            keep(number, row)
    wanted = {position: cells[position] for position in positions.values()}
    while any(_is_subject(row, wanted, openings) for _, row in islice(footer, HEADER_SEARCH_ROWS)):
        keep(*footer.popleft())
    require_rows(len(numbers))
    skipped = {"notes or totals under the table": len(footer), "marked as comments": comments}
    note = f"Left out {count_rows(len(footer))} of notes or totals under the table, from {word}"
    return Table(
        {name: Column.of(name, pd.Series(cells[index], dtype=object)) for name, index in positions.items()},
        place=lambda row: f"{plain_place(row)} ({word} {numbers[row]})",
        skipped={reason: count for reason, count in skipped.items() if count},
        warnings=(f"{note} {footer[0][0]} on.",) if footer else (),
        spare={title: np.array(cells[index], dtype=object) for title, index in spare.items()},
    )


def _are_plain(rows: Sequence[Row], width: int) -> bool:
    """Whether each row has the header's width, begins with two filled cells, and is no comment and no total."""
    if width < 2 or set(map(len, rows)) != {width}:
        return False
    firsts, seconds = (list(map(str.strip, map(str, map(itemgetter(at), rows)))) for at in (0, 1))
    text = " ".join(firsts).lower()
    return all(firsts) and all(seconds) and not any(word in text for word in ("#", *_SUMS, *_MEANS))


def _filled(row: Row) -> list[Any]:
    return [cell for cell in row if cell != "" and str(cell).strip()]


def _is_comment(row: Row, named: int, openings: Sequence[str], place: str) -> bool:
    """For a row that begins with "#", as an identifier such as "#12" also does. `openings` begin the top rows."""
    plain = [cell for cell in openings if not cell.startswith("#")]
    if len(row) < named or len(_filled(row)) < min(named, 2) or 2 * sum(map(is_number, plain)) > len(plain):
        return True
    if 2 * len(plain) < len(openings):
        return False
    if row[0][1:2] in " #" or not any(is_number(spell(cell)) for cell in row[1:]):
        return True
    if 4 * len(plain) <= 3 * len(openings):
        return False
    raise InputError(
        f"{place.capitalize()} begins with '#', but fits the table. If it is a comment, put a space after the '#'. "
        "If it is data, remove the '#'."
    )


def _is_note(row: Row, width: int) -> bool:
    """Whether a row is words in one cell, or words that a separator among them has split."""
    first, *others = map(spell, _filled(row))
    is_split = len(row) != width and (":" in first or not any(map(is_number, others)))
    return any(map(str.isalpha, first)) and not is_number(first) and (is_split or not others)


def _is_subject(row: Row, above: dict[int, list[Any]], openings: Sequence[str]) -> bool:
    """Whether a last row begins with a label, as in "total" gastrectomy, and holds no sum or mean of those `above`."""
    word, labels = str(row[0]).strip(" :").lower(), [cell.lower() for cell in openings]
    if word not in (*_SUMS, *_MEANS) or len(row) <= max(above) or 2 * sum(map(is_number, labels)) > len(labels):
        return False
    if labels.count(word) > 1:
        return True
    for position in above.keys() - {0}:
        cells = (spell(cell).replace(",", ".") for cell in (row[position], *above[position]))
        last, *values = (parse_number(cell, ".") for cell in cells)
        known = pd.Series(values, dtype=float).dropna()
        is_summary = last > max(known.max(), 0.9 * known.sum()) if word in _SUMS else abs(last - known.mean()) < 0.051
        if is_summary or not spell(row[position]):
            return False
    return True


def _uneven_row(place: str, found: int, expected: int) -> InputError:
    remedy = (
        "Put quotes around values that hold the separator, such as numbers with a decimal comma. If each row "
        "begins with its name, give that column a title."
        if found > expected
        else "Keep the separators around empty cells, and check that the file is not cut short."
    )
    return InputError(f"{place.capitalize()} has {found} fields, but the header has {expected}. {remedy}")
