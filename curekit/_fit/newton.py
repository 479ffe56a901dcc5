"""Newton's method on every row of a block at once, up to the nearest top. Rows are on the last axis.

`search.py` tells where this stands in the whole search. Lengths are in the optimiser's coordinates, in which a change
of 1 matters to one subject. Gains are in log-likelihood.
"""

from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from attrs import define, frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._fit.problem import Problem, Space

# When to stop.
_NO_GAIN = 1e-9  # a step that promises less is not worth taking
_STUCK_GAIN = 1e-3  # where no step goes uphill, the point is a maximum if they promised less than this
_SHORT_STEP = 0.05  # within this distance the likelihood is taken to be nearly a parabola
_WELL_DETERMINED = 0.2  # a standard error above which it bends more than that
_WINDOW = 20  # passes between two looks at whether a row only creeps along a ridge
_LAST_WINDOW = 100  # when the passes run out, this many times the usual creep still counts as a ridge

# When to give up beside a rival, a maximum that is already known.
_SAME_PEAK = 0.2  # a step that ends this near it leads to it
_LAST_GAIN = 1e-3  # a step that promises less is one of the last
_RIDGE_GAIN = 30.0  # along a ridge, what is left to gain can be many times what one step promises
_NO_HIGHER = 2e-4  # a top that is higher by less than this is not worth the passes

# When to give up on nodes.
_CHECK_EVERY = 5  # passes between two comparisons with finer ones. An ordinary search is over by then
_RESOLVED = 0.03  # a larger error can lead a search astray, once it also exceeds what the step promises

# How far to trust a step.
_FIRST_RADIUS, _LARGEST_RADIUS = 1.0, 10.0
_WIDEN, _NARROW = 2.0, 0.25  # the next radius over the length of a step that was accepted, or rejected
_CORNERED = 1e-3  # a radius that only a run of rejected steps leaves

# Leaps along a ridge that levels off, where Newton's steps keep one length for twenty passes.
_DRIFT, _STEADY = 0.4, 0.3  # a drift is a step this long that differs from the last by less than this share
_LATE_GAIN, _LATE_DRIFT = 0.03, 0.1  # with little left to gain a shorter one counts, such as a small group's logit
_FIRST_LEAP, _NEXT_LEAP = 5.0, 12.0  # in steps
_PAUSE = 2  # plain steps after a leap that overshot

# Faces.
_FAR_GAIN = 2.0  # with this much to gain in one coordinate, the parabola says nothing yet about a face
_ON_FACE = -11.0  # the log of a distance from a face at which rounding hides the curvature across it
_ARRIVED = -24.0  # the log of what is left to gain where a step to a face ends: far below every tolerance

# Floating point.
_ROUNDING = 1e-14  # a relative fall in log-likelihood that is no fall
_FLOOR = 1e-8  # added to every curvature, so that a flat direction gives a small step and not 0/0
_LEAST_FLOOR = 1e-12  # it falls to this where coefficients diverge, which would otherwise creep
IMPOSSIBLE = -1e100  # below this log-likelihood, derivatives may have been cleared as overflowing


class End:
    """How a row's search ended. These are plain integers, since NumPy is slow to compare with an Enum."""

    RUNNING, MAXIMUM, RIDGE, NO_START, STUCK, RISING, BEATEN, UNRESOLVED = range(8)


@frozen
class Effort:
    """How hard to search."""

    shortcut: float
    """Take the last step unchecked if it should end within this many standard errors of the maximum."""
    creep: float
    """A gain below this over a window of passes ends the search, on a ridge."""
    passes: int
    longest: float = _SHORT_STEP
    """No longer step is taken unchecked."""


class _Rows:
    """A record of arrays that have rows on their last axis."""

    def take(self, rows: Indices | list[int]) -> Self:
        return type(self)(**{name: values.take(rows, axis=-1) for name, values in vars(self).items()})

    def put(self, rows: Any, other: Self) -> None:
        for name, values in vars(self).items():
            values[..., rows] = getattr(other, name)


