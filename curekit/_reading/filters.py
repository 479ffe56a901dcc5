"""--where: the rows to keep."""

from collections.abc import Sequence

from curekit._reading.cells import count_rows
from curekit._reading.column import Column, Mask
from curekit._reading.labels import rows_holding


def rows_matching(column: Column, values: Sequence[str], warnings: list[str]) -> Mask:
    """The rows that hold one of `values`, with a warning if others differ from them only in spelling."""
    rows = rows_holding(column, values, "--where", exact_first=True)
    near = rows_holding(column, values, "--where") & ~rows
    if near.any():
        warnings.append(
            f"--where leaves out {count_rows(int(near.sum()))} in which column '{column.name}' has another "
            f"spelling of the value, such as {column.show(near.argmax())}. To keep them, list that too."
        )
    return rows
