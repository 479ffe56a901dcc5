"""The input stage's one entrance: checked groups of subjects, and an account of every row."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curekit._contract.arrays import Array
from curekit._data.life_table import LifeTable
from curekit._reading.account import Account, Gap, refuse_doubtful_na
from curekit._reading.background import open_life_table, read_hazards, read_positions, require_cover
from curekit._reading.column import Column
from curekit._reading.covariates import read_covariate, settle_covariate
from curekit._reading.events import read_statuses, require_known_living, settle_status
from curekit._reading.intervals import IntervalReader, open_ends
from curekit._reading.labels import in_one_case
from curekit._reading.missing import empty_labels, empty_quantities
from curekit._reading.options import NO_ID, DataOptions
from curekit._reading.rows import select_rows, split_rows, without_identifiers
from curekit._reading.sources import EXAMPLE_UNIT, InputColumns, open_columns
from curekit._reading.subjects import Subjects, refuse_curve, refuse_repeats, refuse_unused_status
from curekit._reading.suspects import refuse_codes
from curekit._reading.times import TimeReader
from curekit._reading.weights import read_weights, settle_weights

__all__ = ["DataOptions", "Dataset", "Group", "read_dataset"]

# The roles whose numbers a group keeps, with their keys in its `columns`.
_KEYS = {"weights": "weight"} | {name: name for name in ("entry", "age", "sex", "year", "background_hazard")}
# The roles in which the start–stop rows of one subject may differ.
_OF_EACH_ROW = ("entry", "event", "background_hazard")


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
    covariates: pd.DataFrame | None
    rows: NDArray[np.intp]
    """Each subject's position among the rows of the data."""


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
    given = open_columns(data, options, covariates, warnings)
    if options.weights is None:
        refuse_curve(given.table.spare)

    steps = _Steps(given, life_table, warnings)
    steps.choose_rows()
    steps.empty_missing_cells(covariates, factors, idle)
    subjects = None if options.id in (None, NO_ID) else steps.find_subjects()
    steps.read_values(factors)
    if subjects is not None:
        steps.join_subjects(subjects)
    steps.leave_out_gaps()
    steps.check_times(exit_slack)
    return steps.split_into_groups(Path(data).name if isinstance(data, str | os.PathLike) else options.example)


