"""Fits to the observed sample that have no top, since the likelihood is highest in a limit of the model.

The way there is a curved ridge, on which each step gains less. A search ends on it when it runs out of passes, or
when the family's formulas run out of digits. Such an end is as good a fit as any maximum, provided that its height
is real.
"""

from contextlib import suppress

import numpy as np
from attrs import evolve

from curekit._contract.arrays import Array, Flags
from curekit._data.arranging import make_batch
from curekit._data.observations import Observations
from curekit._data.sample import Sample
from curekit._errors import PluginError
from curekit._fit.boundary import principal_directions
from curekit._fit.consistency import require_consistent
from curekit._fit.newton import Effort, End, Search, ascend
from curekit._fit.problem import Problem, Space
from curekit._model.likelihood import Likelihood
from curekit._registry import registry

_PATIENT = Effort(shortcut=1e-4, creep=1e-4, passes=300)  # as ready to see a ridge as a replicate's search is
_FOLLOWED = 3  # the highest may prove to lead to a spike, and the next to a ridge
_NO_HIGHER = 1e-4  # in log-likelihood: a search that is stuck so little above a maximum is stuck at that maximum
_FAR_OUT = 8.0  # nearer to the anchor than this, a formula that fails is wrong, and not short of digits
_BLUR, _REAL = 1e-3, 0.1  # the share by which event times are blurred, and the change that a real height allows
_AS_LIKELY = 0.5  # the fall in log-likelihood at one standard error
TOO_FAR = 3.0  # in standard errors, for a point that the likelihood puts within one of them
_NARROW = 1e4  # the ratio of the largest curvature to the smallest, from which a maximum may be a ridge
_POINTED = 4.0  # a curvature that is off by this factor from the variance of the scores is not that of an ordinary top
_PROBED = 2.0  # in standard errors: the distance over which the curvature of a pointed top is measured
_MOST_POINTS = 200  # of the searches' trail, since each costs a pass over the subjects


def follow_ridges(problem: Problem, search: Search, seen: Observations) -> None:
    """Go on with the searches that are unfinished above every maximum. Those whose height is real end on a ridge."""
    space = problem.space
    inside = search.found & ~space.degenerate(search.x).any(axis=0)
    higher = search.value > search.value[inside].max(initial=-np.inf) + _NO_HIGHER
    # If every search is stuck among ordinary values, the plugin is at fault.
    stuck = (search.end == End.STUCK) & (_far_out(search, space) | search.found.any())
    rows = np.flatnonzero(higher & (stuck | (search.end == End.RISING)))
    if not rows.size:
        return
    rows = rows[is_real(problem, search.take(rows), seen)]
    for row in rows[np.argsort(-search.value[rows])][:_FOLLOWED]:
        further = ascend(problem, Search.at(problem, search.x[:, [row]], search.curvature[:, [row]]), _PATIENT)
        if further.end[0] != End.NO_START and is_real(problem, further, seen)[0]:
            search.put([row], further)
        elif further.value[0] > search.value[row] + _AS_LIKELY:
            continue  # it was on its way to a spike
        search.end[row] = End.RIDGE
        return


def is_real(problem: Problem, search: Search, seen: Observations) -> Flags:
    """Whether each row keeps its log-likelihood when every exact time is replaced by a very short interval.

    A density that has shrunk to a spike on one event does not, and neither does a height that is only rounding error.
    """
    model, exact = problem.likelihood.model, seen.densities
    if not exact.any():
        return np.isfinite(search.value)
    half = exact * _BLUR * np.minimum(seen.exit - seen.entry, seen.exit[seen.event].std())
    width = np.where(exact, 2 * half, 1)
    background = None if seen.background is None else seen.background * width
    blurred = evolve(seen, opening=seen.opening - half, closing=seen.closing + half, exact=False, background=background)
    batch = make_batch(blurred, model.factor, keep_subjects=bool(model.predictors))
    value = Problem(Likelihood.of(model, batch), problem.space).value(search.x)
    return np.abs(value - seen.total(exact * np.log(width * model.factor)) - search.value) < _REAL


