"""The options of a prediction, with the files that they name: new subjects, a life table and external counts."""

import os
import secrets
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen

from curekit._api.subjects import NewSubjects, sexes_of_levels, value_or_column
from curekit._curves.contrasts import Versus, reference
from curekit._curves.known_hazard import KnownHazard
from curekit._curves.options import choose_models, time_unit
from curekit._curves.projection import Projection, follow_up, needed_columns, project
from curekit._data.external import ExternalCounts
from curekit._data.life_table import LifeTable
from curekit._errors import InputError
from curekit._options import prediction
from curekit._options.analysis import FORCE
from curekit._reading.external import read_external
from curekit._reading.life_table import read_life_table
from curekit._reading.options import DataOptions
from curekit._reading.sexes import sex_position
from curekit._report.assumptions import projection_warnings, rejections
from curekit._report.workbook import require_workbook_name, write_workbook
from curekit._results.run import Run
from curekit._storage.folder import as_path
from curekit._storage.outputs import require_free

_POINTS = 121
_PASSED_ON = ("times", "quantiles", "level", "families", "discount", "average", "unit", "mortality")
_YEARS_BEFORE = 5  # for how long before its first year a life table may stand in


@frozen
class PredictionRequest:
    projection: Projection
    versus: Versus | None
    warnings: list[str]
    """These leave out the warnings about rejected models, since in Python the verdict already says so."""

    @property
    def all_warnings(self) -> list[str]:
        return rejections(self.projection) + self.warnings


def ask(run: Run, options: Mapping[str, Any]) -> PredictionRequest:
    """Check the options of `predict`, which are given by name. One that is absent or None was not given."""
    models, new, doubts = options.get("models"), options.get("new"), list[str]()
    if isinstance(models, Iterator):
        models = list(models)
    table = _life_table(run, options, doubts)
    roles = {} if table is None else _roles(table, options)
    entries, with_forecast = choose_models(run.fitted, models)
    covariates = needed_columns(run.fitted if with_forecast else entries) or needed_columns(run.fitted)
    subjects = None
    if new is not None and (covariates or roles):
        subjects = NewSubjects.read(run, options, covariates, roles, doubts)
    population = None if table is None else _population(run, table, roles, subjects, options)
    if new is not None:
        own = dict(population.columns) if population else {}
        new = pd.DataFrame(own | {name: subjects.covariate(name) for name in covariates if subjects})
    passed = {key: options.get(key) for key in _PASSED_ON}
    external = _external(run, options, doubts)
    if external and not with_forecast and "horizon" not in options:  # a plot shows the counts all the same
        raise InputError("--external informs the forecast alone. Add 'forecast' to --models, or leave it out.")
    projection = project(run, models=models, new=new, population=population, external=external, **passed)
    versus = None if options.get("versus") is None else reference(projection, options["versus"])
    return PredictionRequest(projection, versus, doubts + projection_warnings(projection))


def ask_to_horizon(run: Run, options: Mapping[str, Any]) -> PredictionRequest:
    """A request for a plot, at many times up to `horizon`, which by default is the end of the data."""
    last = follow_up(run)
    horizon = prediction.HORIZON.settle(options.get("horizon")) or last
    times = np.union1d(np.linspace(0, horizon, _POINTS), np.linspace(0, min(last, horizon), _POINTS))
    return ask(run, {**options, "times": times, "quantiles": []})


def warn(messages: Iterable[str]) -> None:
    """Issue Python warnings that point at the user's line, two calls above this one."""
    for message in messages:
        warnings.warn(message, stacklevel=3)


def export(
    run: Run, options: Mapping[str, Any], is_earlier: Callable[[Path], bool] | None = None
) -> tuple[Path, int, list[str]]:
    """Write the workbook. Returns its path, the seed and the warnings."""
    path = as_path(options["out"], "--out")
    require_workbook_name(path)
    require_free_for(path, run, options, is_earlier)
    draws, seed = prediction.DRAWS.settle(options["draws"]), prediction.SEED.settle(options["seed"])
    seed = secrets.randbelow(10**9) if seed is None else seed
    asked = ask(run, options)
    further = write_workbook(path, asked.projection, asked.versus, draws, seed, asked.all_warnings)
    return path, seed, asked.all_warnings + further


def require_free_for(
    file: Path, run: Run, options: Mapping[str, Any], is_earlier: Callable[[Path], bool] | None = None
) -> None:
    """Refuse to write a prediction over a file that it is made from, or without `force` over any other."""
    inputs = [options.get("new"), options.get("life_table"), options.get("external")]
    require_free(file, force=FORCE.settle(options.get("force")), run=run, inputs=inputs, is_earlier=is_earlier)


