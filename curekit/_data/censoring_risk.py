"""How follow-up depends on the covariates: Cox's model of the censoring times, with Efron's rule for ties."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from curekit._contract.arrays import Array, Flags

if TYPE_CHECKING:
    import pandas as pd

_RIDGE = 1e-3  # keeps a coefficient finite where one arm's follow-up ends before another's begins to
_LARGEST = 100.0  # log of a relative risk


class CensoringRisk(NamedTuple):
    p_value: float
    """Of the likelihood-ratio test that the covariates have no effect."""
    relative: Array
    """Each subject's hazard of being censored, as a multiple of the baseline."""
    cumulative: Array
    """The baseline's cumulative hazard at each distinct censoring time."""


@np.errstate(all="ignore")
def censoring_risk(time: Array, event: Flags, entry: Array, covariates: "pd.DataFrame") -> CensoringRisk:
    """Fit the model. Some subjects must be censored. An event comes before a censoring at the same time."""
    from scipy.optimize import minimize
    from scipy.special import chdtrc

    censored, design = ~event, _design(covariates)
    times, counts = np.unique(time[censored], return_counts=True)
    first = np.searchsorted(times, entry, side="right") * (entry > 0)
    beyond = np.searchsorted(times, time) + censored
    # Each censoring has a term, in which a `share` of those who are tied with it have left already.
    tie = np.repeat(np.arange(times.size), counts)
    share = (np.arange(tie.size) - (np.cumsum(counts) - counts)[tie]) / counts[tie]

    def evaluate(coefficients: Array) -> tuple[float, Array, Array, Array]:
        effect = np.clip(design @ coefficients, -_LARGEST, _LARGEST)
        risk = np.exp(effect)
        changes = np.bincount(beyond, risk, times.size + 1) - np.bincount(first, risk, times.size + 1)
        leaving = np.bincount(beyond[censored] - 1, risk[censored])
        at_risk = np.maximum(np.cumsum(changes[::-1])[-2::-1], leaving)[tie] - share * leaving[tie]
        cumulative = np.append(0.0, np.cumsum(np.bincount(tie, 1 / at_risk)))
        spared = np.append(0.0, np.bincount(tie, share / at_risk))[beyond] * censored
        residual = censored - risk * (cumulative[beyond] - cumulative[first] - spared)
        loss = np.log(at_risk).sum() - effect[censored].sum() + _RIDGE * coefficients @ coefficients
        return loss, 2 * _RIDGE * coefficients - residual @ design, risk, cumulative[1:]

    none = np.zeros(design.shape[1])
    loss, _, *fitted = evaluate(minimize(lambda each: evaluate(each)[:2], none, jac=True, method="L-BFGS-B").x)
    return CensoringRisk(float(chdtrc(max(np.linalg.matrix_rank(design), 1), 2 * (evaluate(none)[0] - loss))), *fitted)


def _design(covariates: "pd.DataFrame") -> Array:
    """Centred columns (subjects, columns): the normal score of a number's rank, and each level of a factor."""
    from scipy.special import ndtri

    columns = []
    for _, values in sorted(covariates.items()):
        if values.dtype.kind in "fiu":
            columns.append(ndtri((values.rank().to_numpy() - 0.5) / values.size))
        else:
            columns += [(values == level).to_numpy(dtype=float) for level in values.unique()]
    return np.column_stack(columns) - np.mean(columns, axis=1)
