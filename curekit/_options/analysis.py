"""The options of `fit` and `compare`, and of the commands that print their runs."""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from itertools import pairwise
from numbers import Integral
from typing import Any

from curekit import _defaults
from curekit import _values as values
from curekit._errors import InputError
from curekit._limits import MAX_CAUSES, MAX_JOBS, MAX_REPLICATES
from curekit._options import NAMES, NUMBER, PYTHON_ONLY, SWITCH, VALUES, WHOLE, Option, Syntax, one_of, section, whole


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


def column_pairs(text: str | None) -> list[tuple[str, str]]:
    """The roles and titles in --table-columns. A title may hold commas, and a measure may have no title."""
    parts = re.split(r",(?=\s*(?:\w+\s*=|(?:hazard|mx|qx|px)\s*(?:,|$)))", text) if text else ()
    pairs = [(role.strip().lower(), title.strip()) for role, _, title in (part.partition("=") for part in parts)]
    return [("hazard" if role == "mx" else role, title) for role, title in pairs]


def _table_columns(value: Any, what: str) -> str:
    """Check --table-columns, which may be text, a list of texts, or a mapping from roles to their titles."""
    if isinstance(value, Mapping):
        value = [
            f"{role}={title}" for role, each in value.items() for title in (each if isinstance(each, list) else [each])
        ]
    pairs = column_pairs(",".join(map(str, value)) if isinstance(value, list | tuple) else str(value))
    measures = {role for role, title in pairs if role not in ("age", "sex", "year") or not title}
    if len(measures) > 1 or not measures <= {"hazard", "qx", "px"}:
        raise InputError(
            f"{what} takes titles for age, sex, year and one of hazard, qx and px, as in age=A,hazard=H, not {value!r}."
        )
    return ",".join(f"{role}={title}" if title else role for role, title in pairs)


def _resolution(value: Any, what: str) -> float:
    return 0.0 if str(value) in ("0", "0.0") else values.step(value, what)


def _smr(value: Any, what: str) -> float:
    if (ratio := values.number(value, what)) <= 0:
        raise InputError(
            f"{what} multiplies the population's death rates, so it must be above 0, not {ratio:g}. Give 1 for the "
            "rates as they are, or 1.5 for rates that are 50% higher."
        )
    return ratio


def _visits(value: Any, what: str) -> list[float]:
    """Check --visits. A visit at time 0 can show nothing, and is dropped."""
    parts = values.names(value, what)
    parts = parts[1:] if len(parts) > 1 and parts[0] in (0, "0", "0.0") else parts
    times = [values.step(part, f"A time in {what}") for part in parts]
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise InputError(f"{what} has {later:g} after {earlier:g}. Give rising times since time 0, as in 3,6,12.")
    return times


def _causes(value: Any, what: str) -> tuple[str, ...]:
    """Check --causes. A single text is split at its commas, but several are not, so that a name may hold a comma."""
    given = values.several(value, what)
    parts = values.names(given, what) if len(given) == 1 else given
    causes = tuple(str(int(each) if isinstance(each, float) and each.is_integer() else each).strip() for each in parts)
    if not all(causes):
        raise InputError(f"{what} has an empty value. Give the causes with commas between them, as in 1,2.")
    # A colon becomes a semicolon in the names of a cause's parameters.
    if repeated := [each for each, count in Counter(each.replace(":", ";") for each in causes).items() if count > 1]:
        raise InputError(f"{what} has '{repeated[0]}' more than once. Name each cause once.")
    if len(causes) > MAX_CAUSES:
        raise InputError(f"{what} has {len(causes):,} values, more than the limit of {MAX_CAUSES}. Merge rare causes.")
    return causes


def _by_name(value: Any, what: str, example: str) -> dict[str, Any]:
    """Read a mapping, or texts of the form NAME=VALUE, into a dict."""
    if isinstance(value, Mapping):
        return values.table(value, what)
    found: dict[str, Any] = {}
    for text in values.several(value, what) if value else ():
        name, _, given = (part.strip() for part in str(text).partition("="))
        if not (name and given):
            raise InputError(f"{what} has '{text}'. Write a name, = and what it gets, as in {example}.")
        if found.setdefault(name, given) != given:
            raise InputError(f"{what} has '{name}' more than once. Give each name once.")
    return found


