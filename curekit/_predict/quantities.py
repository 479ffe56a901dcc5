"""Delta-method intervals, each formed on a scale on which it cannot leave the quantity's range."""

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags
from curekit._predict.cohort import Cohort, Linear, log_cure, log_density, log_event_later, log_survival
from curekit._predict.quadrature import log_mean_survival

# Two times, in median event times, from which the hazard's limit at 0 is read.
_NEAR_ZERO = (1e-20, 1e-40)
# Beyond this cumulative hazard, log f − log S is lost in rounding.
_DEEPEST = 1e8


@frozen(eq=False)
class Band:
    """Each array is (rows, columns)."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    undetermined: Flags
    """Where the estimate moves freely with a parameter that is on a boundary."""


def survival(cohort: Cohort, times: Array, z: float) -> Band:
    return _share(cohort, cohort.linear(log_survival, times[None]), z)


def restricted_mean(cohort: Cohort, times: Array, z: float) -> Band:
    """Divided by its horizon it is a mean survival, and gets the same kind of interval."""
    band = _share(cohort, log_mean_survival(cohort, times), z)
    return Band(times * band.estimate, times * band.se, times * band.lower, times * band.upper, band.undetermined)


def hazard(cohort: Cohort, times: Array, z: float) -> Band:
    """At time 0 it is the limit from above. Where that is 0 or infinite, it has no interval."""
    near, nearer = cohort.unit * np.array(_NEAR_ZERO)
    t = np.append(np.where(times > 0, times, near), nearer)[None]
    log_s = cohort.linear(log_survival, t)
    log_hazard = cohort.linear(log_density, t) - log_s
    values = np.where(log_s.value < -_DEEPEST, np.nan, log_hazard.value)
    value, slopes = values[:, :-1], log_hazard.slopes[:, :-1]
    drift = values[:, -1:] - value
    unbounded = (times == 0) & ((np.abs(drift) > 1e-6) | np.isinf(value))
    estimate = np.exp(np.where(unbounded & np.isfinite(value), np.sign(drift) * np.inf, value))
    error = np.where(unbounded, np.nan, cohort.error(slopes))
    lower, upper = np.exp(value - z * error), np.exp(value + z * error)
    return Band(estimate, estimate * error, lower, upper, cohort.undetermined(slopes) & ~unbounded)


def cured_given_survival(cohort: Cohort, times: Array, z: float) -> Band:
    """At time 0 it is the cure fraction."""
    t = np.append(0.0, times)[None]
    cured = cohort.linear(log_cure, t)
    odds = cured - cohort.linear(log_event_later, t)
    none = cured.value == -np.inf
    logit = np.where(none, -np.inf, odds.value)
    error = np.where(np.isinf(logit), 0.0, cohort.error(odds.slopes))
    estimate, lower, upper = (_expit(logit + sign * z * error) for sign in (0, -1, 1))
    # It can only rise with time, though far in the tail its standard error outgrows its logit.
    lower = np.maximum(lower, lower[:, :1])
    undetermined = np.where(none, cohort.model.structure.has_cure, cohort.undetermined(odds.slopes))
    se = estimate * _expit(-logit) * error
    return Band(estimate[:, 1:], se[:, 1:], lower[:, 1:], upper[:, 1:], undetermined[:, 1:])


def log_cumulative_hazard(log_share: Linear) -> Linear:
    """log(−log p) from log p. Where p is 0 or 1 to the last digit, nothing moves it."""
    value = np.log(-np.minimum(log_share.value, 0))
    return Linear(value, np.where(np.isinf(value)[..., None], 0.0, log_share.slopes / log_share.value[..., None]))


def _share(cohort: Cohort, log_share: Linear, z: float) -> Band:
    scaled = log_cumulative_hazard(log_share)
    error = cohort.error(scaled.slopes)
    estimate, lower, upper = (np.exp(-np.exp(scaled.value + sign * z * error)) for sign in (0, 1, -1))
    se = np.where(estimate == 0, 0.0, estimate * cohort.error(log_share.slopes))
    return Band(estimate, se, lower, upper, cohort.undetermined(scaled.slopes))


def _expit(logit: Array) -> Array:
    return np.exp(-np.logaddexp(0, -logit))