@define(eq=False, slots=False)
class Search(_Rows):
    """The best point so far of each row."""

    x: Array
    value: Array
    gradient: Array
    information: Array
    end: Indices

    @classmethod
    def at(cls, problem: Problem, x: Array, curvature: Array | None = None) -> "Search":
        """One pass over the data. `curvature` is the information's diagonal at a nearby point."""
        x = problem.space.confine(x)
        value, gradient, information = problem.derivatives(x, curvature)
        sound = np.isfinite(value + np.add.reduce(gradient + np.add.reduce(information))) & (value > IMPOSSIBLE)
        if not sound.all():
            gradient[:, ~sound], information[:, :, ~sound] = 0, 0
        return cls(x, value, gradient, information, np.where(sound, End.RUNNING, End.NO_START))

    @classmethod
    def of_height(cls, value: float, size: int, rows: int) -> "Search":
        """A rival that is at no point."""
        nowhere = np.full((size, size, rows), np.nan)
        return cls(nowhere[0], np.full(rows, value), nowhere[0], nowhere, np.full(rows, End.MAXIMUM))

    @property
    def found(self) -> Flags:
        return self.end <= End.RIDGE

    @property
    def curvature(self) -> Array:
        return self.information.diagonal().T

    def within(self, space: Space) -> tuple[Array, Array]:
        """The gradient and information with the coordinates that press against a limit held fixed."""
        if not space.box:
            return self.gradient, self.information
        held = ((self.x <= space.box[0]) & (self.gradient < 0)) | ((self.x >= space.box[1]) & (self.gradient > 0))
        return _hold(self.gradient, self.information, held)


@define(eq=False, slots=False)
class _Pace(_Rows):
    """What each running row remembers of its last passes."""

    row: Indices
    step: Array
    """The last Newton step."""
    radius: Array
    leap: Array
    """How many such steps the last move was. Below 1, it counts down the pause after an overshoot."""
    corrected: Flags
    """Whether the last move was the correction of a rejected one."""
    milestone: Array
    """The value at the start of this window."""


class _Step(NamedTuple):
    step: Array
    """The step in `Space.straight` coordinates."""
    move: Array
    """The change in x that makes it."""
    gain: Array
    """What a full step, with no radius, promises."""
    rise: Array
    """What this step would gain along the tangent."""
    concave: Flags


def ascend(
    problem: Problem, search: Search, effort: Effort, rival: Search | None = None, finer: Problem | None = None
) -> Search:
    """Carry each row of `search` uphill, in place, dropping rows from the block as they finish.

    A row that heads for its `rival` ends as BEATEN, and one whose value differs in a `finer` problem as UNRESOLVED.
    """
    rows, bounded = len(search.value), problem.bounded
    radius, corrected = np.full(rows, _FIRST_RADIUS), np.zeros(rows, dtype=bool)
    pace = _Pace(np.arange(rows), np.zeros_like(search.x), radius, np.ones(rows), corrected, search.value.copy())
    best, trial, accepted = search, search, search.end == End.RUNNING
    for done in range(1, effort.passes + 1):
        target, gain = _plan(problem.space, best, trial, accepted, pace, effort)
        if bounded:
            # The way to a step between two visits is long and curved, and gains ever less.
            best.end[(best.end == End.RUNNING) & problem.steep(best.x)] = End.RISING
        if rival:
            _meet(problem.space, best, rival.take(pace.row), target, gain, accepted)
        if problem.trail is not None and done % _CHECK_EVERY == 0:
            problem.trail.append(best.x.copy())
        if finer and done % _CHECK_EVERY == 0 and (going := np.flatnonzero(best.end == End.RUNNING)).size:
            error = np.abs(finer.take(pace.row[going]).value(best.x[:, going]) - best.value[going])
            best.end[going[error > np.maximum(gain[going], _RESOLVED)]] = End.UNRESOLVED
        if done % _WINDOW == 0 or done == effort.passes:
            if rival:
                hope = best.value + _RIDGE_GAIN * np.maximum(best.value - pace.milestone, gain)
                best.end[(best.end == End.RUNNING) & (hope < rival.value[pace.row])] = End.BEATEN
            _review(best, pace, gain, effort, last=done == effort.passes)
        running = np.flatnonzero(best.end == End.RUNNING)
        if running.size < pace.row.size:
            if best is not search:
                search.put(pace.row, best)
            if not running.size:
                break
            best, pace, problem, target = (
                best.take(running),
                pace.take(running),
                problem.take(running),
                target.take(running, axis=1),
            )
        trial = Search.at(problem, target, best.curvature)
        accepted = (trial.end == End.RUNNING) & (trial.value >= best.value - _ROUNDING * np.abs(trial.value))
        where = True if accepted.all() else accepted
        for name in ("x", "value", "gradient", "information"):
            np.copyto(getattr(best, name), getattr(trial, name), where=where)
    return search


