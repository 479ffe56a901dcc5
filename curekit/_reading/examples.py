"""The bundled data sets. Their sources and licences are in `curekit/_examples/SOURCES.md`."""

from importlib.resources import files

import pandas as pd

from curekit._errors import InputError, suggest

EXAMPLES = ("gbsg", "melanoma")
EXAMPLE_UNIT = "days"


def load_example(name: str) -> pd.DataFrame:
    """A bundled data set, `gbsg` or `melanoma`, with `time` in days, `event` as 0 or 1, and covariates."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example called '{name}'. {suggest(str(name), EXAMPLES)}")
    with (files("curekit") / "_examples" / f"{name}.csv").open("rb") as stream:
        return pd.read_csv(stream)
