"""Quantiles of the event time, which are infinite beyond the cure fraction.

A quantile's interval holds the times at which the interval for survival holds 1 − p. Unlike an interval
built around the estimate, it can reach infinity from a finite estimate and start below an infinite one.
"""

from collections.abc import Callable

import numpy as np

from curekit._contract.arrays import Array, Flags
from curekit._curves.bands import Band, log_cumulative_hazard
from curekit._curves.survival_curve import Linear, SurvivalCurve, at_columns, log_cure, log_density, log_survival

_LOG_TIME_RANGE = 700.0  # exp of it is still a float
_LOG_TIME_TOLERANCE = 1e-6  # of the last bracket, within which a secant is all but exact
_NEAR_STRIDES, _FAR_STRIDES = np.append(0, 0.25 * 2.0 ** np.arange(5)), 4 * 2.0 ** np.arange(10)
_AROUND = np.array([-0.2, -0.02, 0.02, 0.2])
_FAR = 100.0  # a margin is kept within this, so that a secant is finite
_MOST_ROUNDS = 40
_ALMOST_OVER = 1e-9  # the share of events still to come at the time that stands in for infinity


def quantile(curve: SurvivalCurve, probabilities: Array, z: float) -> Band:
    target = np.log1p(-probabilities)
    cured = curve.value(log_cure, probabilities[None])
    infinite = cured >= target
    if curve.grid is not None:
        return Band.known(
            np.where(infinite, np.inf, _on_grid(curve, curve.grid, np.where(infinite, -_ALMOST_OVER, target)))
        )
    plateau = np.log1p((1 - _ALMOST_OVER) * np.expm1(cured))
    log_time = log_time_at(curve, np.where(infinite, plateau, target))
    estimate = np.where(infinite, np.inf, np.exp(log_time))
    log_time = np.clip(log_time, -_LOG_TIME_RANGE, _LOG_TIME_RANGE)
    none = np.full(estimate.shape, np.nan)  # the limits of an irregular fit come from its draws
    lower, upper = _limits(curve, target, log_time, infinite, z) if curve.is_normal else (none, none)
    log_s = curve.linear(log_survival, np.exp(log_time))
    slopes = log_s.slopes * np.exp(log_s.value - curve.value(log_density, np.exp(log_time)))[..., None]
    se = np.where(np.isinf(estimate), np.nan, curve.error(slopes))
    undetermined = curve.undetermined(log_cumulative_hazard(log_s).slopes)
    return Band(estimate, se, lower, np.where(np.isinf(estimate), np.inf, upper), undetermined, slopes)


def _limits(curve: SurvivalCurve, target: Array, log_time: Array, infinite: Flags, z: float) -> tuple[Array, Array]:
    """The times on either side of `log_time` at which the interval for the log-survival last holds each target."""
    sides, start = np.repeat([-1.0, 1.0], target.size), np.tile(log_time, 2)

    def margin(log_t: Array) -> Array:
        """This is positive where the interval for survival, formed on its share of the ceiling, holds 1 − p."""
        t = np.exp(log_t).reshape(len(log_t), -1)
        log_s, ceiling = curve.linear(log_survival, t), curve.log_ceiling(t)
        scaled = log_cumulative_hazard(Linear(log_s.value - ceiling, log_s.slopes))
        value, error, ceiling = (
            each.reshape(log_t.shape) for each in (scaled.value, curve.error(scaled.slopes), ceiling)
        )
        return z * error - sides * (value - np.log(np.maximum(ceiling - np.tile(target, 2), 0)))

    lower, upper = np.hsplit(np.exp(_first_exit(margin, start, sides)), 2)
    surely_infinite = infinite & (margin(start[:, None])[:, 0, : target.size] <= 0) if infinite.any() else infinite
    return np.where(surely_infinite, np.inf, lower), upper


def _on_grid(curve: SurvivalCurve, grid: Array, target: Array) -> Array:
    """The time at which the log-survival falls to each target. Only one that lies beyond the grid needs a search."""
    log_s = curve.value(log_survival, grid[None])
    cell = (log_s[:, None, 1:-1] > target[..., None]).sum(axis=2)
    before, after = at_columns(log_s, cell), at_columns(log_s, cell + 1)
    time = grid[cell] + np.diff(grid)[cell] * (before - target) / (before - after)
    if (beyond := after > target).any():
        return np.where(beyond, np.exp(log_time_at(curve, target)), time)
    return time


def log_time_at(curve: SurvivalCurve, target: Array) -> Array:
    """The log of the time at which the log-survival falls to each target, (rows, columns)."""

    def excess(log_t: Array) -> Array:
        """How far the target lies ahead in the log of the cumulative hazard, which is nearly straight in log time."""
        log_s = curve.value(log_survival, np.exp(log_t).reshape(len(log_t), -1)).reshape(log_t.shape)
        return np.log(-target[:, None]) - np.log(np.maximum(-log_s, 0))

    start = np.full(target.shape, np.log(curve.unit))
    direction = np.where(excess(start[:, None]) > 0, 1.0, -1.0)
    return _first_exit(lambda log_t: direction * excess(log_t), start, direction[:, 0])


def _first_exit(margin: Callable[[Array], Array], start: Array, direction: Array) -> Array:
    """Where `margin` first stops being positive on the way from `start`, (rows, columns): ±∞ if it never does.

    It takes several trials at once, (rows, trials, columns), since a call costs far more than a value does.
    """

    def measured(distances: Array) -> tuple[Array, Array]:
        log_t = np.clip(start[:, None] + direction[..., None, :] * distances, -_LOG_TIME_RANGE, _LOG_TIME_RANGE)
        return np.broadcast_to(distances, log_t.shape), np.fmin(np.fmax(margin(log_t), -_FAR), _FAR)

    def bracket(distances: Array, values: Array) -> tuple[Array, Array]:
        """The trials on either side of the first exit. Where there is none, both are the last."""
        first = (values > 0).cumprod(axis=1).sum(axis=1, keepdims=True)
        ends = np.clip(first + np.array([[-1], [0]]), 0, values.shape[1] - 1)
        return np.take_along_axis(distances, ends, axis=1), np.take_along_axis(values, ends, axis=1)

    ends, values = bracket(*measured(_NEAR_STRIDES[:, None]))
    if (further := values[:, 1:] > 0).any():
        ends, values = np.where(further, bracket(*measured(_FAR_STRIDES[:, None])), (ends, values))
    never = values[:, 1] > 0
    for _ in range(_MOST_ROUNDS):
        width = np.diff(ends, axis=1)
        secant = np.where(width > 0, values[:, :1] / -np.diff(values, axis=1), 0.0)
        if width.max() < _LOG_TIME_TOLERANCE:
            break
        # The secant misses by about the square of the width. The middle makes sure of progress where it does not.
        around = secant + np.minimum(width, 1) * _AROUND[:, None]
        shares = np.sort(np.hstack([np.clip(around, 0, 1), np.full_like(secant, 0.5)]), axis=1)
        inner = measured(ends[:, :1] + width * shares)
        ends, values = bracket(
            *(np.hstack([old[:, :1], new, old[:, 1:]]) for old, new in zip((ends, values), inner, strict=True))
        )
    found = start + direction * (ends[:, :1] + width * np.nan_to_num(secant).clip(0, 1))[:, 0]
    return np.where(never, direction * np.inf, found)