def _plan(
    space: Space, best: Search, trial: Search, accepted: Flags, pace: _Pace, effort: Effort
) -> tuple[Array, Array]:
    """Each row's next trial, and the gain that a full step promises. Rows that have arrived are ended.

    The next trial is a Newton step from the best point, unless the row leaps along a ridge or corrects its last trial.
    """
    any_rejected, last_length = not accepted.all(), np.sqrt(np.add.reduce(pace.step * pace.step))
    # Where covariates separate the cured, their coefficients grow without end, and only ever longer steps keep up.
    largest = np.maximum.reduce(np.abs(best.x[space.coefficients]), initial=_LARGEST_RADIUS)
    radius = np.minimum(np.maximum(_WIDEN * last_length, pace.radius), largest)
    leap, correcting = np.minimum(pace.leap + 1, 1), np.zeros(accepted.shape, dtype=bool)
    if any_rejected:
        correction, correcting = _correct(space, best, trial, ~accepted & ~pace.corrected)
        # A leap that overshot says nothing about the radius, and a step that is being corrected may yet prove good.
        narrowed = np.where(correcting | (pace.leap > 1), pace.radius, _NARROW * np.minimum(last_length, pace.radius))
        radius = np.where(accepted, radius, narrowed)
        leap[~accepted & (pace.leap > 1)] = 1 - _PAUSE
    newton = _step(space, best.x, *best.within(space), radius)
    step = newton.step
    target: Array = best.x + newton.move
    _end_arrivals(space, best, newton, accepted, radius, effort)
    least = np.where(newton.gain < _LATE_GAIN, _LATE_DRIFT, _DRIFT)
    if np.count_nonzero(last_length > least * (1 - _STEADY)):
        target, leap = _leap(best, newton, accepted, pace, target, leap, least)
    if any_rejected and correcting.any():
        target[:, correcting] = correction
        step, leap = np.where(correcting, pace.step, step), np.where(correcting, pace.leap, leap)
    pace.radius, pace.step, pace.leap, pace.corrected = radius, step, leap, correcting
    return target, newton.gain


def _end_arrivals(space: Space, best: Search, newton: _Step, accepted: Flags, radius: Array, effort: Effort) -> None:
    """End the rows that have nothing left to gain. One that is a short step from its top takes that step unchecked."""
    running, gain = best.end == End.RUNNING, newton.gain
    # Near a maximum, a step leaves an error of about its length times its size in standard errors.
    length, size = np.maximum.reduce(np.abs(newton.move)), np.sqrt(2 * gain)
    error = length * np.maximum(size, (length / _WELL_DETERMINED) ** 2 / size)
    short = (error < effort.shortcut) & (length < np.minimum(effort.longest, radius / 2))
    close = running & accepted & newton.concave & short
    if close.any():
        np.copyto(best.x, space.confine(best.x + newton.move), where=close)
        np.add(best.value, gain, out=best.value, where=close)
    best.end[close | (running & (gain < _NO_GAIN))] = End.MAXIMUM
    if not accepted.all():
        stuck = running & ~accepted & (newton.rise < _NO_GAIN)
        best.end[stuck] = np.where(gain[stuck] < _STUCK_GAIN, End.MAXIMUM, End.STUCK)


