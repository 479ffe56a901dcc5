"""Excel workbooks, through calamine."""

import re
import zipfile
from itertools import islice
from pathlib import Path

import attrs
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from curekit._errors import InputError, suggest
from curekit._limits import require_unpacked_size
from curekit._reading.cells import listing
from curekit._reading.formats.layout import HEADER_SEARCH_ROWS, collect, find_header
from curekit._reading.table import Request, Table

_DAY_ZERO, _DAY_ZERO_OF_1904 = -25_569, -24_107  # in days from 1970
_LONG_TEXT = 200  # bytes
_SPARSE_CELLS = 25_000_000  # a sheet with fewer bytes than this cannot fill so many cells


def read_workbook(path: Path, request: Request) -> Table:
    """Read the sheet that --sheet names, or else the only one that has the wanted columns."""
    counts_from_1904 = _inspect(path)
    with path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        best, complete = None, []
        for name in names if request.sheet is None else [_named(names, str(request.sheet))]:
            try:
                sheet = book.get_sheet_by_name(name, load_merged_cells=False)
            except CalamineError as error:
                raise InputError(f"The sheet '{name}' cannot be read ({error}). Save the table as CSV.") from None
            top = list(islice(sheet.iter_rows(), HEADER_SEARCH_ROWS))
            score, skip = find_header(top, request)
            complete += [name] if score.found == len(request.needs) else []
            if best is None or score > best[0]:
                best = score, sheet, top[:skip]
    if len(complete) > 1:
        raise InputError(f"The sheets {listing(complete)} all have the columns. Choose one with --sheet.")
    assert best is not None
    _, sheet, above = best
    rows = islice(enumerate(sheet.iter_rows(), 1), len(above), None)
    table = collect(next(rows, (0, ()))[1], rows, request, "sheet row")
    origin = _DAY_ZERO_OF_1904 if counts_from_1904 else _DAY_ZERO
    return attrs.evolve(table, above=[[sheet.name], *above, *table.above], serial_origin=origin)


def _inspect(path: Path) -> bool:
    """Refuse a workbook that unpacks to too much, and find what calamine does not tell: whether day 0 is in 1904."""
    if not (content := path.read_bytes()).startswith(b"PK"):
        date_mode = re.search(rb"\x22\x00\x02\x00([\x00\x01])\x00", content)  # a record of an .xls file
        return date_mode is not None and date_mode[1] == b"\x01"
    with zipfile.ZipFile(path) as archive:
        require_unpacked_size(sum(member.file_size for member in archive.infolist()), len(content))
        # A text is stored once, but calamine makes a copy for each cell that holds it.
        texts = archive.read("xl/sharedStrings.xml") if "xl/sharedStrings.xml" in archive.namelist() else b""
        lengths = list(map(len, texts.split(b"</si>")[:-1]))
        for name in archive.namelist() if max(lengths, default=0) > _LONG_TEXT else ():
            cells = re.finditer(rb't="s"[^>]*><v>(\d+)', archive.read(name))
            require_unpacked_size(sum(lengths[int(cell[1])] for cell in cells), len(content))
        # It also holds every empty cell up to the last filled one.
        for member in (member for member in archive.infolist() if member.file_size < _SPARSE_CELLS):
            places = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>', archive.read(member)) or [(b"A", b"1")]
            letters = max((column.decode() for column, _ in places), key=lambda text: (len(text), text))
            if int(places[-1][1]) * sum(26**at * (ord(c) - 64) for at, c in enumerate(letters[::-1])) > _SPARSE_CELLS:
                raise InputError(
                    f"A sheet is nearly empty, but reaches to cell {letters}{int(places[-1][1])}, which is past the "
                    f"limit of {_SPARSE_CELLS:,} cells. Clear the stray cells, or save the table as CSV."
                )
        return bool(re.search(rb"date1904=.(1|true)", archive.read("xl/workbook.xml")))


def _named(names: list[str], wanted: str) -> str:
    by_number = {str(number): name for number, name in enumerate(names, 1)}
    by_title = {name.strip().casefold(): name for name in names}
    if (name := (by_number | by_title).get(wanted.strip().casefold())) is None:
        raise InputError(
            f"There is no sheet '{wanted}'. {suggest(wanted, names)} --sheet also takes a number, counting from 1."
        )
    return name
