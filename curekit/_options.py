"""Every option, declared once.

A command's flags, its config keys, their checks and defaults, the reference page and the Python docstring all
come from here. The Python signatures are written out for editors, and a test holds them to these lists.
"""

import textwrap
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

from curekit import _defaults
from curekit import _values as values
from curekit._errors import InputError
from curekit._limits import MAX_JOBS, MAX_REPLICATES, MAX_ROWS, MAX_RUNS

Function = TypeVar("Function", bound=Callable[..., Any])


class Form(NamedTuple):
    """How an option's value is written."""

    flag: Any
    """What the command line makes of it. None if there is no flag."""
    config: tuple[type, ...] = ()
    """The types that a config file may give it. Without any, it is no config key."""
    expected: str = ""
    joined: bool = False
    """Whether `--x a --x b` means `--x a,b`."""


TEXT = Form(str, (str,), "text in quotes")
WHOLE = Form(int, (int,), "a whole number")
NUMBER = Form(float, (int, float), "a number")
SWITCH = Form(bool, (bool,), "true or false")
NAMES = Form(list[str], (str, list), "a name or a list of names", joined=True)
VALUES = Form(list[str], (str, int, float, list, dict), "a value, a list or a table")
PAIRS = Form(list[str])
PYTHON_ONLY = Form(None)


class Option(NamedTuple):
    name: str
    metavar: str
    help: str
    form: Form = TEXT
    default: Any = None
    usual: str = ""
    """What happens without it, where no `default` can say so."""
    check: Callable[[Any, str], Any] | None = None
    """Takes a value and what to call it. It returns the value to use, or raises an InputError."""
    python: str | None = ""
    """What else Python takes. None if it is no keyword there."""
    replaces: tuple[str, ...] = ()
    """Given directly, it also overrides these keys of a config file, which say the same in another way."""
    argument: bool = False
    required: bool = False
    section: str | None = None

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def meaning(self) -> str:
        usual = self.usual or self.default
        return self.help if usual is None else f"{self.help} Default: {usual}."

    def settle(self, value: Any, what: str | None = None) -> Any:
        """The value to use. None stands for "not given"."""
        if value is None and not self.required:
            return self.default
        return self.check(value, what or self.flag) if self.check else value


def settle(options: Iterable[Option], given: Mapping[str, Any]) -> dict[str, Any]:
    return {option.name: option.settle(given.get(option.name)) for option in options}


def documented(options: Iterable[Option]) -> Callable[[Function], Function]:
    """Fill in the `Args:` of a function's docstring."""

    def decorate(function: Function) -> Function:
        before, mark, after = (function.__doc__ or "").partition("Args:")
        indent = before.rpartition("\n")[2] + "    "
        texts = (f"{each.name}: {each.meaning} {each.python}" for each in options if each.python is not None)
        lines = (textwrap.fill(text, 110, initial_indent=indent, subsequent_indent=indent + "    ") for text in texts)
        function.__doc__ = "\n".join([before + mark, *lines]) + after
        return function

    return decorate


def _section(title: str, *options: Option) -> tuple[Option, ...]:
    return tuple(option._replace(section=title) for option in options)


def _one_of(*choices: str) -> Callable[[Any, str], str]:
    return partial(values.choice, choices=choices)


def _whole(least: int, most: float) -> Callable[[Any, str], int]:
    return partial(values.whole, least=least, most=most)


