"""--causes: which values of the status column are competing causes. The one other value is censoring."""

from collections.abc import Sequence

import numpy as np

from curekit._contract.arrays import Array, Indices
from curekit._errors import InputError
from curekit._reading.cells import listing, quote, spell
from curekit._reading.column import Column, Mask
from curekit._reading.events import usual_meaning
from curekit._reading.labels import cell_labels, loose_key, rows_holding
from curekit._reading.suspects import missing_flag


def read_causes(column: Column, causes: Sequence[str], warnings: list[str]) -> Array:
    """For each row of a settled column, its cause's place in `causes`, counted from 1; or else 0."""
    labelled = column.with_value_labels()
    labels = cell_labels(labelled)
    keys = list(map(loose_key, labels))
    firsts = {key: index for index, key in reversed(list(enumerate(keys)))}
    value = labelled.spread(map(firsts.get, keys), -1, np.intp)  # one number for all spellings of a value
    cause, values = np.zeros(value.size), []
    for place, name in enumerate(causes, 1):
        rows = rows_holding(column, [name], "--causes")
        if np.ptp(value[rows]):
            raise InputError(
                f"--causes has {quote(name)}, which is several values. Give all the causes with commas between them, "
                "or each on its own. To count several values as one cause, recode the column."
            )
        if earlier := int(cause[rows].max()):
            raise InputError(f"--causes has {quote(causes[earlier - 1])} and {quote(name)}, which are one. Keep one.")
        cause[rows] = place
        values.append(labels[value[rows.argmax()]])
    censored = _censoring_code(labelled, labels, value, (cause == 0) & (value >= 0) & column.used, causes)
    odd = [f"{quote(each)} is read as a cause" for each in values if usual_meaning(each) is False]
    if censored is not None and usual_meaning(censored) and loose_key(censored) != 1:  # R's status 1 is censoring
        odd.append(f"{quote(censored)} is read as censored")
    if odd:
        warnings.append(f"In column '{column.name}', {' and '.join(odd)}. If that is wrong, correct --causes.")
    return cause


def _censoring_code(
    column: Column, labels: list[str], value: Indices, others: Mask, causes: Sequence[str]
) -> str | None:
    """Of several values that are no cause, the one at fault is not the usual code, or else not the most frequent."""
    codes, counts = np.unique(value[others], return_counts=True)
    if not codes.size:
        return None
    code = max(zip(codes, counts, strict=True), key=lambda pair: (usual_meaning(labels[pair[0]]) is False, pair[1]))[0]
    stray = others & (value != code)
    column.refuse(
        stray,
        f"is neither a cause ({listing(causes)}) nor the one code for censoring, {quote(labels[code])}",
        "Add it to --causes, recode it as censored, or leave such rows out with "
        f"{missing_flag(column, spell(column.values[stray.argmax()]))}.",
    )
    return labels[code]


def require_each_cause(column: Column, cause: Array, kept: Mask, causes: Sequence[str]) -> None:
    counts = np.bincount(cause[kept].astype(np.intp), minlength=len(causes) + 1)[1:]
    if not counts.all():
        raise InputError(
            f"The cause {quote(causes[int(counts.argmin())])} of column '{column.name}' occurs only in rows that are "
            "left out, so nothing can be fitted to it. Take it out of --causes."
        )
