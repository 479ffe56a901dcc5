"""A table of predictions as text, as JSON and as a file."""

import math
import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from curekit._data.sample import COVARIATE
from curekit._errors import InputError
from curekit._files import write_csv, write_parquet
from curekit._report.layout import Block
from curekit._report.tables import Table
from curekit._report.wording import MISSING, Document, interval, listed, number, percent
from curekit._results.records import Comparison, Summary

_MOST_ROWS = 2000
# What a spreadsheet would run as a formula. A signed number is not one.
_FORMULA = re.compile(r"[\t\r]|\s*(?![-+]\d+(?:\.\d+)?\Z)[=+\-@＝＋－＠]")


def prediction_document(summary: Summary, table: pd.DataFrame, level: float) -> dict[str, Any]:
    """JSON has no infinity, so each row's `infinite` names the keys whose null stands for it."""
    rows = [row | {"infinite": [key for key in row if row[key] == math.inf]} for row in _records(table)]
    return {
        "level": level,
        "time_unit": summary.data.time_unit,
        "warnings": rejected_models(summary, table),
        "predictions": rows,
    }


def rejected_models(summary: Summary, table: pd.DataFrame) -> list[str]:
    """A warning for each group in which a model that is predicted from was rejected."""
    if not isinstance(summary, Comparison):
        return []
    used, warnings = set(table["model"]), []
    for group in summary.groups:
        rejected = group.verdict.candidates(summary.settings.alpha, rejected=True)
        if names := [f"'{name}'" for name in rejected if name in used]:
            where = "" if group.group is None else f" in group '{group.group}'"
            warnings.append(f"The comparison rejected {listed(names)}{where}. Such predictions may mislead.")
    return warnings


def prediction_blocks(summary: Summary, table: pd.DataFrame, level: float) -> Iterator[Block]:
    """A table for each group, model and subject."""
    unit = summary.data.time_unit or "the unit of the data"
    yield f"Times are in {unit}. A quantile is the time by which that share has the event."
    heads = ("Quantity", "At", "Estimate", "SE", f"{percent(level)} interval")
    for title, found in groupby(_records(table.head(_MOST_ROWS)), key=lambda row: _title(summary, row)):
        rows = list(found)
        notes = list(dict.fromkeys(row["note"] for row in rows if row["note"]))
        cells = [(*_cells(row), f"[{notes.index(row['note']) + 1}]" if row["note"] else MISSING) for row in rows]
        footnotes = tuple(f"[{position}] {note}" for position, note in enumerate(notes, start=1))
        yield from ("", Table(title, (*heads, "Note"), cells, 1, footnotes).without_blank_columns())
    if len(table) > _MOST_ROWS:
        yield from (
            "",
            f"These are the first {_MOST_ROWS:,} of {len(table):,} rows. For all, use --out or --json.",
        )


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _title(summary: Summary, row: Document) -> str:
    parts = [row["model"]]
    if row["group"] is not None:
        parts.append(f"{summary.settings.by} = {row['group']}")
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
        row["quantity"],
        at if row["probability"] is None else percent(row["probability"]),
        number(row["estimate"]),
        number(row["se"], 3),
        interval(row["lower"], row["upper"]),
    )


def require_table_name(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"'{path}' must end in .csv or .parquet, which says how the table is written.")


def write_table(path: Path, table: pd.DataFrame) -> None:
    """In CSV, text that would be taken for a formula is led by an apostrophe. Parquet keeps it as it is."""
    require_table_name(path)
    if path.suffix.lower() == ".parquet":
        write_parquet(path, table)
        return
    texts = {name: column.map(_inert) for name, column in table.items() if column.dtype.kind in "OU"}
    safe = table.assign(**texts).rename(columns=_inert)
    # With this ending, a cell that holds either of its characters is quoted, and so cannot start a row.
    write_csv(path, safe.to_csv(index=False, lineterminator="\r\n"))


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
