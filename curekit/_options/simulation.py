"""The options of `study`, `rescore` and `simulate`."""

from functools import partial

from curekit import _defaults
from curekit import _values as values
from curekit._limits import MAX_REPLICATES, MAX_ROWS, MAX_RUNS
from curekit._options import NAMES, NUMBER, PAIRS, PYTHON_ONLY, SWITCH, WHOLE, Option, section, whole
from curekit._options.analysis import (
    ALPHA,
    CENSORING,
    COLUMNS,
    FOLDER,
    FORCE,
    JSON,
    LATEX,
    LINK,
    PROGRESS,
    RECORDING,
    REPLICATES,
    SEED,
    STATISTIC,
    TABLE_COLUMNS,
    TABLE_SHEET,
    WORKERS,
)

# fmt: off
# A study file has these keys too, and a flag replaces the file's value.
STUDY_KEYS = section(
    "In place of the study's own",
    Option("runs", "N", "Samples for each setting. Raise it to extend.", WHOLE, 1000, check=whole(1, MAX_RUNS)),
    REPLICATES._replace(help="Bootstrap replicates; 0 for estimates and no tests.", check=whole(0, MAX_REPLICATES)),
    SEED,
    ALPHA,
    STATISTIC._replace(help="One or more statistics.",
                       usual=f"{_defaults.STATISTIC}, or {_defaults.VERDICT} "
                       "with one model or more than six"),
    CENSORING._replace(
        metavar="A,B", help="One or more of auto, exponential and conditional.", syntax=NAMES, default=("auto",),
        usual="auto", check=lambda given, what: [CENSORING.settle(each, what) for each in values.names(given, what)],
    ),
    *RECORDING,
    Option("keep_replicates", "", "Store a row for every replicate too.", SWITCH, check=values.flag),
)
STUDY = (
    Option("spec", "STUDY", "A TOML file, or a shipped study such as paper-1 or paper-2.", argument=True, required=True,
           python="It may be a mapping with a file's keys, in which families and statistics may be instances."),
    Option("out", "DIR", "Store the runs here, or resume or add to the study that is here.", required=True,
           python="Without it, nothing is kept unless you call `save`."),
    *STUDY_KEYS, *WORKERS, PROGRESS, JSON, LATEX,
)
RESCORE = (
    FOLDER._replace(help="A comparison or a study that --out wrote. It is changed in place.", python=""),
    STATISTIC._replace(help="The statistics to add.", usual="", required=True),
    Option("families", "", "Any families, structures, links and statistics of the run that are not installed.",
           PYTHON_ONLY),
    *WORKERS, PROGRESS, JSON, LATEX,
)

SIZE = Option("n", "N", "The number of subjects.", WHOLE, check=whole(1, MAX_ROWS), required=True)
CAUSES = next(option for option in COLUMNS if option.name == "causes")._replace(
    help="The labels of competing causes.", usual="1,2,... for a model such as weibull+lognormal", replaces=(),
    section=None,
)
_Table = partial(Option, metavar="KEY=VALUE", syntax=PAIRS, python="It is a mapping.")
SIMULATE = (
    Option("model", "MODEL", "FAMILY or FAMILY:STRUCTURE, or a list of components as in a study file. "
           "A+B gives a family for each competing cause.",
           python="It may be a `Distribution`, or with `causes` a list of one for each.", argument=True, required=True),
    SIZE,
    _Table("parameters", help="The family's, such as k=2.6,lam=1.4. They hold where every covariate is 0. "
           'With causes: "k[1]=2.6,share[1]=0.4" and so on.'),
    Option("cure", "SHARE", "The cure fraction, or 0 for none.", NUMBER),
    LINK._replace(section=None),
    CAUSES,
    _Table("follow_up", help='The censoring, counted from entry: rate=0.1, "uniform=[2,4]", fixed=5, or several. '
           'Add "visits=[1,2,4]" or "visits={every=0.5}" to find events at visits only.'),
    _Table("settings", help='Those of the family or the structure, such as "cuts=[1,2]".'),
    Option("structure", "", "A cure structure or its name, for a model that has no name.", PYTHON_ONLY),
    _Table("covariates", help='Such as "arm={binary=0.5},age={normal=[0,1]}".'),
    _Table("coefficients", help="Named as a fit reports them, such as cure:arm=0.7,latency:age=0.3,k:arm=0.2."),
    _Table("entry", help='The entry times, such as "uniform=[0,1]". Outcomes are drawn given survival to entry.'),
    Option("life_table", "FILE", "Add deaths from other causes: a life table, or a made-up one such as "
           "rate=3e-5,slope=0.095. It is looked up by the covariates age, sex and year.",
           python="It may be a data frame, and a made-up one is a mapping."),
    TABLE_SHEET,
    TABLE_COLUMNS,
    Option("unit", "UNIT", "What the times are in, for the life table: days, months or years."),
    _Table("sampling", help='The chances of being kept, which give weights: censored=0.25, or "arm={0=0.5}".'),
    *(option._replace(section=None) for option in RECORDING),
    SEED._replace(python='Either way it is kept in `.attrs["seed"]`.'),
    Option("out", "FILE", "A .csv, .tsv or .parquet file.", usual="CSV on standard output", python=None),
    Option("life_table_out", "FILE", "Write a made-up life table here, to analyse the sample with.", python=None),
    FORCE._replace(python=None),
)
# fmt: on
