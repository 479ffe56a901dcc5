"""Excel workbooks: .xlsx through openpyxl, and .xls through xlrd."""

import datetime as dt
import io
import re
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import attrs

from curekit._errors import InputError, suggest
from curekit._limits import MAX_COLUMNS, MAX_SHEET_CELLS, MAX_SHEET_ROWS, require_columns
from curekit._reading.cells import listing, quote
from curekit._reading.formats.layout import HEADER_SEARCH_ROWS, Row, collect, header_score
from curekit._reading.table import Request, Table

# Strict Open XML differs from the usual kind in its namespaces, and in writing dates as text, which openpyxl reads.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"
_BLOCK = 1 << 22  # bytes


class _Sheet(NamedTuple):
    title: str
    rows: Callable[[], Iterator[Row]]


def read_excel(path: Path, request: Request) -> Table:
    """Read an .xlsx workbook."""
    import openpyxl

    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl's are about styles and extensions, which hold no data
        _require_small_sheets(path)
        stream = _in_usual_namespaces(stack.enter_context(path.open("rb")), stack)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        stack.enter_context(closing(book))
        return _read([_Sheet(sheet.title, partial(_rows, sheet)) for sheet in book.worksheets], book.epoch, request)


def read_xls(path: Path, request: Request) -> Table:
    """Read a workbook of Excel 97 to 2003."""
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[Row]:
        return (list(map(value, row)) for row in sheet.get_rows())

    try:
        book = xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO())
    except xlrd.XLRDError as error:
        raise InputError(
            f"The file is no workbook that can be read ({error}). If it has a password, save it without one."
        ) from None
    epoch = dt.datetime(1904, 1, 1) if book.datemode else dt.datetime(1899, 12, 30)
    return _read([_Sheet(sheet.name, partial(rows, sheet)) for sheet in book.sheets()], epoch, request)


def _require_small_sheets(path: Path) -> None:
    """Counting tags takes a moment, where parsing up to a limit would take half a minute."""
    with zipfile.ZipFile(path) as archive:
        sheets = [name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)]
        for name in sheets:
            with archive.open(name) as stream:
                block, rows = stream.read(_BLOCK), 0
                if len(sheets) == 1:  # among several, a wide one may not be the one to read
                    require_columns(len(re.findall(rb"</v>|</is>", block.partition(b"</row>")[0])))
                while block and archive.getinfo(name).file_size > MAX_SHEET_ROWS * len(b"<row></row>"):
                    if (rows := rows + block.count(b"</row>")) > MAX_SHEET_ROWS:
                        raise _too_large("A sheet")
                    block = stream.read(_BLOCK)


def _too_large(sheet: str) -> InputError:
    return InputError(
        f"{sheet} is larger than the limit of {MAX_SHEET_ROWS:,} rows or {MAX_SHEET_CELLS:,} cells, the empty ones "
        "included. Save the table as CSV."
    )


def _in_usual_namespaces(stream: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """The workbook, or a translated copy of a strict one, in which openpyxl would find no sheet."""
    with zipfile.ZipFile(stream) as archive:
        if not _STRICT.search(archive.read("xl/workbook.xml")):
            return stream
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with zipfile.ZipFile(copy, "w") as usual:
            for name in archive.namelist():
                with archive.open(name) as source, usual.open(name, "w", force_zip64=True) as target:
                    target.write(_STRICT.sub(_USUAL, source.read(_BLOCK)))  # namespaces are declared at the top
                    shutil.copyfileobj(source, target)
    return copy


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare too small a range, which would cut the table short
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row)
        if number > MAX_SHEET_ROWS or cells > MAX_SHEET_CELLS:
            raise _too_large(f"The sheet {quote(sheet.title)}")
        yield row


def _read(sheets: Sequence[_Sheet], epoch: dt.datetime, request: Request) -> Table:
    """Read the sheet that --sheet names, or else the only one that has the wanted columns."""
    if request.sheet is not None:
        sheets = [_named_sheet(sheets, str(request.sheet))]
    found, above = zip(*(_find_header(sheet, request) for sheet in sheets), strict=True)
    complete = [sheet.title for sheet, count in zip(sheets, found, strict=True) if count == len(request.needs)]
    if len(complete) > 1:
        raise InputError(f"The sheets {listing(complete)} all have the columns. Choose one with --sheet.")
    best = found.index(max(found))
    rows = islice(enumerate(sheets[best].rows(), 1), above[best], None)
    _, header = next(rows, (0, ()))
    table = collect(header, rows, request, ragged=True, word="sheet row")
    return attrs.evolve(table, serial_origin=(epoch - dt.datetime(1970, 1, 1)).days)


def _find_header(sheet: _Sheet, request: Request) -> tuple[int, int]:
    """How many of the needs the sheet's header meets, and the number of rows above it."""
    scores = []
    for row in islice(sheet.rows(), HEADER_SEARCH_ROWS):
        scores.append(header_score(row, request))
        if scores[-1].filled > MAX_COLUMNS:
            break  # it will be refused if it is chosen, and its rows are slow to parse
    return (max(scores).found, scores.index(max(scores))) if scores else (-1, 0)


def _named_sheet(sheets: Sequence[_Sheet], name: str) -> _Sheet:
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    by_title = {sheet.title.strip().casefold(): sheet for sheet in sheets}
    sheet = (by_number | by_title).get(name.strip().casefold())
    if sheet is None:
        raise InputError(
            f"There is no sheet '{name}'. {suggest(name, [sheet.title for sheet in sheets])} "
            "--sheet also takes a number, counting from 1."
        )
    return sheet
