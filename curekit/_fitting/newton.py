"""The optimiser: Newton's method on every row of a block at once."""

from enum import IntEnum
from typing import Any

import numpy as np
from attrs import define, fields, frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._fitting.problem import Problem
from curekit._fitting.step import newton_step

_GAIN = 1e-9  # a step that promises less than this in log-likelihood is not worth taking
_STUCK_GAIN = 1e-3  # no step goes uphill: a maximum if it promised less than this, else a failure
_SHORT_STEP = 0.05  # within this distance the likelihood is taken to be nearly quadratic
_RADIUS, _LARGEST_RADIUS = 1.0, 1e3
_WINDOW = 20  # passes between two looks at whether a row is only creeping along a ridge


class End(IntEnum):
    """How a row's search ended."""

    RUNNING = 0
    MAXIMUM = 1
    RIDGE = 2
    NO_START = 3
    STUCK = 4
    RISING = 5


@frozen
class Effort:
    """How hard to search."""

    shortcut: float
    """Take the last step unchecked if it should end within this many standard errors of the maximum."""
    creep: float
    """A gain below this over a window of passes ends the search, on a ridge."""
    passes: int


@define(eq=False)
class Search:
    """The best point so far of each row, with rows on the last axis."""

    x: Array
    value: Array
    gradient: Array
    information: Array
    variance: Array
    """The largest variance of a coordinate: a measure of how poorly the point is determined."""
    end: Indices

    def take(self, rows: Any) -> "Search":
        return Search(*(getattr(self, field.name)[..., rows] for field in fields(Search)))

    def put(self, rows: Any, other: "Search") -> None:
        for field in fields(Search):
            getattr(self, field.name)[..., rows] = getattr(other, field.name)

    @property
    def found(self) -> Flags:
        return self.end <= End.RIDGE


@define(eq=False)
class _Pace:
    """What each running row remembers of its last steps."""

    row: Indices
    move: Array
    """From the best point to the next trial."""
    step: Array
    """The Newton step that `move` was made from."""
    radius: Array
    boost: Array
    """The factor on the steady coordinates of `move`. Below 1 it counts down a pause after an overshoot."""
    milestone: Array

    def take(self, rows: Flags) -> "_Pace":
        return _Pace(*(getattr(self, field.name)[..., rows] for field in fields(_Pace)))


def maximise(problem: Problem, start: Array, effort: Effort, *, extrapolate: bool = True) -> Search:
    """Climb from `start` (size, rows), dropping rows from the block as they finish."""
    space, rows = problem.space, start.shape[1]
    box = (space.lower / space.scale, space.upper / space.scale) if space.bounded else None
    x = np.clip(start, *box) if box else start.copy()
    result = Search(x, *problem.derivatives(x), np.full(rows, np.inf), np.full(rows, End.RUNNING.value))
    result.end[~_finite(result.value, result.information)] = End.NO_START
    best = result
    pace = _Pace(
        np.arange(rows),
        np.zeros_like(x),
        np.zeros_like(x),
        np.full(rows, _RADIUS),
        np.ones(rows),
        result.value.copy(),
    )
    improved = result.end == End.RUNNING
    result.gradient[:, ~improved], result.information[:, :, ~improved] = 0, 0
    for done in range(1, effort.passes + 1):
        _plan(best, pace, improved, box, effort, extrapolate)
        if done % _WINDOW == 0 or done == effort.passes:
            _review(best, pace, effort, last=done == effort.passes)
        running = best.end == End.RUNNING
        if not running.all():
            if best is not result:
                result.put(pace.row, best)
            if not running.any():
                break
            best, pace, problem = best.take(running), pace.take(running), problem.take(running)
        improved = _try(problem, best, pace, box)
    return result


def _finite(value: Array, information: Array) -> Flags:
    return np.isfinite(value + information.sum(axis=(0, 1)))