def _leap(
    best: Search, newton: _Step, accepted: Flags, pace: _Pace, target: Array, leap: Array, least: Array
) -> tuple[Array, Array]:
    """Lengthen the move in the coordinates whose steps repeat themselves. Returns the targets and the leaps."""
    step = newton.step
    steady = (np.abs(step - pace.step) < _STEADY * np.abs(step)) & (step == newton.move)
    drifting = accepted & (pace.leap >= 1) & (np.maximum.reduce(np.abs(step * steady)) > least)
    if not drifting.any():
        return target, leap
    leap = np.where(drifting, np.where(pace.leap > 1, _NEXT_LEAP, _FIRST_LEAP), leap)
    return np.where(steady & drifting, best.x + leap * step, target), leap


def _correct(space: Space, best: Search, trial: Search, rejected: Flags) -> tuple[Array, Flags]:
    """Corrected points for trials that went downhill, and which rows have one that should beat their best.

    A straight step along a curved ridge falls off its side. The coordinate that moved most stays where the
    step put it, and the others climb back.
    """
    correcting, rows = np.zeros_like(rejected), np.flatnonzero(rejected & (trial.end == End.RUNNING))
    if not rows.size:
        return trial.x[:, :0], correcting
    trial = trial.take(rows)
    moved = np.abs(trial.x - best.x[:, rows])
    longest = moved.max(axis=0)
    gradient, information = _hold(*trial.within(space.take(rows)), moved == longest)
    step, concave = solve(information, gradient[:, None])
    step = step[:, 0]
    promising = concave & (trial.value + 0.5 * (step * gradient).sum(axis=0) > best.value[rows])
    promising &= np.abs(step).max(axis=0) < longest
    correcting[rows[promising]] = True
    return (trial.x + step)[:, promising], correcting


def _step(space: Space, x: Array, gradient: Array, information: Array, radius: Array) -> _Step:
    """A Newton step within about `radius`.

    Towards a face the likelihood levels off in x, but is nearly a parabola in the distance from that face. So the
    step is taken in `Space.straight` coordinates, and if it would cross a face it ends on it.
    """
    depth = space.inward * (x - space.knee)
    near = np.logical_and.reduce(gradient * gradient <= 2 * _FAR_GAIN * (np.abs(information.diagonal().T) + _FLOOR))
    bent = (space.inward != 0) & (np.abs(depth) < -_ON_FACE) & near
    if not bent.any():
        step, gain, concave = _newton(gradient, information, radius)
        return _Step(step, step, gain, np.add.reduce(step * gradient), concave)
    odds, inward = np.exp(np.where(bent, depth, 0)), space.inward * bent
    distance, stretch = np.log1p(odds), 1 + bent / odds
    information = information + _identity(len(x)) * (inward * gradient / (1 + odds))
    gradient = gradient * stretch
    step, gain, concave = _newton(gradient, information * (stretch * stretch[:, None]), radius)
    used = -inward * step / distance
    if arrives := np.fmax.reduce(used, axis=None) >= 1:
        step /= (most := np.maximum(np.maximum.reduce(used), 1))
    ends = np.log(np.expm1(distance + inward * step))
    if arrives:
        ends = np.where(used >= most, _ARRIVED - np.log(np.maximum(np.abs(gradient), 1)), ends)
    return _Step(step, np.where(bent, inward * (ends - depth), step), gain, np.add.reduce(step * gradient), concave)


