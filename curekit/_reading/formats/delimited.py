"""CSV and its kin, streamed so that only the columns in use are ever held."""

import codecs
import csv
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import attrs

from curekit._errors import InputError
from curekit._limits import MAX_LINE_LENGTH, require_rows
from curekit._reading.formats.encodings import read_decoded
from curekit._reading.formats.grid import HEADER_SEARCH_ROWS, Row, collect, header_score
from curekit._reading.table import Request, Table

_SEPARATORS = ",;\t| "
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_delimited(path: Path, request: Request) -> Table:
    """Read a text file, finding its encoding, its separator and its header."""
    _require_few_lines(path)
    return read_decoded(partial(_read, path, request), request.encoding or _marked_encoding(path))


def _require_few_lines(path: Path) -> None:
    """Counting line ends takes a moment, where parsing up to the limit would take many seconds."""
    with path.open("rb") as stream:
        lines = 0
        while block := stream.read(1 << 20):
            lines += block.count(b"\n") or block.count(b"\r")
            require_rows(lines - HEADER_SEARCH_ROWS)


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


def _read(path: Path, request: Request, encoding: str, errors: str) -> Table:
    with path.open(encoding=encoding, errors=errors) as stream:
        lines = _lines(stream)
        top = list(islice(lines, HEADER_SEARCH_ROWS))
        separator, skip = _find_header(top, request)
        joined: list[int] = []
        rows = _rows(chain(top[skip:], lines), separator, skip, joined)
        _, header = next(rows, (0, []))
        table = collect(header, rows, request, ragged=False, word="line")
    warnings = [
        f"A quoted cell on line {line} takes in lines that look like rows. If they are, remove the quote."
        for line in joined[:1]
    ]
    return attrs.evolve(table, separator=separator, warnings=(*table.warnings, *warnings))


def _lines(stream: TextIO) -> Iterator[str]:
    for number, line in enumerate(iter(partial(stream.readline, MAX_LINE_LENGTH + 1), ""), 1):
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(
                f"Line {number} is longer than the limit of {MAX_LINE_LENGTH:,} characters. "
                "Check that it is a table with one row a line."
            )
        if "\0" in line:
            raise InputError(
                f"Line {number} holds a NUL byte, so the file is damaged or is not text. The formats that "
                "can be read are CSV, TSV, Parquet, Excel (.xlsx), Stata (.dta), SPSS, SAS and dBase (.dbf)."
            )
        if line != "\x1a":  # the end-of-file mark of DOS
            yield line


def _reader(lines: Iterable[str], separator: str, *, strict: bool) -> Any:
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _find_header(top: list[str], request: Request) -> tuple[str, int]:
    """The separator, and the number of lines above the header."""
    count, found = _best_header(top[:3], request)  # where nearly every file has it
    return found if count == len(request.columns) else _best_header(top, request)[1]


def _best_header(top: list[str], request: Request) -> tuple[int, tuple[str, int]]:
    best, found = (-1, -1), (",", 0)
    for separator in _SEPARATORS:
        for skip, row in _top_rows(top, separator):
            score = header_score(row, request)
            complete = score[0] == len(request.columns)
            # Any title splits at spaces, so spaces are the separator only if nothing else will do.
            if score > best and (separator != " " or (complete and best[0] < score[0])):
                best, found = score, (separator, skip)
    return best[0], found


def _top_rows(top: list[str], separator: str) -> Iterator[tuple[int, Row]]:
    """Each row with the number of lines above it. A title's stray quote must not hide the lines below."""
    for skip, line in enumerate(top):
        if skip == 0 or (separator in line and any(map(str.isalpha, line))):
            with suppress(csv.Error):
                yield skip, next(_reader(islice(top, skip, None), separator, strict=False))


def _rows(lines: Iterable[str], separator: str, skip: int, joined: list[int]) -> Iterator[tuple[int, Row]]:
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
        raise InputError(
            f"Line {line} cannot be split into cells ({error}). Look there for a quote that is not closed, "
            "and write a quote inside a quoted cell as two."
        ) from None
