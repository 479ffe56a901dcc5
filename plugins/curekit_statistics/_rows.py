"""The observed sample and its replicates as the rows of one table, the observed sample first."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

import curekit

Array = NDArray[Any]

_COLLINEAR = 1e-10  # the shares of competing causes and the cure fraction add up to 1
_FITTED_EXACTLY = 1e-6  # a row that is alone in some estimate has a residual of 0, but for rounding


def null_estimates(block: curekit.Block) -> dict[str, Array]:
    return {f"estimate.{name}": values for name, values in block.estimates[block.null].items()}


def stacked(observed: Mapping[str, float], replicates: Mapping[str, Array], prefix: str) -> Array:
    """A column for each key with the prefix."""
    keys = sorted(key for key in observed if key.startswith(prefix))
    return np.column_stack([np.append(observed[key], replicates[key]) for key in keys])


def standardised(columns: Array) -> Array:
    """Columns with mean 0 and standard deviation 1. One that is constant but for rounding becomes 0."""
    spread = columns.std(axis=0, ddof=1)
    return (columns - columns.mean(axis=0)) / np.where(spread > 1e-10 * np.abs(columns).max(axis=0), spread, np.inf)


def can_regress(regressors: Array) -> bool:
    """Whether there are two rows for each coefficient."""
    return len(regressors) >= 2 * (regressors.shape[1] + 1)


def residuals(responses: Array, regressors: Array) -> Array:
    """Of least squares on an intercept and, if there are enough rows, the regressors."""
    if not can_regress(regressors):
        return responses - responses.mean(axis=0)
    design = _design(regressors)
    return responses - design @ np.linalg.lstsq(design, responses)[0]


def studentised(responses: Array, regressors: Array) -> Array:
    """The residuals, scaled to the same variance in every row.

    The replicates' estimates scatter around the sample's, so the regression bends towards each of them and never
    towards the sample. Its plain residuals would be the largest on average, and a true model too often rejected.
    """
    if not can_regress(regressors):
        return residuals(responses, regressors)
    design = _design(regressors)
    inverse = np.linalg.pinv(design, rtol=_COLLINEAR)
    spread = np.sqrt(np.maximum(1 - np.vecdot(design, inverse.T), _FITTED_EXACTLY))
    return (responses - design @ (inverse @ responses)) / spread[:, None]


def _design(regressors: Array) -> Array:
    # A fit that degenerates into a step can have a parameter beyond the range of floats.
    regressors = np.clip(np.nan_to_num(regressors), -1e100, 1e100)
    return np.column_stack([np.ones(len(regressors)), standardised(regressors)])  # for accuracy alone


def ranked(values: Array, cause_p_values: Mapping[str, float] | None = None) -> curekit.Outcome:
    """The test whose p-value is the share of rows at or above the observed one."""
    p_value = np.mean(values >= values[0])
    return curekit.Outcome(
        statistic=values[0], p_bootstrap=p_value, replicates=values[1:], cause_p_values=cause_p_values
    )