@attrs.define(slots=False)
class _Steps:
    """The steps from columns to a data set, in their order. Each uses what those before it have set.

    No row is removed before the last step. `account` says which are kept, and every array has a value for each row.
    """

    given: InputColumns
    life_table: LifeTable | None
    warnings: list[str]

    def choose_rows(self) -> None:
        """Apply --where and the weights of 0 first, so that nothing else in those rows can be at fault."""
        given, self.options = self.given, self.given.options
        selected, filters = select_rows(given.by_name, self.options, len(given.exits[0].values))
        # An empty cell leaves a condition undecided, but an empty status or end of an interval has its own meaning.
        outcomes = [column.name for column in [*given.exits, given.by_role.get("event")] if column]
        self.filters = [column for column in filters if column.name not in outcomes]
        self.account = Account(np.ones_like(selected))
        self.account.leave_out(~selected, "not matching --where")
        if "weights" in given.by_role:
            weights = read_weights(empty_quantities(self._in_use(given.by_role["weights"])))
            self.account.leave_out(weights == 0, "with a weight of 0", "Check --weights.")

    def empty_missing_cells(self, covariates: Sequence[str], factors: Collection[str], idle: Collection[str]) -> None:
        """Empty every cell that stands for a missing value, so that the later steps know only one kind of gap."""
        given = self.given
        self.exits = [empty_quantities(self._in_use(column)) for column in given.exits]
        if self.options.lower is not None:
            self.exits = open_ends(self.exits)
        self.roles = {role: self._emptied(role, column) for role, column in given.by_role.items() if role not in idle}
        self.covariates = {
            name: settle_covariate(self._in_use(given.by_name[name]), as_labels=name in factors) for name in covariates
        }

    def find_subjects(self) -> Subjects:
        """Find whose each row is by --id, and fill its gaps from the subject's other rows."""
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
            roles[role] = subjects.completed(column, warnings, whole if role in _OF_EACH_ROW else True)
        self.covariates = {name: subjects.completed(column, warnings) for name, column in self.covariates.items()}
        return subjects

    def read_values(self, factors: Collection[str]) -> None:
        """Turn the cells into times, statuses, a group's other `columns` and the covariates' `values`."""
        roles, options = self.roles, self.options
        kind = TimeReader if options.lower is None else IntervalReader
        self.reader = kind(self.exits, roles, options, self.warnings)
        times, self.statuses = self.reader.read(read_statuses(roles["event"], options) if "event" in roles else None)
        if options.example is not None and str(options.time) == "time":
            if options.unit not in (None, EXAMPLE_UNIT):
                self.warnings.append(f"--unit {options.unit} has no effect: the example's times are in {EXAMPLE_UNIT}.")
            times = attrs.evolve(times, unit=EXAMPLE_UNIT)
        self.times = times
        optional = {
            "entry": times.entry,
            "lower": times.lower,
            "cause": self.statuses.cause if options.causes else None,
        }
        self.columns = {name: each for name, each in optional.items() if each is not None}
        if "weights" in roles:
            self.columns["weight"] = read_weights(roles["weights"])
        if self.life_table is not None:
            self.columns |= read_positions(self.life_table, roles, times, self.warnings)
            refuse_codes(roles["age"], self.columns["age"])
        if "background_hazard" in roles:
            hazards = read_hazards(roles["background_hazard"], times, self.statuses.event, self.given.read_spare)
            self.columns["background_hazard"] = hazards
        self.values = {name: read_covariate(each, as_labels=name in factors) for name, each in self.covariates.items()}

    def join_subjects(self, subjects: Subjects) -> None:
        """Let a subject's last row stand for all of them."""
        times, statuses, exit_name = self.times, self.statuses, self.reader.exit_name
        at_exit = [(exit_name, times.time), (statuses.column.name, statuses.cause)]
        at_exit += [] if times.lower is None else [(exit_name, times.lower)]
        fixed = list(self.values.items())
        for role, values in self._numbers_by_role().items():
            (at_exit if role in _OF_EACH_ROW else fixed).append((self.roles[role].name, values))
        entry = np.zeros_like(times.time) if times.entry is None else times.entry
        repeated, continued, entry = subjects.join(entry, times.time, statuses.event, at_exit, fixed)
        self.account.leave_out(repeated, "repeating a subject")
        self.account.leave_out(continued, "joined to the subject's next row")
        if times.entry is not None:
            self.times, self.columns["entry"] = attrs.evolve(times, entry=entry), entry

    def leave_out_gaps(self) -> None:
        """Leave out the rows with a missing value, unless it may have a meaning or its loss would bias the result."""
        roles, statuses = self.roles, self.statuses
        self.kept_before_gaps = self.account.kept
        labels = [*self.covariates.values(), *(roles[role] for role in ("by", "id") if role in roles), *self.filters]
        for column in labels:
            refuse_doubtful_na(column, self.account.kept)
        gaps = self.reader.gaps(self.times)
        if "event" in roles:
            require_known_living(statuses, self.times.time, self.account.kept, self.options)
            gaps.append(Gap(statuses.column.name, np.isnan(statuses.cause), statuses.column))
        gaps += [Gap(column.name, column.empty, column) for column in labels]
        gaps += [Gap(roles[role].name, np.isnan(each), roles[role]) for role, each in self._numbers_by_role().items()]
        self.warnings += self.account.leave_out_gaps(gaps, statuses)

    def check_times(self, exit_slack: float) -> None:
        """Refuse codes among the times, and leave out the rows that were never at risk."""
        kept, times, event = self.account.kept, self.times, self.statuses.event
        self.reader.refuse_codes(times, event, kept)
        if "event" not in self.roles and event[kept].all() and np.any(kept & (times.lower == times.time)):
            refuse_unused_status(self.given.table.spare, np.flatnonzero(kept))
        idle = self.reader.never_at_risk(times, event, exit_slack)
        self.account.leave_out(idle, "censored at entry", "Check --entry.")

    def split_into_groups(self, source: str | None) -> Dataset:
        """Settle what a row stands for, by its weight and its identifier, and gather the rows that are left."""
        kept, table, kind = self.account.kept, self.given.table, None
        if "weights" in self.roles:
            weights = self._in_use(self.roles["weights"])
            self.columns["weight"], kind = settle_weights(weights, self.columns["weight"], self.options.weight_kind)
        counts = np.nan_to_num(self.columns["weight"], nan=1) if kind == "frequency" else np.ones(kept.size)
        if self.life_table is not None:
            require_cover(self.life_table, self.columns, self.times, np.where(kept, counts, 0), self.warnings)
        by = self.roles.get("by")
        rows = {None: np.flatnonzero(kept)} if by is None else split_rows(by, kept, int(counts[kept].sum()))
        if self.options.id is None and counts[kept].max() == 1:
            continues = np.roll(self.times.time, 1) == self.columns.get("entry", np.nan)
            refuse_repeats(table, rows.values(), continues, self.given.read_spare)
        options = self.options.replace(weight_kind=kind, unit=self.options.unit and self.times.unit)
        return Dataset(
            groups=tuple(self._group(label, own) for label, own in rows.items()),
            rows_read=kept.size + sum(table.skipped.values()),
            left_out={**table.skipped, **self.account.left_out},
            status=self.statuses.record(kept, self.kept_before_gaps, counts),
            warnings=tuple(dict.fromkeys(self.warnings)),
            source=source,
            time_unit=self.times.unit,
            options=without_identifiers(options, self.given.by_name),
            life_table=self.life_table,
        )

    def _in_use(self, column: Column) -> Column:
        return attrs.evolve(column, used=self.account.kept)

    def _emptied(self, role: str, column: Column) -> Column:
        column = self._in_use(column)
        if role == "event":
            return settle_status(column, self.options)
        if role == "by":
            return in_one_case(empty_labels(column).with_value_labels())
        return empty_labels(column) if role in ("id", "sex") else empty_quantities(column)

    def _numbers_by_role(self) -> dict[str, Array]:
        """Those of `columns` that were read from a column of their own."""
        return {role: self.columns[key] for role, key in _KEYS.items() if role in self.roles}

    def _group(self, label: str | None, rows: NDArray[np.intp]) -> Group:
        covariates = {
            name: values[rows].remove_unused_categories() if isinstance(values, pd.Categorical) else values[rows]
            for name, values in self.values.items()
        }
        columns = {name: values[rows] for name, values in self.columns.items()}
        frame = pd.DataFrame(covariates) if covariates else None
        return Group(label, self.times.time[rows], self.statuses.event[rows], columns, frame, rows)
