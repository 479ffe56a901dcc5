"""The input stage's one entrance: checked groups of subjects, and an account of every row."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curekit._errors import InputError
from curekit._reading.account import Account
from curekit._reading.column import Column, Mask
from curekit._reading.covariates import read_covariate, settle_covariate
from curekit._reading.events import read_events, settle_status, status_record
from curekit._reading.missing import MissingRule
from curekit._reading.numbers import NumberReader
from curekit._reading.options import DataOptions
from curekit._reading.rows import select_rows, split_rows
from curekit._reading.sources import EXAMPLE_UNIT, Source, open_source
from curekit._reading.subjects import Subjects, warn_of_repeats
from curekit._reading.times import TimeReader, Times

__all__ = ["DataOptions", "Dataset", "Group", "read_dataset"]


@attrs.frozen(eq=False)
class Group:
    """The subjects of one group, in the order of the data. The arrays are (subjects,)."""

    label: str | None
    time: NDArray[np.float64]
    event: NDArray[np.bool_]
    columns: dict[str, NDArray[np.float64]]
    """The further times that say how they were observed."""
    covariates: pd.DataFrame | None = None


@attrs.frozen(eq=False)
class Dataset:
    """The groups in natural order. Each of `rows_read` is in a group or under one reason in `left_out`.

    `status` counts the values taken as event, censored and missing. `options` are as the data settled them.
    """

    groups: tuple[Group, ...]
    rows_read: int
    left_out: dict[str, int]
    status: dict[str, Any]
    warnings: tuple[str, ...]
    source: str | None
    time_unit: str | None
    options: DataOptions


def read_dataset(
    data: Any,
    options: DataOptions,
    covariates: Sequence[str] = (),
    *,
    factors: Collection[str] = (),
    exit_slack: float = 0.0,
) -> Dataset:
    """Read a DataFrame, a file, or (with `data` None) an example or arrays.

    `covariates` names the columns that formulas use, and `factors` those that they use only as levels.
    `exit_slack` is for rounded times: how far an exit may lie beyond the time recorded for it.
    """
    source = open_source(data, options, covariates)
    table, options, warnings = source.table, source.options, list(source.table.warnings)
    numbers = NumberReader(options.decimal_mark, table.separator, warnings)
    rule = _missing_rule(source, warnings)
    selected, undecided = select_rows(len(source.exits[0].values), table, options, rule, numbers)
    used = _settled_columns(source, covariates, factors, rule, selected)
    subjects = None
    if "id" in used.roles:
        decided = selected & ~np.any([column.empty for column in undecided], axis=0)
        used, subjects = _by_subject(used, decided, warnings)

    reader = TimeReader(used.exits, used.roles, options, numbers, table.serial_origin, warnings)
    times = reader.read()
    status, by = used.roles["event"], used.roles.get("by")
    event = read_events(status, options.event_value, warnings)
    values = {name: read_covariate(used.covariates[name], numbers, as_labels=name in factors) for name in covariates}

    account = Account(np.ones_like(selected))
    account.leave_out(~selected, "not matching --where")
    if subjects is not None:
        entry = {} if times.entry is None else {used.roles["entry"].name: times.entry}
        subjects.require_agreement({reader.exit_name: times.time, status.name: event, **entry, **values})
        account.leave_out(subjects.repeats, "repeating a subject")
    considered = account.kept
    labels = [*used.covariates.values(), *filter(None, [by, used.roles.get("id")]), *undecided]
    gaps = [*times.empty.items(), *((column.name, column.empty) for column in [status, *labels])]
    warnings += account.leave_out_gaps(gaps, status, event, labels, reader.exit_name)
    account.leave_out(reader.never_at_risk(times, event, exit_slack), "censored at entry")
    if not account.kept.any():
        raise InputError("No rows are left, since each is censored as it enters. Check --entry.")

    rows = {None: np.flatnonzero(account.kept)} if by is None else split_rows(by, account.kept, warnings)
    for name, cells in table.spare.items():
        warn_of_repeats(name, cells, rows.values(), source.read_spare, warnings)
    return Dataset(
        groups=tuple(_group(label, positions, times, event, values) for label, positions in rows.items()),
        rows_read=len(selected) + sum(table.skipped.values()),
        left_out={**table.skipped, **account.left_out},
        status=status_record(status, event, account.kept, considered),
        warnings=tuple(dict.fromkeys(warnings)),
        source=source.name,
        time_unit=_time_unit(times, options),
        options=options,
    )


class _Columns(NamedTuple):
    """Those in use, with their missing cells emptied."""

    exits: Sequence[Column]
    roles: Mapping[str, Column]
    covariates: Mapping[str, Column]


def _missing_rule(source: Source, warnings: list[str]) -> MissingRule:
    options = source.options
    columns = [*source.table.columns.values(), *source.roles.values(), *source.exits]
    status = source.roles["event"].name
    rule = MissingRule.of(columns, options.missing, options.not_missing, warnings, status=status, identifier=options.id)
    for name, values in options.values_asked("=").items():
        rule = rule if name == status else rule.keeping(name, values)  # to select an unknown status is not to know it
    return rule


def _settled_columns(
    source: Source, covariates: Sequence[str], factors: Collection[str], rule: MissingRule, selected: Mask
) -> _Columns:
    def in_use(column: Column) -> Column:
        return attrs.evolve(column, used=selected, place=source.table.place)

    settle: dict[str, Callable[[Column], Column]] = {
        "start": rule.in_quantities,
        "entry": rule.in_quantities,
        "event": lambda column: settle_status(column, source.options.event_value, rule),
        "by": lambda column: rule.in_labels(column).with_value_labels(),
        "id": rule.in_labels,
    }
    columns = source.table.columns
    return _Columns(
        [rule.in_quantities(in_use(column)) for column in source.exits],
        {role: settle[role](in_use(column)) for role, column in source.roles.items()},
        {name: settle_covariate(in_use(columns[name]), rule, as_labels=name in factors) for name in covariates},
    )


def _by_subject(used: _Columns, rows: Mask, warnings: list[str]) -> tuple[_Columns, Subjects]:
    """The columns with each subject's gaps filled from its other `rows`, and the subjects."""
    subjects, roles = Subjects.of(used.roles["id"], rows), dict(used.roles)
    if "by" in roles:
        roles["by"] = subjects.completed(roles["by"], warnings)
        subjects = subjects.within(roles["by"], warnings)
    completed = _Columns(
        [subjects.completed(column, warnings) for column in used.exits],
        {role: subjects.completed(column, warnings) for role, column in roles.items()},
        {name: subjects.completed(column, warnings) for name, column in used.covariates.items()},
    )
    return completed, subjects


def _group(
    label: str | None, rows: NDArray[np.intp], times: Times, event: Mask, covariates: Mapping[str, Any]
) -> Group:
    columns = {
        name: values[rows].remove_unused_categories() if isinstance(values, pd.Categorical) else values[rows]
        for name, values in covariates.items()
    }
    further = {} if times.entry is None else {"entry": times.entry[rows]}
    return Group(label, times.time[rows], event[rows], further, pd.DataFrame(columns) if columns else None)


def _time_unit(times: Times, options: DataOptions) -> str | None:
    unit = EXAMPLE_UNIT if options.example is not None and str(options.time) == "time" else times.unit
    if options.unit not in {"years", unit}:
        raise InputError(
            f"--unit {options.unit} has no effect here: it is the unit to which --start and --end are "
            "converted, and times given as numbers keep their own. Leave it out."
        )
    return unit
