"""The optimiser: Newton's method on every row of a block at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import define, fields, frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._fitting.problem import Problem, Space
from curekit._fitting.step import edge_step, hold, newton_step, variances

_GAIN = 1e-9  # a step that promises less than this in log-likelihood is not worth taking
_STUCK_GAIN = 1e-3  # no step goes uphill: a maximum if it promised less than this, else a failure
_SHORT_STEP = 0.05  # within this distance the likelihood is taken to be nearly quadratic
_WELL_DETERMINED = 0.2  # a standard error on the transformed scale
_LONG_STEP = 0.15
_RADIUS, _LARGEST_RADIUS = 1.0, 10.0
_CLIFF = 5.0  # a gradient for each subject that no start near a maximum has
_IMPOSSIBLE = -1e100  # below this log-likelihood, derivatives may have been cleared as overflowing
_CORNERED = 1e-3  # a radius that only a run of rejected steps leaves
_SLIGHT = 0.05  # of the largest curvature
_WINDOW = 20  # passes between two looks at whether a row is only creeping along a ridge

Guess = Callable[[Problem], Array]


class End:
    """How a row's search ended. These are plain integers, since NumPy is slow to compare with an Enum."""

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
        rows = np.arange(len(self.value))[rows]
        return Search(*(getattr(self, field.name).take(rows, axis=-1) for field in fields(Search)))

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
    """Above 1 if `move` is bolder than `step`. Below 1 it counts down the pause after an overshoot."""
    milestone: Array

    def take(self, rows: Indices) -> "_Pace":
        return _Pace(*(getattr(self, field.name).take(rows, axis=-1) for field in fields(_Pace)))


def maximise(
    problem: Problem, start: Array, effort: Effort, *, leap: bool = True, guess: Guess | None = None
) -> Search:
    """Climb from `start` (size, rows), dropping rows from the block as they finish.

    Without `leap`, no step heads for a boundary faster than Newton's own. `guess` gives other starts for
    the rows that theirs does not suit.
    """
    search, box = ascend(problem, start, effort, leap=leap, guess=guess), problem.space.box
    search.variance = variances(_within(search, box)[1] if box else search.information).max(axis=0)
    return search


def ascend(problem: Problem, start: Array, effort: Effort, *, leap: bool = True, guess: Guess | None = None) -> Search:
    """`maximise` without the variances, which are left infinite."""
    space, rows = problem.space, start.shape[1]
    x = space.confine(start.copy())
    result = Search(x, *problem.derivatives(x), np.full(rows, np.inf), np.full(rows, End.RUNNING))
    if guess:
        _mend_starts(problem, result, guess)
    result.end[~_finite(result.value, result.gradient, result.information)] = End.NO_START
    best, one_sample = result, len(problem.likelihood.batch.rows) == 1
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
        _plan(best, pace, improved, problem, effort, leap)
        if one_sample and best is not result:
            _join(best, result)
        if done % _WINDOW == 0 or done == effort.passes:
            _review(best, pace, space, effort, last=done == effort.passes)
        running = np.flatnonzero(best.end == End.RUNNING)
        if running.size < pace.row.size:
            if best is not result:
                result.put(pace.row, best)
            if not running.size:
                break
            best, pace, problem = best.take(running), pace.take(running), problem.take(running)
        improved = _try(problem, best, pace)
    return result


def _mend_starts(problem: Problem, search: Search, guess: Guess) -> None:
    """One outlying time can put a start so far down a cliff that Newton's method needs a hundred passes."""
    gentle = np.abs(search.gradient).max(axis=0) < _CLIFF * problem.likelihood.n
    rows = np.flatnonzero(~(gentle & (search.value > _IMPOSSIBLE)))
    if rows.size:
        part = problem.take(rows)
        x = problem.space.confine(guess(part))
        other = Search(x, *part.derivatives(x), search.variance[rows], search.end[rows])
        better = np.isfinite(other.value) & ~(other.value < search.value[rows])
        search.put(rows[better], other.take(better))


def _finite(value: Array, gradient: Array, information: Array) -> Flags:
    return np.isfinite(value + np.add.reduce(gradient + np.add.reduce(information))) & (value > _IMPOSSIBLE)


def _try(problem: Problem, best: Search, pace: _Pace) -> Flags:
    """Evaluate each row's next trial, and keep it where it is no worse."""
    trial = problem.space.confine(best.x + pace.move)
    value, gradient, information = problem.derivatives(trial, best.information.diagonal().T)
    improved = _finite(value, gradient, information) & (value >= best.value - 1e-14 * np.abs(value))
    new = (trial, value, gradient, information)
    where = True if np.count_nonzero(improved) == improved.size else improved
    for kept, found in zip((best.x, best.value, best.gradient, best.information), new, strict=True):
        np.copyto(kept, found, where=where)
    return improved


