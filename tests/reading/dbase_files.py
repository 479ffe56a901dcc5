"""Writes dBase III files for the tests and the benchmark."""

import struct


def dbase_header(fields, records, *, driver=0, version=3):
    """`fields` are (name, type, width, decimals), with Visual FoxPro's flags as an optional fifth."""
    described = b"".join(
        struct.pack("<11sc4xBBB13x", name.encode(), kind.encode(), width, decimals, sum(flags))
        for name, kind, width, decimals, *flags in fields
    )
    record_width = 1 + sum(field[2] for field in fields)
    top = struct.pack("<4BIHH17xB2x", version, 124, 1, 1, records, 33 + len(described), record_width, driver)
    return top + described + b"\r"


def write_dbase(path, fields, rows, *, deleted=(), encoding="cp1252", **header):
    """Cells are text, padded here, or bytes of the field's width."""
    records = []
    for index, row in enumerate(rows):
        records.append(b"*" if index in deleted else b" ")
        for (_, kind, width, *_), cell in zip(fields, row, strict=True):
            raw = cell if isinstance(cell, bytes) else str(cell).encode(encoding)
            records.append(raw.rjust(width) if kind == "N" else raw.ljust(width))
    path.write_bytes(dbase_header(fields, len(rows), **header) + b"".join(records) + b"\x1a")
    return path
