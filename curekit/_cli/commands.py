"""What the commands that analyse, or read an analysis, do. A flag that was not given is None.

Each imports what it needs, so that `--help` does not wait for NumPy and pandas.
"""

import os
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from curekit._cli.output import (
    print_blocks,
    print_file,
    print_json,
    print_text,
    printer,
    require_one_format,
    tell,
    warn,
)
from curekit._errors import InputError
from curekit._options.prediction import CUTTING
from curekit._report.characters import printable

if TYPE_CHECKING:
    from curekit._api.plan import Plan
    from curekit._api.results import FitResult
    from curekit._results.run import Run


def compare(**flags: Any) -> None:
    """Test whether any of the candidate models is adequate, and select one."""
    _analyse(flags, test=True)


def fit(**flags: Any) -> None:
    """Fit cure models, without testing them."""
    _analyse(flags, test=False)


def _analyse(flags: dict[str, Any], *, test: bool) -> None:
    from curekit._api.plan import make_plan

    plan = make_plan(flags, test=test)
    print_result = printer(plan.options)
    if plan.bootstrap and "seed" not in plan.options:
        tell(f"Drew the seed {plan.bootstrap.seed}. Repeat this run with --seed {plan.bootstrap.seed}.")
    _deliver(plan.carry_out(show_progress=True), plan, print_result)


def backtest(**flags: Any) -> None:
    """Fit the models to follow-up that is cut short, and score their projections against what was seen later."""
    from curekit._api.backtest import carry_out
    from curekit._api.plan import make_plan

    plan = make_plan(flags, test=False, further=CUTTING)
    print_result = printer(plan.options)
    _deliver(carry_out(plan), plan, print_result)


def _deliver(run: "Run", plan: "Plan", print_result: Callable[[Any], None]) -> None:
    from curekit._api.results import result_of

    result = result_of(run)
    try:
        print_result(result)
    finally:
        if plan.out:
            tell(f"Stored the run in '{result.save(plan.out, force=bool(plan.force))}'.")


def show(folders: list[str], **flags: Any) -> None:
    """Print a stored run without recomputing it, or several studies side by side."""
    from curekit._api.results import load

    printer(flags)(load(*folders))


def report(folders: list[str], out: str | None, force: bool | None, **flags: Any) -> None:
    """Write a stored run's report, one self-contained HTML file, and print its path."""
    from curekit._api.results import FitResult, load
    from curekit._storage.outputs import report_path, require_free

    given = {name: value for name, value in flags.items() if value is not None}
    folder, *others = folders
    if others and out is None:
        raise InputError("A report of several studies belongs to none of their folders. Name its file with --out.")
    if not isinstance(result := load(*folders), FitResult) and given:
        raise InputError(f"'{folder}' holds a study. This needs a run of `fit` or `compare`.")
    own, file = report_path(folder), report_path(folder if out is None else out)
    if others or os.path.realpath(file) != os.path.realpath(own):
        require_free(file, force=force, run=result._run if isinstance(result, FitResult) else None)
    print_text(printable(str(result.report(file, force=True, **given))))


def predict(folder: str, **flags: Any) -> None:
    """Predict survival, hazard, means, quantiles and the chance of cure from a stored run, and contrast groups."""
    from curekit._api.config import with_prediction_config
    from curekit._api.predicting import ask
    from curekit._curves.contrasts import contrasts
    from curekit._curves.predictions import predictions
    from curekit._report.assumptions import projection_notes, with_rejections
    from curekit._report.predictions import prediction_blocks, prints_life_years
    from curekit._report.table_files import prediction_json, write_table

    run, flags = _fitted(folder)._run, with_prediction_config(flags)
    out, json = flags["out"], flags["json"]
    files = {} if out is None else _destinations(out, run, flags)
    projection, tables = ask(run, flags), {}
    if json or files or not prints_life_years(projection, full=flags["full"]):
        tables["predictions"] = predictions(projection)
        tables |= {"contrasts": contrasts(projection)} if projection.versus else {}
    notes, warnings = projection_notes(projection), with_rejections(projection)
    for name, file in files.items():
        write_table(file, tables[name])
        tell(f"Wrote {len(tables[name]):,} {name} to '{file}'.")
    if json:
        print_text(prediction_json(projection, tables, notes, warnings))
    elif not files:
        print_blocks(prediction_blocks(projection, tables, notes, flags))
    for note in notes if json or files else ():
        tell(f"Note: {note}")
    warn(warnings)


