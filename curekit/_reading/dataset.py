"""The input stage's one entrance: checked groups of subjects, and an account of every row."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curekit._errors import InputError
from curekit._reading.cells import count_rows
from curekit._reading.column import Column, Mask
from curekit._reading.covariates import read_covariate
from curekit._reading.events import read_events
from curekit._reading.examples import EXAMPLE_UNIT
from curekit._reading.filters import rows_matching
from curekit._reading.groups import split_rows
from curekit._reading.numbers import NumberReader
from curekit._reading.options import DataOptions
from curekit._reading.sources import Source, open_source
from curekit._reading.times import TimeReader, Times

__all__ = ["DataOptions", "Dataset", "Group", "read_dataset"]


@attrs.frozen(eq=False)
class Group:
    """The subjects of one group, in the order of the data. The arrays are (subjects,)."""

    label: str | None
    time: NDArray[np.float64]
    event: NDArray[np.bool_]
    entry: NDArray[np.float64] | None = None
    covariates: pd.DataFrame | None = None


@attrs.frozen(eq=False)
class Dataset:
    """The groups in natural order. Each of `rows_read` is in a group or under one reason in `left_out`."""

    groups: tuple[Group, ...]
    rows_read: int
    left_out: dict[str, int]
    warnings: tuple[str, ...]
    source: str | None
    time_unit: str | None


def read_dataset(
    data: Any, options: DataOptions, covariates: Sequence[str] = (), *, exit_slack: float = 0.0
) -> Dataset:
    """Read a DataFrame, a file, or (with `data` None) an example or arrays.

    `covariates` names the columns that formulas use. `exit_slack` is for rounded times: how far an exit
    may lie beyond the time recorded for it.
    """
    source = open_source(data, options, covariates)
    table = source.table
    warnings = list(table.warnings)
    selected = _select(source, options, warnings)

    def in_use(column: Column) -> Column:
        return attrs.evolve(column, used=selected, place=table.place)

    roles = {role: in_use(column) for role, column in source.roles.items()}
    numbers = NumberReader(options.decimal_mark, table.separator, warnings)
    times = TimeReader(roles, options, numbers, table.serial_origin, warnings).read(exit_slack)
    event, no_status = read_events(roles["event"], options.event_value, warnings)
    values = {name: read_covariate(in_use(table.columns[name]), numbers, warnings) for name in covariates}
    by = roles["by"].with_value_labels() if "by" in roles else None

    empty = [*times.empty.items(), (roles["event"].name, no_status)]
    empty += [(name, pd.isna(column)) for name, column in values.items()]
    empty += [] if by is None else [(by.name, by.empty)]
    kept, left_out = _leave_out(selected, empty, warnings)
    rows = {None: np.flatnonzero(kept)} if by is None else split_rows(by, kept, warnings)
    return Dataset(
        groups=tuple(_group(label, positions, times, event, values) for label, positions in rows.items()),
        rows_read=len(selected) + sum(table.skipped.values()),
        left_out={**table.skipped, **left_out},
        warnings=tuple(dict.fromkeys(warnings)),
        source=source.name,
        time_unit=_time_unit(times, options),
    )


def _select(source: Source, options: DataOptions, warnings: list[str]) -> Mask:
    selected = np.ones(len(source.roles["event"].values), dtype=bool)
    for name, values in options.where.items():
        selected &= rows_matching(source.table.columns[name], values, warnings)
    if not selected.any():
        conditions = " and ".join(f"{name}={','.join(values)}" for name, values in options.where.items())
        raise InputError(f"No row meets all of --where {conditions}, though each is met by some. Drop one.")
    return selected


def _leave_out(selected: Mask, empty: Sequence[tuple[str, Mask]], warnings: list[str]) -> tuple[Mask, dict[str, int]]:
    """The rows that are kept, and the others counted under the first reason that applies to each."""
    kept = selected.copy()
    gaps: dict[str, int] = {}
    for name, rows in empty:
        if count := int(np.count_nonzero(kept & rows)):
            gaps[name] = count
            kept &= ~rows
    detail = ", ".join(f"{count:,} in '{name}'" for name, count in gaps.items())
    if not kept.any():
        raise InputError(f"No rows are left, since each has a missing value ({detail}). Check those columns.")
    if gaps:
        warnings.append(f"Left out {count_rows(sum(gaps.values()))} with a missing value ({detail}).")
    left_out = {} if selected.all() else {"not matching --where": int(np.count_nonzero(~selected))}
    return kept, left_out | {f"missing value in '{name}'": count for name, count in gaps.items()}


def _group(
    label: str | None, rows: NDArray[np.intp], times: Times, event: Mask, covariates: Mapping[str, Any]
) -> Group:
    columns = {
        name: values[rows].remove_unused_categories() if isinstance(values, pd.Categorical) else values[rows]
        for name, values in covariates.items()
    }
    entry = None if times.entry is None else times.entry[rows]
    return Group(label, times.time[rows], event[rows], entry, pd.DataFrame(columns) if columns else None)


def _time_unit(times: Times, options: DataOptions) -> str | None:
    unit = EXAMPLE_UNIT if options.example is not None and str(options.time) == "time" else times.unit
    if options.unit not in {"years", unit}:
        raise InputError(
            f"--unit {options.unit} has no effect here: it is the unit to which --start and --end are "
            "converted, and times given as numbers keep their own. Leave it out."
        )
    return unit
