"""Excel workbooks (.xlsx)."""

import datetime as dt
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import attrs
import openpyxl

from curekit._errors import InputError, suggest
from curekit._limits import MAX_SHEET_CELLS, MAX_SHEET_ROWS
from curekit._reading.cells import listing, quote
from curekit._reading.formats.grid import HEADER_SEARCH_ROWS, Row, collect, header_score
from curekit._reading.table import Request, Table


def read_excel(path: Path, request: Request) -> Table:
    """Read the sheet that --sheet names, or else the only one that has the wanted columns."""
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl's are about styles and extensions, which hold no data
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)) as book:
            sheet = _choose_sheet(book.worksheets, request)
            _, above = _find_header(sheet, request)
            rows = islice(_rows(sheet), above, None)
            _, header = next(rows, (0, ()))
            table = collect(header, rows, request, ragged=True, word="sheet row")
            return attrs.evolve(table, serial_origin=(book.epoch - dt.datetime(1970, 1, 1)).days)


def _rows(sheet: Any) -> Iterator[tuple[int, Row]]:
    sheet.reset_dimensions()  # some programs declare too small a range, which would cut the table short
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row)
        if number > MAX_SHEET_ROWS or cells > MAX_SHEET_CELLS:
            raise InputError(
                f"The sheet {quote(sheet.title)} is larger than the limit of {MAX_SHEET_ROWS:,} rows or "
                f"{MAX_SHEET_CELLS:,} cells. Save the table as CSV."
            )
        yield number, row


def _find_header(sheet: Any, request: Request) -> tuple[int, int]:
    """How many of the wanted columns the sheet's header names, and the number of rows above it."""
    scores = [header_score(row, request) for _, row in islice(_rows(sheet), HEADER_SEARCH_ROWS)]
    return (max(scores)[0], scores.index(max(scores))) if scores else (-1, 0)


def _choose_sheet(sheets: list[Any], request: Request) -> Any:
    if request.sheet is not None:
        return _named_sheet(sheets, str(request.sheet))
    found = [_find_header(sheet, request)[0] for sheet in sheets]
    complete = [sheet.title for sheet, count in zip(sheets, found, strict=True) if count == len(request.columns)]
    if len(complete) > 1:
        raise InputError(f"The sheets {listing(complete)} all have the columns. Choose one with --sheet.")
    return sheets[found.index(max(found))]


def _named_sheet(sheets: list[Any], name: str) -> Any:
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    by_title = {sheet.title.strip().casefold(): sheet for sheet in sheets}
    sheet = (by_number | by_title).get(name.strip().casefold())
    if sheet is None:
        raise InputError(
            f"There is no sheet '{name}'. {suggest(name, [sheet.title for sheet in sheets])} "
            "--sheet also takes a number, counting from 1."
        )
    return sheet
