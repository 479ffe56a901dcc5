"""CSV and its kin, streamed so that only the columns in use are ever held."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import attrs
from charset_normalizer import from_bytes

from curekit._errors import InputError
from curekit._limits import MAX_LINE_LENGTH, require_rows
from curekit._reading.formats.layout import HEADER_SEARCH_ROWS, Numbered, Row, Score, collect, find_header, is_marked
from curekit._reading.numbers import is_number
from curekit._reading.subjects import likely_identifier
from curekit._reading.table import Request, Table

_BLOCK = 1 << 20  # bytes
_MOST_COMMENT_LINES = 5_000
# In order of preference. A table has too few words to tell one code page from another, so only one is offered.
_ENCODINGS = ["utf_32", "utf_16", "utf_8", "cp1252", "utf_16_le", "utf_16_be"]
_UNDECODED = "Save it as UTF-8, or name its encoding with --encoding."


def read_delimited(path: Path, request: Request) -> Table:
    """Read a text file. Its separator is the one under which a line near the top has the wanted columns."""
    count, sample = _survey(path)
    encoding = request.encoding or encoding_of(sample)
    with path.open(encoding=encoding) as stream:
        lines, top = chain.from_iterable(_blocks(stream)), []
        for line in islice(lines, _MOST_COMMENT_LINES):
            top.append(line.removeprefix("\ufeff"))
            if not line.startswith("#"):
                break
        top += islice(lines, HEADER_SEARCH_ROWS - 1)
        _, skip, separator = max((_header(top, each, request) for each in ",;\t| "), key=lambda found: found[0])
        require_rows(count - skip - 1)
        rows = _rows(chain(top[skip:], lines), separator, skip)
        _, header = next(rows, (0, []))
        header = header[1:] if separator == " " and header[:1] == ["#"] else header  # as NumPy writes it
        first = list(islice(rows, HEADER_SEARCH_ROWS))
        if _has_row_names(header, first, separator, is_quoted=all(line[:1] == '"' for line in top[skip : skip + 2])):
            header = ["", *header]
        table = collect(header, chain(first, rows), request, "line")
    above = [line.split(separator) for line in top[:skip]]
    table = attrs.evolve(table, separator=separator, above=[*above, *table.above])
    return table if request.encoding else with_encoding_note(table, encoding)


def encoding_of(sample: bytes) -> str:
    """The first of the encodings under which the bytes are lines of text."""
    matches = from_bytes(sample, cp_isolation=_ENCODINGS, threshold=float("inf"), preemptive_behaviour=False)
    readable = (match for match in matches if "\0" not in str(match) and {"\r", "\n"} & set(str(match)))
    fitting = {name for match in readable for name in match.could_be_from_charset}
    return next((name for name in _ENCODINGS if name in fitting), "utf_8")


def with_encoding_note(table: Table, encoding: str) -> Table:
    """The table with a warning that its code page was presumed, if that could have changed a label."""
    for name, column in table.columns.items() if encoding == "cp1252" else ():
        if any(isinstance(cell, str) and not cell.isascii() for cell in column.cells):
            note = f"The file was read as Windows-1252. If column '{name}' is misspelled, name another --encoding."
            return attrs.evolve(table, warnings=(*table.warnings, note))
    return table


def _survey(path: Path) -> tuple[int, bytes]:
    """The number of lines, which is far quicker to count than to parse, and the first block that is not ASCII."""
    count, sample, last = 0, b"", b""
    with path.open("rb") as stream:
        while block := stream.read(_BLOCK):
            count, last = count + (block.count(b"\n") or block.count(b"\r")), block[-1:]
            if sample.isascii():
                # The end of a full block may cut a character in two.
                sample = block.rstrip(bytes(range(128, 256))) if len(block) == _BLOCK else block
    return count + (last not in b"\r\n"), sample


def _blocks(stream: TextIO) -> Iterator[list[str]]:
    """The lines, many at a time, since to check each by itself would be slow."""
    done = 0
    try:
        while block := stream.read(1 << 16):
            block += stream.readline(MAX_LINE_LENGTH + 1)
            if "\0" in block:
                number = done + block.count("\n", 0, block.index("\0")) + 1
                raise InputError(f"Line {number} holds a NUL byte, so the file is damaged or is not text. {_UNDECODED}")
            lines = io.StringIO(block.removesuffix("\x1a")).readlines()  # without the end-of-file mark of DOS
            done += len(lines)
            if lines and len(lines[-1]) > MAX_LINE_LENGTH:
                raise InputError(
                    f"Line {done} is longer than the limit of {MAX_LINE_LENGTH:,} characters. "
                    "Check that it is a table with one row a line."
                )
            yield lines
    except UnicodeError:
        raise InputError(f"The file is not text in {stream.encoding}. {_UNDECODED}") from None


def _split(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.strip().replace('\\"', '""') for line in lines)  # R puts a backslash before a quote in a cell
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _header(top: list[str], separator: str, request: Request) -> tuple[Score, int, str]:
    """Each line is tried as the start of a row, so that a title's stray quote cannot hide the lines below."""

    def row_at(skip: int) -> Row:
        with suppress(csv.Error):
            return next(_split(islice(top, skip, None), separator)) if separator in top[skip] or not skip else []
        return []

    score, skip = find_header(map(row_at, range(len(top))), request)
    if separator == " ":  # any title splits at spaces, so they separate only if nothing else will do
        score = Score(score.found if score.found == len(request.needs) else -1, score.is_plain, -1)
    return score, skip, separator


def _has_row_names(header: Row, first: Sequence[Numbered], separator: str, *, is_quoted: bool) -> bool:
    """Whether the `first` rows begin with a name that the header leaves out, as R's write.table writes them."""
    rows = [row for _, row in first if len(row) > 1 and not is_marked(row)]
    longer = [row for row in rows if len(row) == len(header) + 1]
    names = [row[0] for row in longer]
    filled_ends = sum(bool(row[-1].strip()) for row in longer)  # an empty end is only a trailing separator
    if 2 * len(longer) <= len(rows) or len(set(names)) < len(names) or not filled_ends:
        return False
    if is_quoted:  # as R quotes both the titles and the names
        return True
    if 2 * filled_ends <= len(longer):
        return False
    if separator in ", ":
        # A decimal comma or a label of two words would also make every row longer, so the names must run 1, 2, 3.
        return names == [str(row + 1) for row in range(len(names))] and not likely_identifier(header[:1])
    return all(name.isdigit() or not is_number(name) for name in names)  # no measurement is a name


def _rows(lines: Iterable[str], separator: str, skip: int) -> Iterator[Numbered]:
    """Each row with the number of its first line."""
    reader, line = _split(lines, separator), skip + 1
    remedy = "Look there for a quote that is not closed, and write a quote inside a quoted cell as two."
    try:
        for row in reader:
            following = skip + reader.line_num + 1
            if following > line + 1:
                inner = (part.split(separator) for cell in row for part in cell.splitlines()[1:])
                if separator == " " or any(len(cells) == len(row) and any(map(is_number, cells)) for cells in inner):
                    raise InputError(f"A quoted cell on line {line} takes in lines that look like rows. {remedy}")
            yield line, row
            line = following
    except csv.Error:
        limit = f"{csv.field_size_limit():,} characters"
        raise InputError(f"Line {line} has a cell longer than the limit of {limit}. Shorten it. {remedy}") from None
