"""`curekit show` and `curekit report`."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from curekit._cli import options as o


def show(folder: o.Folder, json: o.Json = False) -> None:
    """Print a stored run, without recomputing it."""
    from curekit._api.load import load

    print_run(load(folder).to_dict(), json=json)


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

    print_text(printable(str(load(folder).report(folder if out is None else out))))


def print_run(summary: Mapping[str, Any], *, json: bool) -> None:
    from curekit._cli.output import print_blocks, print_json, warn
    from curekit._report.text import run_blocks
    from curekit._report.wording import all_warnings

    if json:
        print_json(summary)
    else:
        print_blocks(run_blocks(summary))
    warn(all_warnings(summary))
