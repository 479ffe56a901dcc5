"""A fit's cure fraction, with its interval."""

from statistics import NormalDist

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.parameter import UNIT
from curekit._fitting.estimates import Estimate, covariance
from curekit._fitting.observed import Fit
from curekit._fitting.profile import cure_limits
from curekit._results.records import PROFILE, WALD, CureInterval
from curekit._sample.kinds.right_censored import LEVEL
from curekit._sample.sample import Sample


def cure_fraction(fit: Fit, sample: Sample, wald: Estimate) -> tuple[float, CureInterval]:
    """With covariates on it, it is the mean over the subjects. `wald` is the parameter `cure`."""
    if fit.model.cure:
        return _mean_over_subjects(fit)
    if limits := cure_limits(fit, sample, LEVEL):
        return wald.estimate, CureInterval(*limits, PROFILE)
    return wald.estimate, CureInterval(wald.lower, wald.upper, WALD)


@np.errstate(all="ignore")
def _mean_over_subjects(fit: Fit) -> tuple[float, CureInterval]:
    """By the delta method on the logit scale."""

    def mean(point: Array) -> float:
        return float(np.exp(fit.model.population(point).log_cure()).mean())

    point, steps = fit.point[:, 0], 1e-5 * fit.space.scale[:, 0]
    up, down = (UNIT.to_real(np.array([mean(point + sign * move) for move in np.diag(steps)])) for sign in (1, -1))
    slopes, (spread, flat), estimate = (up - down) / (2 * steps), covariance(fit), mean(point)
    reach = NormalDist().inv_cdf(0.5 + LEVEL / 2) * np.sqrt(slopes @ spread @ slopes)
    if not (np.isfinite(reach) and np.abs(slopes @ flat).sum() < 0.01):
        return estimate, CureInterval(None, None, WALD)  # it moves with a parameter that is on a boundary
    lower, upper = UNIT.from_real(UNIT.to_real(estimate) + np.array([-reach, reach]))
    return estimate, CureInterval(float(lower), float(upper), WALD)
