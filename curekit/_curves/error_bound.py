"""An upper confidence limit for the largest error of a fitted curve.

The fit is no further from the truth than its gap from the non-parametric estimate, plus that estimate's own error. The
second is bounded at all times at once, so the limit holds whether the model is right or wrong.
"""

from statistics import NormalDist

import numpy as np

from curekit._contract.arrays import Array
from curekit._curves.description import WELL_OBSERVED
from curekit._curves.empirical import aalen_johansen
from curekit._curves.fitted_model import FittedModel
from curekit._curves.sample_average import log_incidences, survival_and_hazard
from curekit._data.risk_sets import LEVEL
from curekit._data.sample import Sample

# Kolmogorov's 95% point, in units of the largest standard error. It is exact without censoring, and a curve that ends
# part of the way down needs less.
_STANDARD_ERRORS = 1.358 / 0.5
_MOST_TIMES = 300  # at which the fit is evaluated
_CLEARLY_DEPENDENT = 0.001


def unbounded_reason(sample: Sample) -> str | None:
    """Why the sample has no estimate that a fit's error could be measured from, if that is so."""
    if sample.seen.inspected:
        return "Between visits, the observed curve has no confidence limits."
    if (risk := sample.censoring_risk) and risk.p_value < _CLEARLY_DEPENDENT:
        return "Follow-up depends on the covariates, which biases the observed curve."
    return None


@np.errstate(all="ignore")
def error_bound(fit: FittedModel) -> float:
    """The limit, up to the last time at which a tenth are at risk.

    With a life table it is for net survival, and with competing causes for each one's incidence too.
    """
    sample, seen, curve, cohort = fit.sample, fit.sample.seen, fit.sample.curve, fit.average()
    rows = slice(np.flatnonzero(curve.at_risk >= WELL_OBSERVED * curve.at_risk.max())[-1] + 1)
    later = np.maximum(curve.time[rows], seen.origin)
    judged = np.unique(np.quantile(later, np.linspace(0, 1, _MOST_TIMES), method="nearest"))
    times = np.union1d(judged, curve.time[-1])  # an average over those at risk needs everyone's exit
    survival, _ = survival_and_hazard(cohort, seen, times, np.array([times.size - 1]), among_at_risk=seen.truncated)
    if net := sample.observation.other_causes(seen, curve, judged):
        return min(np.abs(net.survival - survival[: judged.size]).max() + _margin(net.lower, net.upper), 1.0)

    def limit(estimate: Array, lower: Array, upper: Array, fitted: Array) -> float:
        estimate, fitted = estimate[rows], np.interp(later, times, fitted)
        gap = np.abs(estimate - fitted).max()
        if seen.exact:  # the estimate keeps its value until the next time
            gap = np.abs(estimate[:-1] - fitted[1:]).max(initial=gap)
        return gap + _margin(lower[rows], upper[rows])

    # With rounded times, whoever was censored within a step was at risk for half of it.
    actuarial = np.cumprod(1 - curve.events / np.maximum(curve.at_risk - curve.censored / 2, 1))
    limits = [limit(curve.survival if seen.exact else actuarial, curve.lower, curve.upper, survival)]
    if observed := list(aalen_johansen(sample)):
        fitted = log_incidences(cohort, seen, times, [each.cause for each in observed], slopes=False)
        for each, own in zip(observed, fitted, strict=True):
            limits.append(limit(each.incidence, each.lower, each.upper, np.exp(own.value[0])))
    return float(np.minimum(np.max(limits), 1.0))


def _margin(lower: Array, upper: Array) -> float:
    """How far an estimate with these pointwise intervals may be from the truth at any time."""
    return _STANDARD_ERRORS * np.nan_to_num(upper - lower).max() / (2 * NormalDist().inv_cdf(0.5 + LEVEL / 2))
