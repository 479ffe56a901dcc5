"""`curekit predict`."""

from pathlib import Path
from typing import Annotated

import typer

from curekit._cli import options as o
from curekit._errors import InputError

_Times = Annotated[
    list[str] | None, o.option(None, "--times", "1,5,10", "The times to predict at.", "a few round times")
]
_Quantiles = Annotated[
    list[str] | None, o.option(None, "--quantiles", "P,Q", "The quantiles to give.", "0.25,0.5,0.75")
]
_New = Annotated[
    str | None, o.option(None, "--new", "FILE", "A data file with the covariates of subjects to predict for.")
]
_Models = Annotated[list[str] | None, o.option(None, "--models", "A,B", "The models to predict from.", "all")]
_Level = Annotated[float, typer.Option("--level", metavar="LEVEL", help="The intervals' level.")]
_Out = Annotated[str | None, o.option(None, "--out", "FILE", "Write the table to a .csv or .parquet file.")]


def predict(
    folder: o.Folder,
    times: _Times = None,
    quantiles: _Quantiles = None,
    new: _New = None,
    models: _Models = None,
    level: _Level = 0.95,
    out: _Out = None,
    json: o.Json = False,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
) -> None:
    """Predict survival, hazard, restricted mean, quantiles and the chance of cure from a stored run."""
    from curekit._api.load import load
    from curekit._api.results import FitResult
    from curekit._cli.output import print_blocks, print_json, tell, warn
    from curekit._report.export import write_table
    from curekit._report.predictions import prediction_blocks, prediction_document, rejected_models

    result = load(folder)
    if not isinstance(result, FitResult):
        raise InputError(f"'{folder}' holds a study. Predictions need a run of `fit` or `compare`.")
    file = None if out is None else _destination(out, folder, new)
    table = result.predict(
        o.joined(times),
        quantiles=o.joined(quantiles),
        new=new,
        models=o.joined(models),
        level=level,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    summary = result._run.summary
    if file:
        write_table(file, table)
        tell(f"Wrote {len(table):,} predictions to '{file}'.")
    if json:
        print_json(prediction_document(summary, table, level))
    elif not file:
        print_blocks(prediction_blocks(summary, table, level))
    warn(rejected_models(summary, table))


def _destination(out: str, folder: str, new: str | None) -> Path:
    from curekit._report.export import require_table_name
    from curekit._storage.manifest import TABLES, table_file
    from curekit._storage.paths import as_path

    file = as_path(out, "--out")
    require_table_name(file)
    inputs = [as_path(folder, "DIR") / table_file(name) for name in TABLES]
    inputs += [] if new is None else [as_path(new, "--new")]
    if file.exists() and any(path.exists() and file.samefile(path) for path in inputs):
        raise InputError(f"--out would overwrite '{file}', which the predictions are made from. Choose another.")
    return file
