"""Tables of predictions and contrasts as text, as JSON and as a file."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from curekit._curves.contrasts import Versus
from curekit._curves.projection import Projection
from curekit._data.sample import COVARIATE
from curekit._errors import InputError
from curekit._files import to_json, write_csv, write_parquet
from curekit._report.layout import Block
from curekit._report.tables import Table
from curekit._report.wording import MISSING, Document, interval, number, percent
from curekit._results.document import plain

_MOST_ROWS = 2000
# What a spreadsheet would run as a formula. A signed number is not one.
_FORMULA = re.compile(r"[\t\r]|\s*(?![-+]\d+(?:\.\d+)?\Z)[=+\-@＝＋－＠]")


def prediction_json(
    projection: Projection, tables: Mapping[str, pd.DataFrame], notes: Sequence[str], warnings: Sequence[str]
) -> str:
    """Each row of a table has a line. JSON has no infinity, so `infinite` names the keys whose null stands for it."""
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
    """Column by column, as a monthly table has a million cells and few distinct labels."""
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


def prediction_blocks(
    projection: Projection, versus: Versus | None, tables: Mapping[str, pd.DataFrame], notes: Sequence[str]
) -> Iterator[Block]:
    unit = projection.unit or "the unit of the data"
    yield f"Times are in {unit}. A quantile is the time by which that share has the event."
    yield from notes
    for name, table in tables.items():
        for each in _tables(projection, versus if name == "contrasts" else None, table.head(_MOST_ROWS)):
            yield from ("", each)
        if len(table) > _MOST_ROWS:
            yield from ("", f"These are the first {_MOST_ROWS:,} of {len(table):,} rows. For all, use --out or --json.")


def _tables(projection: Projection, versus: Versus | None, table: pd.DataFrame) -> Iterator[Table]:
    """A table for each group, model and subject. With `versus`, the rows are contrasts."""
    heads = ("Quantity", "At", "Estimate", "SE", f"{percent(projection.level)} interval")
    by = projection.run.summary.settings.by
    for title, found in groupby(records(table), key=lambda row: row_title(by, versus, row)):
        rows = list(found)
        notes = list(dict.fromkeys(row["note"] for row in rows if row["note"]))
        cells = [(*_cells(row), f"[{notes.index(row['note']) + 1}]" if row["note"] else MISSING) for row in rows]
        footnotes = tuple(f"[{position}] {note}" for position, note in enumerate(notes, start=1))
        yield Table(title, (*heads, "Note"), cells, 1, footnotes).without_blank_columns()


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def row_title(by: str | None, versus: Versus | None, row: Document) -> str:
    parts = [row["model"]]
    if (group := row["within" if versus else "group"]) is not None:
        parts.append(f"{by} = {group}")
    if versus:
        parts.append(f"{versus.column} = {row['group']} versus {versus.label}")
    if row["subject"] is not None:
        values = ", ".join(
            f"{key.removeprefix(COVARIATE)} = {format(value, '.10g' if isinstance(value, float) else '')}"
            for key, value in row.items()
            if key.startswith(COVARIATE)
        )
        parts.append(f"subject {row['subject']}" + (f" ({values})" if values else ""))
    return "; ".join(parts)


def _cells(row: Document) -> tuple[str, ...]:
    at = "" if row["time"] is None else f"{row['time']:.10g}"
    return (
        row["quantity"] + (f" of cause {row['cause']}" if row.get("cause") else ""),
        at if row.get("probability") is None else percent(row["probability"]),
        number(row["estimate"]),
        number(row["se"], 3),
        interval(row["lower"], row["upper"]),
    )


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
    """Text that would be taken for a formula is led by an apostrophe."""
    texts = {name: column.map(_inert) for name, column in table.items() if column.dtype.kind in "OU"}
    # With this ending, a cell that holds either of its characters is quoted, and so cannot start a row.
    return table.assign(**texts).rename(columns=_inert).to_csv(index=False, lineterminator="\r\n")


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
