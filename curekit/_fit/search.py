"""The search for a maximum. Every fit, of the observed sample or of a replicate, goes through `maximise`.

A *row* is one sample with one start, and all the rows of a block are searched at once. A *pass* evaluates each
running row's log-likelihood, gradient and information. The search has four levels, from the inside out.

1. Newton's method (`newton.ascend`) carries a row to the nearest top, within a trust radius and the family's limits.
   Three things keep it from creeping. A step that would cross a *face*, such as a cure fraction of 0, ends on it. A
   step that falls off the side of a curved ridge is corrected and not retracted. Steps that repeat themselves along
   a ridge that levels off are replaced by one leap.

2. The gradient vanishes on every boundary, whether or not the likelihood is highest there. So a top with a flat
   direction is probed inward (`boundary.probe`), and the ascent resumes from any higher point.

3. Both are done on the rungs of a `Ladder`, which are ever dearer and truer versions of the same likelihood: rough
   nodes, fine nodes, the events themselves with fine nodes for the rest, and the subjects. A row starts on the
   first. It moves up when it reaches a top, or when the next rung shows that its own no longer resolves the
   likelihood, as at a sharp peak. It stops on the first rung that agrees with the one below, or has the events
   themselves. That is nearly always the second, after one pass. `confirm` then takes each subject's log-likelihood,
   which the statistics need anyway, and goes on with the subjects wherever their sum differs from the nodes'. Of
   several starts that reach one top on the nodes, only the first goes on.

4. The starts. The observed sample has many (`observed.py`). A replicate has one, at the observed fit, and further
   ones only where there is reason to doubt its maximum (`block.py`). One that the nodes led to a limit is searched
   again on the events. In both, a maximum inside the family's limits is preferred to one at them that is not much
   higher, and no model is left below the fit of a model that it contains. That fit is not sought for a sample in which
   all of a simple model's own starts reach one well-determined maximum.
"""

import math
from collections.abc import Callable, Hashable, Sequence

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.batch import Batch
from curekit._errors import Reason
from curekit._fit.boundary import probe
from curekit._fit.newton import IMPOSSIBLE, Effort, End, Search, ascend
from curekit._fit.problem import Problem, Space
from curekit._fit.stack import stack, stack_key
from curekit._model.calls import fault
from curekit._model.likelihood import Likelihood
from curekit._registry import registry

HIGHER = 1e-6  # a smaller difference in log-likelihood does not rank two maxima
_TOP_DIGITS = 4  # two searches that agree to these decimals, in place and in height, are at one top
_HANDICAP = 4.0  # in log-likelihood: a small sample often gains a little at a limit, by chance
_CLIFF = 5.0  # a gradient for each subject that no start near a maximum has
_OVERFLOWING = 300.0  # a search that is stuck this far out has met the end of the floats, and no fault of the family
_PROBINGS = 3  # a row may leave one false boundary for another, but seldom does
_ROUGH = Effort(shortcut=6e-2, creep=1e-3, passes=60, longest=0.12)  # one pass on fine nodes mends what is left

# Gaps in log-likelihood between two rungs at one point. An error of e puts a maximum off by about e standard errors.
_AGREED = 0.3  # the finer rung's error is then far smaller, and `confirm` catches the few where it is not
_MISLED = 5.0  # the coarser rung has made up its top, and the row starts afresh
_PROMISE = 10.0  # the finer rung's top is at most this many times the gap's square above the point
_CONFIRMED = 3e-4  # with the subjects: as much as a replicate's last step may be off
_TRIAL_SIZE, _MOST_LEEWAY = 700, 3.0  # those gaps are for this many subjects, and grow with the root of n up to this


@frozen(eq=False)
class Ladder:
    """One problem at rising cost and accuracy. The last rung has the subjects themselves."""

    rungs: Sequence[Problem]

    @classmethod
    def of(cls, problem: Problem, coarser: Sequence[Batch]) -> "Ladder":
        model = problem.likelihood.model
        return cls([*(evolve(problem, likelihood=Likelihood.of(model, batch)) for batch in coarser), problem])

    @classmethod
    def stacked(cls, ladders: Sequence["Ladder"]) -> "Ladder":
        """The rows of each ladder in turn. They must have the same `key`."""
        return cls([stack(rung) for rung in zip(*(each.rungs for each in ladders), strict=True)])

    @property
    def key(self) -> Hashable:
        """A block of one row has a key of its own, since a stack of those would pass for one sample's starts."""
        if len(self.subjects.likelihood.batch.rows) == 1:
            return self
        return stack_key(self.subjects), len(self.rungs), len(self.on_events().rungs)

    @property
    def subjects(self) -> Problem:
        return self.rungs[-1]

    @property
    def space(self) -> Space:
        return self.subjects.space

    def take(self, rows: Indices) -> "Ladder":
        return Ladder([rung.take(rows) for rung in self.rungs])

    def on_events(self) -> "Ladder":
        """The rungs that have the events themselves."""
        events = self.subjects.likelihood.batch.events
        return Ladder([rung for rung in self.rungs if rung.likelihood.batch.events == events])


