"""A run's predictions as one tidy table."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from curekit._contract.arrays import Array
from curekit._data.sample import COVARIATE
from curekit._errors import InputError
from curekit._predict.projection import Projection, needed_columns
from curekit._predict.values import NUMBERS, Values, asked, values

MAX_PREDICTIONS = 20_000_000


@np.errstate(all="ignore")
def predictions(projection: Projection) -> pd.DataFrame:
    """A row for each group, model, subject, quantity and time or probability, in the order asked for.

    The subjects are the rows of `new`, counted from 1. Without it, a row is for the group as a whole, and
    so an average over the fitted subjects if there are covariates.
    """
    wanted = asked(projection)
    keys = [(group, model) for group, models in projection.models.items() for model in models]
    require_few(projection, len(keys), wanted)
    parts = (
        (
            {"group": group, "model": model},
            [values(projection, projection.source(group, model), name) for name in wanted],
        )
        for group, model in keys
    )
    return tidy(projection, wanted, parts, needed_columns(projection.entries))


def require_few(projection: Projection, curves: int, wanted: Mapping[str, Array]) -> None:
    count = curves * (1 if projection.new is None else len(projection.new)) * sum(at.size for at in wanted.values())
    if count > MAX_PREDICTIONS:
        raise InputError(
            f"That is {count:,} predictions, more than the limit of {MAX_PREDICTIONS:,}. Ask for fewer "
            "times, subjects or models at once."
        )


def tidy(
    projection: Projection,
    wanted: Mapping[str, Array],
    parts: Iterable[tuple[Mapping[str, str | None], list[Values]]],
    covariates: Iterable[str],
) -> pd.DataFrame:
    """Each part has its labels, and the values of every wanted quantity."""
    labels, found = zip(*parts, strict=True)
    new = projection.new
    names = np.concatenate([np.full(at.size, name) for name, at in wanted.items()])
    at, subjects = np.concatenate(list(wanted.values())), 1 if new is None else len(new)
    part, subject, cell = (index.ravel() for index in np.indices((len(labels), subjects, names.size)))

    def texts(distinct: Any, positions: Any) -> Any:
        return pd.array(list(distinct), dtype="string").take(positions)

    def joined(key: str) -> Any:
        return np.concatenate([np.hstack([getattr(each, key) for each in own]).ravel() for own in found])

    columns = {key: texts((own[key] for own in labels), part) for key in labels[0]}
    columns["subject"] = pd.arrays.IntegerArray(subject.astype(np.int64) + 1, np.full(subject.size, new is None))
    if new is not None:
        columns |= {COVARIATE + name: new[name].array.take(subject) for name in covariates}
    quantities, _, causes = zip(*(name.partition(":") for name in names.tolist()), strict=True)
    columns["quantity"] = texts(quantities, cell)
    if projection.run.summary.settings.causes:
        columns["cause"] = texts((cause or None for cause in causes), cell)
    columns["time"] = np.where(np.isin(names, ("cure", "quantile")), np.nan, at)[cell]
    columns["probability"] = np.where(names == "quantile", at, np.nan)[cell]
    return pd.DataFrame(columns | {key: joined(key) for key in NUMBERS} | {"note": pd.array(joined("note"), "string")})