def _fixed(value: Any, what: str) -> dict[str, float]:
    if value and not isinstance(value, Mapping):  # a comma in the name of a coefficient does not follow a value
        value = [part for text in values.several(value, what) for part in re.findall(r",?([^=]*=[^,]*|.+)", str(text))]
    found = _by_name(value, what, "cure=0.2")
    for name, given in found.items():
        with suppress(ValueError):
            given = float(given) if isinstance(given, str) else given
        found[name] = values.number(given, f"The value of '{name}' in {what}")
    return found


EXAMPLE_TABLE = "example"
_Name = partial(Option, check=values.name)
_ARRAY = "It may be an array."
_BY_COLUMN = "It may be a list, or a mapping from columns to values."
_STATUSES = Syntax(list[str], (str, int, float, bool, list), "a value or a list of values")

# fmt: off
DATA = Option(
    "data", "DATA", "A CSV, TSV, Parquet, Excel, Stata, SPSS, SAS, R or dBase file, with a row for each subject.",
    python="It may be a data frame. Leave it out with `example` or with arrays.", replaces=("example",), argument=True,
)
Y = Option("y", "", "The events and times as a structured array, as scikit-survival has them.", PYTHON_ONLY)
COLUMNS = section(
    "Data",
    _Name("example", "NAME", "A bundled data set in place of DATA: gbsg or melanoma.",
          replaces=("data", "encoding", "sheet")),
    Option("time", "COL", "The column of follow-up times. With A,B, the first that is filled.", default="time",
           python=_ARRAY, replaces=("start", "end", "lower", "upper", "visits")),
    Option("event", "COL", "The column that tells events from censorings.", default="event", python=_ARRAY),
    Option("event_value", "V", "The value that means the event. May be repeated.", _STATUSES,
           python="It may be a list.", replaces=("causes",)),
    Option("censored", "V,W", "The values of --event that mean censored; empty is an empty cell.", _STATUSES,
           python="It may be a list."),
    Option("causes", "A,B", "The values of --event that are competing causes.",
           Syntax(list[str], (str, int, float, list), "a value or a list of values"), check=_causes,
           python="It may be a list.", replaces=("event_value",)),
    _Name("by", "COL", "Analyse each of this column's groups separately."),
    Option("where", "COL=V", "Keep the rows with this value; or use !=, <, <=, > or >=. May be repeated.",
           Syntax(list[str], (str, list, dict), '"COLUMN=VALUE", a list of those, or a table'), python=_BY_COLUMN),
    _Name("id", "COL", "The column that names the subjects, whose rows are joined; or none, if each row is one."),
    Option("missing", "V", "A value that means missing; COL=V for one column. May be repeated.", VALUES,
           python=_BY_COLUMN),
    Option("not_missing", "V", "A value such as NA or 999 that is real; COL=V for one column. May be repeated.", VALUES,
           python=_BY_COLUMN),
    Option("entry", "COL", "The column of times at which observation began.", python=_ARRAY),
)
RECORDING = section(
    "Data",
    Option("resolution", "STEP", "The step to which times are recorded, such as 1/12, or 0 if they are exact.",
           Syntax(str, (str, int, float), 'a number, or a fraction in quotes such as "1/12"'), check=_resolution),
    Option("rounding", "WAY", "How times were rounded: down, up or nearest.", default="down",
           check=one_of("down", "nearest", "up")),
)
INTERVALS = section(
    "Intervals and weights",
    Option("lower", "COL", "The column of last times without the event, in place of --time.", python=_ARRAY,
           replaces=("time", "end", "event", "event_value", "censored", "causes", "resolution", "rounding")),
    Option("upper", "COL", "The column of first times with the event. Empty or infinite means censored.",
           python=_ARRAY),
    Option("visits", "T1,T2", "The times of the visits, if all subjects have one schedule.",
           Syntax(list[str], (str, int, float, list), "a list of times", joined=True), check=_visits,
           python="It may be a list."),
    Option("weights", "COL", "The column of counts or sampling weights. A 0 leaves the row out.", python=_ARRAY),
    Option("weight_kind", "KIND", "frequency or sampling.", usual="what the values and the column's name show",
           check=one_of("frequency", "sampling")),
)
_PERSON = Syntax(str, (str, int, float), "a column's name or one value")
TABLE_SHEET = Option("table_sheet", "NAME", "The sheet of the life table's workbook.",
                     Syntax(str, (str, int), "a name or a number"))
