"""Text whose encoding is not declared."""

import attrs

from curekit._reading.cells import quote
from curekit._reading.table import Table

FALLBACK_ENCODING = "cp1252"


def note_fallback(table: Table) -> Table:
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