def _jobs(value: Any, what: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not (value == -1 or 1 <= int(value) <= MAX_JOBS):
        raise InputError(
            f"{what} must be a whole number from 1 to the limit of {MAX_JOBS:,}, or -1 for every core, not {value!r}."
        )
    return int(value)


def _address(value: Any, what: str) -> str:
    if not (isinstance(value, str) and value.strip()):
        raise InputError(f"{what} takes an address such as tcp://127.0.0.1:8786, not {value!r}.")
    return value


_Name = partial(Option, check=values.name)
_ARRAY = "It may be an array."
_BY_COLUMN = "It may be a list, or a mapping from columns to values."

# fmt: off
DATA = Option(
    "data", "DATA", "A CSV, TSV, Parquet, Excel, Stata, SPSS, SAS, R or dBase file, with a row for each subject.",
    python="It may be a data frame. Leave it out with `example` or with arrays.", replaces=("example",), argument=True,
)
COLUMNS = _section(
    "Data",
    _Name("example", "NAME", "A bundled data set in place of DATA: gbsg or melanoma.",
          replaces=("data", "encoding", "sheet")),
    Option("time", "COL", "The column of follow-up times. With A,B, the first that is filled.", default="time",
           python=_ARRAY, replaces=("start", "end", "unit", "date_order")),
    Option("event", "COL", "The column that tells events from censorings.", default="event", python=_ARRAY),
    Option("event_value", "V", "The value that means the event. May be repeated.",
           Form(list[str], (str, int, float, bool, list), "a value or a list of values"), python="It may be a list."),
    _Name("by", "COL", "Analyse each of this column's groups separately."),
    Option("where", "COL=V", "Keep the rows with this value; or use !=, <, <=, > or >=. May be repeated.",
           Form(list[str], (str, list, dict), '"COLUMN=VALUE", a list of those, or a table'), python=_BY_COLUMN),
    _Name("id", "COL", "The column that names the subjects. Rows that agree count once."),
    Option("missing", "V", "A value that means missing; COL=V for one column. May be repeated.", VALUES,
           python=_BY_COLUMN),
    Option("not_missing", "V", "A value such as NA that is a label; COL=V for one column. May be repeated.", VALUES,
           python=_BY_COLUMN),
    Option("entry", "COL", "The column of times at which observation began.", python=_ARRAY),
)
RECORDING = _section(
    "Data",
    Option("resolution", "STEP", "The step to which times are recorded, such as 1/12.",
           Form(str, (str, int, float), 'a number, or a fraction in quotes such as "1/12"'), check=values.step),
    Option("rounding", "WAY", "How times were rounded: down, up or nearest.", default="down",
           check=_one_of("down", "nearest", "up")),
)
DATES = _section(
    "Dates and files",
    _Name("start", "COL", "The column of dates on which time starts, in place of --time.", replaces=("time",)),
    _Name("end", "COL", "The column of dates on which follow-up ends. With A,B, the first that is filled."),
    Option("unit", "UNIT", "What dates become: days, months or years.", default="years",
           check=_one_of("days", "months", "years")),
    _Name("date_order", "ORDER", "dmy, mdy or ymd, if the dates do not show it; or COL=dmy,COL=mdy."),
)
FILES = _section(
    "Dates and files",
    Option("decimal", "MARK", "point or comma, if the numbers do not show it.",
           check=_one_of(".", ",", "point", "comma")),
    _Name("encoding", "NAME", "The file's encoding, if it is not detected."),
    Option("sheet", "NAME", "The sheet of a workbook.", Form(str, (str, int), "a name or a number")),
)
READING = (*COLUMNS, *DATES, *FILES)

MODELS = _section(
    "Models",
    Option("models", "A,B,C",
           f"The candidates, each FAMILY, FAMILY:nonmixture or FAMILY:nocure, or the set {' or '.join(_defaults.SETS)}."
           " `curekit plugins list` names the families.",
           Form(list[str], (str, list, dict), "a list of names or tables", joined=True), ",".join(_defaults.MODELS),
           python='Each may be a `Distribution`, or a mapping with the key "model" and any of "label", "structure", '
           '"cure", "latency" and its settings.'),
    Option("cure", "FORMULA", 'Covariates of the cure fraction, such as "arm + age".'),
    Option("latency", "FORMULA", "Covariates of the time to the event, if not cured."),
    Option("settings", "", 'The settings of some of the models, by label or family: {"NAME": {"cuts": [1, 3]}}.',
           Form(None, (dict,), "a table for each model, as in [settings.NAME]")),
)

REPLICATES = Option("replicates", "B", "Bootstrap replicates under each candidate.", WHOLE, 499,
                    check=_whole(1, MAX_REPLICATES))
SEED = Option("seed", "N", "Fixes the result. Without it, one is drawn and reported.", WHOLE,
              check=partial(values.whole, least=0))
ALPHA = Option("alpha", "LEVEL", "The tests' level.", NUMBER, 0.05, check=partial(values.share, usual=0.05))
STATISTIC = Option(
    "statistic", "A,B", "One or more statistics, computed from the same replicates. The first gives the verdict.",
    NAMES, usual=f"{_defaults.STATISTIC} and {_defaults.VERDICT}, with the verdict by {_defaults.VERDICT}",
    python="Each may be a `Statistic`.",
)
SCHEMES = ("auto", "exponential", "conditional")
CENSORING = Option("censoring", "SCHEME", "How replicates are censored: auto, exponential or conditional.",
                   default="auto", check=_one_of(*SCHEMES))
TESTS = _section("Tests", REPLICATES, SEED, ALPHA, STATISTIC, CENSORING)
WORKERS = _section(
    "Tests",
    Option("jobs", "N", "The number of processes.", WHOLE, usual="every core, for a long run", check=_jobs),
    Option("scheduler", "ADDRESS", "Work on the Dask cluster with this scheduler.", check=_address),
)
PROGRESS = Option("progress", "", "Whether to show progress and the time left on standard error.", PYTHON_ONLY)
JSON = Option("json", " ", "Print JSON in place of tables.", SWITCH, python=None)
FOLDER = Option("folder", "DIR", "A folder that --out wrote.", python=None, argument=True, required=True)
OUTPUT = (
    Option("config", "FILE", "A TOML file of these options. Flags override it.", Form(str)),
    Option("out", "DIR", "Store the run and its report in this folder."),
    JSON,
)
SYNONYMS = {"frame": "data", "model": "models"}
_FRAME, _MODEL = (Option(name, "", f"Another name for `{other}`.", PYTHON_ONLY) for name, other in SYNONYMS.items())

FIT = (DATA, *COLUMNS, *RECORDING, *MODELS, _MODEL, *DATES, *FILES, *OUTPUT, _FRAME)
COMPARE = (DATA, *COLUMNS, *RECORDING, *MODELS, *TESTS, *WORKERS, PROGRESS, *DATES, *FILES, *OUTPUT, _FRAME)
SHOW = (FOLDER, JSON)
REPORT = (FOLDER, Option("out", "FILE", "Write it here.", usual="DIR/report.html"))

LEVEL = Option("level", "LEVEL", "The intervals' level.", NUMBER, 0.95, check=partial(values.share, usual=0.95))
PREDICT = (
    FOLDER,
    Option("times", "1,5,10", "The times to predict at.", NAMES, usual="a few round times"),
    Option("quantiles", "P,Q", "The quantiles to give.", NAMES, usual="0.25,0.5,0.75"),
    Option("new", "FILE", "A data file with the covariates of subjects to predict for.",
           usual="the average over the fitted subjects", python="It may be a data frame or a mapping."),
    Option("models", "A,B", "The models to predict from.", NAMES, usual="all"),
    LEVEL,
    Option("families", "", "For a run that was loaded, instances of the families that are not installed.", PYTHON_ONLY),
    Option("out", "FILE", "Write the table to a .csv or .parquet file.", python=None),
    JSON,
    *FILES,
)

# A study file has these keys too, and a flag replaces the file's value.
STUDY_KEYS = _section(
    "In place of the study's own",
    Option("runs", "N", "Samples for each setting. Raise it to extend.", WHOLE, 1000, check=_whole(1, MAX_RUNS)),
    REPLICATES._replace(help="Bootstrap replicates; 0 for the diagnostics alone.", check=_whole(0, MAX_REPLICATES)),
    SEED,
    ALPHA,
    STATISTIC._replace(help="Statistics, computed from the same replicates.", default=_defaults.STATISTIC, usual=""),
    CENSORING._replace(
        metavar="A,B", help="One or more of auto, exponential and conditional.", form=NAMES, default=("auto",),
        usual="auto", check=lambda given, what: [CENSORING.settle(each, what) for each in values.names(given, what)],
    ),
    *RECORDING,
    Option("keep_replicates", "", "Store a row for every replicate too.", SWITCH, check=values.flag),
)
STUDY = (
    Option("spec", "STUDY", "A TOML file, or a shipped study such as paper-1 or paper-2.", argument=True, required=True,
           python="It may be a mapping with a file's keys, in which families and statistics may be instances."),
    Option("out", "DIR", "Store the runs here, or resume the study that is here.", required=True,
           python="Without it, nothing is kept unless you call `save`."),
    *STUDY_KEYS, *WORKERS, PROGRESS, JSON,
)

SIZE = Option("n", "N", "The number of subjects.", WHOLE, check=_whole(1, MAX_ROWS), required=True)
_Table = partial(Option, metavar="KEY=VALUE", form=PAIRS, python="It is a mapping.")
SIMULATE = (
    Option("model", "MODEL", "FAMILY, FAMILY:nonmixture or FAMILY:nocure, or a list of components as in a study file.",
           python="It may be a `Distribution`.", argument=True, required=True),
    SIZE,
    _Table("parameters", help="The family's, such as k=2.6,lam=1.4. They hold where every covariate is 0."),
    Option("cure", "SHARE", "The cure fraction, or 0 for none.", NUMBER),
    _Table("follow_up", help='The censoring, counted from entry: rate=0.1, "uniform=[2,4]", fixed=5, or several.'),
    _Table("settings", help='The family\'s own, such as "cuts=[1,2]".'),
    Option("structure", "", '"mixture", "nonmixture" or "nocure", for a model that has no name.', PYTHON_ONLY),
    _Table("covariates", help='Such as "arm={binary=0.5},age={normal=[0,1]}".'),
    _Table("coefficients", help="Named as a fit reports them, such as cure:arm=0.7,latency:age=0.3."),
    _Table("entry", help='The entry times, such as "uniform=[0,1]". Outcomes are drawn given survival to entry.'),
    *(option._replace(section=None) for option in RECORDING),
    SEED._replace(python='Either way it is kept in `.attrs["seed"]`.'),
    Option("out", "FILE", "A .csv, .tsv or .parquet file.", usual="CSV on standard output", python=None),
    Option("force", "", "Replace the file if it exists.", SWITCH, python=None),
)
# fmt: on
