"""Fitting a model to a block of replicates."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags
from curekit._fitting.boundary import at_limit, climb, on_boundary
from curekit._fitting.newton import Effort, End, Search
from curekit._fitting.observed import Fit
from curekit._fitting.outcome import failure_reason
from curekit._fitting.problem import Problem
from curekit._fitting.starts import own_starts
from curekit._model.likelihood import Likelihood
from curekit._sample.batch import Batch

EFFORT = Effort(shortcut=3e-4, creep=1e-4, passes=160)
# With a variance above this on the transformed scale, the likelihood is too far from a parabola for one
# start to be trusted.
DOUBT = 1.0
# Further than this from the anchor, a poorly determined coordinate is on or near a boundary.
_NEAR_EDGE = 3.0


@frozen(eq=False)
class BlockFit:
    """A model's fit to each row of a block. The rows that failed hold NaN."""

    problem: Problem
    search: Search
    pointwise: Array
    """(rows, subjects), in the unit of time of the fit."""
    boundary: Flags
    failures: dict[int, str]
    """The reason for each row that failed."""

    @property
    def points(self) -> Array:
        return self.search.x * self.problem.space.scale

    def scores_and_information(self, rows: Flags) -> tuple[Array, Array]:
        """(rows, size, subjects) and (rows, size, size), in the scaled coordinates."""
        problem, search = self.problem.take(rows), self.search.take(rows)
        curvature, scale = search.information.diagonal().T, problem.space.scale
        free = ~at_limit(search.x, problem.space)
        information = problem.derivatives(search.x, curvature)[2] * (free & free[:, None])
        scores = problem.likelihood.scores(search.x * scale, problem.steps(search.x, curvature))
        return scores * (scale * free).T[:, :, None], information.transpose(2, 0, 1)


def fit_block(fit: Fit, batch: Batch, start: Array, inner: Sequence[Array] = ()) -> BlockFit:
    """Fit the model of `fit` to every row, from the point `start` (size, 1).

    `inner` holds the fits to these rows of the candidates nested in the model, as its own points.
    """
    problem, scale = Problem(Likelihood.of(fit.model, batch), fit.space), fit.space.scale
    rows = len(batch.slots)
    search = climb(problem, np.repeat(start / scale, rows, axis=1), EFFORT, own_starts)
    doubtful = np.flatnonzero(~search.found | (search.variance > DOUBT) | (fit.rivals.size > 0))
    if doubtful.size:
        _challenge(problem, search, doubtful, own_starts(problem.take(doubtful)))
        for other in np.concatenate([fit.cold_starts[:, [-1]], pull_inside(fit, fit.rivals)], axis=1).T:
            _challenge(problem, search, doubtful, np.repeat(other[:, None] / scale, doubtful.size, axis=1))
    for points in inner:
        lower = np.flatnonzero(
            problem.value(points / scale) > np.where(search.found, search.value, -np.inf) + 1e-6
        )
        if lower.size:
            _challenge(problem, search, lower, points[:, lower] / scale, always=True)
    return conclude(problem, search)


def conclude(problem: Problem, search: Search) -> BlockFit:
    pointwise = problem.pointwise(search.x)
    search.end[search.found & ~np.isfinite(pointwise.sum(axis=1))] = End.STUCK
    failed = np.flatnonzero(~search.found)
    failures = {int(row): failure_reason(problem, search.end[row], search.value[row]) for row in failed}
    boundary = on_boundary(search, problem.space)
    search.x[:, failed] = pointwise[failed] = np.nan
    return BlockFit(problem, search, pointwise, boundary, failures)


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


def _challenge(problem: Problem, search: Search, rows: Array, start: Array, *, always: bool = False) -> None:
    """Search some rows again, and keep the better result. One inside the limits beats one at a limit."""
    old, new = search.take(rows), climb(problem.take(rows), start, EFFORT)
    old_stopped, new_stopped = (at_limit(each.x, problem.space).any(axis=0) for each in (old, new))
    higher = new.value > old.value + 1e-6
    better = higher if always else np.where(old_stopped == new_stopped, higher, old_stopped)
    better = new.found & (better | ~old.found)
    search.put(rows[better], new.take(better))
