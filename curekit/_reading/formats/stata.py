"""Stata files, through pandas."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from curekit._errors import InputError
from curekit._limits import require_rows
from curekit._reading.column import Column
from curekit._reading.table import Request, Table

# pandas loads whole records before it drops columns, so a wide file is read in short pieces.
_CELLS_AT_ONCE = 2_000_000


def read_stata(path: Path, request: Request) -> Table:
    """Read the wanted columns with their value labels. Every kind of missing value is empty."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about categories that differ between pieces, which are merged here
        with pd.read_stata(path, iterator=True, compression=None) as reader:
            header = list(reader.variable_labels())
            has_labels = bool(reader.value_labels())
        stored = {name: header[position] for name, position in request.locate(header).items()}
        wanted, step = sorted(set(stored.values())), _CELLS_AT_ONCE // len(header)
        codes = _read(path, wanted, step, labelled=False)
        try:
            labelled = _read(path, wanted, step, labelled=True) if has_labels else codes
        except ValueError:
            raise InputError(
                "A column in use gives the same value label to two codes. Make its labels distinct in "
                "Stata, or export the file as CSV."
            ) from None
    return Table(
        {
            name: Column.of(name, codes[title], _value_labels(codes[title], labelled[title]))
            for name, title in stored.items()
        }
    )


def _read(path: Path, columns: list[str], step: int, *, labelled: bool) -> pd.DataFrame:
    pieces, rows = [], 0
    options = {"columns": columns, "chunksize": step, "convert_categoricals": labelled, "compression": None}
    with pd.read_stata(path, **options) as reader:
        for piece in reader:
            require_rows(rows := rows + len(piece))
            pieces.append(piece.copy())
    return pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame(columns=columns)


def _value_labels(codes: pd.Series, labelled: pd.Series) -> dict[Any, str]:
    """pandas does not say which set of labels belongs to a column, so the two readings are compared."""
    first = ~codes.duplicated()
    pairs = zip(codes[first].tolist(), labelled[first].tolist(), strict=True)
    return {code: label for code, label in pairs if isinstance(label, str) and not isinstance(code, str)}
