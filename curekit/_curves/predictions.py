"""A run's predictions as one tidy table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from curekit._curves.group_curve import GroupCurve
from curekit._curves.projection import Projection
from curekit._curves.quantities import Quantity, wanted
from curekit._curves.values import NUMBERS, Values, predicted
from curekit._data.sample import COVARIATE
from curekit._errors import InputError

MAX_PREDICTIONS = 20_000_000


def predictions(projection: Projection) -> pd.DataFrame:
    """A row for each group, model, subject, quantity and time or probability, in the order asked for.

    The subjects are the rows of `new`, counted from 1. Without it, a row is for the group as a whole, and
    so an average over the fitted subjects if there are covariates.
    """
    if projection.scenarios:
        return side_by_side(projection, predictions)
    quantities = wanted(projection)
    keys = [(group, model) for group, models in projection.models.items() for model in models]
    require_few(projection, len(keys), quantities)
    parts = (
        ({"group": group, "model": model}, predicted(GroupCurve.of(projection, group, model), quantities))
        for group, model in keys
    )
    return tidy(projection, quantities, parts, projection.columns)


def side_by_side(projection: Projection, table: Callable[[Projection], pd.DataFrame]) -> pd.DataFrame:
    """The tables of all the scenarios, led by a column of their names."""
    joined = pd.concat({name: table(each) for name, each in projection.scenarios.items()}, names=["scenario"])
    return joined.reset_index(level=0).reset_index(drop=True).astype({"scenario": "string"})


def require_few(projection: Projection, curves: int, quantities: Sequence[Quantity]) -> None:
    cells = sum(each.points(projection).size for each in quantities)
    count = curves * cells * (1 if projection.new is None else len(projection.new))
    if count > MAX_PREDICTIONS:
        raise InputError(
            f"That is {count:,} predictions, more than the limit of {MAX_PREDICTIONS:,}. Ask for fewer "
            "times, subjects or models at once."
        )


def tidy(
    projection: Projection,
    quantities: Sequence[Quantity],
    parts: Iterable[tuple[Mapping[str, str | None], list[Values]]],
    covariates: Iterable[str],
) -> pd.DataFrame:
    """Each part has its labels, and the values of every wanted quantity."""
    labels, found = zip(*parts, strict=True)
    new = projection.new
    cells = [(each, at) for each in quantities for at in each.points(projection)]
    shape = len(labels), 1 if new is None else len(new), len(cells)
    part, subject, cell = (index.ravel() for index in np.indices(shape))

    def texts(distinct: Any, positions: Any) -> Any:
        return pd.array(list(distinct), dtype="string").take(positions)

    def joined(key: str) -> Any:
        return np.concatenate([np.hstack([getattr(each, key) for each in own]).ravel() for own in found])

    columns = {key: texts((own[key] for own in labels), part) for key in labels[0]}
    columns["subject"] = pd.arrays.IntegerArray(subject.astype(np.int64) + 1, np.full(subject.size, new is None))
    if new is not None:
        columns |= {COVARIATE + name: new[name].array.take(subject) for name in covariates}
    columns["quantity"] = texts((each.name for each, _ in cells), cell)
    if projection.run.summary.settings.causes:
        columns["cause"] = texts((each.cause for each, _ in cells), cell)
    for axis in ("time", "probability"):
        columns[axis] = np.array([at if each.axis == axis else np.nan for each, at in cells])[cell]
    return pd.DataFrame(columns | {key: joined(key) for key in NUMBERS} | {"note": pd.array(joined("note"), "string")})
