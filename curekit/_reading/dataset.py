"""The input stage's one entrance: checked groups of subjects, and an account of every row."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curekit._contract.arrays import Array
from curekit._data.life_table import LifeTable
from curekit._reading.account import Account, Gap, refuse_doubtful_na
from curekit._reading.background import open_life_table, read_hazards, read_positions, require_cover
from curekit._reading.column import Column, Mask
from curekit._reading.covariates import read_covariate, settle_covariate
from curekit._reading.events import Statuses, read_statuses, require_known_living, settle_status
from curekit._reading.intervals import IntervalReader, open_ends
from curekit._reading.labels import in_one_case
from curekit._reading.missing import MissingRule
from curekit._reading.numbers import NumberReader
from curekit._reading.options import DataOptions
from curekit._reading.rows import select_rows, split_rows, without_identifiers
from curekit._reading.sources import EXAMPLE_UNIT, Source, open_source
from curekit._reading.subjects import Subjects, refuse_curve, refuse_repeats, refuse_unused_status
from curekit._reading.suspects import refuse_codes
from curekit._reading.times import TimeReader, Times
from curekit._reading.weights import read_weights, settle_weights

__all__ = ["DataOptions", "Dataset", "Group", "read_dataset"]

# The option that names each of a group's further columns.
_ROLES = {"weight": "weights"} | {name: name for name in ("entry", "age", "sex", "year", "background_hazard")}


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
    life_table, idle = (None, []) if options.life_table is None else open_life_table(options, warnings)
    source = open_source(data, options, covariates)
    source = attrs.evolve(source, roles={role: each for role, each in source.roles.items() if role not in idle})
    warnings += source.table.warnings
    if options.weights is None:
        refuse_curve(source.table.spare)

    reading = _Reading(source, life_table, warnings)
    reading.choose_rows()
    reading.empty_missing_cells(covariates, factors)
    reading.find_subjects()
    reading.read_values(factors)
    reading.join_subjects()
    reading.leave_out_gaps()
    reading.check_times(exit_slack)
    return reading.split_into_groups()


class _Reading:
    """The steps from a table to a data set, in their order. Each array has a value for every row of the table."""

    account: Account
    filters: list[Column]
    """The columns of --where in which an empty cell leaves a condition undecided."""
    exits: list[Column]
    roles: dict[str, Column]
    covariates: dict[str, Column]
    subjects: Subjects | None = None
    reader: TimeReader
    times: Times
    statuses: Statuses
    further: dict[str, Array]
    """The `columns` of a group."""
    values: dict[str, Any]
    """The covariates, as numbers or factors."""
    considered: Mask
    """The rows that would be analysed if they had no gap."""

    def __init__(self, source: Source, life_table: LifeTable | None, warnings: list[str]) -> None:
        self.source, self.options, self.life_table, self.warnings = source, source.options, life_table, warnings
        self.numbers = NumberReader(self.options.decimal_mark, source.table.separator)
        self.rule = _missing_rule(source, warnings)

    def choose_rows(self) -> None:
        """Apply --where and the weights of 0 first, so that nothing else in those rows can be at fault."""
        source = self.source
        selected, filters = select_rows(source, self.rule, self.numbers)
        # An empty status or end of an interval has a meaning of its own.
        outcomes = [column.name for column in [*source.exits, source.roles.get("event")] if column]
        self.filters = [column for column in filters if column.name not in outcomes]
        self.account = Account(np.ones_like(selected))
        self.account.leave_out(~selected, "not matching --where")
        if "weights" in source.roles:
            weights = self.rule.in_quantities(self._in_use(source.roles["weights"]))
            self.account.leave_out(read_weights(weights, self.numbers) == 0, "with a weight of 0", "Check --weights.")

    def empty_missing_cells(self, covariates: Sequence[str], factors: Collection[str]) -> None:
        """Empty every cell that stands for a missing value, so that the later steps know only one kind of gap."""
        rule, source = self.rule, self.source
        self.exits = [rule.in_quantities(self._in_use(column)) for column in source.exits]
        if self.options.lower is not None:
            self.exits = open_ends(self.exits, rule)
        self.roles = {role: self._settled(role, self._in_use(column)) for role, column in source.roles.items()}
        self.covariates = {
            name: settle_covariate(self._in_use(source.table.columns[name]), rule, as_labels=name in factors)
            for name in covariates
        }

    def find_subjects(self) -> None:
        """With --id, a row's gaps are filled from the subject's other rows."""
        if "id" not in self.roles:
            return
        roles, warnings = self.roles, self.warnings
        decided = self.account.kept & ~np.any([column.empty for column in self.filters], axis=0)
        subjects = Subjects.of(roles["id"], decided)
        if "by" in roles:
            roles["by"] = subjects.completed(roles["by"], warnings)
            subjects = subjects.within(roles["by"], warnings)
        # Each start–stop row has its own outcome, and one empty end of an interval says that it is open.
        whole = ~subjects.varying(roles["entry"]) if "entry" in roles else True
        no_exit = whole if self.options.lower is None else whole & self.exits[0].empty & self.exits[1].empty
        self.exits = [subjects.completed(column, warnings, no_exit) for column in self.exits]
        for role, column in roles.items():
            is_of_piece = role in ("entry", "event", "background_hazard")
            roles[role] = subjects.completed(column, warnings, whole if is_of_piece else True)
        self.covariates = {name: subjects.completed(column, warnings) for name, column in self.covariates.items()}
        self.subjects = subjects

    def read_values(self, factors: Collection[str]) -> None:
        """Turn the cells into times, statuses and numbers, with NaN where they are empty."""
        roles, options, numbers = self.roles, self.options, self.numbers
        kind = TimeReader if options.lower is None else IntervalReader
        self.reader = kind(self.exits, roles, options, numbers, self.source.table.serial_origin, self.warnings)
        statuses = read_statuses(roles["event"], options, self.rule) if "event" in roles else None
        times, self.statuses = self.reader.read(statuses)
        self.times = times = _in_example_unit(times, options, self.warnings)
        cause = self.statuses.cause if options.causes else None
        optional = {"entry": times.entry, "lower": times.lower, "cause": cause}
        self.further = {name: each for name, each in optional.items() if each is not None}
        if "weights" in roles:
            self.further["weight"] = read_weights(roles["weights"], numbers)
        if self.life_table is not None:
            self.further |= read_positions(self.life_table, self.reader, times)
            refuse_codes(roles["age"], self.further["age"], self.rule)
        if "background_hazard" in roles:
            hazards = read_hazards(roles["background_hazard"], times, self.statuses.event, numbers)
            self.further["background_hazard"] = hazards
        self.values = {
            name: read_covariate(column, numbers, self.rule, as_labels=name in factors)
            for name, column in self.covariates.items()
        }

    def join_subjects(self) -> None:
        """With --id, a subject's last row stands for all of them."""
        if self.subjects is None:
            return
        times, statuses, exit_name = self.times, self.statuses, self.reader.exit_name
        at_exit = [(exit_name, times.time), (statuses.column.name, statuses.cause)]
        at_exit += [] if times.lower is None else [(exit_name, times.lower)]
        fixed = list(self.values.items())
        for key, column in self._further_columns():
            (at_exit if key in ("entry", "background_hazard") else fixed).append((column.name, self.further[key]))
        entry = np.zeros_like(times.time) if times.entry is None else times.entry
        repeated, continued, entry = self.subjects.join(entry, times.time, statuses.event, at_exit, fixed)
        self.account.leave_out(repeated, "repeating a subject")
        self.account.leave_out(continued, "joined to the subject's next row")
        if times.entry is not None:
            self.times, self.further["entry"] = attrs.evolve(times, entry=entry), entry

    def leave_out_gaps(self) -> None:
        """Leave out the rows with a missing value, unless it may have a meaning or its loss would bias the result."""
        roles, statuses, rule = self.roles, self.statuses, self.rule
        self.considered = self.account.kept
        labels = [*self.covariates.values(), *(roles[role] for role in ("by", "id") if role in roles), *self.filters]
        for column in labels:
            refuse_doubtful_na(column, self.considered, rule)
        if "event" in roles:
            require_known_living(statuses, self.times.time, self.considered, self.options, rule)
        gaps = self.reader.gaps(self.times)
        gaps += [Gap(statuses.column.name, np.isnan(statuses.cause), statuses.column)] if "event" in roles else []
        gaps += [Gap(column.name, column.empty, column) for column in labels]
        gaps += [Gap(column.name, np.isnan(self.further[key]), column) for key, column in self._further_columns()]
        self.warnings += self.account.leave_out_gaps(gaps, statuses, rule)

    def check_times(self, exit_slack: float) -> None:
        """Refuse codes among the times, and leave out the rows that were never at risk."""
        kept, times, event = self.account.kept, self.times, self.statuses.event
        self.reader.refuse_codes(times, event, kept, self.rule)
        if "event" not in self.roles and event[kept].all() and np.any(kept & (times.lower == times.time)):
            refuse_unused_status(self.source.table.spare, np.flatnonzero(kept))
        idle = self.reader.never_at_risk(times, event, exit_slack)
        self.account.leave_out(idle, "censored at entry", "Check --entry.")

    def split_into_groups(self) -> Dataset:
        """Settle what a row stands for, by its weight and its identifier, and gather the rows that are left."""
        kept, options, table = self.account.kept, self.options, self.source.table
        if "weights" in self.roles:
            weight, kind = settle_weights(self.roles["weights"], self.further["weight"], kept, options.weight_kind)
            self.further["weight"], options = weight, attrs.evolve(options, weight_kind=kind)
        are_counts = options.weight_kind == "frequency"
        counts = np.nan_to_num(self.further["weight"], nan=1) if are_counts else np.ones(kept.size)
        if self.life_table is not None:
            require_cover(self.life_table, self.further, self.times, np.where(kept, counts, 0), self.warnings)
        by = self.roles.get("by")
        rows = {None: np.flatnonzero(kept)} if by is None else split_rows(by, kept, int(counts[kept].sum()))
        if options.id is None and not (are_counts and counts[kept].max() > 1):
            refuse_repeats(table.spare, rows.values(), self.source.read_spare)
        return Dataset(
            groups=tuple(self._group(label, own) for label, own in rows.items()),
            rows_read=kept.size + sum(table.skipped.values()),
            left_out={**table.skipped, **self.account.left_out},
            status=self.statuses.record(kept, self.considered, counts),
            warnings=tuple(dict.fromkeys(self.warnings)),
            source=self.source.name,
            time_unit=self.times.unit,
            options=attrs.evolve(without_identifiers(options, table), unit=options.unit and self.times.unit),
            life_table=self.life_table,
        )

    def _in_use(self, column: Column) -> Column:
        return attrs.evolve(column, used=self.account.kept, place=self.source.table.place)

    def _settled(self, role: str, column: Column) -> Column:
        if role == "event":
            return settle_status(column, self.options, self.rule)
        if role == "by":
            return in_one_case(self.rule.in_labels(column).with_value_labels())
        return self.rule.in_labels(column) if role in ("id", "sex") else self.rule.in_quantities(column)

    def _further_columns(self) -> Iterator[tuple[str, Column]]:
        """Each key of `further` that was read from a column of its own, with that column."""
        return ((key, self.roles[role]) for key, role in _ROLES.items() if role in self.roles and key in self.further)

    def _group(self, label: str | None, rows: NDArray[np.intp]) -> Group:
        covariates = {
            name: values[rows].remove_unused_categories() if isinstance(values, pd.Categorical) else values[rows]
            for name, values in self.values.items()
        }
        columns = {name: values[rows] for name, values in self.further.items()}
        frame = pd.DataFrame(covariates) if covariates else None
        return Group(label, self.times.time[rows], self.statuses.event[rows], columns, frame)


def _missing_rule(source: Source, warnings: list[str]) -> MissingRule:
    options = source.options
    columns = [*source.table.columns.values(), *source.roles.values(), *source.exits]
    status = source.roles["event"].name if "event" in source.roles else None
    rule = MissingRule.of(columns, options.missing, options.not_missing, warnings, status=status, identifier=options.id)
    rule.require_clear_aim(columns, options.missing)
    for name, values in options.values_asked("=").items():
        rule = rule if name == status else rule.keeping(name, values)  # to select an unknown status is not to know it
    return rule


def _in_example_unit(times: Times, options: DataOptions, warnings: list[str]) -> Times:
    if options.example is None or str(options.time) != "time":
        return times
    if options.unit not in (None, EXAMPLE_UNIT):
        warnings.append(f"--unit {options.unit} has no effect: the example's times are in {EXAMPLE_UNIT}.")
    return attrs.evolve(times, unit=EXAMPLE_UNIT)