def pointed_top(problem: Problem, best: Search, weights: Array) -> Search:
    """`best`, or if it lies at a kink that a parameter moves, the same point with an information that holds.

    There the curvature is far too large, or so small that the top is taken for a ridge. So it is measured across a
    few standard errors, in the directions that the variance of the scores gives.
    """
    space, plugins = problem.space, problem.likelihood.model.candidate.plugins
    if all(map(registry().is_built_in, plugins)) or _far_out(best, space)[0]:
        return best
    scores, moving = problem.scores(best.x, best.curvature)[0], np.delete(np.arange(len(best.x)), space.fixed)
    information = np.nan_to_num(scores * weights @ scores.T)
    curvatures, directions = np.linalg.eigh(information[np.ix_(moving, moving)])
    ordinary = best.end[0] == End.MAXIMUM and _near_one(best.curvature[moving, 0] / information.diagonal()[moving])
    if ordinary or curvatures.min(initial=1) < 1:
        return best
    moves = _PROBED * np.eye(len(best.x))[:, moving] @ directions / np.sqrt(curvatures)
    falls = np.array([best.value[0] - problem.value(space.confine(best.x + side * moves)) for side in (1, -1)])
    shares = falls / (_PROBED**2 / 2)
    if not _near_one(shares):
        return best
    information = best.information.copy()
    information[moving[:, None], moving, 0] = directions * (curvatures * shares.mean(axis=0)) @ directions.T
    return Search(best.x, best.value, 0 * best.gradient, information, np.array([End.MAXIMUM]))


def _near_one(ratios: Array) -> bool:
    return bool(((ratios > 1 / _POINTED) & (ratios < _POINTED)).all())


def _far_out(search: Search, space: Space) -> Flags:
    return np.abs(search.x - space.anchor / space.scale).max(axis=0) > _FAR_OUT


def ridge_points(problem: Problem, search: Search, best: Search) -> Array:
    """The points (size, count) that show the extent of the ridge that `best` is on. There are none if it is on none.

    Across a very narrow ridge, the error of finite differences can pass for a curvature along it. The point then looks
    like a maximum, and only the other points that are as likely show that its standard errors are false.
    """
    space, none = problem.space, search.x[:, :0]
    directions = principal_directions(best, space)
    flat, curvatures = directions.flat[0], directions.curvatures[0]
    alone = directions.levelled | space.at_limit(best.x)
    if best.end[0] == End.RIDGE or flat.sum() > alone.sum():
        return _as_likely(problem, search, best)
    if flat.all() or curvatures.max() < _NARROW * curvatures[~flat].min():
        return none
    points = _as_likely(problem, search, best)
    errors = np.linalg.norm(directions.vectors[0][:, ~flat] / np.sqrt(curvatures[~flat]), axis=1, keepdims=True)
    return points if ((np.abs(points - best.x) > TOO_FAR * errors) & ~alone).any() else none


def _as_likely(problem: Problem, search: Search, best: Search) -> Array:
    """The points (size, count) that the searches passed and that are nearly as high as `best`, the highest first."""
    trail = np.hstack([*(problem.trail or ()), search.x])
    points = np.hstack([trail[:, :: 1 + trail.shape[1] // _MOST_POINTS], search.x])
    fall = best.value[0] - problem.value(points)
    kept = np.flatnonzero((np.abs(fall) < _AS_LIKELY) & ~problem.space.degenerate(points).any(axis=0))
    return points[:, kept[np.argsort(fall[kept])]]


def usable_point(problem: Problem, best: Search, others: Array, sample: Sample) -> Search:
    """`best`, or if the family's sampler or another of its formulas has run out of digits there, the highest of the
    `others` at which none has."""
    model, scale = problem.likelihood.model, problem.space.scale
    lower = others[:, problem.value(others) <= best.value[0]]
    for position, x in enumerate(np.hstack([best.x, lower]).T):
        with suppress(PluginError):
            require_consistent(model, x * scale[:, 0], sample)
            if not position:
                return best
            if (earlier := Search.at(problem, x[:, None], best.curvature)).found[0]:
                return evolve(earlier, end=np.array([End.RIDGE]))
    return best
