"""The file formats. A file is known by its content, since extensions are often wrong."""

import importlib
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs

from curekit._errors import CurekitError, InputError
from curekit._reading.formats.frames import read_frame
from curekit._reading.formats.unpacking import unpacked
from curekit._reading.table import Request, Table

# For each format: its name in messages, its reader's module and function, and how its files begin or are named.
_FORMATS: list[tuple[str, str, str, tuple[bytes, ...], str | None]] = [
    ("Parquet", "parquet", "read_parquet", (b"PAR1",), ".parquet"),
    ("Excel", "excel", "read_workbook", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), None),
    ("R data", "rds", "read_rds", (b"X\n\x00\x00",), None),
    ("dBase", "dbase", "read_dbase", (), ".dbf"),
    ("Stata", "readstat", "read_dta", (b"<stata_dta>",), ".dta"),
    ("SPSS", "readstat", "read_sav", (b"$FL2", b"$FL3"), None),
    ("SPSS", "readstat", "read_por", (), ".por"),
    ("SAS", "readstat", "read_xport", (b"HEADER RECORD*******LIB",), None),
    ("SAS", "readstat", "read_sas7bdat", (bytes(12) + b"\xc2\xea\x81\x60",), ".sas7bdat"),
]
_UNSUPPORTED = (b"%PDF", b"RDX2\n", b"RDX3\n", b"ARROW1", b"SQLite format", b"**COMPRESSED**", b"7z\xbc\xaf")


def read_table(source: Any, request: Request) -> Table:
    """The requested columns of a file in any supported format, of a data frame, or of a mapping of columns."""
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source), request)
    for flag in ("encoding", "sheet"):
        if getattr(request, flag) is not None:
            raise InputError(f"--{flag} has no effect unless the table is a file. Leave it out.")
    return read_frame(source, request)


def _read_file(path: Path, request: Request) -> Table:
    if path.expanduser().is_dir():
        raise InputError(f"'{path}' is a folder. Give the path of a data file.")
    if not path.expanduser().exists():
        raise InputError(f"The file '{path}' does not exist. Check the path, or try --example gbsg.")
    title = "data"
    try:
        with unpacked(path.expanduser()) as plain:
            title, module, function = _format_of(plain, path.name)
            if request.sheet is not None and title != "Excel":
                raise InputError(f"--sheet is for Excel workbooks, and this file is {title}. Leave it out.")
            if request.encoding is not None and (title in {"Excel", "Parquet", "R data"} or function == "read_por"):
                raise InputError(f"--encoding has no effect on this {title} file, which has its own. Leave it out.")
            read = getattr(importlib.import_module(f"{__name__}.{module}"), function)
            if request.spare and title not in {"text", "Excel"}:
                with suppress(Exception):  # a column that nobody asked for must not stop the reading
                    return read(plain, request)
                request = attrs.evolve(request, spare=None)
            return read(plain, request)
    except (CurekitError, MemoryError, ImportError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file, and leaks others
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read '{path}': {error.strerror}.") from error
        raise InputError(
            f"Cannot read '{path.name}' as {title} ({str(error)[:200] or type(error).__name__}). "
            "It may be damaged, cut short or locked with a password: export it again, as CSV if need be."
        ) from error


def _format_of(path: Path, name: str) -> tuple[str, str, str]:
    with path.open("rb") as stream:
        head = stream.read(64)
    if not head:
        raise InputError(f"The file '{name}' is empty.")
    if head.startswith(_UNSUPPORTED):
        raise InputError(f"'{name}' is in a format that cannot be read. Save it as CSV or .xlsx.")
    found = [each for each in _FORMATS if head.startswith(each[3])]
    found += [each for each in _FORMATS if path.suffix.lower() == each[4]]
    return found[0][:3] if found else ("text", "delimited", "read_delimited")