def _plan(best: Search, pace: _Pace, improved: Flags, problem: Problem, effort: Effort, leap: bool) -> None:
    """Choose each row's next move, or end its search."""
    space, was_boosted = problem.space, pace.boost > 2
    daring = _adapt(pace, improved)
    gradient, information = _within(best, space.box) if space.box else (best.gradient, best.information)
    step, gain, concave = newton_step(gradient, information, pace.radius)
    length = np.maximum.reduce(np.abs(step))
    # Near a maximum, a Newton step leaves an error of about its length times its size in standard errors.
    # Along a poorly determined direction the likelihood bends more, and the error is larger.
    size = np.sqrt(2 * gain)
    error = length * np.maximum(size, (length / _WELL_DETERMINED) ** 2 / size)
    close = (error < effort.shortcut) & (length < np.minimum(_SHORT_STEP, pace.radius / 2))
    close &= improved & concave
    if np.count_nonzero(close):
        np.copyto(best.x, space.confine(best.x + step), where=close)
        np.add(best.value, gain, out=best.value, where=close)
    running = best.end == End.RUNNING
    best.end[running & (close | (gain < _GAIN))] = End.MAXIMUM
    if np.count_nonzero(improved) < improved.size:
        stuck = (best.end == End.RUNNING) & ~improved & ((step * gradient).sum(axis=0) < _GAIN)
        best.end[stuck] = np.where(gain[stuck] < _STUCK_GAIN, End.MAXIMUM, End.STUCK)
    pace.move = step
    # Only a long step can be part of a slow approach to a boundary or of a drift along a ridge.
    daring &= (length > _LONG_STEP) & (best.end == End.RUNNING)
    if np.count_nonzero(daring):
        if leap and np.count_nonzero(pace.step):
            _extrapolate(step, pace, daring, was_boosted)
        _follow_edges(best.x, gradient, information, pace, daring, problem, leap)
    pace.step = step


def _adapt(pace: _Pace, improved: Flags) -> Flags:
    """Widen or narrow the radius after a trial, and say which rows may try a bold move next."""
    last_length = np.sqrt(np.add.reduce(pace.step * pace.step))
    radius = np.minimum(np.maximum(2 * last_length, pace.radius), _LARGEST_RADIUS)
    daring, boost = improved & (pace.boost >= 1), np.minimum(pace.boost + 1, 1)
    if np.count_nonzero(improved) < improved.size:
        # A bold move that overshot is followed by a few plain ones, and says nothing about the radius.
        overshot = ~improved & (pace.boost > 1)
        radius = np.where(improved, radius, np.where(overshot, pace.radius, np.minimum(last_length, pace.radius) / 4))
        boost[overshot] = -1
    pace.radius, pace.boost = radius, boost
    return daring


def _extrapolate(step: Array, pace: _Pace, daring: Flags, was_boosted: Flags) -> None:
    """Lengthen the coordinates that repeat their last step, as they do along a ridge that levels off."""
    steady = np.abs(step - pace.step) < 0.3 * np.abs(step)
    drifting = daring & (np.abs(step * steady).max(axis=0) > 0.4)
    if np.count_nonzero(drifting):
        pace.boost = np.where(drifting, np.where(was_boosted, 12.0, 5.0), pace.boost)
        pace.move = np.where(steady & drifting, step * pace.boost, step)


def _follow_edges(
    x: Array, gradient: Array, information: Array, pace: _Pace, daring: Flags, problem: Problem, leap: bool
) -> None:
    """Replace the move where a coordinate's slight influence shows that it is near the end of its range."""
    space, n = problem.space, problem.likelihood.n
    influence = np.abs(information.diagonal().T)
    slight = (influence < _SLIGHT * np.minimum(influence.max(axis=0), n)) & (influence > _GAIN) & daring
    if np.count_nonzero(slight):
        side = space.nearer_end(x)
        # A steady, steep rise inward is no levelling off: the boundary is then far below.
        side = side * (slight & (-side * gradient < np.maximum(2 * influence, 0.5)))
        move, usable = edge_step(gradient, information, side, pace.radius)
        usable &= side.any(axis=0) & (leap | ((side * move).max(axis=0) < 2))
        pace.move, pace.boost = np.where(usable, move, pace.move), np.where(usable, 2.0, pace.boost)


def _join(best: Search, result: Search) -> None:
    """With several starts on one sample, end those that have all but reached a peak that another has found."""
    peaks = np.flatnonzero(result.end == End.MAXIMUM)
    if peaks.size:
        peak = result.take([peaks[result.value[peaks].argmax()]])
        offset = best.x - peak.x
        drop = 0.5 * (offset * (peak.information[:, :, 0] @ offset)).sum(axis=0)
        # It is as far below the peak as the peak's own parabola predicts, so it is on that hill.
        joined = (np.abs(offset).max(axis=0) < 0.5) & (np.abs(peak.value - best.value - drop) < 0.2 * drop)
        if np.count_nonzero(joined):
            best.put(joined, peak)


def _within(best: Search, box: tuple[Array, Array]) -> tuple[Array, Array]:
    """The gradient and information with the coordinates that press against a limit held fixed."""
    held = ((best.x <= box[0]) & (best.gradient < 0)) | ((best.x >= box[1]) & (best.gradient > 0))
    return best.gradient * ~held, hold(best.information, held)


def _review(best: Search, pace: _Pace, space: Space, effort: Effort, *, last: bool) -> None:
    """End the rows that only creep, and after the last pass all the others."""
    running, progress = best.end == End.RUNNING, best.value - pace.milestone
    # A row that is held back from a real gain, as by a wall of NaN, also makes no progress, but is on no ridge.
    gradient, information = _within(best, space.box) if space.box else (best.gradient, best.information)
    blocked = (pace.radius < _CORNERED) & (newton_step(gradient, information, pace.radius)[1] >= _STUCK_GAIN)
    if last:
        best.end[running] = np.where(progress[running] < 100 * effort.creep, End.RIDGE, End.RISING)
        best.end[running & blocked] = End.STUCK
    else:
        best.end[running & (progress < effort.creep) & ~blocked] = End.RIDGE
    pace.milestone = best.value.copy()
