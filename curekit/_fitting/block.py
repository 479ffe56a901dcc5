"""Fitting a model to a block of replicates."""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._fitting.boundary import climb, on_boundary, settle
from curekit._fitting.newton import Effort, End, Search, ascend
from curekit._fitting.observed import Fit
from curekit._fitting.outcome import failure_reason
from curekit._fitting.problem import Problem
from curekit._fitting.starts import own_starts, scattered_starts
from curekit._fitting.step import variances
from curekit._model.likelihood import Likelihood
from curekit._sample.batch import Batch

EFFORT = Effort(shortcut=3e-4, creep=1e-4, passes=160)
_ROUGH = Effort(shortcut=1e-2, creep=1e-4, passes=10)
_DOUBT = 1.0  # a variance on the transformed scale
# Further than this from the anchor, a coordinate may be on or near a boundary.
_NEAR_EDGE = 3.0


@frozen(eq=False)
class BlockFit:
    """A model's fit to each row of a block.

    A row that failed holds NaN, except that its point is the observed fit's: a family may refuse NaN.
    """

    observed: Fit
    problem: Problem
    search: Search
    pointwise: Array
    """(rows, subjects), in the unit of time of the fit."""
    loglik: Array
    """Their sums."""
    boundary: Flags
    failures: dict[int, str]
    """The reason for each row that failed."""

    @property
    def points(self) -> Array:
        return self.search.x * self.problem.space.scale

    def estimates(self, rows: Flags) -> dict[str, Array]:
        """The estimates that statistics see."""
        return self.observed.model.estimates(settle(self.search.take(rows), self.observed.search, self.problem.space))

    def scores_and_information(self, rows: Flags) -> tuple[Array, Array]:
        """(rows, size, subjects) and (rows, size, size), in the scaled coordinates."""
        problem, search = self.problem.take(rows), self.search.take(rows)
        curvature, scale = search.information.diagonal().T, problem.space.scale
        free = ~problem.space.at_limit(search.x)
        information = problem.derivatives(search.x, curvature)[2]
        information = np.where(np.isfinite(information), information, search.information) * (free & free[:, None])
        scores = problem.likelihood.scores(search.x * scale, problem.steps(search.x, curvature))
        return scores * (scale * free).T[:, :, None], information.transpose(2, 0, 1)


def fit_block(fit: Fit, batch: Batch, sketch: Batch | None, start: Array, inner: Sequence[Array] = ()) -> BlockFit:
    """Fit the model of `fit` to every row, from the point `start` (size, 1).

    `sketch` is the batch's, if it has one. `inner` holds the fits to these rows of the candidates nested in
    the model, as its own points.
    """
    problem, scale = Problem(Likelihood.of(fit.model, batch), fit.space), fit.space.scale
    rows = len(batch.rows)
    starts = np.repeat(start / scale, rows, axis=1)
    search = climb(problem, _approach(fit, sketch, starts) if sketch else starts, EFFORT, own_starts)
    if sketch and (misled := np.flatnonzero(~search.found)).size:
        # A sketch lacks the earliest and the latest time, which its maximum may make impossible.
        search.put(misled, climb(problem.take(misled), starts[:, misled], EFFORT, own_starts))
    failed = np.flatnonzero(~search.found)
    for other in fit.cold_starts.T if failed.size else ():
        _challenge(problem, search, failed, _everywhere(other / scale[:, 0], failed))
    for doubtful, other in _second_opinions(fit, problem, search):
        _challenge(problem, search, doubtful, other)
    for rival in pull_inside(fit, fit.rivals).T:
        _challenge(problem, search, np.arange(rows), _everywhere(rival / scale[:, 0], np.arange(rows)))
    for points in inner:
        lower = np.flatnonzero(problem.value(points / scale) > np.where(search.found, search.value, -np.inf) + 1e-6)
        if lower.size:
            _challenge(problem, search, lower, points[:, lower] / scale, always=True)
    return conclude(fit, problem, search)


