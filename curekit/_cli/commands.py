"""What the commands that analyse, or read an analysis, do. A flag that was not given is None.

Each imports what it needs, so that `--help` does not wait for NumPy and pandas.
"""

from datetime import timedelta
from pathlib import Path
from typing import Any

from curekit._errors import InputError
from curekit._options.prediction import LEVEL


def compare(**flags: Any) -> None:
    """Test whether any of the candidate models is adequate, and select one."""
    _analyse(flags, test=True)


def fit(**flags: Any) -> None:
    """Fit cure models, without testing them."""
    _analyse(flags, test=False)


def _analyse(flags: dict[str, Any], *, test: bool) -> None:
    from curekit._api.plan import make_plan
    from curekit._api.results import result_of
    from curekit._cli.output import print_result, tell

    plan = make_plan(flags, test=test)
    if plan.bootstrap and "seed" not in plan.options:
        tell(f"Drew the seed {plan.bootstrap.seed}. Repeat this run with --seed {plan.bootstrap.seed}.")
    result = result_of(plan.carry_out(show_progress=True))
    try:
        print_result(result, json=plan.options.get("json"))
    finally:
        if plan.out:
            tell(f"Stored the run in '{result.save(plan.out)}'.")


def show(folder: str, json: bool | None) -> None:
    """Print a stored run, without recomputing it."""
    from curekit._api.results import load
    from curekit._cli.output import print_result

    print_result(load(folder), json=json)


def report(folder: str, out: str | None) -> None:
    """Write a stored run's report, one self-contained HTML file, and print its path."""
    from curekit._api.results import load
    from curekit._cli.output import print_text
    from curekit._report.characters import printable
    from curekit._storage.folder import report_path

    print_text(printable(str(load(folder).report(report_path(folder if out is None else out)))))


def predict(folder: str, out: str | None, json: bool | None, **flags: Any) -> None:
    """Predict survival, hazard, restricted mean, quantiles and the chance of cure from a stored run."""
    from curekit._api.results import FitResult, load
    from curekit._cli.output import print_blocks, print_json, tell, warn
    from curekit._report.predictions import prediction_blocks, prediction_document, rejected_models, write_table

    result = load(folder)
    if not isinstance(result, FitResult):
        raise InputError(f"'{folder}' holds a study. Predictions need a run of `fit` or `compare`.")
    file = None if out is None else _destination(out, folder, flags["new"])
    table, summary, level = result.predict(**flags), result._run.summary, LEVEL.settle(flags["level"])
    if file:
        write_table(file, table)
        tell(f"Wrote {len(table):,} predictions to '{file}'.")
    if json:
        print_json(prediction_document(summary, table, level))
    elif not file:
        print_blocks(prediction_blocks(summary, table, level))
    warn(rejected_models(summary, table))


def _destination(out: str, folder: str, new: str | None) -> Path:
    from curekit._report.predictions import require_table_name
    from curekit._storage.folder import as_path
    from curekit._storage.manifest import TABLES, table_file

    file = as_path(out, "--out")
    require_table_name(file)
    inputs = [as_path(folder, "DIR") / table_file(name) for name in TABLES]
    inputs += [] if new is None else [as_path(new, "--new")]
    if file.exists() and any(path.exists() and file.samefile(path) for path in inputs):
        raise InputError(f"--out would overwrite '{file}', which the predictions are made from. Choose another.")
    return file


def study(json: bool | None, **flags: Any) -> None:
    """Measure the tests' size and power by simulation. The same command resumes a study that was stopped."""
    from curekit._api.study import study as run
    from curekit._cli.output import print_result, tell

    try:
        result = run(**flags, progress=True)
    except KeyboardInterrupt:
        tell("Stopped. The runs that were finished are stored, and the same command resumes the study.")
        raise
    print_result(result, json=json)
    wall, cpu = (timedelta(seconds=round(result.seconds[key])) for key in ("wall", "cpu"))
    tell(f"Stored the study in '{flags['out']}'. Its runs took {wall}, and {cpu} of CPU time.")
