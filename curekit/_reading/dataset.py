"""The input stage's one entrance: checked groups of subjects, and an account of every row."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curekit._contract.arrays import Array
from curekit._data.life_table import LifeTable
from curekit._errors import InputError
from curekit._reading.account import Account
from curekit._reading.background import open_life_table, read_hazards, read_positions, warn_of_edge
from curekit._reading.causes import read_causes, require_each_cause
from curekit._reading.column import Column, Mask
from curekit._reading.covariates import read_covariate, settle_covariate
from curekit._reading.events import read_events, settle_status, status_record
from curekit._reading.intervals import IntervalReader, open_ends
from curekit._reading.missing import MissingRule
from curekit._reading.numbers import NumberReader
from curekit._reading.options import PERSON, DataOptions
from curekit._reading.rows import select_rows, split_rows
from curekit._reading.sources import EXAMPLE_UNIT, Source, open_source
from curekit._reading.subjects import Subjects, warn_of_repeats
from curekit._reading.times import TimeReader, Times
from curekit._reading.weights import read_weights, settle_weights

__all__ = ["DataOptions", "Dataset", "Group", "read_dataset"]

# The option that names each of a group's further columns.
_ROLES = {"weight": "weights", "cause": "event"} | {name: name for name in ("entry", *PERSON, "background_hazard")}


@attrs.frozen(eq=False)
class Group:
    """The subjects of one group, in the order of the data. The arrays are (subjects,)."""

    label: str | None
    time: Array
    event: NDArray[np.bool_]
    columns: dict[str, Array]
    """What else says how they were observed: any of "entry", "lower", "weight", "age", "sex", "year",
    "background_hazard" and "cause". An interval's upper end is its `time`, and "lower" equals `time` where there is no
    interval. A cause is its place in `options.causes`, counted from 1, and 0 is censored."""
    covariates: pd.DataFrame | None = None


@attrs.frozen(eq=False)
class Dataset:
    """The groups in natural order. Each of `rows_read` is in a group or under one reason in `left_out`.

    `status` counts the subjects with each value taken as event, censored and missing; or with each kind of interval.
    `options` are as the data settled them.
    """

    groups: tuple[Group, ...]
    rows_read: int
    left_out: dict[str, int]
    status: dict[str, Any]
    warnings: tuple[str, ...]
    source: str | None
    time_unit: str | None
    options: DataOptions
    life_table: LifeTable | None = None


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
    warnings: list[str] = []
    source, life_table = _open(data, options, covariates, warnings)
    table, options = source.table, source.options
    numbers = NumberReader(options.decimal_mark, table.separator, warnings)
    rule = _missing_rule(source, warnings)
    selected, undecided = select_rows(len(source.exits[0].values), table, options, rule, numbers)
    account = Account(np.ones_like(selected))
    account.leave_out(~selected, "not matching --where")
    if "weights" in source.roles:
        _leave_out_weightless(source, rule, numbers, account)
    used = _settled_columns(source, covariates, factors, rule, account.kept, warnings)
    subjects = None
    if "id" in used.roles:
        decided = account.kept & ~np.any([column.empty for column in undecided], axis=0)
        used, subjects = _by_subject(used, decided, warnings)

    reader = (TimeReader if options.lower is None else IntervalReader)(
        used.exits, used.roles, options, numbers, table.serial_origin, warnings
    )
    times = _in_example_unit(reader.read(), options, warnings)
    status, event, cause = _outcomes(reader, times)
    further = _further_columns(reader, times, event, life_table) | cause
    values = {name: read_covariate(used.covariates[name], numbers, as_labels=name in factors) for name in covariates}

    named = [
        (used.roles[role].name, further[key]) for key, role in _ROLES.items() if role in used.roles and key in further
    ]
    if subjects is not None:
        lower = [] if times.lower is None else [(reader.exit_name, times.lower)]
        subjects.require_agreement(
            [(reader.exit_name, times.time), *lower, (status.name, event), *named, *values.items()]
        )
        account.leave_out(subjects.repeats, "repeating a subject")
    considered, by = account.kept, used.roles.get("by")
    labels = [*used.covariates.values(), *filter(None, [by, used.roles.get("id")]), *undecided]
    gaps = [*times.empty.items(), *((column.name, column.empty) for column in [status, *labels])]
    gaps += [(name, np.isnan(column)) for name, column in named]
    warnings += account.leave_out_gaps(gaps, status, event, labels, reader.exit_name)
    account.leave_out(reader.never_at_risk(times, event, exit_slack), "censored at entry")
    if not (kept := account.kept).any():
        raise InputError("No rows are left, since each is censored as it enters. Check --entry.")

    if options.causes:
        require_each_cause(status, further["cause"], kept, options.causes)
    if "weight" in further:
        further["weight"], kind = settle_weights(used.roles["weights"], further["weight"], kept, options.weight_kind)
        options = attrs.evolve(options, weight_kind=kind)
    are_counts = options.weight_kind == "frequency"
    counts = np.nan_to_num(further["weight"], nan=1) if are_counts else np.ones(kept.size)
    if life_table is not None:
        warn_of_edge(life_table, further, times, np.where(kept, counts, 0), warnings)
    rows = {None: np.flatnonzero(kept)} if by is None else split_rows(by, kept, int(counts[kept].sum()), warnings)
    for name, cells in () if are_counts else table.spare.items():
        warn_of_repeats(name, cells, rows.values(), source.read_spare, warnings)
    return Dataset(
        groups=tuple(_group(label, at, times.time, event, further, values) for label, at in rows.items()),
        rows_read=len(selected) + sum(table.skipped.values()),
        left_out={**table.skipped, **account.left_out},
        status=status_record(status, event, kept, considered, counts),
        warnings=tuple(dict.fromkeys(warnings)),
        source=source.name,
        time_unit=times.unit,
        options=attrs.evolve(options, unit=options.unit and times.unit),
        life_table=life_table,
    )


def _open(
    data: Any, options: DataOptions, covariates: Sequence[str], warnings: list[str]
) -> tuple[Source, LifeTable | None]:
    life_table, idle = (None, []) if options.life_table is None else open_life_table(options, warnings)
    source = open_source(data, options, covariates)
    warnings += source.table.warnings
    return attrs.evolve(
        source, roles={role: each for role, each in source.roles.items() if role not in idle}
    ), life_table


def _leave_out_weightless(source: Source, rule: MissingRule, numbers: NumberReader, account: Account) -> None:
    """This comes first, so that nothing else in such a row can be at fault."""
    column = rule.in_quantities(attrs.evolve(source.roles["weights"], used=account.kept, place=source.table.place))
    account.leave_out(read_weights(column, numbers) == 0, "with a weight of 0")
    if not account.kept.any():
        raise InputError(f"No rows are left, since each has a weight of 0. Check column '{column.name}'.")


def _outcomes(reader: TimeReader, times: Times) -> tuple[Column, Mask, dict[str, Array]]:
    """The status column, the rows that are events, and the further column of their causes if there are any."""
    if isinstance(reader, IntervalReader):
        return *reader.status(times), {}
    status, options = reader.roles["event"], reader.options
    if options.causes:
        cause = read_causes(status, options.causes, reader.warnings)
        return status, cause > 0, {"cause": cause}
    return status, read_events(status, options.event_value, reader.warnings), {}


def _further_columns(reader: TimeReader, times: Times, event: Mask, life_table: LifeTable | None) -> dict[str, Array]:
    """Those of a `Group`, for every row."""
    roles = reader.roles
    ends = {"entry": times.entry, "lower": times.lower}
    further: dict[str, Array] = {name: each for name, each in ends.items() if each is not None}
    if "weights" in roles:
        further["weight"] = read_weights(roles["weights"], reader.numbers)
    if life_table is not None:
        further |= read_positions(life_table, reader, times)
    if "background_hazard" in roles:
        further["background_hazard"] = read_hazards(roles["background_hazard"], times, event, reader.numbers)
    return further


class _Columns(NamedTuple):
    """Those in use, with their missing cells emptied."""

    exits: Sequence[Column]
    roles: Mapping[str, Column]
    covariates: Mapping[str, Column]


def _missing_rule(source: Source, warnings: list[str]) -> MissingRule:
    options = source.options
    columns = [*source.table.columns.values(), *source.roles.values(), *source.exits]
    status = source.roles["event"].name if "event" in source.roles else None
    rule = MissingRule.of(columns, options.missing, options.not_missing, warnings, status=status, identifier=options.id)
    for name, values in options.values_asked("=").items():
        rule = rule if name == status else rule.keeping(name, values)  # to select an unknown status is not to know it
    return rule


def _settled_columns(
    source: Source,
    covariates: Sequence[str],
    factors: Collection[str],
    rule: MissingRule,
    selected: Mask,
    warnings: list[str],
) -> _Columns:
    in_use = partial(attrs.evolve, used=selected, place=source.table.place)
    settle: dict[str, Callable[[Column], Column]] = {
        "event": lambda column: settle_status(column, source.options.causes or source.options.event_value, rule),
        "by": lambda column: rule.in_labels(column).with_value_labels(),
        "id": rule.in_labels,
        "sex": rule.in_labels,
    }
    columns = source.table.columns
    exits = [rule.in_quantities(in_use(column)) for column in source.exits]
    return _Columns(
        exits if source.options.lower is None else open_ends(exits, warnings),
        {role: settle.get(role, rule.in_quantities)(in_use(column)) for role, column in source.roles.items()},
        {name: settle_covariate(in_use(columns[name]), rule, as_labels=name in factors) for name in covariates},
    )


def _by_subject(used: _Columns, rows: Mask, warnings: list[str]) -> tuple[_Columns, Subjects]:
    """The columns with each subject's gaps filled from its other `rows`, and the subjects."""
    subjects, roles = Subjects.of(used.roles["id"], rows), dict(used.roles)
    if "by" in roles:
        roles["by"] = subjects.completed(roles["by"], warnings)
        subjects = subjects.within(roles["by"], warnings)
    # One empty end of an interval says that it is open, so only a row with neither has a gap.
    no_interval = None if "event" in roles else used.exits[0].empty & used.exits[1].empty
    completed = _Columns(
        [subjects.completed(column, warnings, no_interval) for column in used.exits],
        {role: subjects.completed(column, warnings) for role, column in roles.items()},
        {name: subjects.completed(column, warnings) for name, column in used.covariates.items()},
    )
    return completed, subjects


def _group(
    label: str | None,
    rows: NDArray[np.intp],
    time: Array,
    event: Mask,
    further: Mapping[str, Array],
    covariates: Mapping[str, Any],
) -> Group:
    columns = {
        name: values[rows].remove_unused_categories() if isinstance(values, pd.Categorical) else values[rows]
        for name, values in covariates.items()
    }
    own = {name: values[rows] for name, values in further.items()}
    return Group(label, time[rows], event[rows], own, pd.DataFrame(columns) if columns else None)


def _in_example_unit(times: Times, options: DataOptions, warnings: list[str]) -> Times:
    if options.example is None or str(options.time) != "time":
        return times
    if options.unit not in (None, EXAMPLE_UNIT):
        warnings.append(f"--unit {options.unit} has no effect: the example's times are in {EXAMPLE_UNIT}.")
    return attrs.evolve(times, unit=EXAMPLE_UNIT)
