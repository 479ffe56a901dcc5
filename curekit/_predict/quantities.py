"""Delta-method intervals, each formed on a scale on which it cannot leave the quantity's range."""

import numpy as np
from attrs import frozen
from numpy.polynomial import Legendre

from curekit._contract.arrays import Array, Flags
from curekit._predict.cohort import Cohort, Linear, log_cure, log_density, log_event_later, log_survival

# Two times, in median event times, from which the hazard's limit at 0 is read.
_NEAR_ZERO = (1e-20, 1e-40)
# Beyond this cumulative hazard, log f − log S is lost in rounding.
_DEEPEST = 1e8
# Lobatto's rule has nodes at a panel's ends, so no fall of a monotone curve can hide between the nodes.
_ORDER = 7
_POLYNOMIAL = Legendre.basis(_ORDER - 1)
_ROOTS = np.array([-1, *_POLYNOMIAL.deriv().roots().real, 1])  # NumPy 2.5 gives even real roots a complex type
_NODES, _WEIGHTS = (_ROOTS + 1) / 2, 1 / (_ORDER * (_ORDER - 1) * _POLYNOMIAL(_ROOTS) ** 2)
_TOLERANCE = 1e-9
_MOST_HALVINGS = 50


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


def log_mean_survival(cohort: Cohort, horizons: Array) -> Linear:
    """The log of the mean of S from 0 to each of the rising `horizons`."""
    edges = _edges(cohort, horizons)
    widths = np.diff(edges)
    log_s = cohort.linear(log_survival, _nodes(edges[:-1], widths))

    def integral(values: Array) -> Array:
        panels = np.einsum(
            "rpn...,n,p->rp...", values.reshape(len(values), -1, _ORDER, *values.shape[2:]), _WEIGHTS, widths
        )
        return panels.cumsum(axis=1)[:, np.searchsorted(edges[1:], horizons)]

    survival = np.exp(log_s.value)
    lived, lost = integral(survival), integral(-np.expm1(log_s.value))
    value = np.where(lost < lived, np.log1p(-lost / horizons), np.log(lived / horizons))
    moves = np.where(survival[..., None] > 0, survival[..., None] * log_s.slopes, 0.0)
    slopes = integral(moves) / lived[..., None]
    return Linear(np.where(horizons > 0, value, 0.0), np.where(horizons[:, None] > 0, slopes, 0.0))


def _nodes(starts: Array, widths: Array) -> Array:
    return (starts[:, None] + widths[:, None] * _NODES).reshape(1, -1)


def _edges(cohort: Cohort, horizons: Array) -> Array:
    """Panels that grow geometrically, each halved until its area is settled for every subject."""

    def area(starts: Array, widths: Array) -> Array:
        survival = np.exp(cohort.value(log_survival, _nodes(starts, widths)))
        return survival.reshape(len(survival), -1, _ORDER) @ _WEIGHTS * widths

    positive = horizons[horizons > 0] if horizons.any() else np.array([cohort.unit])
    first, last = np.log([min(cohort.unit, positive[0]), positive[-1]])
    edges = np.unique([0.0, *np.exp(np.arange(first - 10, last, 1.0)), *positive])
    starts, widths = edges[:-1], np.diff(edges)
    whole = area(starts, widths)
    allowed = _TOLERANCE * whole.cumsum(axis=1)
    found = [edges]
    for _ in range(_MOST_HALVINGS):
        widths = widths / 2
        left, right = area(starts, widths), area(starts + widths, widths)
        rough = (np.abs(left + right - whole) > allowed).any(axis=0)
        if not rough.any():
            break
        found.append((starts + widths)[rough])
        starts, widths = np.append(starts[rough], found[-1]), np.tile(widths[rough], 2)
        whole, allowed = np.hstack([left[:, rough], right[:, rough]]), np.tile(allowed[:, rough], 2)
    return np.unique(np.concatenate(found))
