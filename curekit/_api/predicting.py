"""The options of a prediction, with the files that they name: new subjects, a life table and external counts."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve

from curekit import _values as values
from curekit._api.config import SCENARIO_KEYS, with_prediction_config
from curekit._api.subjects import NewSubjects, fitted_columns, sexes_of_levels, value_or_column
from curekit._curves.known_hazard import KnownHazard
from curekit._curves.levels import reference
from curekit._curves.options import choose_models, listed_times, time_unit
from curekit._curves.people import People
from curekit._curves.projection import Projection, follow_up, needed_columns, project
from curekit._curves.quantities import ON_REQUEST, wanted
from curekit._data.external import ExternalCounts
from curekit._data.life_table import LifeTable
from curekit._errors import InputError
from curekit._options import prediction
from curekit._reading.external import read_external
from curekit._reading.life_table import read_life_table
from curekit._reading.options import DataOptions
from curekit._reading.sexes import sex_position
from curekit._report.assumptions import projection_warnings
from curekit._results.run import Run

_POINTS = 121
_YEARS_BEFORE = 5  # for how long before its first year a life table may stand in


def ask(run: Run, options: Mapping[str, Any]) -> Projection:
    """Check the options of `predict`, which are given by name. One that is absent or None was not given."""
    options = with_prediction_config(options)
    options |= {key: list(value) for key, value in options.items() if isinstance(value, Iterator)}
    asked = {}
    for name, changes in values.table(options.get("scenarios") or {}, "`scenarios`").items():
        with values.within(f"the scenario '{values.label(name, 'The name of a scenario')}'"):
            asked[name] = _ask(run, options | values.table(changes, "a scenario", SCENARIO_KEYS))
    if not asked:
        return _ask(run, options)
    first, doubts = next(iter(asked.values())), (text for each in asked.values() for text in each.warnings)
    # The scenarios share their fits, which keep their draws.
    scenarios = {name: evolve(each, fits=first.fits) for name, each in asked.items()}
    return evolve(first, scenarios=scenarios, warnings=list(dict.fromkeys(doubts)))


def _ask(run: Run, options: Mapping[str, Any]) -> Projection:
    doubts = list[str]()
    new, cohort, population = _people(run, options, _life_table(run, options, doubts), doubts)
    read = {"new": new, "cohort": cohort, "population": population, "external": _external(run, options, doubts)}
    projection = project(run, **{**options, **read})
    if projection.external and not projection.has_forecast and "horizon" not in options:  # a plot still shows them
        raise InputError("--external informs the forecast alone. Add 'forecast' to --models, or leave it out.")
    versus = None if options.get("versus") is None else reference(projection, options["versus"])
    if projection.waning and not versus:
        raise InputError("--waning moves each arm's hazard to a reference's. Name that arm with --versus.")
    if projection.waning and run.summary.settings.causes:
        raise InputError("--waning does not say how each competing cause wanes. Fit all the causes as one event.")
    if cohort:
        _require_covariates(projection, cohort)
    wanted(projection)
    return evolve(projection, versus=versus, warnings=doubts + projection_warnings(projection))


def _require_covariates(projection: Projection, cohort: People) -> None:
    """Find any fault now, while it can be named by its row. That is lost once few stand for all."""
    for (group, _), fit in projection.candidates.items():
        with values.within("--cohort" if group is None else f"--cohort, for the group '{group}'"):
            fit.subjects(cohort.covariates)


def _people(
    run: Run, options: Mapping[str, Any], table: LifeTable | None, doubts: list[str]
) -> tuple[pd.DataFrame | None, People | None, KnownHazard | None]:
    """The new subjects, the cohort, and the other mortality of whomever the prediction is for."""
    is_new, is_cohort = (options.get(key) is not None for key in ("new", "cohort"))
    if is_new and is_cohort:
        raise InputError("--new predicts for each person, and --cohort for their average. Give one of the two.")
    if options.get("weights") is not None and not is_cohort:
        raise InputError("--weights names a column of --cohort. Give that file too, or leave it out.")
    roles = {} if table is None else _roles(run, table, options)
    entries, with_forecast = choose_models(run.fitted, options.get("models"))
    covariates = needed_columns(run.fitted if with_forecast else entries) or needed_columns(run.fitted)
    subjects = None
    if (is_new or is_cohort) and (covariates or roles):
        subjects = NewSubjects.read(run, options, covariates, roles, doubts)
    elif table and (own := fitted_columns(run, table, roles)):
        subjects = NewSubjects.read(run, {"cohort": own}, (), roles, doubts)
    population = None if table is None else _population(run, table, roles, subjects, options)
    if not (is_new or is_cohort):
        return None, None, population
    personal = dict(population.columns) if population else {}
    frame = pd.DataFrame(personal | {name: subjects.covariate(name) for name in covariates if subjects})
    if is_new and frame.columns.empty:
        raise InputError("No model of this run has covariates, so all subjects are alike. Leave out --new.")
    if is_new:
        return frame, None, population
    if subjects is None or frame.columns.empty:
        raise InputError(
            "--cohort would change nothing, since no model has covariates and no life table reads an age or a sex from "
            "it. To standardise over the groups of --by, fit with --on all=COL in its place."
        )
    return None, People(frame[list(covariates)], subjects.shares(len(frame))), population


def ask_to_horizon(run: Run, options: Mapping[str, Any]) -> Projection:
    """A request for a plot, at many times up to `horizon`, which by default is the end of the data."""
    last, options = follow_up(run), with_prediction_config(options)
    listed = listed_times(options.get("times") or [])  # of a config file that serves `predict` too
    horizon = prediction.HORIZON.settle(options.get("horizon")) or listed[np.isfinite(listed)].max(initial=0) or last
    times = np.union1d(np.linspace(0, horizon, _POINTS), np.linspace(0, min(last, horizon), _POINTS))
    return ask(run, {**options, "times": times, "quantiles": [], "quantities": None, "new": None})


def warn(messages: Iterable[str]) -> None:
    """Issue Python warnings that point at the user's line, two calls above this one."""
    for message in messages:
        warnings.warn(message, stacklevel=3)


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
    given = [f"--{key}" for key in ("age", "sex", "year", "smr", "mortality") if options.get(key) is not None]
    settings, asked = run.summary.settings, prediction.QUANTITIES.settle(options.get("quantities")) or ()
    prediction.SMR.settle(options.get("smr"))
    if run.life_table:
        given += [each.name for each in ON_REQUEST if each.needs_life_table and each.name in asked]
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


