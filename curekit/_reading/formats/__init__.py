"""The file formats. A file is known by its content, since extensions are often wrong."""

import importlib
from contextlib import suppress
from pathlib import Path

import attrs

from curekit._errors import CurekitError, InputError
from curekit._reading.formats.unpacking import is_workbook, unpacked
from curekit._reading.table import Request, Table

_SAS_MAGIC = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd920800")
_SIGNATURES = {
    b"PAR1": "parquet",
    b"<stata_dta>": "stata",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******LIB": "xport",
    _SAS_MAGIC: "sas7bdat",
    b"\xd0\xcf\x11\xe0": "xls",
    b"X\n\x00\x00": "rds",
}
_UNSUPPORTED = {
    b"%PDF": "a PDF document",
    b"RDX": "an R workspace",
    b"ARROW1": "an Arrow (Feather) file",
    b"SQLite format": "an SQLite database",
    b"**COMPRESSED**": "a SAS CPORT file",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"7z\xbc\xaf": "a 7-Zip archive",
}
_BY_EXTENSION = {
    ".parquet": "parquet",
    ".dta": "stata",
    ".dbf": "dbase",
    ".por": "por",
    ".sas7bdat": "sas7bdat",
}
# For each format: its name in messages, and its reader, which is imported only when it is needed.
_READERS = {
    "text": ("text", "delimited", "read_delimited"),
    "parquet": ("Parquet", "parquet", "read_parquet"),
    "excel": ("Excel", "excel", "read_excel"),
    "xls": ("Excel", "excel", "read_xls"),
    "rds": ("R data", "rds", "read_rds"),
    "dbase": ("dBase", "dbase", "read_dbase"),
    "stata": ("Stata", "stata", "read_stata"),
    "sav": ("SPSS", "readstat", "read_sav"),
    "por": ("SPSS", "readstat", "read_por"),
    "xport": ("SAS", "readstat", "read_xport"),
    "sas7bdat": ("SAS", "readstat", "read_sas7bdat"),
}
_DECODING_SPARE = {"parquet", "stata", "sav", "por", "xport", "sas7bdat", "rds"}
_WITH_ENCODING = {"text", "dbase", "sav", "xport", "sas7bdat"}


def read_file(path: Path, request: Request) -> Table:
    """The requested columns of a file in any supported format."""
    title = "data"
    try:
        with unpacked(_existing(path)) as plain:
            kind = _format_of(plain, path.name)
            title, module, function = _READERS[kind]
            _refuse_idle_options(kind, title, request)
            read = getattr(importlib.import_module(f"{__name__}.{module}"), function)
            if request.spare and kind in _DECODING_SPARE:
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
            "It may be damaged or cut short: export it again, as CSV if need be."
        ) from error


def _existing(path: Path) -> Path:
    found = path.expanduser()
    if found.is_dir():
        raise InputError(f"'{path}' is a folder. Give the path of a data file.")
    if not found.exists():
        raise InputError(f"The file '{path}' does not exist. Check the path, or try --example gbsg.")
    return found


def _format_of(path: Path, name: str) -> str:
    with path.open("rb") as stream:
        head = stream.read(64)
    if not head:
        raise InputError(f"The file '{name}' is empty.")
    for signature, description in _UNSUPPORTED.items():
        if head.startswith(signature):
            raise InputError(f"'{name}' is {description}, which cannot be read. Save it as CSV or .xlsx.")
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    if is_workbook(path):
        return "excel"
    return _BY_EXTENSION.get(path.suffix.lower(), "text")


def _refuse_idle_options(kind: str, title: str, request: Request) -> None:
    if request.sheet is not None and kind not in {"excel", "xls"}:
        raise InputError(f"--sheet is for Excel workbooks, and this file is {title}. Leave it out.")
    if request.encoding is not None and kind not in _WITH_ENCODING:
        raise InputError(f"--encoding has no effect on this {title} file, which has its own. Leave it out.")
