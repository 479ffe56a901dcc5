"""dBase and FoxPro tables, through dbfread.

Its own loop visits every field of every record, and takes minutes over a registry. So NumPy cuts out the wanted
fields, and dbfread parses each distinct value once.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from dbfread import DBF, FieldParser

from curekit._errors import InputError
from curekit._limits import require_rows
from curekit._reading.column import Column, plain_place
from curekit._reading.formats.delimited import encoding_of, with_encoding_note
from curekit._reading.table import Request, Table

_BLOCK_BYTES = 1 << 23
_NO_CODE_PAGE = (0, 0x57)  # the second means "whatever Windows uses here"


def read_dbase(path: Path, request: Request) -> Table:
    """Read the wanted fields of the records that are not marked as deleted."""
    page = path.with_suffix(".cpg")  # GIS programs name the code page in a file beside the table
    encoding = request.encoding or (page.read_text().split()[-1] if page.is_file() else None)
    table = DBF(str(path), encoding, ignorecase=False, ignore_missing_memofile=True, char_decode_errors="replace")
    require_rows(table.header.numrecords)
    wanted, spare = request.locate(table.field_names), request.locate_spare(table.field_names)
    flags = [index for index, field in enumerate(table.fields) if field.type == "0"]
    marks, raw = _cut(path, table, {*wanted.values(), *spare.values(), *flags})
    live = np.flatnonzero(marks != b"*")
    distinct = {index: np.unique(raw[index][live], return_inverse=True) for index in wanted.values()}
    if is_presumed := encoding is None and table.header.language_driver in _NO_CODE_PAGE:
        texts = (cells.tobytes() for index, (cells, _) in distinct.items() if table.fields[index].type == "C")
        table.encoding = encoding_of(b"".join(text.replace(b"\0", b"") + b"\n" for text in texts))
    parser, columns = FieldParser(table), {}
    for name, index in wanted.items():
        field, (cells, codes) = table.fields[index], distinct[index]
        if field.type in "MGP":
            raise InputError(f"Column '{name}' is a dBase memo, which cannot be read. Export it as text or numbers.")
        parsed = pd.Series([_parse(parser, field, cell) for cell in cells.tolist()], dtype=object)
        values = pd.Series(parsed.infer_objects().to_numpy()[codes])
        if flags and field.reserved1 & 2:  # Visual FoxPro has a bit for each field that may be null or vary in length
            bit = sum(bool(each.reserved1 & 2) + (each.type in "VQ") for each in table.fields[: index + 1]) - 1
            values = values.mask(raw[flags[0]][live, None].view(np.uint8)[:, bit // 8] >> bit % 8 & 1 == 1)
        columns[name] = Column.of(name, values)
    found = Table(
        columns,
        place=lambda row: plain_place(int(live[row])),
        skipped={"marked as deleted": marks.size - live.size} if live.size < marks.size else {},
        spare={title: raw[at][live].view(f"S{raw[at].itemsize}") for title, at in spare.items()},
    )
    return with_encoding_note(found, table.encoding) if is_presumed else found


def _cut(path: Path, table: Any, indexes: set[int]) -> tuple[Any, dict[int, Any]]:
    """Each record's mark of deletion, and the bytes of each of these fields."""
    record = np.dtype([("mark", "S1"), *((str(at), f"V{field.length}") for at, field in enumerate(table.fields))])
    count, step = table.header.numrecords, _BLOCK_BYTES // record.itemsize
    raw = {name: np.empty(count, record[name]) for name in ("mark", *map(str, indexes))}
    with path.open("rb") as stream:
        stream.seek(table.header.headerlen)
        for first in range(0, count, step):
            block = np.frombuffer(
                stream.read(min(step, count - first) * record.itemsize), record, min(step, count - first)
            )
            for name, column in raw.items():
                column[first : first + step] = block[name]
        is_whole = stream.read(1) not in (b" ", b"*") or len(stream.read(record.itemsize)) < record.itemsize - 1
    if not is_whole or record.itemsize != table.header.recordlen or not np.isin(raw["mark"], [b"*", b" ", b""]).all():
        raise ValueError("its records are out of step with its header")
    return raw["mark"], {index: raw[str(index)] for index in indexes}


def _parse(parser: Any, field: Any, cell: bytes) -> Any:
    """Text that does not fit its type is kept, so that an error can show it."""
    try:
        return parser.parse(field, cell)
    except ValueError:
        return cell.strip(b"\0")
