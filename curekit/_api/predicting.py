"""New subjects for a prediction, read as the fitted ones were."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from attrs import evolve

from curekit._errors import InputError
from curekit._predict.options import choose_models
from curekit._predict.predictions import needed_columns
from curekit._reading.column import Column
from curekit._reading.formats import read_file
from curekit._reading.formats.frames import is_frame, read_frame
from curekit._reading.labels import cell_labels, loose_key
from curekit._reading.missing import MissingRule
from curekit._reading.numbers import NumberReader
from curekit._reading.options import DataOptions, is_array
from curekit._reading.table import Need, Request, Table
from curekit._results.run import Run
from curekit._storage.folder import as_path


def read_subjects(run: Run, new: Any, models: Any, options: DataOptions) -> tuple[pd.DataFrame, list[str]]:
    """The columns that `models` use, and the reader's warnings. The fit says which columns are factors."""
    names = needed_columns(evolve(run, fitted=choose_models(run.fitted, models))) or needed_columns(run)
    if not names:
        return pd.DataFrame(), []  # the prediction says why this is no use
    needs = [Need("a formula", ((name,),)) for name in names]
    table = _table(new, Request(needs, options.encoding, options.sheet, may_have_totals=False))
    warnings = list(table.warnings)
    numbers = NumberReader(options.decimal_mark, table.separator, warnings)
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
    return pd.DataFrame(columns), warnings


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
