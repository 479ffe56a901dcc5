"""--by: the rows of each group."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curekit._errors import InputError
from curekit._limits import MAX_GROUPS
from curekit._reading.cells import listing, natural_key
from curekit._reading.column import Column, Mask
from curekit._reading.labels import cell_labels

# Below this many groups, a table is too small to tell an identifier from a grouping.
_FEWEST_IDENTIFIERS = 5


def split_rows(column: Column, kept: Mask, warnings: list[str]) -> dict[str, NDArray[np.intp]]:
    """The positions of the kept rows in each group, with the groups in natural order."""
    positions = np.flatnonzero(kept)
    of_cell, names = pd.factorize(np.array(cell_labels(column), dtype=object))
    codes, present = pd.factorize(of_cell[column.codes[positions]])
    labels = names[present]
    _require_grouping(column.name, len(labels), len(positions))
    warn_of_case(column.name, list(labels), warnings)
    order = sorted(range(len(labels)), key=lambda code: natural_key(labels[code]))
    return {labels[code]: positions[codes == code] for code in order}


def warn_of_case(name: str, labels: list[str], warnings: list[str]) -> None:
    """Warn of labels that differ only in letter case, which are most often one label typed two ways."""
    spellings: dict[str, list[str]] = {}
    for label in labels:
        spellings.setdefault(label.casefold(), []).append(label)
    if alike := [label for group in spellings.values() if len(group) > 1 for label in group]:
        warnings.append(
            f"Column '{name}' holds {listing(alike)}, which differ only in letter case and are kept apart. "
            "If they are the same, spell them alike."
        )


def _require_grouping(name: str, groups: int, rows: int) -> None:
    if groups > MAX_GROUPS:
        problem = f"more than the limit of {MAX_GROUPS} groups"
    elif groups >= _FEWEST_IDENTIFIERS and 2 * groups > rows:
        problem = "so that nearly every row would be its own group"
    else:
        return
    raise InputError(
        f"Column '{name}' has {groups:,} different values in {rows:,} rows, {problem}. It looks like an "
        "identifier or a measurement. Give --by a column with a few values, such as a treatment or a stage."
    )
