"""Whom a prediction is for: the people of --new or --cohort, and what sets their other mortality."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from curekit._contract.arrays import Array
from curekit._data.life_table import VERY_OLD, LifeTable
from curekit._data.sample import COVARIATE
from curekit._data.transforms import level_label
from curekit._errors import InputError
from curekit._limits import MAX_AGE, YEARS
from curekit._reading.cells import listing
from curekit._reading.column import Column
from curekit._reading.dates import holds_dates, read_dates
from curekit._reading.formats import read_table
from curekit._reading.labels import cell_labels, loose_key
from curekit._reading.missing import declare_missing, empty_labels, empty_quantities, keeping
from curekit._reading.numbers import read_numbers
from curekit._reading.options import DataOptions, is_array
from curekit._reading.sexes import read_sexes, sex_position, sex_positions
from curekit._reading.table import Need, Request, Table, title_key
from curekit._reading.weights import read_weights
from curekit._results.run import Run
from curekit._storage.folder import as_path

_TITLES = {"age": ("age",), "sex": ("sex", "gender", "male", "female"), "year": ("year",)}
# Titles that may hold the same thing in another form, such as age_group or year_of_birth. These are never read.
_SIMILAR = {"age": r"\bage(?!n)", "sex": r"\b(sex|gender|male|female)\b", "year": r"\byear\b"}


@frozen
class NewSubjects:
    """The table of --new or of --cohort, or the fitted subjects' columns that set their other mortality."""

    run: Run
    table: Table
    columns: Mapping[str, Column]
    own: Mapping[str, str]
    """The column of each of "age", "sex" and "year" that the table has."""
    doubts: list[str]

    @classmethod
    def read(
        cls,
        run: Run,
        options: Mapping[str, Any],
        covariates: Sequence[str],
        roles: Mapping[str, Any],
        doubts: list[str],
    ) -> "NewSubjects":
        """`roles` has the value or the column that was given for each thing that the life table goes by."""
        reading = DataOptions(**{key: options.get(key) for key in ("decimal", "encoding", "sheet")})
        is_new = options.get("new") is not None
        if not is_new:  # in an average, one value for all sets any column aside
            roles = {role: given for role, given in roles.items() if given is None or isinstance(given, str)}
        wanted = {role: _need(run, role, given) for role, given in roles.items()}
        if options.get("weights") is not None:
            wanted["weights"] = Need("--weights", ((str(options["weights"]),),))
        needs = [*(Need("a formula", ((name,),)) for name in covariates), *wanted.values()]

        def similar(header: Sequence[str]) -> list[int]:
            return [j for j, title in enumerate(header) if any(_is_like(role, title) for role in roles)]

        request, option = (
            Request(needs, reading.encoding, reading.sheet, similar, may_have_totals=not is_new),
            "new" if is_new else "cohort",
        )
        table = _table(options[option], request, f"--{option}")
        doubts += table.warnings
        columns = {name: evolve(table.column(name), decimal_mark=reading.decimal_mark) for name in table.columns}
        own = {role: name for role, need in wanted.items() for name in need.among(table.columns.__contains__)}
        if any(not column.used.size for column in columns.values()):
            raise InputError(f"The table of --{option} has no rows. Give a row for each subject.")
        return cls(run, table, declare_missing(columns, run.summary.settings.options, []), own, doubts)

    def covariate(self, name: str) -> Any:
        """The fit says whether it is a factor. Another spelling of a level, such as 2.0 or TRUE, is accepted."""
        parts = (part for stored in self.run.fitted for part in stored.record.formulas)
        levels = list(dict.fromkeys(level for part in parts for level in part.levels.get(name, ())))
        if not levels:
            return read_numbers(empty_quantities(self.columns[name]), "Correct the value.")

        def level(label: str) -> str:
            alike = [each for each in levels if loose_key(each) == loose_key(label)]
            return alike[0] if label not in levels and len(alike) == 1 else label

        column = empty_labels(keeping(self.columns[name], levels)).with_value_labels()
        return column.spread(map(level, cell_labels(column)), None, object)

    def shares(self, count: int) -> Array:
        """The weights of a cohort of so many, scaled to add up to 1."""
        weights: Array = np.ones(count)
        if "weights" in self.own:
            weights = read_weights(column := empty_quantities(self.columns[self.own["weights"]]))
            column.refuse(np.isnan(weights), "is no weight", "Give every row one, or 0 to leave it out.")
        if not weights.any():
            raise InputError("The cohort has nobody in it. Give it a row for each person, with a weight above 0.")
        return weights / weights.sum()

    def personal(self, role: str, for_all: float | None, rates: LifeTable) -> Array | None:
        """Each subject's age, position among the sexes or year, if there is a column. `for_all` must agree with it."""
        if role not in self.own:
            for title, cells in self.table.spare.items():
                if _is_like(role, title) and pd.Series(cells).nunique() > 1:
                    raise InputError(
                        f"The subjects differ in '{title}', so one {role} cannot set the mortality of all. Give "
                        f"each one's {role} in a column called '{role}', or name that column with --{role}."
                    )
            return None
        column = self.columns[self.own[role]]
        if role == "sex":
            values = read_sexes(column := empty_labels(column), rates, self.doubts)
        elif role == "year" and holds_dates(column):
            values = read_dates(column).decimal_years()
        else:
            values = read_numbers(column := empty_quantities(column), "Correct the value.")
        column.refuse(np.isnan(values), f"is no {role}", "The life table needs one for every subject.")
        another = f"If the column holds something else, add one with the {role}, and name it with --{role}."
        if role == "age":
            outside = (values < rates.first_age) | (
                values >= (rates.last_age + 1 if rates.last_age < VERY_OLD else MAX_AGE)
            )
            column.refuse(
                outside, f"is not among the life table's ages, {rates.first_age} to {rates.last_age}", another
            )
        if role == "year":
            column.refuse((values < YEARS[0]) | (values > YEARS[1]), "is not a calendar year", another)
        if for_all is not None:
            way_out = f"Leave out --{role}, and each subject has their own. {another}"
            column.refuse(np.abs(values - for_all) > 1e-6, f"conflicts with --{role}", way_out)
        return values


