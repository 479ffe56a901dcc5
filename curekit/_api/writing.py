"""The files that are written from a run: a workbook and a report."""

import secrets
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from curekit import _values as values
from curekit._api import predicting
from curekit._api.config import with_prediction_config
from curekit._curves.residuals import residuals
from curekit._files import write_text
from curekit._options import prediction
from curekit._options.analysis import FORCE
from curekit._report.workbook import require_workbook_name, write_workbook
from curekit._results.run import Run
from curekit._storage.folder import as_path
from curekit._storage.outputs import is_report, require_free


def report(run: Run, file: Path, options: dict[str, Any]) -> list[str]:
    """Write the page. Returns the warnings about its projection, which any option but `diagnostics` adds."""
    from curekit._report.html.diagnostics import diagnostic_pictures
    from curekit._report.html.pages import run_page
    from curekit._report.html.projected import projected_section

    require_free_for(file, run, options, is_report)
    given = {each.name for each in prediction.PROJECTED if options.get(each.name) is not None}
    given -= {name for name in given if options[name] is False}
    if isinstance(options.get("models"), Iterator):
        options["models"] = list(options["models"])
    checks = []
    if prediction.DIAGNOSTICS.settle(options["diagnostics"]):
        checked = residuals(run, options.get("models"), None, options.get("families"))
        checks = diagnostic_pictures(run, checked, prediction.ENVELOPE.default)
        given -= {"models", "families"}
    projection = predicting.ask_to_horizon(run, options) if given else None
    write_text(file, run_page(run, projected_section(projection) if projection else None, checks))
    return list(projection.warnings) if projection else []


def export(
    run: Run, options: Mapping[str, Any], is_earlier: Callable[[Path], bool] | None = None
) -> tuple[Path, int, list[str]]:
    """Write the workbook. Returns its path, the seed and the warnings."""
    options = with_prediction_config(options)
    path = as_path(options["out"], "--out")
    require_workbook_name(path)
    require_free_for(path, run, options, is_earlier)
    draws, seed = prediction.DRAWS.settle(options["draws"]), prediction.SEED.settle(options["seed"])
    seed = secrets.randbelow(10**9) if seed is None else seed
    return path, seed, write_workbook(path, predicting.ask(run, options), draws, seed)


def require_free_for(
    file: Path, run: Run, options: Mapping[str, Any], is_earlier: Callable[[Path], bool] | None = None
) -> None:
    """Refuse to write a prediction over a file that it is made from, or without `force` over any other."""
    scenarios = values.table(options.get("scenarios") or {}, "`scenarios`").values()
    tables = [options, *(each for each in scenarios if isinstance(each, Mapping))]
    inputs = [each.get(key) for each in tables for key in ("new", "cohort", "life_table", "external")]
    require_free(file, force=FORCE.settle(options.get("force")), run=run, inputs=inputs, is_earlier=is_earlier)
