"""The observed sample and its replicates as the rows of one table, the observed sample first."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

import curekit

Array = NDArray[Any]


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
    # A fit that degenerates into a step can have a parameter beyond the range of floats.
    regressors = np.clip(np.nan_to_num(regressors), -1e100, 1e100)
    design = np.column_stack([np.ones(len(responses)), standardised(regressors)])  # for accuracy alone
    return responses - design @ np.linalg.lstsq(design, responses)[0]


def ranked(values: Array, cause_p_values: Mapping[str, float] | None = None) -> curekit.Outcome:
    """The test whose p-value is the share of rows at or above the observed one."""
    p_value = np.mean(values >= values[0])
    return curekit.Outcome(
        statistic=values[0], p_bootstrap=p_value, replicates=values[1:], cause_p_values=cause_p_values
    )
