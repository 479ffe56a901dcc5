"""Single cells: how each is spelled in a label or a message."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

_PLAIN: dict[int, int | str | None] = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f")),
    ord("\u00a0"): " ",
    **{code + 0xFEE0: code for code in range(0x21, 0x7F)},  # the full-width forms of East Asian keyboards
}


def tidy(cell: Any) -> Any:
    """A cell without the spaces around it, in one Unicode form; None if it is empty."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="backslashreplace")
    if isinstance(cell, str):
        return normalise(cell) or None
    if isinstance(cell, Decimal):
        return None if cell.is_nan() else float(cell)
    return cell


def normalise(text: str) -> str:
    """Text without the differences that are only typography, or that come of pasting two encodings into one file."""
    if not text.isascii():
        from ftfy import fix_encoding

        text = unicodedata.normalize("NFC", fix_encoding(text).translate(_PLAIN))
    return text.strip()


def spell(cell: Any) -> str:
    """A cell as text, alike from every format: 1.0 is "1", and a date at midnight has no time of day."""
    if isinstance(cell, float | np.floating):
        return str(int(cell)) if cell.is_integer() and abs(float(cell)) < 1e16 else str(cell)
    if isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[s]").item()
    if isinstance(cell, dt.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return normalise(str(cell))


def quote(cell: Any) -> str:
    """A cell for a message: short, on one line, and with no control characters."""
    text = spell(cell)
    return repr(text if len(text) <= 60 else text[:60] + "…")


def natural_key(label: str) -> tuple[Any, ...]:
    """Sorts numbers by value, and "stage 2" before "stage 10"."""
    if re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d+)?", label):
        return (0, float(label), label)
    parts = re.split(r"(\d+)", label.casefold())
    return (1, [float(part) if index % 2 else part for index, part in enumerate(parts)], label)


def listing(labels: Iterable[str], most: int = 20) -> str:
    """The distinct labels in natural order, for a message."""
    ordered = sorted(set(labels), key=natural_key)
    rest = f" and {len(ordered) - most:,} more" if len(ordered) > most else ""
    return ", ".join(map(quote, ordered[:most])) + rest if ordered else "no values"


def count_rows(count: int) -> str:
    """As in "1 row" and "1,200 rows"."""
    return f"{count:,} row{'' if count == 1 else 's'}"
