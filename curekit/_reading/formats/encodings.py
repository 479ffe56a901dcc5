"""Text whose encoding may not be declared."""

import codecs
from collections.abc import Callable
from contextlib import suppress

import attrs

from curekit._errors import InputError
from curekit._reading.cells import quote
from curekit._reading.table import Table

_LEGACY = "curekit-cp1252"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252"), error.start + 1


codecs.register_error(_LEGACY, _as_cp1252)


def read_decoded(read: Callable[[str, str], Table], known: str | None) -> Table:
    """Call `read(encoding, errors)` with the `known` encoding, or else UTF-8.

    Bytes that are not UTF-8 are taken as Windows-1252, which also serves a file that mixes the two.
    """
    if known is None:
        with suppress(UnicodeError):
            return read("utf-8", "strict")
    try:
        table = read(known, "strict") if known else read("utf-8", _LEGACY)
    except UnicodeError:
        raise InputError(
            f"The file is not text in {known or 'UTF-8 or Windows-1252'}. "
            "Name its encoding with --encoding, or save it as UTF-8."
        ) from None
    return table if known else _note_fallback(table)


def _note_fallback(table: Table) -> Table:
    """The table with a warning that its encoding was presumed, if that could have changed a cell."""
    for column in table.columns.values():
        for cell in column.cells:
            if isinstance(cell, str) and not cell.isascii():
                warning = (
                    f"The file is not UTF-8 and was read as Windows-1252. If {quote(cell)} in column "
                    f"'{column.name}' is misspelled, name the file's encoding with --encoding."
                )
                return attrs.evolve(table, warnings=(*table.warnings, warning))
    return table
