"""The options that several commands share. None stands for "not given", so that a config file can say."""

from typing import Annotated, Any

import typer

from curekit import _defaults


def option(panel: str | None, name: str, metavar: str, text: str, default: object = None) -> Any:
    suffix = "" if default is None else f" Default: {default}."
    return typer.Option(name, metavar=metavar, help=text + suffix, show_default=False, rich_help_panel=panel)


def joined(values: list[str] | None) -> str | None:
    """A list option as one text, so that `--models a --models b` means `--models a,b`."""
    return ",".join(values) if values else None


_DATA, _MODELS, _TESTS, _FILE = "Data", "Models", "Tests", "Dates and files"

Data = Annotated[
    str | None,
    typer.Argument(
        metavar="DATA",
        help="A CSV, TSV, Parquet, Excel, Stata, SPSS, SAS, R or dBase file, with a row for each subject.",
        show_default=False,
    ),
]
Folder = Annotated[str, typer.Argument(metavar="DIR", help="A folder that --out wrote.", show_default=False)]

Example = Annotated[
    str | None, option(_DATA, "--example", "NAME", "A bundled data set in place of DATA: gbsg or melanoma.")
]
Time = Annotated[
    str | None,
    option(_DATA, "--time", "COL", "The column of follow-up times. With A,B, the first that is filled.", "time"),
]
Event = Annotated[str | None, option(_DATA, "--event", "COL", "The column that tells events from censorings.", "event")]
EventValue = Annotated[
    list[str] | None, option(_DATA, "--event-value", "V", "The value that means the event. May be repeated.")
]
By = Annotated[str | None, option(_DATA, "--by", "COL", "Analyse each of this column's groups separately.")]
Where = Annotated[
    list[str] | None,
    option(_DATA, "--where", "COL=V", "Keep the rows with this value; or use !=, <, <=, > or >=. May be repeated."),
]
Id = Annotated[
    str | None, option(_DATA, "--id", "COL", "The column that names the subjects. Rows that agree count once.")
]
Missing = Annotated[
    list[str] | None,
    option(_DATA, "--missing", "V", "A value that means missing; COL=V for one column. May be repeated."),
]
NotMissing = Annotated[
    list[str] | None,
    option(_DATA, "--not-missing", "V", "A value such as NA that is a label; COL=V for one column. May be repeated."),
]
Entry = Annotated[str | None, option(_DATA, "--entry", "COL", "The column of times at which observation began.")]
Resolution = Annotated[
    str | None, option(_DATA, "--resolution", "STEP", "The step to which times are recorded, such as 1/12.")
]
Rounding = Annotated[
    str | None, option(_DATA, "--rounding", "WAY", "How times were rounded: down, up or nearest.", "down")
]

Start = Annotated[
    str | None,
    option(_FILE, "--start", "COL", "The column of dates on which time starts, in place of --time."),
]
End = Annotated[
    str | None,
    option(_FILE, "--end", "COL", "The column of dates on which follow-up ends. With A,B, the first that is filled."),
]
Unit = Annotated[str | None, option(_FILE, "--unit", "UNIT", "What dates become: days, months or years.", "years")]
DateOrder = Annotated[
    str | None,
    option(_FILE, "--date-order", "ORDER", "dmy, mdy or ymd, if the dates do not show it; or COL=dmy,COL=mdy."),
]
Decimal = Annotated[str | None, option(_FILE, "--decimal", "MARK", "point or comma, if the numbers do not show it.")]
Encoding = Annotated[str | None, option(_FILE, "--encoding", "NAME", "The file's encoding, if it is not detected.")]
Sheet = Annotated[str | None, option(_FILE, "--sheet", "NAME", "The sheet of a workbook.")]

Models = Annotated[
    list[str] | None,
    option(
        _MODELS,
        "--models",
        "A,B,C",
        f"The candidates, each FAMILY, FAMILY:nonmixture or FAMILY:nocure, or the set {' or '.join(_defaults.SETS)}. "
        "`curekit plugins list` names the families.",
        ",".join(_defaults.MODELS),
    ),
]
Cure = Annotated[
    str | None, option(_MODELS, "--cure", "FORMULA", 'Covariates of the cure fraction, such as "arm + age".')
]
Latency = Annotated[
    str | None, option(_MODELS, "--latency", "FORMULA", "Covariates of the time to the event, if not cured.")
]

Replicates = Annotated[
    int | None,
    option(_TESTS, "--replicates", "B", "Bootstrap replicates under each candidate.", _defaults.REPLICATES),
]
Seed = Annotated[int | None, option(_TESTS, "--seed", "N", "Fixes the result. Without it, one is drawn and printed.")]
Alpha = Annotated[float | None, option(_TESTS, "--alpha", "LEVEL", "The tests' level.", _defaults.ALPHA)]
Statistic = Annotated[
    list[str] | None,
    option(
        _TESTS,
        "--statistic",
        "A,B",
        "One or more statistics, computed from the same replicates. The first gives the verdict.",
        f"{_defaults.STATISTIC} and {_defaults.VERDICT}, with the verdict by {_defaults.VERDICT}",
    ),
]
Censoring = Annotated[
    str | None,
    option(
        _TESTS,
        "--censoring",
        "SCHEME",
        "How replicates are censored: auto, exponential or conditional.",
        _defaults.CENSORING,
    ),
]
Jobs = Annotated[int | None, option(_TESTS, "--jobs", "N", "The number of processes.", "every core, for a long run")]
Scheduler = Annotated[
    str | None, option(_TESTS, "--scheduler", "ADDRESS", "Work on the Dask cluster with this scheduler.")
]

Config = Annotated[str | None, option(None, "--config", "FILE", "A TOML file of these options. Flags override it.")]
Out = Annotated[str | None, option(None, "--out", "DIR", "Store the run and its report in this folder.")]
Json = Annotated[bool, typer.Option("--json", metavar=" ", help="Print JSON in place of tables.")]