def maximise(
    ladder: Ladder,
    start: Array,
    effort: Effort,
    *,
    guess: Callable[[Problem], Array] | None = None,
    expected: Array | None = None,
    rival: Search | None = None,
) -> Search:
    """The maximum that each row's `start` (size, rows) leads to.

    `guess` gives other starts to the rows that theirs does not suit. `expected` is the information near the rows' tops,
    which makes a better first step than its own far from it. With `rival`, the maxima that are already known,
    a row is given up as soon as it leads to its rival or cannot beat it.
    """
    space, rungs = ladder.space, ladder.rungs
    if expected is None:
        search = Search.at(rungs[0], start)
    else:
        search = Search.at(evolve(rungs[0], likelihood=evolve(rungs[0].likelihood, curved=False)), start)
        search.information[:] = expected
    if guess:
        _mend_starts(ladder, search, guess)
    start = search.x.copy()
    rows: Indices = np.arange(len(search.value))
    if rival:
        rival = evolve(rival, x=np.where(rival.found, rival.x, np.nan), value=merit(rival, space))
    exact, leaders = ladder.on_events().rungs, rows.copy()
    if rungs[0] in exact:
        return _to_the_top(rungs[0], search, effort, rival)
    # The next rung probes any boundary, unless a rival has the row given up before it.
    (_to_the_top if rival else ascend)(rungs[0], search, _ROUGH, rival, rungs[1])
    for level, rung in enumerate(rungs[1:], start=2):
        if rival:
            rows = _contenders(rung, search, rival, rows[search.end[rows] != End.BEATEN])
        if not rows.size:
            break
        part, coarse = rung.take(rows), search.take(rows)
        fine = Search.at(part, coarse.x, coarse.curvature)
        gap = coarse.value - fine.value
        if (misled := np.flatnonzero(~(gap < _MISLED) | (fine.end == End.NO_START))).size:
            fine.put(misled, Search.at(part.take(misled), start[:, rows[misled]]))
        own_events = rung in exact
        finer = None if own_events else rungs[level].take(rows)
        search.put(rows, _to_the_top(part, fine, effort, rival and rival.take(rows), finer))
        rows = rows[~(fine.found & (own_events | (coarse.found & (np.abs(gap) < _AGREED * _leeway(rung)))))]
        if rows.size and rival is None and len(rung.likelihood.batch.rows) == 1:
            leaders[rows] = rows[_leaders(search.take(rows), space)]
            rows = np.unique(leaders[rows])
    return search.take(leaders)


def _leaders(search: Search, space: Space) -> Indices:
    """For each of one sample's starts, the first that has reached the same top, and so can go on for them all."""
    tops, first = np.vstack([space.straight(search.x), search.value]).round(_TOP_DIGITS).T, dict[object, int]()
    return np.array([first.setdefault(tuple(top) if search.found[row] else row, row) for row, top in enumerate(tops)])


def merit(search: Search, space: Space) -> Array:
    """What ranks maxima: their log-likelihood, less a handicap for those at a limit where the family degenerates."""
    return np.where(search.found, search.value - _HANDICAP * space.degenerate(search.x).any(axis=0), -np.inf)


def confirm(subjects: Problem, search: Search, effort: Effort) -> tuple[Array, Array]:
    """Each subject's log-likelihood (rows, subjects) and their sums. A row whose sum differs from the value
    that its search found is first searched again."""
    pointwise, loglik = subjects.pointwise(search.x)
    rows = np.flatnonzero(search.found & ~(np.abs(loglik - search.value) < _CONFIRMED * _leeway(subjects)))
    if rows.size:
        part = subjects.take(rows)
        again = Search.at(part, search.x[:, rows], search.curvature[:, rows])
        search.put(rows, _to_the_top(part, again, effort))
        pointwise[rows], loglik[rows] = part.pointwise(again.x)
    return pointwise, loglik