def value_or_column(rates: LifeTable, role: str, given: Any) -> float | str | None:
    """An age, a position among the sexes or a year, or else the name of a column."""
    if role == "sex" and given is not None:
        return (
            given if isinstance(given, str) and sex_positions(rates, [given]) == [None] else sex_position(rates, given)
        )
    return given


def fitted_columns(run: Run, rates: LifeTable, roles: Mapping[str, Any]) -> dict[str, Any]:
    """The fitted subjects' columns that `roles` name, and for a role that is None any with which they were fitted."""
    data, options, own = run.tables["data"], run.summary.settings.options, run.life_table
    kept = {title_key(name.removeprefix(COVARIATE)): data[name] for name in data if name.startswith(COVARIATE)}
    stored = {"age": data["age"]} if own else {}
    if own and own.sexes != ("",):
        stored["sex"] = np.array(own.sexes)[data["sex"].to_numpy(int)]
    if own and own.first_year is not None:
        stored["year"] = data["year"]
    found = {}
    for role, given in roles.items():
        names = [None, role, title_key(str(options.get(role)))]
        if role in stored and (title_key(given) if isinstance(given, str) else given) in names:
            found[given or role] = stored[role]
        elif isinstance(given, str) and title_key(given) in kept:
            found[given] = kept[title_key(given)]
        elif isinstance(given, str):
            fault = f"not a sex of the life table, which has {listing(rates.sexes)}" if role == "sex" else "no number"
            raise InputError(
                f"--{role} '{given}' is {fault}, and the run has no such column: it keeps only those that were fitted. "
                f"Give one {role} for all, a column of it in --new, or the data file as --cohort."
            )
    return found


def sexes_of_levels(run: Run, rates: LifeTable) -> dict[tuple[str, str], int]:
    """The position among the table's sexes of each group or level that is a sex, by its column and label."""
    data, by, found = run.tables["data"], run.summary.settings.by, dict[tuple[str, str], int]()
    columns = {name.removeprefix(COVARIATE): data[name] for name in data if name.startswith(COVARIATE)}
    for name, cells in (columns | ({by: data["group"]} if by else {})).items():
        if len(rates.sexes) > 1 and (_is_like("sex", name) or name == run.summary.settings.options.get("sex")):
            labels = [level_label(cell) for cell in cells.unique()]
            column = _table({name: labels}, Request([Need("--sex", ((name,),))])).column(name)
            with suppress(InputError):  # such as for the codes 0 and 1, of which either may mean female
                positions = read_sexes(column, rates, [])
                found |= {(name, label): int(at) for label, at in zip(labels, positions, strict=True)}
    return found


def _need(run: Run, role: str, given: Any) -> Need:
    """The column that the option names. Otherwise it is that of the fit or one of the usual titles, if there is any."""
    if isinstance(given, str):
        return Need(f"--{role}", ((given,),))
    titles = filter(None, (run.summary.settings.options.get(role), *_TITLES[role]))
    return Need(f"--{role}", (*((title,) for title in titles), ()))


def _is_like(role: str, title: str) -> bool:
    return bool(re.search(_SIMILAR[role], title_key(title)))


def _table(new: Any, request: Request, option: str = "--new") -> Table:
    if isinstance(new, Mapping) and not any(map(is_array, new.values())):
        new = {name: [value] for name, value in new.items()}  # one subject
    return read_table(as_path(new, option) if isinstance(new, str | os.PathLike) else new, request)