def _newton(gradient: Array, information: Array, radius: Array) -> tuple[Array, Array, Flags]:
    """An uphill step within about `radius`, the gain that a full step promises, and whether that is a maximum."""
    floor = np.maximum(_FLOOR * np.minimum(_LARGEST_RADIUS / radius, 1) ** 2, _LEAST_FLOOR)
    solution, concave = solve(information, gradient[:, None], floor)
    step = solution[:, 0]
    gain = 0.5 * np.add.reduce(step * gradient)
    hard = np.flatnonzero(~(concave & (np.maximum.reduce(np.abs(step)) <= radius)))
    if hard.size:
        # Each principal direction is taken apart, so that a flat or convex one does not hold back the rest.
        curvatures, directions = np.linalg.eigh(information[:, :, hard].transpose(2, 0, 1))
        slopes = np.vecdot(directions.mT, gradient.T[hard, None])
        lengths, reach = slopes / (np.abs(curvatures) + floor[hard, None]), radius[hard, None]
        step[:, hard] = np.vecdot(directions, np.maximum(np.minimum(lengths, reach), -reach)[:, None]).T
        gain[hard] = 0.5 * np.vecdot(slopes, lengths)
    return step, gain, concave


def _meet(space: Space, best: Search, rival: Search, target: Array, gain: Array, accepted: Flags) -> None:
    """End the rows that head for their rival, and those that are all but at a top which is no higher."""
    running = accepted & (best.end == End.RUNNING)
    best.end[running & (gain < _LAST_GAIN) & (best.value + _RIDGE_GAIN * gain < rival.value + _NO_HIGHER)] = End.MAXIMUM
    best.end[running & (np.abs(space.straight(target) - space.straight(rival.x)).max(axis=0) < _SAME_PEAK)] = End.BEATEN


def _review(best: Search, pace: _Pace, gain: Array, effort: Effort, *, last: bool) -> None:
    """End the rows that only creep, and after the last pass all the others."""
    running = best.end == End.RUNNING
    creeping = best.value - pace.milestone < effort.creep * (_LAST_WINDOW if last else 1)
    # A row that is held back from a real gain, as by a wall of NaN, also makes no progress, but is on no ridge.
    blocked = (pace.radius < _CORNERED) & (gain >= _STUCK_GAIN)
    if last:
        best.end[running] = np.where(blocked[running], End.STUCK, End.RISING)
    best.end[running & creeping & ~blocked] = End.RIDGE
    pace.milestone = best.value.copy()


def variances(information: Array) -> Array:
    """The variance of each coordinate, (size, rows). It is infinite where the point is no strict maximum."""
    inverse, concave = solve(information, np.broadcast_to(_identity(len(information)), information.shape))
    return np.where(concave, inverse.diagonal().T, np.inf)


def _hold(gradient: Array, information: Array, held: Flags) -> tuple[Array, Array]:
    """The gradient and information under which a step leaves the `held` coordinates (size, rows) where they are."""
    if not held.any():
        return gradient, information
    return gradient * ~held, information * ~(held | held[:, None]) + _identity(len(held)) * held


@cache
def _identity(size: int) -> Array:
    return np.eye(size)[:, :, None]


def solve(information: Array, right: Array, floor: Array | float = _FLOOR) -> tuple[Array, Flags]:
    """The solutions, and where the information is positive definite.

    Gauss–Jordan elimination of all rows at once is far faster than LAPACK on 3 × 3 systems.
    """
    size = len(information)
    table = np.concatenate([information, right], axis=1)
    pivots = np.empty((size, table.shape[2]))
    for j in range(size):
        unit_row = table[j, j + 1 :] / np.add(table[j, j], floor, out=pivots[j])
        table[:, j + 1 :] -= table[:, j, None] * unit_row
        table[j, j + 1 :] = unit_row
    return table[:, size:], np.minimum.reduce(pivots) > 0
