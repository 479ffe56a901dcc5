"""Choosing among the maxima that the starts of an observed sample have led to."""

import numpy as np
from attrs import evolve

from curekit._contract.arrays import Array, Flags
from curekit._data.sample import Sample
from curekit._fit.newton import Effort, End, Search, ascend, variances
from curekit._fit.problem import Problem, Space
from curekit._fit.ridges import is_real
from curekit._fit.search import Ladder, maximise, merit

# The starts need only find their hills. The one that is chosen is then climbed to the top.
THOROUGH = Effort(shortcut=1e-4, creep=1e-5, passes=300)
POLISH = Effort(shortcut=1e-8, creep=1e-5, passes=4)
_RIVAL_GAP = 20.0  # in log-likelihood: a maximum further down will not be a replicate's highest
_SAME_HEIGHT, _RIVAL_APART = 1e-7, 1e-3  # in log-likelihood: equal but for rounding, and surely not the same maximum
_MOST_RIVALS = 2  # each is another start for every replicate
_POLISHABLE = 100.0  # with a larger variance, a few more steps would only drift
_DETERMINED = 0.25  # a variance: with a larger one, even starts that agree may have missed a maximum


def are_unanimous(search: Search) -> bool:
    """Whether every start has led to one well-determined maximum."""
    at_top = (search.end == End.MAXIMUM).all() and np.ptp(search.x, axis=1).max() < _RIVAL_APART
    return bool(at_top and variances(search.information).max() < _DETERMINED)


def _regular(search: Search, space: Space, floor: float) -> Flags:
    """The maxima that reach `floor` and at which the family does not degenerate."""
    return search.found & ~space.degenerate(search.x).any(axis=0) & (search.value > floor - _SAME_HEIGHT)


def keep_above(problem: Problem, search: Search, inner: Array) -> float:
    """Climb from the best nested fit itself if no start has matched it. Returns its log-likelihood."""
    values = np.nan_to_num(problem.value(problem.space.confine(inner)), nan=-np.inf, neginf=-np.inf)
    if not _regular(search, problem.space, float(values.max())).any():
        worst = np.argmin(np.where(np.isfinite(search.value), search.value, -np.inf))
        search.put([worst], maximise(Ladder([problem]), inner[:, [values.argmax()]], THOROUGH))
    return float(values.max())


def refreshed(problem: Problem, best: Search) -> Search:
    """Climb the last steps to the maximum, and take the derivatives there afresh."""
    fresh = Search.at(problem, best.x, best.curvature)
    if not fresh.found[0]:
        return best
    if variances(best.within(problem.space)[1]).max() < _POLISHABLE:
        polished = ascend(problem, fresh.take([0]), POLISH)
        if polished.end[0] == End.MAXIMUM:
            return polished
        return evolve(fresh, end=np.array([End.RIDGE]))  # rounding error or a kink made it look like a top
    return evolve(fresh, end=best.end)


def choose_maximum(problem: Problem, search: Search, floor: float, sample: Sample) -> int | None:
    """The highest maximum. One at a limit must be much higher, and no spike, if another reaches `floor`."""
    if not search.found.any():
        return None
    values = np.where(search.found, search.value, -np.inf)
    if (inside := _regular(search, problem.space, floor)).any():
        values = merit(search, problem.space)
        if (rows := np.flatnonzero(values > values[inside].max())).size:
            values[rows[~is_real(problem, search.take(rows), sample.seen)]] = -np.inf
    # The first of equals, so that rounding does not choose among them.
    return int(np.argmax(values > values.max() - _SAME_HEIGHT))


def rival_maxima(search: Search, chosen: int, space: Space) -> Array:
    rows, near = [chosen], _regular(search, space, search.value[chosen] - _RIVAL_GAP)
    for row in np.argsort(-search.value):
        if near[row] and np.abs(search.value[rows] - search.value[row]).min() > _RIVAL_APART:
            rows.append(int(row))
    return search.x[:, rows[1 : 1 + _MOST_RIVALS]] * space.scale
