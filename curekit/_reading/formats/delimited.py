"""CSV and its kin, streamed so that only the columns in use are ever held."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import attrs

from curekit import _limits
from curekit._errors import InputError
from curekit._limits import MAX_LINE_LENGTH, require_rows
from curekit._reading.cells import quote
from curekit._reading.formats.encodings import read_decoded
from curekit._reading.formats.layout import (
    HEADER_SEARCH_ROWS,
    HeaderScore,
    Numbered,
    Row,
    collect,
    header_score,
    is_marked,
)
from curekit._reading.numbers import parse_number
from curekit._reading.subjects import likely_identifier
from curekit._reading.table import Request, Table

_SEPARATORS = ",;\t| "
_BLOCK = 1 << 16  # characters
_MOST_COMMENT_LINES = 5_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class _UnsplitError(InputError):
    """A line that the csv module refuses."""


def read_delimited(path: Path, request: Request) -> Table:
    """Read a text file, finding its encoding, its separator and its header."""
    read = partial(_read, path, request, _count_lines(path))
    encoding = request.encoding or _marked_encoding(path)
    try:
        return read_decoded(partial(read, escaped=False), encoding)
    except _UnsplitError:
        with suppress(_UnsplitError):
            return read_decoded(partial(read, escaped=True), encoding)
        raise


def _count_lines(path: Path) -> int:
    """Counting line ends takes a moment, where parsing up to the limit would take many seconds."""
    with path.open("rb") as stream:
        lines = 0
        while block := stream.read(1 << 20):
            lines += block.count(b"\n") or block.count(b"\r")
            require_rows(lines - HEADER_SEARCH_ROWS)
    return lines


def _marked_encoding(path: Path) -> str | None:
    with path.open("rb") as stream:
        head = stream.read(1000)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # UTF-16 without a mark: digits and separators have a zero in every other byte.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _read(path: Path, request: Request, line_ends: int, encoding: str, errors: str, *, escaped: bool) -> Table:
    """With `escaped`, a quote inside a cell has a backslash before it, as R's write.table writes it."""
    with path.open(encoding=encoding, errors=errors) as stream:
        long: set[int] = set()
        lines = chain.from_iterable(_blocks(stream, long, escaped=escaped))
        top = _top_lines(lines)
        separator, skip = _find_header(top, request)
        if line_ends - skip >= _limits.MAX_ROWS:  # so near the limit that the title and the empty lines decide
            with path.open(encoding=encoding, errors=errors) as again:
                require_rows(sum(1 for line in islice(again, skip + 1, None) if len(line) > 1))
        if separator == " ":
            top[skip] = top[skip].removeprefix("# ")
        joined: list[int] = []
        rows = _rows(chain(top[skip:], lines), separator, skip, joined, long)
        _, header = next(rows, (0, []))
        first = list(islice(rows, HEADER_SEARCH_ROWS))
        doubts: list[str] = []
        if _has_row_names(header, first, separator, top, doubts):
            header = ["", *header]
        table = collect(header, chain(first, rows), request, ragged=False, word="line")
    warnings = [
        f"A quoted cell on line {line} takes in lines that look like rows. If they are, remove the quote."
        for line in joined[:1]
    ]
    return attrs.evolve(table, separator=separator, warnings=(*table.warnings, *doubts, *warnings))


def _blocks(stream: TextIO, long: set[int], *, escaped: bool) -> Iterator[list[str]]:
    """The lines, many at a time. `long` collects the numbers of those that could hold too long a cell."""
    done = 0
    while block := stream.read(_BLOCK):
        block += stream.readline(MAX_LINE_LENGTH + 1)
        lines = io.StringIO(block.replace('\\"', '""') if escaped else block).readlines()
        if "\0" in block or len(block) > csv.field_size_limit():
            for number, line in enumerate(lines, done + 1):
                _require_text(line, number)
                if len(line) > csv.field_size_limit():
                    long.add(number)
        done += len(lines)
        yield lines[:-1] if lines[-1] == "\x1a" else lines  # the end-of-file mark of DOS


def _require_text(line: str, number: int) -> None:
    if len(line) > MAX_LINE_LENGTH:
        raise InputError(
            f"Line {number} is longer than the limit of {MAX_LINE_LENGTH:,} characters. "
            "Check that it is a table with one row a line."
        )
    if "\0" in line:
        raise InputError(
            f"Line {number} holds a NUL byte, so the file is damaged or is not text. The formats that "
            "can be read are CSV, TSV, Parquet, Excel, Stata, SPSS, SAS, R (.rds) and dBase."
        )


