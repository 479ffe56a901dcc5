"""The quantities at times that may be infinite, where each is its limit.

With a cure fraction the limits are known, since only the cured are left. Without one they are read far in the tail.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import astuple, evolve

from curekit._contract.arrays import Array
from curekit._curves import bands
from curekit._curves.area import area_under
from curekit._curves.bands import Band, on_log_scale
from curekit._curves.quantiles import log_time_at
from curekit._curves.survival_curve import SurvivalCurve, log_cure, log_density, log_survival

Compute = Callable[[SurvivalCurve, Array, float], Band]

NO_CURE = -600.0  # a Population holds a cure fraction of 0 as a log below this
# The cumulative hazards at which the tail is read. For the hazard it is as deep as log f − log S keeps its digits.
_DEEP, _ALL_BUT_OVER = 1e7, 500.0
_FURTHEST = 300.0  # the log of the latest time that is looked at, in typical event times
_NEGLIGIBLE = float(np.log(np.finfo(float).eps))
_SETTLED = 1e-6  # a change in the log-hazard, over a tenfold time, that is only rounding


def survival(curve: SurvivalCurve, times: Array, z: float) -> Band:
    if np.isfinite(times[-1]) or curve.background:
        return bands.survival(curve, times, z)
    return _ending_in(bands.cured_given_survival(curve, np.zeros(1), z), bands.survival, curve, times, z)


def hazard(curve: SurvivalCurve, times: Array, z: float) -> Band:
    """A background is applied to the estimate and the limits of the fitted hazard, unless people differ in it."""
    if curve.mixes_backgrounds:
        return _with_limit(bands.hazard, 0.0, _last_hazard, curve, times, z)
    own = _with_limit(bands.hazard, 0.0, _last_hazard, curve.fitted, times, z)
    if not (background := curve.background):
        return own
    estimate, lower, upper = (background.joined(each, times[None]) for each in (own.estimate, own.lower, own.upper))
    if not background.floor:
        return evolve(own, estimate=estimate, lower=lower, upper=upper)
    # An average's models are floored one by one, so its hazard is not the floor of their average.
    inside = (times > 0) & np.isfinite(times)
    floored = bands.hazard(curve, np.where(inside, times, curve.unit), z)
    slopes = np.where(inside[:, None], floored.slopes, own.slopes * (estimate == own.estimate)[..., None])
    estimate = np.where(inside, floored.estimate, estimate)
    se = np.where(np.isnan(own.se), np.nan, curve.error(slopes))
    return Band(estimate, se, np.minimum(lower, estimate), np.maximum(upper, estimate), own.undetermined, slopes)


def restricted_mean(curve: SurvivalCurve, times: Array, z: float) -> Band:
    return _with_limit(bands.restricted_mean, np.inf, _mean, curve, times, z)


def cured_given_survival(curve: SurvivalCurve, times: Array, z: float) -> Band:
    """A background falls alike on the cured and the others, so it leaves this as it is."""
    finite = bands.cured_given_survival
    return _with_limit(finite, 1.0, lambda each, _: _certain(each, 0.0), curve.fitted, times, z)


def _with_limit(
    finite: Compute,
    if_cured: float,
    otherwise: Callable[[SurvivalCurve, float], Band],
    curve: SurvivalCurve,
    times: Array,
    z: float,
) -> Band:
    """Compute a quantity at rising `times`, of which the last may be infinite.

    Its limit there is `if_cured` in a row with a cure fraction, and is found by `otherwise` in the other rows.
    """
    if np.isfinite(times[-1]):
        return finite(curve, times, z)
    cured = curve.value(log_cure, np.ones((1, 1))) > NO_CURE
    limit = _certain(curve, if_cured)
    if not cured.all():
        limit = _joined(lambda pair: np.where(cured.T, pair[0].T, pair[1].T).T, limit, otherwise(curve, z))
    if curve.log_ceiling(times[None, -1:]).max() > NO_CURE:
        # The limit jumps where the cure fraction leaves 0, so it is no better determined than that is.
        doubtful = bands.cured_given_survival(curve.fitted, np.zeros(1), z).undetermined
        limit = evolve(limit, undetermined=limit.undetermined | doubtful)
    return _ending_in(limit, finite, curve, times, z)


def _ending_in(limit: Band, finite: Compute, curve: SurvivalCurve, times: Array, z: float) -> Band:
    return limit if times.size == 1 else _joined(np.hstack, finite(curve, times[:-1], z), limit)


def _joined(join: Callable[[Any], Any], *parts: Band) -> Band:
    return Band(*map(join, zip(*map(astuple, parts), strict=True)))


def _certain(curve: SurvivalCurve, value: float) -> Band:
    """A limit that the estimates do not move. As for a hazard at time 0, it has no interval."""
    estimate = np.full((curve.rows, 1), value)
    slopes = np.zeros_like(curve.linear(log_cure, np.ones((1, 1))).slopes)
    return Band(estimate, estimate * np.nan, estimate * np.nan, estimate * np.nan, np.isnan(estimate), slopes)


def _time_at(curve: SurvivalCurve, cumulative_hazard: float) -> Array:
    log_time = log_time_at(curve, np.full((curve.rows, 1), -cumulative_hazard))
    return np.exp(np.minimum(log_time, np.log(curve.unit) + _FURTHEST))


def _last_hazard(curve: SurvivalCurve, z: float) -> Band:
    """The hazard has a finite limit above 0 if its changes over successive tenfold times die away."""
    t = _time_at(curve, _DEEP) * np.array([0.01, 0.1, 1.0])
    log_hazard = curve.linear(log_density, t) - curve.linear(log_survival, t)
    earlier, later = np.hsplit(np.diff(log_hazard.value), 2)
    settles = np.abs(later) < np.maximum(_SETTLED, np.abs(earlier) / 5)
    value = np.where(settles, log_hazard.value[:, -1:], np.sign(later) * np.inf)
    return on_log_scale(curve, value, log_hazard.slopes[:, -1:], settles, z)


def _mean(curve: SurvivalCurve, z: float) -> Band:
    """The area up to a far horizon T, and beyond it that of a tail S ∝ t^−a, which is T·S(T) / (a − 1)."""
    far = curve.unit * 2.0 ** np.arange(-10, 60)
    if (ended := curve.log_ceiling(far[None]).max(axis=0) < _NEGLIGIBLE).any():
        return bands.restricted_mean(curve, far[ended][:1], z)  # a background hazard has left nobody
    ends = curve.value(log_cure, np.ones((1, 1))) <= NO_CURE  # the other rows have no mean, and need no horizon
    horizon = np.where(ends, _time_at(curve, _ALL_BUT_OVER), curve.unit).max(keepdims=True)
    (share, whole), log_s = area_under(curve, horizon[0]), curve.linear(log_survival, horizon)
    head = evolve(share, value=share.value + np.log(whole / horizon))
    log_hazard = curve.linear(log_density, horizon) - log_s
    power = horizon * np.exp(log_hazard.value)
    has_tail = log_s.value - head.value > _NEGLIGIBLE
    is_finite = ~has_tail | (power > 1)
    ratio = np.where(has_tail, np.exp(log_s.value - head.value) / (power - 1), 0.0)
    tail_slopes = log_s.slopes - (power / (power - 1))[..., None] * log_hazard.slopes
    slopes = head.slopes + np.where(has_tail[..., None], ratio[..., None] * tail_slopes, 0.0)
    value = np.where(is_finite, np.log(horizon) + head.value + np.log1p(ratio), np.inf)
    return on_log_scale(curve, value, slopes / (1 + ratio[..., None]), is_finite, z)
