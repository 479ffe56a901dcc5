"""The options of `predict`, and of what else uses a fit: contrasts, back-test, residuals, workbook and report."""

import datetime
import math
from functools import partial
from typing import Any

from curekit import _values as values
from curekit._errors import InputError
from curekit._limits import YEARS
from curekit._options import NAMES, NUMBER, PYTHON_ONLY, SWITCH, WHOLE, Option, Syntax, analysis, one_of, section, whole
from curekit._options.analysis import FILES, FOLDER, FORCE, FULL, JSON

MAX_DRAWS = 100_000


def _rate(value: Any, what: str) -> float:
    rate = values.number(value, what)
    if not 0 <= rate < 1:
        meant = f"For {rate:g}%, give {rate / 100:g}." if 1 <= rate < 100 else "For 3.5%, give 0.035."
        raise InputError(f"{what} is a yearly rate from 0 to below 1, not {rate:g}. {meant}")
    return rate


def _age(value: Any, what: str) -> float | str:
    """Check --age, which is a number or the name of a column."""
    try:
        return values.number(float(value) if isinstance(value, str) else value, what)
    except ValueError:
        if isinstance(value, str):
            return value
        raise


def _year(value: Any, what: str) -> float | str:
    """Check --year, which becomes a decimal year unless it names a column. A whole year stands for its first day."""
    year = value
    if isinstance(value, str) and not value[:1].isdigit():
        return value
    if isinstance(value, str):
        try:
            year = datetime.date.fromisoformat(value) if value.count("-") == 2 else float(value)
        except ValueError:
            year = None
    if isinstance(year, datetime.date) and year.year < YEARS[1]:
        year = year.year + (year.timetuple().tm_yday - 1) / datetime.date(year.year, 12, 31).timetuple().tm_yday
    if not hasattr(year, "__float__") or not YEARS[0] <= float(year) <= YEARS[1]:
        raise InputError(f"{what} takes a calendar year such as 2020, or a date such as 2020-07-01, not {value!r}.")
    return float(year)


def _cuts(value: Any, what: str) -> list[float]:
    return sorted({values.step(each, f"A time in {what}") for each in values.names(value, what)})


def _time(value: Any, what: str) -> float:
    if (time := values.number(value, what)) <= 0:
        raise InputError(f"{what} must be a positive time in the data's unit, such as 40, not {time:g}.")
    return time


