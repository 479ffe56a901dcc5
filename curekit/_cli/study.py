"""`curekit study`."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Any

import typer

from curekit._cli import options as o

_Spec = Annotated[
    str,
    typer.Argument(
        metavar="STUDY",
        help="A TOML file, or a shipped study such as paper-1 or paper-2.",
        show_default=False,
    ),
]
_Out = Annotated[
    str,
    typer.Option(
        "--out",
        metavar="DIR",
        help="Store the runs here, or resume the study that is here.",
        show_default=False,
    ),
]


def _override(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(
        name, metavar=metavar, help=text, show_default=False, rich_help_panel="In place of the study's own"
    )


def study(
    spec: _Spec,
    out: _Out,
    runs: Annotated[int | None, _override("--runs", "N", "Samples for each setting. Raise it to extend.")] = None,
    replicates: Annotated[
        int | None, _override("--replicates", "B", "Bootstrap replicates; 0 for the diagnostics alone.")
    ] = None,
    seed: Annotated[int | None, _override("--seed", "N", "Fixes every number.")] = None,
    alpha: Annotated[float | None, _override("--alpha", "LEVEL", "The tests' level.")] = None,
    statistic: Annotated[
        list[str] | None, _override("--statistic", "A,B", "Statistics, computed from the same replicates.")
    ] = None,
    censoring: Annotated[
        list[str] | None, _override("--censoring", "A,B", "One or more of auto, exponential and conditional.")
    ] = None,
    resolution: Annotated[
        str | None, _override("--resolution", "STEP", "Round every setting's times to a step, such as 1/12.")
    ] = None,
    rounding: Annotated[str | None, _override("--rounding", "WAY", "down, up or nearest.")] = None,
    keep_replicates: Annotated[
        bool, _override("--keep-replicates", None, "Store a row for every replicate too.")
    ] = False,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    json: o.Json = False,
) -> None:
    """Measure the tests' size and power by simulation. The same command resumes a study that was stopped."""
    from curekit._api.study import study as run
    from curekit._cli.output import tell

    try:
        result = run(
            spec,
            out,
            runs=runs,
            replicates=replicates,
            seed=seed,
            alpha=alpha,
            statistic=statistic or None,
            censoring=censoring or None,
            resolution=resolution,
            rounding=rounding,
            keep_replicates=keep_replicates or None,
            jobs=jobs,
            scheduler=scheduler,
            progress=True,
        )
    except KeyboardInterrupt:
        tell("Stopped. The runs that were finished are stored, and the same command resumes the study.")
        raise
    print_study(result.to_dict(), json=json)
    wall, cpu = (timedelta(seconds=round(result.seconds[key])) for key in ("wall", "cpu"))
    tell(f"Stored the study in '{out}'. Its runs took {wall}, and {cpu} of CPU time.")


def print_study(summary: Mapping[str, Any], *, json: bool) -> None:
    from curekit._cli.output import print_blocks, print_json, warn
    from curekit._report.study_text import study_blocks

    if json:
        print_json(summary)
    else:
        print_blocks(study_blocks(summary))
    warn(summary["warnings"])