def _external(run: Run, options: Mapping[str, Any], doubts: list[str]) -> dict[str | None, ExternalCounts]:
    """The counts by group. --encoding and --sheet describe their file, unless there is one of --new."""
    if (source := options.get("external")) is None:
        return {}
    own = ("decimal", "encoding", "sheet") if options.get("new") is None else ("decimal",)
    reading = DataOptions(**{key: options.get(key) for key in own})
    return read_external(source, run, time_unit(run, options.get("unit"), None), reading, doubts)


def _life_table(run: Run, options: Mapping[str, Any], doubts: list[str]) -> LifeTable | None:
    """The table whose mortality joins the models', if any does."""
    source, way = options.get("life_table"), prediction.MORTALITY.settle(options.get("mortality"))
    given = [f"--{key}" for key in ("age", "sex", "year", "mortality") if options.get(key) is not None]
    settings = run.summary.settings
    layout = {key: options.get(key) for key in ("table_sheet", "table_columns")}
    if source is None and any(value is not None for value in layout.values()):
        raise InputError("--table-sheet and --table-columns describe the file of --life-table. Give that too.")
    if way == "none" or (source is None and not given):
        return None
    if settings.causes:
        raise InputError(
            "A life table cannot be added to competing causes, whose incidences would no longer add up. Count other "
            "deaths as a cause and give --mortality none, or fit all deaths as one event."
        )
    table = run.life_table if source is None else read_life_table(source, doubts, *layout.values())
    if table is None:
        raise InputError(f"{given[0]} has no effect without a life table. Add --life-table FILE, or leave it out.")
    if way is None and not settings.net:
        raise InputError(
            "A life table needs --mortality, since the run does not say what its event is. Give --mortality floor if "
            "the event includes death from any cause, as in overall or progression-free survival. Give --mortality add "
            "if deaths from other causes were censored. With --mortality none, the table is not used."
        )
    if way == "floor" and settings.net:
        raise InputError(
            "--mortality floor is for a model of all deaths. This run was fitted with background mortality, so its "
            "hazard is the excess over the population's, and the two add up. Give --mortality add."
        )
    return table


def _roles(table: LifeTable, options: Mapping[str, Any]) -> dict[str, Any]:
    """The value or the column that was given for each of age, sex and year, if the table goes by it."""
    age, year = (each.settle(options.get(each.name)) for each in (prediction.AGE, prediction.YEAR))
    given, has_new = {"age": age, "sex": options.get("sex"), "year": year}, options.get("new") is not None
    found = {role: value_or_column(table, role, value, has_new=has_new) for role, value in given.items()}
    goes_by = {"age": True, "sex": len(table.sexes) > 1, "year": table.hazard.shape[1] > 1}
    return {role: value for role, value in found.items() if goes_by[role]}


def _population(
    run: Run, table: LifeTable, roles: Mapping[str, Any], subjects: NewSubjects | None, options: Mapping[str, Any]
) -> KnownHazard:
    """Each new subject has their own age, sex and year where --new has a column of it."""
    unit, by = str(time_unit(run, options.get("unit"), "A life table")), run.summary.settings.by
    values, columns, sexes = {"sex": 0, "year": table.first_year or 0} | dict(roles), {}, sexes_of_levels(run, table)
    for role, given in roles.items():
        own = subjects.personal(role, None if isinstance(given, str) else given, table) if subjects else None
        if subjects and own is not None:
            values[role] = own
            columns[subjects.own[role]] = np.array(table.sexes)[own.astype(int)] if role == "sex" else own
    if any(column == by for column, _ in sexes):
        if roles["sex"] is not None:
            raise InputError(f"--sex conflicts with the groups of '{by}'. Leave it out, and each group has its own.")
        values["sex"] = 0
    values["sex"] = sex_position(table, None) if values["sex"] is None else values["sex"]
    _require_within(table, values["age"], values["year"])
    age, sex, year = np.broadcast_arrays(*(np.atleast_1d(values[role]) for role in ("age", "sex", "year")))
    name = Path(source).name if isinstance(source := options.get("life_table"), str | os.PathLike) else ""
    return KnownHazard(table, unit, age, sex, year, options.get("mortality") == "floor", name, columns, sexes)


def _require_within(table: LifeTable, age: Any, year: Any) -> None:
    if age is None:
        raise InputError("A life table needs the age at time 0, in years. Add it, as in --age 60.")
    if not table.first_age <= np.min(age) < table.last_age + 1:
        raise InputError(
            f"--age {np.min(age):g} is outside the life table, which has the ages {table.first_age} to "
            f"{table.last_age}. Give the age in years at time 0, or a table that has it."
        )
    first = table.first_year or 0
    years = f"The life table has the years {first} to {first + table.hazard.shape[1] - 1}."
    if year is None:
        raise InputError(f"{years} Say with --year in which one time starts.")
    if np.min(year) < first - _YEARS_BEFORE:
        raise InputError(f"{years} Its rates do not hold in {np.min(year):.6g}. Give a table that has that year.")
