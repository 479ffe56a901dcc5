"""`curekit show` and `curekit report`."""

from typing import Annotated, Any

import typer

from curekit._cli import options as o
from curekit._cli.study import print_study


def show(folder: o.Folder, json: o.Json = False) -> None:
    """Print a stored run, without recomputing it."""
    from curekit._api.load import load
    from curekit._api.results import FitResult

    if isinstance(result := load(folder), FitResult):
        print_run(result._run.summary, json=json)
    else:
        print_study(result.to_dict(), json=json)


def report(
    folder: o.Folder,
    out: Annotated[
        str | None, typer.Option("--out", metavar="FILE", help="Write it here. Default: DIR/report.html.")
    ] = None,
) -> None:
    """Write a stored run's report, one self-contained HTML file, and print its path."""
    from curekit._api.load import load
    from curekit._cli.output import print_text
    from curekit._report.characters import printable
    from curekit._storage.paths import report_path

    page = load(folder).report(report_path(folder if out is None else out))
    print_text(printable(str(page)))


def print_run(summary: Any, *, json: bool) -> None:
    from curekit._cli.output import print_blocks, print_json, warn
    from curekit._report.text import run_blocks
    from curekit._report.wording import all_warnings

    if json:
        print_json(summary)
    else:
        print_blocks(run_blocks(summary))
    warn(all_warnings(summary))
