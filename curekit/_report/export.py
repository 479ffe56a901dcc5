"""Tables as files for other programs."""

import re
from pathlib import Path

import pandas as pd

from curekit._errors import InputError
from curekit._files import write_csv, write_parquet

# What a spreadsheet would run as a formula. A signed number is not one.
_FORMULA = re.compile(r"[\t\r]|\s*(?![-+]\d+(?:\.\d+)?\Z)[=+\-@＝＋－＠]")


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