def conclude(fit: Fit, problem: Problem, search: Search) -> BlockFit:
    pointwise = problem.pointwise(search.x)
    loglik = pointwise.sum(axis=1)
    search.end[search.found & ~np.isfinite(loglik)] = End.STUCK
    failed = np.flatnonzero(~search.found)
    failures = {int(row): failure_reason(problem, search.end[row], search.value[row]) for row in failed}
    boundary = on_boundary(search, problem.space)
    search.x[:, failed] = fit.search.x
    pointwise[failed] = loglik[failed] = np.nan
    return BlockFit(fit, problem, search, pointwise, loglik, boundary, failures)


def pull_inside(fit: Fit, points: Array) -> Array:
    """Points from which a search may start.

    At a boundary the gradient vanishes on the transformed scale, so a search that starts there stays there.
    """
    space = fit.space
    offset = (points - space.anchor) / space.scale
    return np.where(np.abs(offset) > _NEAR_EDGE, space.anchor, points)


def typical_point(fit: Fit, fitted: BlockFit) -> Array | None:
    """The middle of a block's fits, which is a better start for the next block than the observed fit."""
    found = fitted.points[:, fitted.search.found]
    return np.median(found, axis=1, keepdims=True) if found.size else None


def _approach(fit: Fit, sketch: Batch, starts: Array) -> Array:
    """Move each start to the sketch's maximum, from which one pass over the whole sample is usually enough.

    A sketch blurs the small differences between rival maxima, so a doubtful row keeps its start.
    """
    rough = ascend(Problem(Likelihood.of(fit.model, sketch), fit.space), starts, _ROUGH, guess=own_starts)
    return np.where((rough.end == End.MAXIMUM) & ~_doubts(fit, rough).any(axis=0), rough.x, starts)


def _everywhere(x: Array, rows: Indices) -> Array:
    return np.repeat(x[:, None], rows.size, axis=1)


def _doubts(fit: Fit, search: Search) -> Flags:
    """The coordinates (size, rows) in which the likelihood is too far from a parabola to trust one start."""
    # Near the end of its range, a family's parameter is judged on its natural scale, where it may be
    # well determined. The cure fraction is not: at 0 it often has a second maximum inside.
    nearness = np.maximum(fit.space.nearer_end(search.x) * search.x, 0)
    nearness[fit.model.shapes :] = 0
    return search.found & (variances(search.information) * np.exp(-2 * nearness) > _DOUBT)


def _second_opinions(fit: Fit, problem: Problem, search: Search) -> Iterator[tuple[Indices, Array]]:
    """Doubtful rows with other starts for them.

    The first start has the opposite reading of the plateau. A family with many shapes gets one more, and
    three more where the plateau itself is in doubt.
    """
    if not (search.variance > _DOUBT).any():
        return
    model, scale, doubts = fit.model, fit.space.scale, _doubts(fit, search)
    rows = np.flatnonzero(doubts.any(axis=0))
    if not rows.size:
        return
    high, low = own_starts(problem.take(rows)), fit.cold_starts[:, -1:] / scale
    cure = model.shapes
    ended_low = search.x[cure, rows] < (high[cure] + low[cure]) / 2 if model.structure.has_cure else True
    yield rows, np.where(ended_low, high, low)
    if model.shapes > 2:
        yield rows, np.where(ended_low, low, high)
        unsettled = np.flatnonzero(doubts[model.shapes :].any(axis=0))
        for start in (
            (scattered_starts(model, fit.space, fit.cold_starts[:, :1], 2) / scale).T if unsettled.size else ()
        ):
            yield unsettled, _everywhere(start, unsettled)


def _challenge(problem: Problem, search: Search, rows: Indices, start: Array, *, always: bool = False) -> None:
    """Search some rows again, and keep the better result. One inside the limits beats one at a limit."""
    old, new = search.take(rows), climb(problem.take(rows), start, EFFORT)
    old_stopped, new_stopped = (problem.space.degenerate(each.x).any(axis=0) for each in (old, new))
    higher = new.value > old.value + 1e-6
    better = higher if always else np.where(old_stopped == new_stopped, higher, old_stopped)
    better = new.found & (better | ~old.found)
    search.put(rows[better], new.take(better))