def _try(problem: Problem, best: Search, pace: _Pace, box: tuple[Array, Array] | None) -> Flags:
    """Evaluate each row's next trial, and keep it where it is no worse."""
    trial = np.clip(best.x + pace.move, *box) if box else best.x + pace.move
    value, gradient, information = problem.derivatives(trial, best.information.diagonal().T)
    improved = _finite(value + gradient.sum(axis=0), information) & (
        value >= best.value - 1e-14 * np.abs(value)
    )
    for kept, new in (
        (best.x, trial),
        (best.value, value),
        (best.gradient, gradient),
        (best.information, information),
    ):
        np.copyto(kept, new, where=improved)
    return improved


def _plan(
    best: Search,
    pace: _Pace,
    improved: Flags,
    box: tuple[Array, Array] | None,
    effort: Effort,
    extrapolate: bool,
) -> None:
    """Choose each row's next move, or end its search."""
    last_length = np.sqrt((pace.step**2).sum(axis=0))
    overshot = ~improved & (pace.boost > 1)
    grown = np.clip(2 * last_length, pace.radius, _LARGEST_RADIUS)
    shrunk = np.minimum(last_length, pace.radius) / 4
    pace.radius = np.where(improved, grown, np.where(overshot, pace.radius, shrunk))

    gradient, information = _within(best, box) if box else (best.gradient, best.information)
    step, gain, best.variance = newton_step(gradient, information, pace.radius)
    length = np.abs(step).max(axis=0)
    # Near a maximum, a Newton step leaves an error of about its length times its size in standard errors.
    close = improved & (best.variance < np.inf) & (length < np.minimum(_SHORT_STEP, pace.radius / 2))
    close &= length * np.sqrt(2 * gain) < effort.shortcut
    if close.any():
        np.copyto(best.x, np.clip(best.x + step, *box) if box else best.x + step, where=close)
        np.add(best.value, gain, out=best.value, where=close)
    running = best.end == End.RUNNING
    best.end[running & (close | (gain < _GAIN))] = End.MAXIMUM
    if not improved.all():
        stuck = (best.end == End.RUNNING) & ~improved & ((step * gradient).sum(axis=0) < _GAIN)
        best.end[stuck] = np.where(gain[stuck] < _STUCK_GAIN, End.MAXIMUM, End.STUCK)

    pace.move = _extrapolated(step, pace, improved, overshot) if extrapolate else step
    pace.step = step


def _extrapolated(step: Array, pace: _Pace, improved: Flags, overshot: Flags) -> Array:
    """Lengthen the coordinates that repeat their last step.

    On the way to a boundary the likelihood levels off exponentially, and Newton's method would take
    twenty equal steps to get there.
    """
    steady = np.abs(step - pace.step) < 0.3 * np.abs(step)
    drifting = improved & (pace.boost >= 1) & (np.abs(step * steady).max(axis=0) > 0.4)
    paused = np.where(overshot, -2.0, np.minimum(pace.boost + 1, 1))
    if not drifting.any():
        pace.boost = paused
        return step
    pace.boost = np.where(drifting, np.where(pace.boost > 1, 12.0, 5.0), paused)
    return np.where(steady & drifting, step * pace.boost, step)


def _within(best: Search, box: tuple[Array, Array]) -> tuple[Array, Array]:
    """The gradient and information with the coordinates that press against a limit held fixed."""
    held = ((best.x <= box[0]) & (best.gradient < 0)) | ((best.x >= box[1]) & (best.gradient > 0))
    free = ~held
    identity = np.eye(len(held))[:, :, None]
    return best.gradient * free, best.information * (free & free[:, None]) + identity * held


def _review(best: Search, pace: _Pace, effort: Effort, *, last: bool) -> None:
    """End the rows that only creep, and after the last pass all the others."""
    running, progress = best.end == End.RUNNING, best.value - pace.milestone
    if last:
        best.end[running] = np.where(progress[running] < 100 * effort.creep, End.RIDGE, End.RISING)
    else:
        best.end[running & (progress < effort.creep)] = End.RIDGE
    pace.milestone = best.value.copy()