def _roles(run: Run, table: LifeTable, options: Mapping[str, Any]) -> dict[str, Any]:
    """The value or the column that was given for each of age, sex and year, if the table goes by it."""
    age, year = (each.settle(options.get(each.name)) for each in (prediction.AGE, prediction.YEAR))
    sex = None if options.get("sex") == run.summary.settings.by else options.get("sex")  # each group has its own
    found = {
        role: value_or_column(table, role, value) for role, value in {"age": age, "sex": sex, "year": year}.items()
    }
    goes_by = {"age": True, "sex": len(table.sexes) > 1, "year": table.hazard.shape[1] > 1}
    return {role: value for role, value in found.items() if goes_by[role]}


def _population(
    run: Run, table: LifeTable, roles: Mapping[str, Any], subjects: NewSubjects | None, options: Mapping[str, Any]
) -> KnownHazard:
    """Each subject has their own age, sex and year where there is a column of it."""
    unit, by = str(time_unit(run, options.get("unit"), "A life table")), run.summary.settings.by
    found, columns, sexes = {"sex": 0, "year": table.first_year or 0} | dict(roles), {}, sexes_of_levels(run, table)
    for role, given in roles.items():
        own = subjects.personal(role, None if isinstance(given, str) else given, table) if subjects else None
        if subjects and own is not None:
            found[role] = own
            columns[subjects.own[role]] = np.array(table.sexes)[own.astype(int)] if role == "sex" else own
    if any(column == by for column, _ in sexes):
        if roles["sex"] is not None:
            raise InputError(f"--sex conflicts with the groups of '{by}'. Leave it out, and each group has its own.")
        found["sex"] = 0
    found["sex"] = sex_position(table, None) if found["sex"] is None else found["sex"]
    _require_within(table, found["age"], found["year"])
    age, sex, year = np.broadcast_arrays(*(np.atleast_1d(found[role]) for role in ("age", "sex", "year")))
    name = Path(source).name if isinstance(source := options.get("life_table"), str | os.PathLike) else ""
    smr = prediction.SMR.settle(options.get("smr")) or run.summary.settings.options.get("smr") or 1.0
    is_floor = options.get("mortality") == "floor"
    return KnownHazard(table.times(smr), unit, age, sex, year, is_floor, name, columns, sexes, smr)


def _require_within(table: LifeTable, age: Any, year: Any) -> None:
    if age is None:
        raise InputError("A life table needs the age at time 0, in years. Add it, as in --age 60, or name its column.")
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