def export(folder: str, **flags: Any) -> None:
    """Write a workbook for a spreadsheet model: parameters, covariance, draws, curves and their formulas."""
    from curekit._api.config import with_prediction_config
    from curekit._api.writing import export

    flags = with_prediction_config(flags)
    path, seed, doubts = export(_fitted(folder)._run, flags)
    if flags["seed"] is None:
        tell(f"Drew the seed {seed}. Repeat these draws with --seed {seed}.")
    tell(f"Wrote the workbook '{path}'.")
    warn(doubts)


def residuals(folder: str, out: str | None, **flags: Any) -> None:
    """Give each subject's Cox–Snell and randomised quantile residuals under a stored run's models."""
    from curekit._report.table_files import csv_text, write_table

    result = _fitted(folder)
    file = None if out is None else _destinations(out, result._run, flags)["predictions"]
    table = result.residuals(models=flags["models"], seed=flags["seed"])
    if file is None:
        print_file("\n".join(map(printable, csv_text(table).removesuffix("\r\n").split("\r\n"))))
    else:
        write_table(file, table)
        tell(f"Wrote {len(table):,} rows to '{file}'.")


def validate(folder: str, **flags: Any) -> None:
    """Score how well a stored run's models predict, on new data or by cross-validation."""
    from curekit._api.validating import scoring
    from curekit._curves.validation import validation_table
    from curekit._report.latex import latex
    from curekit._report.validation import validation_tables

    require_one_format(flags)
    run = _fitted(folder)._run
    scored = scoring(run, flags)
    scores = validation_table(scored.risks, scored.times)
    tables = list(validation_tables(scores, scored.basis, run.summary.settings.by))
    if flags["json"]:
        rows = scores.astype(object).where(scores.notna(), None).to_dict("records")
        print_json({"basis": scored.basis, "warnings": scored.warnings, "validation": rows})
    elif flags["latex"]:
        print_file(latex(((None, table) for table in tables), scored.warnings))
    else:
        print_blocks([block for table in tables for block in ("", table)][1:])
    warn(scored.warnings)


def _fitted(folder: str) -> "FitResult":
    from curekit._api.results import FitResult, load

    if not isinstance(result := load(folder), FitResult):
        raise InputError(f"'{folder}' holds a study. This needs a run of `fit` or `compare`.")
    return result


def _destinations(out: str, run: "Run", flags: dict[str, Any]) -> dict[str, Path]:
    """Differences have a file of their own, so that none is ever taken for a survival."""
    from curekit._api.writing import require_free_for
    from curekit._report.table_files import require_table_name
    from curekit._storage.folder import as_path

    file = as_path(out, "--out")
    require_table_name(file)
    files = {"predictions": file}
    if flags.get("versus") is not None:
        files["contrasts"] = file.with_stem(f"{file.stem}-contrasts")
    for each in files.values():
        require_free_for(each, run, flags)
    return files


def study(json: bool | None, latex: bool | None, **flags: Any) -> None:
    """Measure size, power, bias and coverage by simulation. The same command resumes a study that was stopped."""
    from curekit._api.study import study as run

    print_result = printer({"json": json, "latex": latex})
    try:
        result = run(**flags, progress=True)
    except KeyboardInterrupt:
        tell("Stopped. The runs that were finished are stored, and the same command resumes the study.")
        raise
    print_result(result)
    wall, cpu = (timedelta(seconds=round(result.seconds[key])) for key in ("wall", "cpu"))
    tell(f"Stored the study in '{flags['out']}'. Its runs took {wall}, and {cpu} of CPU time.")
