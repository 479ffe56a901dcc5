"""Quantiles of the event time, which are infinite beyond the cure fraction.

A quantile's interval holds the times at which the interval for survival holds 1 − p. Unlike an interval
built around the estimate, it can reach infinity from a finite estimate and start below an infinite one.
"""

from collections.abc import Callable

import numpy as np

from curekit._contract.arrays import Array, Indices
from curekit._predict.cohort import Cohort, log_cure, log_density, log_survival
from curekit._predict.quantities import Band, log_cumulative_hazard

_LOG_TIME_RANGE = 700.0  # exp of it is still a float
_LOG_TIME_TOLERANCE = 1e-10
_STRIDES = 0.25 * 2.0 ** np.arange(14)
_ALMOST_OVER = 1e-9  # the share of events still to come at the time that stands in for infinity


def quantile(cohort: Cohort, probabilities: Array, z: float) -> Band:
    target = np.log1p(-probabilities)
    cured = cohort.value(log_cure, probabilities[None])
    infinite = cured >= target
    plateau = np.log1p((1 - _ALMOST_OVER) * np.expm1(cured))
    log_time = log_time_at(cohort, np.where(infinite, plateau, target))
    estimate = np.where(infinite, np.inf, np.exp(log_time))
    log_time = np.clip(log_time, -_LOG_TIME_RANGE, _LOG_TIME_RANGE)

    sides = np.repeat([-1.0, 1.0], target.size)

    def margin(log_t: Array) -> Array:
        scaled = log_cumulative_hazard(cohort.linear(log_survival, np.exp(log_t)))
        return z * cohort.error(scaled.slopes) - sides * (scaled.value - np.tile(np.log(-target), 2))

    start = np.tile(log_time, 2)
    lower, upper = np.hsplit(np.exp(_first_exit(margin, start, sides)), 2)
    surely_infinite = infinite & (margin(start)[:, : target.size] <= 0)

    log_s = cohort.linear(log_survival, np.exp(log_time))
    se = cohort.error(log_s.slopes) * np.exp(log_s.value - cohort.value(log_density, np.exp(log_time)))
    return Band(
        estimate,
        np.where(np.isinf(estimate), np.nan, se),
        np.where(surely_infinite, np.inf, lower),
        np.where(np.isinf(estimate), np.inf, upper),
        cohort.undetermined(log_cumulative_hazard(log_s).slopes),
    )


def log_time_at(cohort: Cohort, target: Array) -> Array:
    def excess(log_t: Array) -> Array:
        return cohort.value(log_survival, np.exp(log_t)) - target

    start = np.full(target.shape, np.log(cohort.unit))
    direction = np.where(excess(start) > 0, 1.0, -1.0)
    return _first_exit(lambda log_t: direction * excess(log_t), start, direction)


def _first_exit(margin: Callable[[Array], Array], start: Array, direction: Array) -> Array:
    """Where `margin` first stops being positive on the way from `start`: ±∞ if it never does."""
    from scipy.optimize.elementwise import find_root

    inside, outside = start, np.full(start.shape, np.nan)
    for stride in _STRIDES:
        searching = np.isnan(outside)
        if not searching.any():
            break
        ahead = np.clip(start + direction * stride, -_LOG_TIME_RANGE, _LOG_TIME_RANGE)
        trial = np.where(searching, ahead, inside)
        holds = margin(trial) > 0
        inside, outside = np.where(holds, trial, inside), np.where(searching & ~holds, trial, outside)
    never = np.isnan(outside)
    outside = np.where(never, inside, outside)

    def unfinished(log_t: Array, cells: Indices) -> Array:
        trial = inside.copy()
        trial.put(cells, log_t)
        return np.clip(np.nan_to_num(margin(trial).take(cells), nan=-np.inf), -100, 100)

    bracket = np.minimum(inside, outside), np.maximum(inside, outside)
    cells = np.arange(start.size).reshape(start.shape)
    root = find_root(unfinished, bracket, args=(cells,), tolerances={"xatol": _LOG_TIME_TOLERANCE})
    return np.where(never, direction * np.inf, np.where(root.success, root.x, inside))
