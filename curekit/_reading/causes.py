"""--causes: which values of the status column are competing causes."""

from collections.abc import Sequence

import numpy as np

from curekit._contract.arrays import Array
from curekit._errors import InputError
from curekit._reading.cells import quote
from curekit._reading.column import Column, Mask
from curekit._reading.labels import labels_in, rows_holding


def read_causes(column: Column, causes: Sequence[str]) -> Array:
    """For each row of a settled column, its cause's place in `causes`, counted from 1; or else 0."""
    cause = np.zeros(len(column.values))
    for place, name in enumerate(causes, 1):
        rows = rows_holding(column, [name], "--causes")
        if len(labels_in(column, rows)) > 1:
            raise InputError(
                f"--causes has {quote(name)}, which is several values. Give all the causes with commas between them, "
                "or each on its own. To count several values as one cause, recode the column."
            )
        if earlier := int(cause[rows].max()):
            raise InputError(f"--causes has {quote(causes[earlier - 1])} and {quote(name)}, which are one. Keep one.")
        cause[rows] = place
    return cause


def require_each_cause(column: Column, cause: Array, kept: Mask, causes: Sequence[str]) -> None:
    counts = np.bincount(cause[kept].astype(np.intp), minlength=len(causes) + 1)[1:]
    if not counts.all():
        raise InputError(
            f"The cause {quote(causes[int(counts.argmin())])} of column '{column.name}' occurs only in rows that are "
            "left out, so nothing can be fitted to it. Take it out of --causes."
        )
