"""One group's share of a run's tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from curekit._analysis.group import GroupAnalysis
from curekit._bootstrap.reduction import Columns
from curekit._describe.group import Description
from curekit._predict.record import COVARIATE
from curekit._sample.sample import Sample
from curekit._statistics.tests import NullTest


def group_tables(group: GroupAnalysis, description: Description) -> Iterator[tuple[str, Columns]]:
    """The name and the columns of each part. A table may have several parts."""
    parts = [("data", _data(group.sample)), *description.tables.items()]
    for null, test in group.tests.nulls.items() if group.tests else ():
        parts += [("observed", _observed(null, test)), ("replicates", _replicates(null, test))]
    for name, columns in parts:
        rows = len(next(iter(columns.values())))
        yield name, {"group": _repeated(group.label, rows), **columns}


def _repeated(text: str | None, rows: int) -> Any:
    return np.full(rows, text, dtype=object)


def _data(sample: Sample) -> Columns:
    columns = {"time": sample.time, "event": sample.event}
    if sample.entry is not None:
        columns["entry"] = sample.entry
    if sample.covariates is not None:
        columns |= {COVARIATE + name: column.to_numpy() for name, column in sample.covariates.items()}
    return columns


def _observed(null: str, test: NullTest) -> Columns:
    numbers = {name: column for name, column in test.observed.items() if name not in ("reason", "failed_model")}
    return {"null_model": _repeated(null, 1), **_without_errors(numbers)}


def _replicates(null: str, test: NullTest) -> Columns:
    rows = len(test.replicates["status"])
    statistics = {}
    for position, (name, outcome) in enumerate(test.outcomes.items()):
        for suffix in ["", f".{name}"] if position == 0 else [f".{name}"]:
            statistics[f"j{suffix}"] = np.full(rows, np.nan) if outcome.replicates is None else outcome.replicates
            statistics[f"j_observed{suffix}"] = np.full(rows, outcome.statistic, dtype=float)
    leading = {name: test.replicates[name] for name in ("status", "q_mean", "q_sd")}
    identity = {"null_model": _repeated(null, rows), "replicate": np.arange(1, rows + 1)}
    return identity | leading | statistics | _without_errors(test.replicates)


def _without_errors(columns: Columns) -> Columns:
    return {name: column for name, column in columns.items() if not name.startswith("error.")}
