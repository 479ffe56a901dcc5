"""A test that takes each competitor apart, and allows for the bias being evaluated at an estimate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

import curekit

Array = NDArray[Any]


class Adjusted(curekit.Statistic):
    """The largest squared contrast, once what the null's own estimates explain of each is taken out."""

    name = "adjusted"

    def reduce(self, block: curekit.Block) -> dict[str, Array]:
        numbers = {f"estimate.{name}": values for name, values in block.estimates[block.null].items()}
        contrasts: dict[str, Array] = {
            f"versus.{name}": block.loglik[name] - block.loglik[block.null] for name in block.competitors
        }
        if len(contrasts) > 1:
            contrasts["best"] = block.q
        for name, q in contrasts.items():
            sd = q.std(axis=1, ddof=1)
            numbers |= {f"mean.{name}": q.mean(axis=1), f"sd.{name}": np.where(block.coincide(sd), 0.0, sd)}
        return numbers

    def test(self, observed: Mapping[str, float], replicates: Mapping[str, Array], n: int) -> curekit.Outcome:
        def stacked(prefix: str) -> Array:
            """A column for each key with the prefix. The observed sample is the first row."""
            keys = sorted(key for key in observed if key.startswith(prefix))
            return np.column_stack([np.append(observed[key], replicates[key]) for key in keys])

        estimates, means, spreads = stacked("estimate."), stacked("mean."), stacked("sd.")
        if len(means) < 2 * (estimates.shape[1] + 1):
            note = "There are too few replicates to regress on the estimates. Raise --replicates."
            return curekit.Outcome(statistic=None, p_bootstrap=None, note=note)
        # Where two fits coincide, their contrast holds no evidence either way.
        scaled = np.where(spreads > 0, _residuals(means, estimates) / spreads, 0.0)
        largest = (_standardised(scaled) ** 2).max(axis=1)
        return curekit.Outcome(statistic=largest[0], p_bootstrap=np.mean(largest >= largest[0]), replicates=largest[1:])


def _standardised(columns: Array) -> Array:
    """Columns with mean 0 and standard deviation 1. One that is constant but for rounding becomes 0."""
    spread = columns.std(axis=0, ddof=1)
    return (columns - columns.mean(axis=0)) / np.where(spread > 1e-10 * np.abs(columns).max(axis=0), spread, np.inf)


def _residuals(responses: Array, regressors: Array) -> Array:
    """Of least squares on an intercept and the regressors, which are standardised for accuracy alone."""
    design = np.column_stack([np.ones(len(responses)), _standardised(regressors)])
    return responses - design @ np.linalg.lstsq(design, responses)[0]


@curekit.hookimpl
def curekit_statistics() -> list[curekit.Statistic]:
    return [Adjusted()]
