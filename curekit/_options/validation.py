"""The options of `validate`."""

from curekit._options import WHOLE, Option, analysis, prediction, section, whole

# fmt: off
FOLDS = Option("folds", "K", "The number of folds of the cross-validation.", WHOLE, 10, check=whole(2, 100))
SEED = analysis.SEED._replace(help="Fixes the folds.", default=1)
READ_ANEW = section(
    "The new data's columns, if they differ from the run's",
    *(each._replace(default=None, usual="the run's") for each in analysis.COLUMNS
      if each.name in ("time", "event", "event_value", "censored", "where", "missing", "not_missing")),
    prediction.UNIT._replace(help="What the new times are in, which has to be the run's unit: days, months or years."),
)
VALIDATE = (
    analysis.FOLDER,
    Option("data", "FILE", "New subjects to score the models on, with the columns of the run's data.",
           usual="cross-validation", python="It may be a data frame."),
    prediction.TIMES._replace(help="The times by which the event is predicted."),
    prediction.MODELS._replace(help="The models to score."),
    FOLDS, SEED, prediction.FAMILIES, *READ_ANEW, *analysis.FILES, analysis.JSON, analysis.LATEX,
)
# fmt: on
