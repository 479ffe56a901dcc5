"""Tables of predictions, contrasts and residuals as JSON, CSV or Parquet."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from curekit._curves.projection import Projection
from curekit._errors import InputError
from curekit._files import to_json, write_csv, write_parquet
from curekit._results.document import plain

# What a spreadsheet would run as a formula. A signed number is not one.
_FORMULA = re.compile(r"[\t\r]|\s*(?![-+]\d+(?:\.\d+)?\Z)[=+\-@＝＋－＠]")


def prediction_json(
    projection: Projection, tables: Mapping[str, pd.DataFrame], notes: Sequence[str], warnings: Sequence[str]
) -> str:
    """The tables as JSON, a row to a line. As JSON has no infinity, `infinite` names the nulls that stand for it."""
    head: dict[str, Any] = {
        "level": projection.level,
        "time_unit": projection.unit,
        "warnings": warnings,
        "notes": notes,
    }
    if projection.weights:
        shares = ((group, *each) for group, own in projection.weights.items() for each in own.items())
        head["weights"] = [dict(zip(("group", "model", "weight"), each, strict=True)) for each in shares]
    parts = [f'  "{name}": [\n' + ",\n".join(_json_rows(table)) + "\n  ]" for name, table in tables.items()]
    return ",\n".join([to_json(head).removesuffix("\n}"), *parts]) + "\n}"


def _json_rows(table: pd.DataFrame) -> Iterator[str]:
    """Each row as JSON. It is built by column, since a monthly table has a million cells but few distinct values."""
    columns, infinite = [], [list[str]() for _ in range(len(table))]
    for name, column in table.items():
        codes, distinct = pd.factorize(column)
        values, key = distinct.tolist(), f"{json.dumps(name)}: "
        if column.dtype == float:
            texts = [key + repr(value) if math.isfinite(value) else key + "null" for value in values]
            for row in np.flatnonzero(np.isinf(column)):
                infinite[row].append(name)
        else:
            texts = [key + json.dumps(plain(value)) for value in values]
        columns.append(np.array([*texts, key + "null"], dtype=object)[codes].tolist())
    columns.append([f'"infinite": {json.dumps(keys)}' if keys else '"infinite": []' for keys in infinite])
    return (f"    {{{', '.join(cells)}}}" for cells in zip(*columns, strict=True))


def require_table_name(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"'{path}' must end in .csv or .parquet, which says how the table is written.")


def write_table(path: Path, table: pd.DataFrame) -> None:
    require_table_name(path)
    if path.suffix.lower() == ".parquet":
        write_parquet(path, table)
    else:
        write_csv(path, csv_text(table))


def csv_text(table: pd.DataFrame) -> str:
    """The table as CSV. Text that a spreadsheet would take for a formula is led by an apostrophe."""
    texts = {name: column.map(_inert) for name, column in table.items() if column.dtype.kind in "OU"}
    # With this ending, a cell that holds either of its characters is quoted, and so cannot start a row.
    return table.assign(**texts).rename(columns=_inert).to_csv(index=False, lineterminator="\r\n")


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
