"""dBase and FoxPro tables.

Records have a fixed width, so NumPy can cut the wanted fields out of many at once and each distinct value is
decoded once. dbfread visits every field of every record, and takes minutes to decode a registry.
"""

import codecs
import struct
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curekit._errors import InputError
from curekit._limits import require_rows
from curekit._reading.column import Column, plain_place
from curekit._reading.formats.encodings import read_decoded
from curekit._reading.table import Request, Table

_BLOCK_BYTES = 1 << 23
_DELETED, _LIVE = b"*", b" \0"
_END_OF_FILE = b"\x1a"
_JULIAN_DAY_OF_1970 = 2_440_588
# The header's language driver. 0x57 is left out: it means "whatever Windows uses here".
_CODE_PAGES = {
    437: (0x01, 0x09, 0x0B, 0x0D, 0x0F, 0x11, 0x15, 0x18, 0x19, 0x1B),
    850: (0x02, 0x0A, 0x0E, 0x10, 0x12, 0x14, 0x16, 0x1A, 0x1D, 0x25, 0x37),
    852: (0x1F, 0x22, 0x23, 0x40, 0x64),
    857: (0x6B,),
    860: (0x24,),
    863: (0x1C,),
    865: (0x08, 0x17, 0x66),
    866: (0x26, 0x65),
    874: (0x50, 0x7C),
    932: (0x13, 0x7B),
    936: (0x4D, 0x7A),
    949: (0x4E, 0x79),
    950: (0x4F, 0x78),
    1250: (0xC8,),
    1251: (0xC9,),
    1252: (0x03, 0x58, 0x59),
    1253: (0xCB,),
    1254: (0xCA,),
    1255: (0x7D,),
    1256: (0x7E,),
}
_LOGICAL = {**dict.fromkeys("TtYy", True), **dict.fromkeys("FfNn", False), "?": None}
_BINARY = {("I", 4): "<i4", ("B", 8): "<f8", ("Y", 8): "<i8", ("T", 8): "<i4"}


@attrs.frozen
class _Field:
    """`null_bit` is the field's place among Visual FoxPro's null flags, if it may be null."""

    name: bytes
    kind: str
    start: int
    width: int
    null_bit: int | None = None


@attrs.frozen
class _Layout:
    records: int
    header_width: int
    record_width: int
    driver: int
    fields: tuple[_Field, ...]


def read_dbase(path: Path, request: Request) -> Table:
    """Read the wanted fields of the records that are not marked as deleted."""
    with path.open("rb") as stream:
        layout = _read_layout(stream, path.stat().st_size)

        def read(encoding: str, errors: str) -> Table:
            stream.seek(layout.header_width)
            return _read_records(stream, layout, request, lambda raw: raw.decode(encoding, errors))

        return read_decoded(read, request.encoding or _declared_encoding(path, layout.driver))


def _read_layout(stream: BinaryIO, size: int) -> _Layout:
    version, records, header_width, record_width, driver = struct.unpack("<B3xIHH17xB2x", stream.read(32))
    if version & 7 == 4:
        raise ValueError("dBase 7 tables are not supported")
    fields = tuple(_read_fields(stream.read(max(header_width - 32, 0)), is_foxpro=version in {48, 49, 50}))
    if not fields or fields[-1].start + fields[-1].width != record_width:
        raise ValueError("its fields do not add up to its records")
    require_rows(records)
    present = (size - header_width) // record_width
    stream.seek(header_width + records * record_width)
    if present != records and stream.read(1) != _END_OF_FILE:
        raise ValueError(f"its header counts {records:,} records, but it holds {max(present, 0):,}")
    return _Layout(records, header_width, record_width, driver, fields)


def _read_fields(header: bytes, *, is_foxpro: bool) -> Iterable[_Field]:
    start, bits = 1, 0
    for offset in range(0, len(header) - 31, 32):
        if header[offset] == 0x0D:
            return
        name, kind, width, decimals, flags = struct.unpack_from("<11sc4xBBB", header, offset)
        width += 256 * decimals if kind == b"C" else 0  # Clipper's long text
        bits += is_foxpro and kind in b"VQ"
        nullable = is_foxpro and bool(flags & 2)
        yield _Field(name.split(b"\0")[0], kind.decode("latin-1"), start, width, bits if nullable else None)
        start, bits = start + width, bits + nullable