def confirmed(subjects: Problem, search: Search, effort: Effort) -> Search:
    """What `confirm` makes of the searches from one sample's starts, with one sum over its subjects for each top."""
    leaders = _leaders(search, subjects.space)
    rows = np.unique(leaders[search.found])
    gap = subjects.value(search.x[:, rows]) - search.value[rows] if rows.size else rows
    if (rows := rows[~(np.abs(gap) < _CONFIRMED * _leeway(subjects))]).size:
        again = Search.at(subjects, search.x[:, rows], search.curvature[:, rows])
        search.put(rows, _to_the_top(subjects, again, effort))
    return search.take(leaders)


def _leeway(problem: Problem) -> float:
    """A large sample's peak is narrow, so the same gap moves it by fewer standard errors."""
    return min(max(math.sqrt(problem.likelihood.n / _TRIAL_SIZE), 1), _MOST_LEEWAY)


def _to_the_top(
    problem: Problem, search: Search, effort: Effort, rival: Search | None = None, finer: Problem | None = None
) -> Search:
    """Ascend, and resume from inside wherever a boundary proves not to be the maximum."""
    resumed, rows = ascend(problem, search, effort, rival, finer), np.arange(len(search.value))
    for _ in range(_PROBINGS):
        risen, inside = probe(problem, resumed)
        if not risen.size:
            break
        rows, problem = rows[risen], problem.take(risen)
        rival, finer = rival and rival.take(risen), finer and finer.take(risen)
        search.put(rows, resumed := ascend(problem, Search.at(problem, inside), effort, rival, finer))
    return search


def _mend_starts(ladder: Ladder, search: Search, guess: Callable[[Problem], Array]) -> None:
    """One outlying time can put a start so far down a cliff that Newton's method needs a hundred passes."""
    gentle = np.abs(search.gradient).max(axis=0) < _CLIFF * ladder.subjects.likelihood.n
    rows = np.flatnonzero(~(gentle & (search.value > IMPOSSIBLE)))
    if rows.size:
        other = Search.at(ladder.rungs[0].take(rows), guess(ladder.subjects.take(rows)))
        better = np.isfinite(other.value) & ~(other.value < search.value[rows])
        search.put(rows[better], other.take(np.flatnonzero(better)))


def _contenders(rung: Problem, search: Search, rival: Search, rows: Indices) -> Indices:
    """The rows that a search on this rung might raise above their rivals. The others are given up."""
    if not rows.size:
        return rows
    value = rung.take(rows).value(search.x[:, rows])
    hopeless = search.found[rows] & (value + _PROMISE * (value - search.value[rows]) ** 2 < rival.value[rows] + HIGHER)
    search.end[rows[hopeless]] = End.BEATEN
    return rows[~hopeless]


def accept_steps(problem: Problem, search: Search) -> None:
    """Without an exact event the likelihood is a probability, so a row that keeps rising is near its bound.

    That is a curve that falls in one step between two visits. It is a boundary, and no failure.
    """
    if problem.bounded:
        search.end[rising(search)] = End.RIDGE


def rising(search: Search) -> Flags:
    """The rows that ran out of passes, or of floats, on their way up."""
    return (search.end == End.RISING) | ((search.end == End.STUCK) & (np.abs(search.x).max(axis=0) > _OVERFLOWING))


def failure_reason(problem: Problem, search: Search, row: int) -> Reason:
    """Why a search found no maximum."""
    family, end, value = problem.likelihood.model.family, search.end[row], search.value[row]
    if problem.faults:
        return problem.faults[0]
    if rising(search)[row]:
        return Reason(f"The likelihood of '{family.name}' keeps rising without a maximum: the data are too few for it.")
    if np.isneginf(value) and problem.space.fixed:
        return Reason("At the values of --fixed, some of the times have a probability of 0. Try less extreme ones.")
    if not registry().is_built_in(structure := problem.likelihood.model.structure.plugin):
        return Reason.of(fault(structure, f"or family '{family.name}' gave no finite, smooth likelihood to maximise"))
    if end == End.STUCK:
        return Reason.of(fault(family, "returned NaN, or a likelihood that is not smooth, on the way to its maximum"))
    if np.isneginf(value):
        return Reason(f"Family '{family.name}' gives some of the times a probability of 0 at every starting point.")
    return Reason.of(fault(family, "returned NaN or infinity at every starting point"))
