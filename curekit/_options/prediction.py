"""The options of `predict`."""

from functools import partial

from curekit import _values as values
from curekit._options import NAMES, NUMBER, PYTHON_ONLY, Option
from curekit._options.analysis import FILES, FOLDER, JSON

# fmt: off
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
# fmt: on