TABLE_COLUMNS = Option("table_columns", "ROLE=COL", "The life table's columns of age, sex, year, and one of hazard, "
                       "qx and px, as in age=A,hazard=H.", NAMES._replace(config=(str, list, dict)),
                       check=_table_columns, python="It may be a mapping.")
SMR = Option("smr", "X", "Multiply the population's death rates by this standardised mortality ratio.", NUMBER,
             usual="1", check=_smr)
BACKGROUND = section(
    "Background mortality",
    Option("life_table", "FILE", "The population's death rates by age, sex and year; or example, a made-up one.",
           python="It may be a data frame.", replaces=("background_hazard",)),
    TABLE_SHEET,
    TABLE_COLUMNS,
    Option("age", "COL", "The column of ages in years at time 0, or one age for all.", _PERSON, python=_ARRAY),
    Option("sex", "COL", "The column of sexes, or female, male or total for all.", _PERSON, python=_ARRAY),
    Option("year", "COL", "The column of calendar years or dates at time 0, or one year for all.", _PERSON,
           usual="that of --start", python=_ARRAY),
    Option("background_hazard", "COL", "The column of the population's hazard at exit, in the times' unit. For `fit`.",
           python=_ARRAY, replaces=("life_table", "table_sheet", "table_columns", "age", "sex", "year")),
    SMR,
)
DATES = section(
    "Dates and files",
    _Name("start", "COL", "The column of dates on which time starts, in place of --time.", replaces=("time",)),
    _Name("end", "COL", "The column of dates on which follow-up ends. With A,B, the first that is filled.",
          replaces=("lower", "upper", "visits")),
    Option("unit", "UNIT", "days, months or years: what numeric times are in, and what dates become.",
           usual="years for dates", check=one_of("days", "months", "years")),
    _Name("date_order", "ORDER", "dmy, mdy or ymd, if the dates do not show it; or COL=dmy,COL=mdy."),
)
FILES = section(
    "Dates and files",
    Option("decimal", "MARK", "point or comma, if the numbers do not show it.",
           check=one_of(".", ",", "point", "comma")),
    _Name("encoding", "NAME", "The file's encoding, if it is not detected."),
    Option("sheet", "NAME", "The sheet of a workbook.", Syntax(str, (str, int), "a name or a number")),
)
_FURTHER = (*INTERVALS, *BACKGROUND)
READING = (*COLUMNS, *_FURTHER, *DATES, *FILES)

_BY_NAME = Syntax(list[str], (str, list, dict), '"NAME=VALUE", a list of those, or a table')
ON = Option("on", "NAME=FORMULA", "Covariates of a parameter, as in k=arm, or of all=arm. May be repeated.",
            _BY_NAME, check=partial(_by_name, example="k=arm"), python="It may be a mapping.")
LINK = Option("link", "LINK", "The scale on which covariates act on cure: logit, probit or loglog.", usual="logit",
              python="It may be a `Transform`.")
FIXED = Option("fixed", "NAME=VALUE", "Hold a parameter or a coefficient at this value. May be repeated.", _BY_NAME,
               check=_fixed, python="It may be a mapping.")
MODELS = section(
    "Models",
    Option("models", "A,B,C",
           "The candidates, each FAMILY or FAMILY:STRUCTURE, as in NAME:nonmixture, or a set such as paper or "
           "standard. `curekit plugins list` names the families, structures and sets, and cox is the semiparametric "
           "model. With --causes, A+B gives a family for each cause.",
           Syntax(list[str], (str, list, dict), "a list of names or tables", joined=True), ",".join(_defaults.MODELS),
           python='Each may be a `Distribution`, or a mapping with the key "model" and any of "label", "structure", '
           '"cure", "latency", "on", "link", "fixed" and its settings.'),
    Option("cure", "FORMULA", 'Covariates of the cure fraction, such as "arm + age".'),
    Option("latency", "FORMULA", "Covariates of the time to the event, if not cured."),
    Option("shares", "FORMULA", "With --causes, covariates of the odds of each cause against the first."),
    ON, LINK, FIXED,
    Option("settings", "", 'Some models\' settings, by label, family or structure: {"NAME": {"cuts": [1, 3]}}.',
           Syntax(None, (dict,), "a table for each model, as in [settings.NAME]")),
)
SETS = section(
    "Models",
    Option("sets", "", 'Your own sets of candidates, by name: {"NAME": ["paper", "A:nocure"]}.',
           Syntax(None, (dict,), "a table of names and their members, as in [sets]")),
    Option("include", "FILE", "A TOML file whose [sets] table names sets of candidates. May be repeated.",
           Syntax(list[str], (str, list), "a file's name or a list of them")),
)