def _declared_encoding(path: Path, driver: int) -> str | None:
    """From the .cpg file that GIS programs write beside the table, or else from the header."""
    with suppress(OSError, LookupError, ValueError):
        return codecs.lookup(path.with_suffix(".cpg").read_text("ascii").split()[-1]).name
    return next((f"cp{page}" for page, drivers in _CODE_PAGES.items() if driver in drivers), None)


def _read_records(stream: BinaryIO, layout: _Layout, request: Request, as_text: Callable[[bytes], str]) -> Table:
    header = [as_text(field.name) for field in layout.fields]
    wanted = {name: layout.fields[position] for name, position in request.locate(header).items()}
    spare = {title: layout.fields[position] for title, position in request.locate_spare(header).items()}
    spare = {title: field for title, field in spare.items() if field.kind in "CNF" and field.width}
    marks = _Field(b"", "C", 0, 1)
    null_flags = [field for field in layout.fields if field.kind == "0"]
    raw = _cut(stream, layout, {marks, *null_flags, *wanted.values(), *spare.values()})
    if not np.isin(raw[marks], list(_DELETED + _LIVE)).all():
        raise ValueError("its records are out of step with its header")
    live = np.flatnonzero(raw[marks][:, 0] != ord(_DELETED))
    columns = {}
    for name, field in wanted.items():
        values = _decode(name, field, raw[field][live], as_text)
        if field.null_bit is not None and null_flags:
            byte, bit = divmod(field.null_bit, 8)
            values = values.mask(raw[null_flags[0]][live, byte] >> bit & 1 == 1)
        columns[name] = Column.of(name, values)
    deleted = layout.records - len(live)
    return Table(
        columns,
        place=lambda row: plain_place(int(live[row])),
        skipped={"marked as deleted": deleted} if deleted else {},
        spare={title: raw[field].view(f"S{field.width}")[live, 0] for title, field in spare.items()},
    )


def _cut(stream: BinaryIO, layout: _Layout, fields: set[_Field]) -> dict[_Field, NDArray[np.uint8]]:
    """The bytes of each field, (records, width)."""
    raw = {field: np.empty((layout.records, field.width), dtype=np.uint8) for field in fields}
    step = _BLOCK_BYTES // layout.record_width
    for first in range(0, layout.records, step):
        count = min(step, layout.records - first)
        block = np.frombuffer(stream.read(count * layout.record_width), dtype=np.uint8).reshape(count, -1)
        for field, target in raw.items():
            target[first : first + count] = block[:, field.start : field.start + field.width]
    return raw


def _decode(name: str, field: _Field, raw: NDArray[np.uint8], as_text: Callable[[bytes], str]) -> pd.Series:
    if (field.kind, field.width) in _BINARY:
        return _decode_binary(field.kind, raw.view(_BINARY[field.kind, field.width]))
    if field.kind not in "CNFDL":
        raise InputError(
            f"Column '{name}' has the dBase type {field.kind!r}, such as a memo, which cannot be read. "
            "Export it as text or numbers."
        )
    distinct, codes = np.unique(raw.view(f"S{field.width}")[:, 0], return_inverse=True)
    texts = (as_text(cell.split(b"\0")[0]).strip() for cell in distinct.tolist())
    cells = pd.Series([_cell(field.kind, text) for text in texts], dtype=object)
    return pd.Series((cells.infer_objects() if field.kind in "NF" else cells).to_numpy()[codes])


def _decode_binary(kind: str, numbers: NDArray[Any]) -> pd.Series:
    if kind == "T":
        days, milliseconds = numbers.astype(np.int64).T
        moments = ((days - _JULIAN_DAY_OF_1970) * 86_400_000 + milliseconds).astype("datetime64[ms]")
        return pd.Series(moments).mask((days == 0) | (days == 0x20202020))
    return pd.Series(numbers[:, 0] / 10_000 if kind == "Y" else numbers[:, 0])


def _cell(kind: str, text: str) -> Any:
    """A field's value. Text that does not fit its type is kept, so that an error can show it."""
    if kind == "L":
        return _LOGICAL.get(text, text)
    if kind == "D":
        return f"{text[:4]}-{text[4:6]}-{text[6:]}" if text.strip("0") else None
    if kind in "NF":
        with suppress(ValueError):
            # Stars are how GDAL and others write an empty number.
            return float(text.replace(",", ".")) if text.strip("*.") else np.nan
    return text
