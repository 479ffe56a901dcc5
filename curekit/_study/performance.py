"""How an estimate performs over a study's runs: its bias, spread, standard errors and intervals."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from curekit._contract.arrays import Array, Flags
from curekit._fit.observed import BOUNDARY
from curekit._study.clumps import apart
from curekit._study.scores import CURE

Row = dict[str, Any]

_LEAST_SHARE = 0.25  # of the runs, for a clump to stand for the estimate


class Scores(NamedTuple):
    """One parameter's columns, (runs,). They are NaN where a run has no such value, or its release stored none."""

    true: Array
    error: Array
    se: Array
    lower: Array
    upper: Array
    covered: Array

    @classmethod
    def of(cls, fits: pd.DataFrame, name: str) -> "Scores":
        return cls(*fits.reindex(columns=[f"{kind}.{name}" for kind in cls._fields]).to_numpy(float).T)

    def apart(self, converged: Flags) -> Flags:
        return apart(self.error, np.array([self.lower, self.upper]) - self.true, converged | ~np.isnan(self.se))


def share_of(hits: pd.Series | Flags, name: str = "share", error: str = "se") -> Row:
    """The share of hits and its standard error, under these names."""
    share = float(hits.mean()) if hits.size else math.nan
    return {name: share, error: math.sqrt(share * (1 - share) / max(hits.size, 1)), "runs": hits.size}


def mean_of(values: pd.Series | Array, name: str = "mean", error: str = "se") -> Row:
    """The mean of the finite values and its standard error, under these names."""
    numbers = np.asarray(values, dtype=float)
    finite = numbers[np.isfinite(numbers)]
    se = float(finite.std(ddof=1)) / math.sqrt(finite.size) if finite.size > 1 else math.nan
    return {name: float(finite.mean()) if finite.size else math.nan, error: se, "runs": finite.size}


def performance(fits: pd.DataFrame, names: Sequence[str]) -> Iterator[tuple[str, Row]]:
    """The measures of each of these parameters that is scored in one model's `fits`, which have a row for each run.

    A run that lies apart in any parameter is set aside for all, since a swap moves those too that show no clumps.
    The cure fraction is a property of the curve and not of its labels, so it is judged alone.
    """
    scored = {name: Scores.of(fits, name) for name in names}
    converged = (fits["fit_status"] != BOUNDARY).to_numpy()
    strays = {name: runs.apart(converged) for name, runs in scored.items()}
    swapped = np.any([strays[name] for name in names if name != CURE], axis=0)
    for name, runs in scored.items():
        if not (used := ~np.isnan(runs.true)).any():
            continue
        kept = used & ~(strays[name] if name == CURE else swapped)
        true, covered = runs.true[used], runs.covered[used]
        fixed_at_zero = name == CURE and (runs.error[used] == -true).all() and np.isnan(covered).all()
        row = _moments(runs, kept if kept.sum() >= _LEAST_SHARE * true.size else np.zeros_like(kept))
        row |= share_of((covered[:0] if fixed_at_zero else covered) == 1, "coverage", "coverage_se")
        row |= {"runs": true.size, "no_interval": int(np.isnan(covered).sum()), "runs_apart": int((used & ~kept).sum())}
        yield name, row | {"true": float(true.mean() if np.ptp(true) else true[0])}


@np.errstate(over="ignore", invalid="ignore")
def _moments(runs: Scores, kept: Flags) -> Row:
    """The spread is that of the errors, since with covariates each sample has its own true mean cure fraction."""
    error = runs.error[kept]
    bias = mean_of(error, "bias", "bias_se")
    unbiased = bias["runs"] / (bias["runs"] - 1) if bias["runs"] > 1 else math.nan
    return {
        **bias,
        **_root_mean((error - bias["bias"]) ** 2 * unbiased, "empirical_sd"),
        **_root_mean(error**2, "rmse"),
        **mean_of(runs.se[kept], "mean_se", "mean_se_se"),
        **mean_of((runs.upper - runs.lower)[kept], "interval_length", "interval_length_se"),
    }


def _root_mean(squares: Array, name: str) -> Row:
    """The root of the mean, with its standard error by the delta method."""
    square = mean_of(squares)
    root = math.sqrt(square["mean"])
    return {name: root, f"{name}_se": square["se"] / (2 * root) if root else square["se"]}
