"""How an estimate performs over a study's runs: its bias, spread, standard errors and intervals."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from curekit._fit.observed import BOUNDARY
from curekit._study.clumps import apart
from curekit._study.scores import CURE

Row = dict[str, Any]

_KINDS = ("true", "error", "se", "lower", "upper", "covered")
_LEAST_SHARE = 0.25  # of the runs, for a clump to stand for the estimate


def share_of(hits: pd.Series, name: str = "share", error: str = "se") -> Row:
    """The share of hits and its standard error, under these names."""
    share = float(hits.mean()) if hits.size else math.nan
    return {name: share, error: math.sqrt(share * (1 - share) / max(hits.size, 1)), "runs": hits.size}


def mean_of(values: pd.Series, name: str = "mean", error: str = "se") -> Row:
    """The mean of the finite values and its standard error, under these names."""
    finite = np.ma.masked_invalid(values.to_numpy(float)).compressed()
    se = float(finite.std(ddof=1)) / math.sqrt(finite.size) if finite.size > 1 else math.nan
    return {name: float(finite.mean()) if finite.size else math.nan, error: se, "runs": finite.size}


def performance(fits: pd.DataFrame, names: Sequence[str]) -> Iterator[tuple[str, Row]]:
    """The measures of each of these parameters that is scored in one model's `fits`, which have a row for each run.

    A run that lies apart in any parameter is set aside for all, since a swap moves those too that show no clumps.
    The cure fraction is a property of the curve and not of its labels, so it is judged alone.
    """
    scored = {name: runs for name in names if len(runs := _runs_of(fits, name))}
    strays = {name: _apart(runs, fits["fit_status"][runs.index]) for name, runs in scored.items()}
    swapped = [label for name in scored if name != CURE for label in strays[name]]
    for name, runs in scored.items():
        kept = runs[~runs.index.isin(strays[name] if name == CURE else swapped)]
        true, covered = runs["true"], runs["covered"]
        fixed_at_zero = name == CURE and (runs["error"] == -true).all() and covered.isna().all()
        row = _moments(kept if len(kept) >= _LEAST_SHARE * len(runs) else kept[:0])
        row |= share_of((covered[:0] if fixed_at_zero else covered) == 1, "coverage", "coverage_se")
        row |= {"runs": len(runs), "no_interval": int(covered.isna().sum()), "runs_apart": len(runs) - len(kept)}
        yield name, row | {"true": float(true.iloc[0] if true.nunique() == 1 else true.mean())}


def _runs_of(fits: pd.DataFrame, name: str) -> pd.DataFrame:
    """A parameter's columns, in the runs that score it. Earlier releases stored no standard errors or limits."""
    runs = fits.reindex(columns=[f"{kind}.{name}" for kind in _KINDS]).set_axis(_KINDS, axis="columns")
    return runs[runs["true"].notna()]


def _apart(runs: pd.DataFrame, status: pd.Series) -> pd.Index:
    true, error, se, lower, upper, _ = runs.to_numpy(float).T
    return runs.index[apart(error, np.array([lower, upper]) - true, ~np.isnan(se) | (status != BOUNDARY).to_numpy())]


@np.errstate(over="ignore", invalid="ignore")
def _moments(runs: pd.DataFrame) -> Row:
    """The spread is that of the errors, since with covariates each sample has its own true mean cure fraction."""
    error, bias = runs["error"], mean_of(runs["error"], "bias", "bias_se")
    unbiased = bias["runs"] / (bias["runs"] - 1) if bias["runs"] > 1 else math.nan
    return {
        **bias,
        **_root_mean((error - bias["bias"]) ** 2 * unbiased, "empirical_sd"),
        **_root_mean(error**2, "rmse"),
        **mean_of(runs["se"], "mean_se", "mean_se_se"),
        **mean_of(runs["upper"] - runs["lower"], "interval_length", "interval_length_se"),
    }


def _root_mean(squares: pd.Series, name: str) -> Row:
    """The root of the mean, with its standard error by the delta method."""
    square = mean_of(squares)
    root = math.sqrt(square["mean"])
    return {name: root, f"{name}_se": square["se"] / (2 * root) if root else square["se"]}
