"""SPSS and SAS files, through the optional pyreadstat.

pandas' own reader of SAS transport files is not used: it reads only version 5, and turns 0 into 5.4e-79.
"""

import mmap
from functools import partial
from pathlib import Path

from curekit._errors import InputError
from curekit._limits import MAX_ROWS, MAX_UNPACKED_BYTES, require_rows, require_unpacked_size
from curekit._reading.column import Column
from curekit._reading.table import Request, Table


def _read(function: str, path: Path, request: Request) -> Table:
    """Read the wanted columns with their value labels. SPSS's user-missing values are empty."""
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            "SPSS and SAS files need the optional package pyreadstat (curekit's extra 'formats'). "
            "Install it with: pip install pyreadstat"
        ) from None
    encoding = {} if request.encoding is None else {"encoding": request.encoding}
    read = partial(getattr(pyreadstat, function), str(path), **encoding)
    _, about = read(metadataonly=True)
    stored = {name: about.column_names[index] for name, index in request.locate(about.column_names).items()}
    spare = request.locate_spare(about.column_names)
    widths = about.variable_storage_width
    require_rows(about.number_rows or 0)
    if function == "read_xport":
        require_rows(_fewest_xport_rows(path, sum(widths.values())))
    # Blank text packs to almost nothing in honest files, so here only the absolute size counts.
    require_unpacked_size((about.number_rows or 0) * sum(widths.values()), packed=MAX_UNPACKED_BYTES)
    # The header need not give the number of rows; without one, reading stops just past the limit.
    most = min(MAX_ROWS, MAX_UNPACKED_BYTES // max(sum(widths.values()), 1))
    limit = 0 if (about.number_rows or 0) > 0 else most + 1
    frame, about = read(usecols=sorted({*stored.values(), *spare}), row_limit=limit)
    require_rows(len(frame))
    require_unpacked_size(len(frame) * sum(widths.values()), packed=MAX_UNPACKED_BYTES)
    labels = about.variable_value_labels
    columns = {name: Column.of(name, frame[title], labels.get(title)) for name, title in stored.items()}
    return Table(columns, spare={title: frame[title] for title in spare})


def _fewest_xport_rows(path: Path, width: int) -> int:
    """The rows have one width and follow the last header record. Blanks fill up their last 80 bytes."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        start = content.find(b"HEADER RECORD*******OBS") + 80
        filled = len(content) - start - 80 + len(content[-80:].rstrip())
    return -(-filled // max(width, 1))


read_sav = partial(_read, "read_sav")
read_por = partial(_read, "read_por")
read_sas7bdat = partial(_read, "read_sas7bdat")


def read_xport(path: Path, request: Request) -> Table:
    """A transport file does not count its rows, so only its length can show that it was cut short."""
    if path.stat().st_size % 80:
        raise ValueError("it is not a whole number of 80-byte records")
    return _read("read_xport", path, request)