def _reader(lines: Iterable[str], separator: str, *, strict: bool) -> Any:
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _top_lines(lines: Iterator[str]) -> list[str]:
    """Those among which the header is sought. Comments at the very top do not count."""
    top = []
    for line in islice(lines, _MOST_COMMENT_LINES):
        top.append(line)
        if not line.startswith("#"):
            break
    return [*top, *islice(lines, HEADER_SEARCH_ROWS - 1)]


def _find_header(top: list[str], request: Request) -> tuple[str, int]:
    """The separator, and the number of lines above the header."""
    score, found = _best_header(top[:3], request)  # where nearly every file has it
    return found if score.found == len(request.needs) and score.is_plain else _best_header(top, request)[1]


def _best_header(top: list[str], request: Request) -> tuple[HeaderScore, tuple[str, int]]:
    best, found = HeaderScore(-1, False, -1), (",", 0)
    for separator in _SEPARATORS:
        for skip, row in _top_rows(top, separator):
            score = header_score(row, request)
            complete = score.found == len(request.needs)
            # Any title splits at spaces, so spaces are the separator only if nothing else will do.
            if score > best and (separator != " " or (complete and best[:2] < score[:2])):
                best, found = score, (separator, skip)
    return best, found


def _top_rows(top: list[str], separator: str) -> Iterator[tuple[int, Row]]:
    """Each row with the number of lines above it. A title's stray quote must not hide the lines below."""
    for skip, line in enumerate(top):
        if skip == 0 or (separator in line and any(map(str.isalpha, line))):
            with suppress(csv.Error):
                yield skip, next(_reader(islice(top, skip, None), separator, strict=False))


def _has_row_names(header: Row, first: Sequence[Numbered], separator: str, top: list[str], doubts: list[str]) -> bool:
    """Whether the `first` rows begin with a name that the header leaves out, as R's write.table writes them.

    A separator inside one value of every row would look the same, and taking it so would shift the columns.
    """
    rows = [(line, row) for line, row in first if len(row) > 1 and not is_marked(row)]
    longer = [row for _, row in rows if len(row) == len(header) + 1]
    names = [row[0].strip() for row in longer]
    if 2 * len(longer) <= len(rows) or len(set(names)) < len(names) or not all(names):
        return False
    ends = sum(bool(row[-1].strip()) for row in longer)  # there are none where each row ends in a separator
    line = rows[0][0]
    if ends and line <= len(top) and top[line - 1].lstrip().startswith('"') and top[line - 2].startswith('"'):
        return True
    if 2 * ends <= len(longer):
        return False
    if likely_identifier(header[:1]):
        # Identifiers would pass for row names, so the next field must look like them too.
        seconds = [parse_number(row[1], ".") for row in longer]
        if not (all(map(math.isnan, seconds)) or (all(map(float.is_integer, seconds)) and seconds == sorted(seconds))):
            return False
    elif names == [str(number) for number in range(1, len(names) + 1)]:
        return True
    if separator == "," and not any(re.fullmatch(r"-?\d+\.\d+", cell) for row in longer for cell in row):
        return False  # the comma may be a decimal one
    doubts.append(
        f"Each row has one field more than the header, so its first ({quote(names[0])} on line {line}) is taken as "
        "the row's name. If it is not, give the header the missing title."
    )
    return True


def _rows(lines: Iterable[str], separator: str, skip: int, joined: list[int], long: set[int]) -> Iterator[Numbered]:
    """Each row with the number of its first line. `joined` collects those that may have swallowed others."""
    reader = _reader(lines, separator, strict=True)
    line = skip + 1
    try:
        for row in reader:
            following = skip + reader.line_num + 1
            if following > line + 1 and any("\n" in cell and cell.count(separator) >= len(row) - 1 for cell in row):
                joined.append(line)
            yield line, row
            line = following
    except csv.Error as error:
        limit = f"longer than the limit of {csv.field_size_limit():,} characters"
        quotes = "a quote that is not closed, and write a quote inside a quoted cell as two"
        if line in long:
            raise InputError(
                f"Line {line} cannot be split into cells, most likely since one is {limit}. Shorten it, or export the "
                "table without that column."
            ) from None
        runs_on = f" A cell that runs over several lines cannot be {limit}." if skip + reader.line_num > line else ""
        raise _UnsplitError(
            f"Line {line} cannot be split into cells ({error}). Look there for {quotes}.{runs_on}"
        ) from None