def _waning(value: Any, what: str) -> tuple[float, float]:
    """Check --waning, which is the text A:B or a pair of numbers."""
    try:
        start, end = map(float, value.split(":") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        start = end = math.nan
    if not (0 <= start < math.inf and 0 < end < math.inf):
        raise InputError(
            f"{what} takes the times at which the effect starts to wane and is gone, as in 3:5, not {value!r}."
        )
    if end < start:
        raise InputError(
            f"{what} {start:g}:{end:g} ends before it starts. Give the earlier time first: {end:g}:{start:g}."
        )
    return start, end


_VALUE = Syntax(str, (str, int, float), "text or a number")
_NUMBERS = Syntax(list[str], (str, int, float, list), "a number, a list or text", joined=True)

# fmt: off
TIMES = Option("times", "1,5,10", "The times to predict at. A range such as 0:40:1/12 includes its end.", _NUMBERS,
               usual="a few round times")
QUANTILES = Option("quantiles", "P,Q", "The quantiles to give.", _NUMBERS, usual="0.25,0.5,0.75")
QUANTITIES = Option("quantities", "A,B", "The quantities to give. Only when named: time_to_cure, net_survival, "
                    "life_years_lost and crude_probability.", NAMES, usual="all others", check=values.names)
NEW = Option("new", "FILE", "A data file with the covariates, age, sex and year of subjects to predict for.",
             usual="the average over the fitted subjects", python="It may be a data frame or a mapping.")
MODELS = Option("models", "A,B", "The models to predict from.", NAMES, usual="forecast, and every candidate")
LEVEL = Option("level", "LEVEL", "The intervals' level.", NUMBER, 0.95, check=partial(values.share, usual=0.95))
FAMILIES = Option("families", "", "For a run that was loaded, any families and structures that are not installed.",
                  PYTHON_ONLY)
AVERAGE = Option("average", " ", "Add the average, by Akaike weights, of the models that were not rejected.", SWITCH,
                 check=values.flag)
VERSUS = Option("versus", "LEVEL", "Contrast the other groups with this one; or, as COL=LEVEL, a covariate's levels.",
                _VALUE)
EXTERNAL = Option("external", "FILE", "Counts from a registry or an expert that inform the forecast: rows of start, "
                  "stop, at_risk and survivors, with the column of --by unless they hold for every group.",
                  python="It may be a data frame.")

DISCOUNT = Option("discount", "RATE", "Add the mean discounted at this yearly rate, such as 0.035.", NUMBER,
                  check=_rate)
UNIT = Option("unit", "UNIT", "What the run's times are in, if it does not say: days, months or years.",
              check=one_of("days", "months", "years"))
AGE = Option("age", "YEARS", "The age at time 0, for the life table; or the column of each person's.", _VALUE,
             check=_age)
YEAR = Option("year", "YEAR", "The calendar year or date at time 0, if the life table has years; or its column.",
              _VALUE, check=_year)
MORTALITY = Option("mortality", "WAY", "How other causes of death count. add: the event leaves them out. floor: it "
                   "includes them. none: project without them. A life table needs it, and so does a mean beyond twice "
                   "the follow-up.", check=one_of("add", "floor", "none"))
LIFETIME = section(
    "Over a lifetime",
    DISCOUNT,
    UNIT,
    Option("life_table", "FILE", "The general population's mortality, so that the cured die too.",
           python="It may be a data frame."),
    analysis.TABLE_SHEET,
    analysis.TABLE_COLUMNS,
    AGE,
    Option("sex", "SEX", "Whose rates to take from the life table: female, male or total; or their column.", _VALUE),
    YEAR,
    MORTALITY,
)
SMR = analysis.SMR._replace(usual="that of the fit, or 1")
CURED_AT = Option("cured_at", "TIME", "Take whoever survives to this time as cured: the model's hazard is 0 from then.",
                  NUMBER, check=_time)
WANING = Option("waning", "A:B", "With --versus, move each other arm's hazard to the reference's between these times.",
                Syntax(str, (str, list), 'two times, as in "3:5"'), check=_waning, python="It may be a pair.")
SCENARIO = section(
    "Scenarios",
    Option("cohort", "FILE", "A data file of the people to average over, with their covariates, age, sex and year.",
           usual="the fitted subjects", python="It may be a data frame or a mapping."),
    Option("weights", "COL", "The column of --cohort with the weights of a standard population.", check=values.name),
    SMR, CURED_AT, WANING,
)
SCENARIOS = Option("scenarios", "", 'Named scenarios, each with the options that it changes: {"frail": {"smr": 2}}.',
                   Syntax(None, (dict,), "a table for each scenario, as in [scenarios.NAME]"))
CONFIG = Option("config", "FILE", "A TOML file of these options, in which [scenarios.NAME] tables name scenarios to "
                "set side by side. Flags override it.", Syntax(str), section="Scenarios")

DRAWS = Option("draws", "N", "How many draws of each model's parameters to give.", WHOLE, 1000,
               check=whole(0, MAX_DRAWS))
SEED = analysis.SEED._replace(help="Fixes the draws. Without it, one is drawn and written in the notes.")
HORIZON = Option("horizon", "TIME", "Add a projection of the models up to this time.", NUMBER, check=_time)

_SHARED = (TIMES, QUANTITIES, NEW, MODELS, LEVEL, AVERAGE, EXTERNAL, FAMILIES, *LIFETIME, *SCENARIO, SCENARIOS, CONFIG,
           *FILES)
PREDICT = (
    FOLDER, *_SHARED, QUANTILES, VERSUS._replace(python="In `predict` it serves only `waning`."),
    Option("out", "FILE", "Write the table to a .csv or .parquet file, and any contrasts to one beside it.",
           python=None),
    FORCE._replace(python=None),
    FULL._replace(help="Print every quantity at every time, with standard errors, in a table for each model."), JSON,
)
CONTRASTS = (VERSUS, *_SHARED)
EXPORT = (
    FOLDER, Option("out", "FILE", "The workbook to write, ending in .xlsx.", required=True),
    FORCE._replace(python="A workbook of an earlier export is replaced without it."), DRAWS, SEED,
    *_SHARED, QUANTILES, VERSUS,
)
PROJECTED = (HORIZON, MODELS, AVERAGE, VERSUS, EXTERNAL, FAMILIES, *LIFETIME, *SCENARIO, SCENARIOS, CONFIG)
DIAGNOSTICS = Option("diagnostics", " ", "Add plots of the residuals and the log cumulative hazard.", SWITCH,
                     check=values.flag)
REPORT = (*analysis.REPORT, DIAGNOSTICS, *PROJECTED)

CUTTING = section(
    "Back-test",
    Option("cuts", "T1,T2", "The times at which to cut follow-up short.",
           NAMES._replace(config=(str, int, float, list), expected="a list of times"),
           usual="a quarter, a half and three quarters of --at", check=_cuts, python="It may be a list."),
    Option("at", "T", "The time at which the projections are scored.", NUMBER,
           usual="the last with a tenth of the subjects at risk", check=_time),
    EXTERNAL,
)
BACKTEST = (analysis.DATA, *CUTTING, *(option for option in analysis.FIT if option is not analysis.DATA))

RESIDUAL_SEED = analysis.SEED._replace(help="Fixes the random part of the quantile residuals.", default=1, usual="")
ENVELOPE = Option("envelope", "B", "The replicates of the envelope.", WHOLE, 199, check=whole(0, MAX_DRAWS))
RESIDUALS = (
    FOLDER, MODELS._replace(help="The models whose residuals to give."), RESIDUAL_SEED, FAMILIES,
    Option("out", "FILE", "Write the table to a .csv or .parquet file.", usual="print it as CSV", python=None),
    FORCE._replace(python=None),
)
# fmt: on
