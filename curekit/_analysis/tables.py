"""One group's share of a run's tables."""

import numpy as np

from curekit._analysis.group import GroupAnalysis
from curekit._describe.group import Description
from curekit._results.run import Columns
from curekit._statistics.tests import NullTest


def group_tables(group: GroupAnalysis, description: Description) -> list[tuple[str, Columns]]:
    """The name and the columns of each part. A table may have several parts."""
    parts = [("data", group.sample.table()), *description.tables.items()]
    for null, test in group.tests.nulls.items() if group.tests else ():
        tables = {"observed": _observed(test), "replicates": test.table()}
        parts += [(name, _led_by("null_model", null, columns)) for name, columns in tables.items()]
    return [(name, _led_by("group", group.label, columns)) for name, columns in parts]


def _observed(test: NullTest) -> Columns:
    left_out = ("reason", "failed_model", "error")
    return {name: column for name, column in test.observed.items() if name.partition(".")[0] not in left_out}


def _led_by(name: str, text: str | None, columns: Columns) -> Columns:
    return {name: np.full(len(next(iter(columns.values()))), text, dtype=object), **columns}
