"""The options of a prediction, with the files that they name: new subjects, and a life table."""

import os
import secrets
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen

from curekit._errors import InputError
from curekit._options import prediction
from curekit._options.analysis import FORCE
from curekit._predict.contrasts import Versus, reference
from curekit._predict.general_population import GeneralPopulation, time_unit
from curekit._predict.options import choose_models
from curekit._predict.projection import Projection, follow_up, needed_columns, project
from curekit._reading.column import Column
from curekit._reading.formats import read_file
from curekit._reading.formats.frames import is_frame, read_frame
from curekit._reading.labels import cell_labels, loose_key
from curekit._reading.life_table import read_life_table, sex_position
from curekit._reading.missing import MissingRule
from curekit._reading.numbers import NumberReader
from curekit._reading.options import DataOptions, is_array
from curekit._reading.table import Need, Request, Table
from curekit._report.assumptions import projection_warnings, rejections
from curekit._report.workbook import require_workbook_name, write_workbook
from curekit._results.run import Run
from curekit._storage.folder import as_path
from curekit._storage.outputs import require_free

_POINTS = 121
_PASSED_ON = ("times", "quantiles", "level", "families", "discount", "average", "unit")


@frozen
class Asked:
    projection: Projection
    versus: Versus | None
    warnings: list[str]
    """All but those of rejected models, of which a result in Python tells in its verdict."""

    @property
    def all_warnings(self) -> list[str]:
        return rejections(self.projection) + self.warnings


def ask(run: Run, options: Mapping[str, Any]) -> Asked:
    """From the options of `predict` by name. One that is absent or None was not given."""
    models, new, doubts = options.get("models"), options.get("new"), list[str]()
    if isinstance(models, Iterator):
        models = list(models)
    population = _general_population(run, options, doubts)
    if new is not None:
        reading = DataOptions(**{key: options.get(key) for key in ("decimal", "encoding", "sheet")})
        new, said = read_subjects(run, new, models, reading)
        doubts += said
    passed = {key: options.get(key) for key in _PASSED_ON}
    projection = project(run, models=models, new=new, population=population, **passed)
    versus = None if options.get("versus") is None else reference(projection, options["versus"])
    return Asked(projection, versus, doubts + projection_warnings(projection, contrasted=versus is not None))


def ask_to_horizon(run: Run, options: Mapping[str, Any]) -> Asked:
    """For pictures: at many times up to `horizon`, which by default is the end of the data."""
    last = follow_up(run)
    horizon = prediction.HORIZON.settle(options.get("horizon")) or last
    times = np.union1d(np.linspace(0, horizon, _POINTS), np.linspace(0, min(last, horizon), _POINTS))
    return ask(run, {**options, "times": times, "quantiles": []})


def warn(messages: Iterable[str]) -> None:
    """On behalf of the user's call to the function that calls this."""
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
    inputs = [options.get("new"), options.get("life_table")]
    require_free(file, force=FORCE.settle(options.get("force")), run=run, inputs=inputs, is_earlier=is_earlier)


def _general_population(run: Run, options: Mapping[str, Any], doubts: list[str]) -> GeneralPopulation | None:
    source, sex = options.get("life_table"), options.get("sex")
    age, year, way = (
        each.settle(options.get(each.name)) for each in (prediction.AGE, prediction.YEAR, prediction.MORTALITY)
    )
    given = [f"--{key}" for key in ("age", "sex", "year", "mortality") if options.get(key) is not None]
    if source is None and not given:
        return None
    if run.summary.settings.causes:
        raise InputError(
            "A life table cannot be added to competing causes, whose incidences would no longer add up. Count other "
            "deaths as a cause, or fit all deaths as one event."
        )
    table = run.life_table if source is None else read_life_table(source, doubts)
    if table is None:
        raise InputError(f"{given[0]} has no effect without a life table. Add --life-table FILE, or leave it out.")
    if way == "floor" and run.summary.settings.net:
        raise InputError(
            "--mortality floor is for a model of all deaths. This run was fitted with background mortality, so its "
            "hazard is the excess over the population's, and the two add up. Leave it out."
        )
    unit = time_unit(run, options.get("unit"), "A life table")
    if age is None:
        raise InputError("A life table needs the age at time 0, in years. Add it, as in --age 60.")
    name = Path(source).name if isinstance(source, str | os.PathLike) else ""
    return GeneralPopulation(table, age, sex_position(table, sex), year, str(unit), way == "floor", name)


def read_subjects(run: Run, new: Any, models: Any, options: DataOptions) -> tuple[pd.DataFrame, list[str]]:
    """The columns that `models` use, and the reader's warnings. The fit says which columns are factors."""
    names = needed_columns(choose_models(run.fitted, models)) or needed_columns(run.fitted)
    if not names:
        return pd.DataFrame(), []  # the prediction says why this is no use
    needs = [Need("a formula", ((name,),)) for name in names]
    table = _table(new, Request(needs, options.encoding, options.sheet, may_have_totals=False))
    doubts = list(table.warnings)
    numbers = NumberReader(options.decimal_mark, table.separator, doubts)
    settings = run.summary.settings.options
    rule = MissingRule.of(
        list(table.columns.values()), settings.get("missing", ()), settings.get("not_missing", ()), []
    )
    columns = {}
    for name in names:
        if levels := _fitted_levels(run, name):
            columns[name] = _as_levels(rule.keeping(name, levels).in_labels(table.column(name)), levels)
        else:
            columns[name] = numbers.read(rule.in_quantities(table.column(name)), "Correct the value.")
    return pd.DataFrame(columns), doubts


def _table(new: Any, request: Request) -> Table:
    if isinstance(new, str | os.PathLike):
        return read_file(as_path(new, "--new"), request)
    if isinstance(new, Mapping):
        try:
            new = pd.DataFrame(dict(new) if any(map(is_array, new.values())) else [dict(new)])
        except ValueError as error:
            raise InputError(f"`new` is not a table of columns: {error}.") from None
    if not is_frame(new):
        raise InputError(f"`new` takes a DataFrame, a mapping or a file's path, not a {type(new).__name__}.")
    return read_frame(new, request)


def _fitted_levels(run: Run, name: str) -> list[str]:
    parts = (part for stored in run.fitted for part in stored.record.formulas)
    return list(dict.fromkeys(level for part in parts for level in part.levels.get(name, ())))


def _as_levels(column: Column, levels: Sequence[str]) -> Any:
    """Another spelling of a level, such as 2.0 or TRUE, is accepted if it can mean only that level."""

    def level(label: str) -> str:
        alike = [each for each in levels if loose_key(each) == loose_key(label)]
        return alike[0] if label not in levels and len(alike) == 1 else label

    labelled = column.with_value_labels()
    return labelled.spread(map(level, cell_labels(labelled)), None, object)
