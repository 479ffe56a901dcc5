"""The quantities at times that may be infinite, where each is its limit.

With a cure fraction, the limits are known: only the cured are left. Without one they are read far in the tail.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import astuple, evolve

from curekit._contract.arrays import Array, Flags
from curekit._predict import quantities
from curekit._predict.cohort import Cohort, log_cure, log_density, log_survival
from curekit._predict.quantiles import log_time_at
from curekit._predict.quantities import Band, log_mean_survival

Compute = Callable[[Cohort, Array, float], Band]

_NO_CURE = -600.0  # a Population holds a cure fraction of 0 as a log below this
# The cumulative hazards at which the tail is read. For the hazard it is as deep as log f − log S keeps its digits.
_DEEP, _ALL_BUT_OVER = 1e7, 500.0
_FURTHEST = 300.0  # the log of the latest time that is looked at, in typical event times
_SETTLED = 1e-6  # a change in the log-hazard, over a tenfold time, that is only rounding


def survival(cohort: Cohort, times: Array, z: float) -> Band:
    if np.isfinite(times[-1]):
        return quantities.survival(cohort, times, z)
    return _ending_in(quantities.cured_given_survival(cohort, np.zeros(1), z), quantities.survival, cohort, times, z)


def hazard(cohort: Cohort, times: Array, z: float) -> Band:
    return _with_limit(quantities.hazard, 0.0, _last_hazard, cohort, times, z)


def restricted_mean(cohort: Cohort, times: Array, z: float) -> Band:
    return _with_limit(quantities.restricted_mean, np.inf, _mean, cohort, times, z)


def cured_given_survival(cohort: Cohort, times: Array, z: float) -> Band:
    return _with_limit(quantities.cured_given_survival, 1.0, lambda each, _: _certain(each, 0.0), cohort, times, z)


def _with_limit(
    finite: Compute, if_cured: float, otherwise: Callable[[Cohort, float], Band], cohort: Cohort, times: Array, z: float
) -> Band:
    """The `times` rise, so only the last can be infinite."""
    if np.isfinite(times[-1]):
        return finite(cohort, times, z)
    cured = cohort.value(log_cure, np.ones((1, 1))) > _NO_CURE
    limit = _certain(cohort, if_cured)
    if not cured.all():
        limit = _joined(lambda pair: np.where(cured, *pair), limit, otherwise(cohort, z))
    # The limit jumps where the cure fraction leaves 0, so it is no better determined than that is.
    doubtful = quantities.cured_given_survival(cohort, np.zeros(1), z).undetermined
    return _ending_in(evolve(limit, undetermined=limit.undetermined | doubtful), finite, cohort, times, z)


def _ending_in(limit: Band, finite: Compute, cohort: Cohort, times: Array, z: float) -> Band:
    return limit if times.size == 1 else _joined(np.hstack, finite(cohort, times[:-1], z), limit)


def _joined(join: Callable[[Any], Any], *bands: Band) -> Band:
    return Band(*map(join, zip(*map(astuple, bands), strict=True)))


def _certain(cohort: Cohort, value: float) -> Band:
    """A limit that the estimates do not move. As for a hazard at time 0, it has no interval."""
    estimate = np.full((cohort.rows, 1), value)
    return Band(estimate, estimate * np.nan, estimate * np.nan, estimate * np.nan, np.zeros_like(estimate, dtype=bool))


def _time_at(cohort: Cohort, cumulative_hazard: float) -> Array:
    log_time = log_time_at(cohort, np.full((cohort.rows, 1), -cumulative_hazard))
    return np.exp(np.minimum(log_time, np.log(cohort.unit) + _FURTHEST))


def _last_hazard(cohort: Cohort, z: float) -> Band:
    """It has a finite limit above 0 if its changes over successive tenfold times die away."""
    t = _time_at(cohort, _DEEP) * np.array([0.01, 0.1, 1.0])
    log_hazard = cohort.linear(log_density, t) - cohort.linear(log_survival, t)
    earlier, later = np.hsplit(np.diff(log_hazard.value), 2)
    settles = np.abs(later) < np.maximum(_SETTLED, np.abs(earlier) / 5)
    value = np.where(settles, log_hazard.value[:, -1:], np.sign(later) * np.inf)
    return _on_log_scale(cohort, value, log_hazard.slopes[:, -1:], settles, z)


def _mean(cohort: Cohort, z: float) -> Band:
    """The area up to a far horizon T, and beyond it that of a tail S ∝ t^−a, which is T·S(T) / (a − 1)."""
    horizon = _time_at(cohort, _ALL_BUT_OVER).max(keepdims=True)
    head, log_s = log_mean_survival(cohort, horizon[0]), cohort.linear(log_survival, horizon)
    log_hazard = cohort.linear(log_density, horizon) - log_s
    power = horizon * np.exp(log_hazard.value)
    has_tail = log_s.value - head.value > np.log(np.finfo(float).eps)
    is_finite = ~has_tail | (power > 1)
    ratio = np.where(has_tail, np.exp(log_s.value - head.value) / (power - 1), 0.0)
    tail_slopes = log_s.slopes - (power / (power - 1))[..., None] * log_hazard.slopes
    slopes = head.slopes + np.where(has_tail[..., None], ratio[..., None] * tail_slopes, 0.0)
    value = np.where(is_finite, np.log(horizon) + head.value + np.log1p(ratio), np.inf)
    return _on_log_scale(cohort, value, slopes / (1 + ratio[..., None]), is_finite, z)


def _on_log_scale(cohort: Cohort, value: Array, slopes: Array, has_interval: Flags, z: float) -> Band:
    error = np.where(has_interval, cohort.error(slopes), np.nan)
    estimate, lower, upper = np.exp(value), np.exp(value - z * error), np.exp(value + z * error)
    return Band(estimate, estimate * error, lower, upper, cohort.undetermined(slopes) & has_interval)
