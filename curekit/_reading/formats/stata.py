"""Stata files, through pandas."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs
import pandas as pd
from pandas.api.types import infer_dtype

from curekit._errors import InputError
from curekit._limits import require_rows
from curekit._reading.column import Column
from curekit._reading.table import Request, Table

# pandas loads whole records before it drops columns, so a wide file is read in short pieces.
_CELLS_AT_ONCE = 2_000_000
_COUNTED = re.compile(rb"<byteorder>([LM])SF</byteorder><K>.{2,4}</K><N>(.{4}|.{8})</N>", re.DOTALL)


def read_stata(path: Path, request: Request) -> Table:
    """Read the wanted columns with their value labels. Every kind of missing value is empty."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about categories that differ between pieces, which are merged here
        with pd.read_stata(path, iterator=True, compression=None) as reader:
            header = list(reader.variable_labels())
            require_rows(_count_rows(path))
            has_labels = bool(reader.value_labels())
        stored = {name: header[position] for name, position in request.locate(header).items()}
        spare = request.locate_spare(header)
        wanted, step = sorted(set(stored.values())), _CELLS_AT_ONCE // len(header)
        codes = _read(path, sorted({*wanted, *spare}), step, convert_categoricals=False)
        try:
            labelled = _read(path, wanted, step) if has_labels else codes
        except ValueError:
            raise InputError(
                "A column in use gives the same value label to two codes that occur in it. Make its labels "
                "distinct in Stata, or export the file as CSV."
            ) from None
        years = _years(path, codes[wanted], step)
    columns = {
        name: attrs.evolve(Column.of(name, years[title]), is_years=True)
        if title in years
        else Column.of(name, codes[title], _value_labels(codes[title], labelled[title]))
        for name, title in stored.items()
    }
    return Table(columns, spare={title: codes[title] for title in spare})


def _count_rows(path: Path) -> int:
    """From the file's first bytes, since pandas does not tell."""
    with path.open("rb") as stream:
        head = stream.read(128)
    if tagged := _COUNTED.search(head):
        return int.from_bytes(tagged[2], "little" if tagged[1] == b"L" else "big")
    return int.from_bytes(head[6:10], "little" if head[1] == 2 else "big") if head[0] >= 104 else 0


def _read(path: Path, columns: list[str], step: int, **options: bool) -> pd.DataFrame:
    pieces = []
    # Iterating over the reader would refuse a label that is repeated, even among codes that no row has.
    with pd.read_stata(path, iterator=True, compression=None, columns=columns) as reader, suppress(StopIteration):
        while len(piece := reader.read(step, **options)):
            pieces.append(piece.copy())
    return pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame(columns=columns)


def _years(path: Path, frame: pd.DataFrame, step: int) -> dict[str, pd.Series]:
    """The columns in the format %ty, which pandas turns into the first days of their years."""
    dates = {title: column.dropna() for title, column in frame.items() if infer_dtype(column).startswith("datetime")}
    titles = [title for title, days in dates.items() if all((day.month, day.day) == (1, 1) for day in days)]
    if not titles:
        return {}
    raw = _read(path, titles, step, convert_dates=False, convert_categoricals=False)
    return {title: raw[title] for title in titles if list(raw[title].dropna()) == [day.year for day in dates[title]]}


def _value_labels(codes: pd.Series, labelled: pd.Series) -> dict[Any, str]:
    """pandas does not say which set of labels belongs to a column, so the two readings are compared."""
    first = ~codes.duplicated()
    pairs = zip(codes[first].tolist(), labelled[first].tolist(), strict=True)
    return {code: label for code, label in pairs if isinstance(label, str) and not isinstance(code, str)}
