"""What further statistical work needs of a fit: its covariance and each subject's log-likelihood."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from curekit._curves.fitted_model import FittedModel
from curekit._errors import InputError
from curekit._fit.estimates import reported
from curekit._fit.outset import observed_batch
from curekit._model.likelihood import Likelihood
from curekit._results.records import ModelResult
from curekit._results.run import Run

_STEP = 1e-4  # in standard errors


@np.errstate(all="ignore")
def covariance(fit: FittedModel, result: ModelResult) -> pd.DataFrame:
    """The covariance of the estimates as they are reported. It is NaN for one that has no standard error."""
    up, down = (reported(fit.model, fit.point[:, None] + side * _STEP * fit.spread) for side in (1, -1))
    slopes = np.array([(up[name] - down[name]) / (2 * _STEP) for name in result.parameters])
    slopes[[each.se is None for each in result.parameters.values()]] = np.nan
    return pd.DataFrame(slopes @ slopes.T, index=list(result.parameters), columns=list(result.parameters))


@np.errstate(all="ignore")
def pointwise_loglik(fit: FittedModel) -> pd.DataFrame:
    """Each subject's term, times any sampling weight, so that they add up to the fit's log-likelihood."""
    model, sample = fit.model, fit.sample
    if model.candidate.is_cox:
        raise InputError(f"'{model.label}' has no likelihood that can be compared. Name other models in `models`.")
    [terms] = Likelihood.of(model, observed_batch(sample, model.factor)).pointwise(fit.point[:, None])
    terms = terms + sample.seen.densities * np.log(model.factor)
    return pd.DataFrame({"loglik": terms * sample.seen.weights * sample.mean_weight})


def by_subject(run: Run, parts: Iterable[tuple[str | None, str, pd.DataFrame]]) -> pd.DataFrame:
    """Join tables that each have a row for every subject of a group under a model, in the order of the user's data.

    `row` counts the data's rows from 1, and the index is the data's own. A run of an earlier format has neither.
    """
    tables, stored = [], run.tables.get("rows")
    for group, model, columns in parts:
        table = pd.DataFrame({"group": group, "model": model, **columns}).astype({"group": "string", "model": "string"})
        if stored is not None:
            rows = run.of_group("rows", group)["row"].to_numpy()
            table = table.assign(row=rows).set_axis(rows - 1 if run.index is None else run.index[rows - 1])
            table = table.sort_values("row", kind="stable")
        tables.append(table)
    return pd.concat(tables, ignore_index=stored is None)