JOINT = Option("joint", " ", "With --by, also fit each candidate to all the groups at once, with the group on cure and "
               "latency, and test that against the separate fits.", SWITCH, check=values.flag, section="Models")

REPLICATES = Option("replicates", "B", "Bootstrap replicates under each candidate.", WHOLE, 499,
                    check=whole(1, MAX_REPLICATES))
SEED = Option("seed", "N", "Fixes the result. Without it, one is drawn and reported.", WHOLE,
              check=partial(values.whole, least=0))
ALPHA = Option("alpha", "LEVEL", "The tests' level.", NUMBER, 0.05, check=partial(values.share, usual=0.05))
STATISTIC = Option(
    "statistic", "A,B", "One or more statistics. The first gives the verdict.",
    NAMES, usual=f"{_defaults.VERDICT} for the verdict, and {_defaults.STATISTIC} with up to six candidates",
    python="Each may be a `Statistic`.",
)
SCHEMES = ("auto", "exponential", "conditional")
CENSORING = Option("censoring", "SCHEME", "How replicates are censored: auto, exponential or conditional.",
                   default="auto", check=one_of(*SCHEMES))
WIDER = Option("wider", "A,B", "The models or sets to search if the candidates are rejected, or none.", NAMES,
               _defaults.WIDER, f"the set {_defaults.WIDER}", python="Each may be as in `models`, without formulas.")
TOLERANCE = Option("tolerance", "GAP", "Say whether the error in survival is shown to be within this, such as 0.02.",
                   NUMBER, check=partial(values.share, usual=0.02))
TESTS = section("Tests", REPLICATES, SEED, ALPHA, STATISTIC, CENSORING, WIDER, TOLERANCE)
WORKERS = section(
    "Tests",
    Option("jobs", "N", "The number of processes.", WHOLE, usual="every core, for a long run", check=_jobs),
    Option("scheduler", "ADDRESS", "The address or the .json file of a Dask scheduler to work on.", check=_address),
)
PROGRESS = Option("progress", "", "Whether to show progress and the time left on standard error.", PYTHON_ONLY)
JSON = Option("json", " ", "Print JSON in place of tables.", SWITCH, python=None)
LATEX = Option("latex", " ", "Print the tables as LaTeX.", SWITCH, python=None)
FULL = Option("full", " ", "Print every table, and not only the answer and its main table.", SWITCH,
              check=values.flag, python=None)
FOLDER = Option("folder", "DIR", "A folder that --out wrote.", python=None, argument=True, required=True)
FORCE = Option("force", " ", "Replace a file that exists. One that the results are made from never is.", SWITCH,
               check=values.flag)
OUTPUT = (
    Option("config", "FILE", "A TOML file of these options. Flags override it.", Syntax(str)),
    Option("out", "DIR", "Store the run and its report in this folder."),
    FORCE._replace(help="Replace a run of other data in that folder."),
    FULL,
    JSON,
    LATEX,
)
SYNONYMS = {"frame": "data", "model": "models"}
_FRAME, _MODEL = (Option(name, "", f"Another name for `{other}`.", PYTHON_ONLY) for name, other in SYNONYMS.items())

FIT = (DATA, Y, *COLUMNS, *RECORDING, *MODELS, *SETS, JOINT, _MODEL, *_FURTHER, *DATES, *FILES, *OUTPUT, _FRAME)
COMPARE = (
    DATA, Y, *COLUMNS, *RECORDING, *MODELS, *SETS, JOINT, *TESTS, *WORKERS, PROGRESS, *_FURTHER, *DATES, *FILES,
    *OUTPUT, _FRAME,
)
_FOLDERS = FOLDER._replace(name="folders", metavar="DIR...", syntax=Syntax(list[str]),
                           help="A folder that --out wrote, or those of several studies to compare.")
SHOW = (_FOLDERS, FULL, JSON, LATEX)
REPORT = (_FOLDERS, Option("out", "FILE", "Write it here.", usual="DIR/report.html"), FORCE)
# fmt: on
