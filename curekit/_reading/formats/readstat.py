"""Stata, SPSS and SAS files, through pyreadstat."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

from curekit._limits import MAX_ROWS, MAX_UNPACKED_BYTES, require_rows, require_unpacked_size
from curekit._reading.column import Column
from curekit._reading.table import Request, Table

# What Stata's dates count from 1960, by the start of their display format. pyreadstat knows only a few whole formats.
_STATA_STEPS = {"%d": "D", "%td": "D", "%tc": "ms", "%tC": "ms", "%tm": "M", "%tq": "3M", "%th": "6M"}


def _read(function: str, path: Path, request: Request) -> Table:
    """Read the wanted columns with their value labels. Every kind of missing value is empty."""
    encoding = {} if request.encoding is None else {"encoding": request.encoding}
    read = partial(getattr(pyreadstat, function), str(path), **encoding)
    _, about = read(metadataonly=True)
    stored = {name: about.column_names[index] for name, index in request.locate(about.column_names).items()}
    spare = request.locate_spare(about.column_names)
    width, rows = max(sum(about.variable_storage_width.values()), 1), max(about.number_rows or 0, 0)
    # A transport file does not count its rows, so its length stands in, less what its headers may take.
    require_rows((path.stat().st_size - 1000 * len(about.column_names)) // width if function == "read_xport" else rows)
    # Blank text packs to almost nothing in honest files, so here only the absolute size counts.
    require_unpacked_size(rows * width, packed=MAX_UNPACKED_BYTES)
    frame, about = read(
        usecols=sorted({*stored.values(), *spare}),
        row_limit=0 if rows else min(MAX_ROWS, MAX_UNPACKED_BYTES // width) + 1,
        disable_datetime_conversion=function == "read_dta",
    )
    require_rows(len(frame))
    require_unpacked_size(len(frame) * width, packed=MAX_UNPACKED_BYTES)
    columns = {}
    for name, title in stored.items():
        series = frame[title].astype("float32") if about.readstat_variable_types[title] == "float" else frame[title]
        shown = (about.original_variable_types[title] or "").replace("-", "") if function == "read_dta" else ""
        if step := _STATA_STEPS.get(shown[:3], _STATA_STEPS.get(shown[:2])):
            moments = np.datetime64("1960-01") + series.to_numpy(dtype=float).astype(f"timedelta64[{step}]")
            series = pd.Series(moments.astype("datetime64[ms]"))
        columns[name] = Column.of(name, series, about.variable_value_labels.get(title))
    return Table(columns, spare={title: frame[title] for title in spare})


read_dta = partial(_read, "read_dta")
read_sav = partial(_read, "read_sav")
read_por = partial(_read, "read_por")
read_sas7bdat = partial(_read, "read_sas7bdat")


def read_xport(path: Path, request: Request) -> Table:
    """Only its length can show that a transport file was cut short."""
    if path.stat().st_size % 80:
        raise ValueError("it is not a whole number of 80-byte records")
    return _read("read_xport", path, request)
