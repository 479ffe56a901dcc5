"""Delta-method intervals, each formed on a scale on which it cannot leave the quantity's range."""

from functools import partial

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._contract.parameter import UNIT
from curekit._curves.area import area_under
from curekit._curves.survival_curve import (
    Linear,
    SurvivalCurve,
    log_cure,
    log_density,
    log_event_later,
    log_incidence,
    log_survival,
    scaled,
)

# Two times, in median event times, from which the hazard's limit at 0 is read.
_NEAR_ZERO = (1e-20, 1e-40)
# Beyond this cumulative hazard, log f − log S is lost in rounding.
_DEEPEST = 1e8
_LINEAR = 2.0  # up to this distance from its estimate, the log of a hazard is taken as linear in the parameters
_SETTLED = 1e-6  # a change in a log-hazard that is only rounding


@frozen(eq=False)
class Band:
    """A quantity's estimates with their intervals. Each array is (rows, columns)."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    undetermined: Flags
    """Where the estimate moves freely with a parameter that is on a boundary."""
    slopes: Array
    """The estimate's slopes, (rows, columns, directions). A difference between two estimates needs them."""

    @classmethod
    def known(cls, estimate: Array) -> "Band":
        """Estimates with no interval, for a curve that has no directions."""
        none = estimate * np.nan
        return cls(estimate, none, none, none, np.zeros(estimate.shape, dtype=bool), Linear.known(estimate).slopes)


def survival(curve: SurvivalCurve, times: Array, z: float) -> Band:
    log_s, ceiling = curve.linear(log_survival, times[None]), curve.log_ceiling(times[None])
    relative = np.where(ceiling == -np.inf, 0.0, log_s.value - ceiling)
    return share(curve, Linear(relative, log_s.slopes), np.exp(ceiling), z)


def survival_from(start: float, curve: SurvivalCurve, times: Array, z: float) -> Band:
    """The survival of those who reach the time `start`."""
    log_s = curve.linear(log_survival, np.append(start, times)[None])
    return share(curve, log_s[1:] - log_s[:1], np.ones(1), z)


def incidence(cause: str, curve: SurvivalCurve, times: Array, z: float) -> Band:
    """At an infinite time the incidence is the cause's share. A share of 0 is on a boundary, and has no interval."""
    found = curve.linear(partial(log_incidence, cause), times[None])
    band = share(curve, found, np.ones(1), z)
    return evolve(band, undetermined=band.undetermined | (np.isneginf(found.value) & (times > 0)))


def restricted_mean(curve: SurvivalCurve, times: Array, z: float) -> Band:
    """As a share of the most that it could be, the area is a mean survival, so it gets that kind of interval."""
    return share(curve, *area_under(curve, times), z)


def log_hazard(curve: SurvivalCurve, times: Array) -> tuple[Linear, Array]:
    """The log-hazard and its drift. For time 0 it is read just after 0, and the drift is how far it still moves on
    the way there. At other times the drift is 0."""
    near, nearer = curve.unit * np.array(_NEAR_ZERO)
    t = np.append(np.where(times > 0, times, near), nearer)[None]
    log_s = curve.linear(log_survival, t)
    found = curve.linear(log_density, t) - log_s
    values = np.where(log_s.value < -_DEEPEST, np.nan, found.value)
    value = values[:, :-1]
    drift = np.where(np.isinf(value), value, values[:, -1:] - value)
    return Linear(value, found.slopes[:, :-1]), np.where(times == 0, drift, 0.0)


def at_limit(value: Array, drift: Array) -> tuple[Array, Flags]:
    """Take a log-hazard or a log-ratio that still drifts to its infinite limit, and say where that was done."""
    unbounded = np.abs(drift) > _SETTLED
    return np.where(unbounded, np.sign(drift) * np.inf, value), unbounded


def hazard(curve: SurvivalCurve, times: Array, z: float) -> Band:
    """At time 0 the hazard is its limit from above. Where that is 0 or infinite, it has no interval."""
    found, drift = log_hazard(curve, times)
    value, unbounded = at_limit(found.value, drift)
    if curve.grid is not None:
        return Band.known(np.exp(value))
    band = on_log_scale(curve, value, found.slopes, ~unbounded, z)
    # On a plateau, −log(t·h) is about the cumulative hazard of the uncured, and it is the log of that which is near
    # normal. On the hazard's own log scale, the upper limit of one that has all but vanished would be astronomical.
    depth, reach = -value - np.log(times), z * curve.error(found.slopes)
    upper = np.maximum(np.exp(-depth * np.exp(-reach / depth)) / times, np.exp(value + _LINEAR))
    return evolve(band, upper=np.where((times > curve.unit) & (depth > 0), np.minimum(band.upper, upper), band.upper))


def on_log_scale(curve: SurvivalCurve, value: Array, slopes: Array, has_interval: Flags, z: float) -> Band:
    error = np.where(has_interval, curve.error(slopes), np.nan)
    estimate, lower, upper = np.exp(value), np.exp(value - z * error), np.exp(value + z * error)
    moves = np.where(has_interval[..., None], scaled(estimate, slopes), 0.0)
    return Band(estimate, estimate * error, lower, upper, curve.undetermined(slopes) & has_interval, moves)


def cured_given_survival(curve: SurvivalCurve, times: Array, z: float) -> Band:
    """The chance that a survivor is cured. At time 0 it is the cure fraction."""
    if curve.grid is not None:
        log_c, log_s = curve.value(log_cure, np.ones((1, 1))), curve.value(log_survival, times[None])
        return Band.known(np.where(log_c == -np.inf, 0.0, np.exp(np.minimum(log_c - log_s, 0))))
    t = np.append(0.0, times)[None]
    cured = curve.linear(log_cure, t)
    odds = cured - curve.linear(log_event_later, t)
    none = cured.value == -np.inf
    logit = np.where(none, -np.inf, odds.value)
    error = np.where(np.isinf(logit), 0.0, curve.error(odds.slopes))
    estimate, lower, upper = (UNIT.from_real(logit + sign * z * error) for sign in (0, -1, 1))
    # It can only rise with time, though far in the tail its standard error outgrows its logit.
    lower = np.maximum(lower, lower[:, :1])
    undetermined = np.where(none, curve.has_cure, curve.undetermined(odds.slopes))
    slopes = scaled(estimate * UNIT.from_real(-logit), odds.slopes)
    se = curve.error(slopes)
    return Band(estimate[:, 1:], se[:, 1:], lower[:, 1:], upper[:, 1:], undetermined[:, 1:], slopes[:, 1:])


def log_cumulative_hazard(log_share: Linear) -> Linear:
    """log(−log p) from log p. Where p is 0 or 1 to the last digit, nothing moves it."""
    value = np.log(-np.minimum(log_share.value, 0))
    return Linear(value, np.where(np.isinf(value)[..., None], 0.0, log_share.slopes / log_share.value[..., None]))


def share(curve: SurvivalCurve, log_share: Linear, whole: Array, z: float) -> Band:
    if curve.grid is not None:
        return Band.known(whole * np.exp(np.minimum(log_share.value, 0)))
    cumulative = log_cumulative_hazard(log_share)
    error = curve.error(cumulative.slopes)
    estimate, lower, upper = (whole * np.exp(-np.exp(cumulative.value + sign * z * error)) for sign in (0, 1, -1))
    slopes = scaled(estimate, log_share.slopes)
    return Band(estimate, curve.error(slopes), lower, upper, curve.undetermined(cumulative.slopes), slopes)
