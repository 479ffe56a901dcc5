"""Fitting a model to a block of replicates. The observed sample is a block of one row."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.sample import Sample
from curekit._errors import Reason
from curekit._fit.boundary import on_boundary, settle
from curekit._fit.newton import Effort, End, Search, variances
from curekit._fit.observed import BOUNDARY, Fit, observed_batch
from curekit._fit.problem import Problem
from curekit._fit.search import HIGHER, Ladder, accept_steps, confirm, failure_reason, maximise, merit
from curekit._fit.starts import own_starts, scattered_starts
from curekit._model.likelihood import Likelihood

EFFORT = Effort(shortcut=3e-4, creep=1e-4, passes=160)
_DOUBT = 1.0  # with a larger variance on the transformed scale, one start is not trusted
_SLIGHT_DOUBT = 0.1  # of the cure fraction beside many shapes: from here on, a lower and later plateau is tried
_MANY_MAXIMA = 4  # a model with this many parameters in its plugins has them
_NEAR_LIMIT = 0.7  # a search that ends this close to a limit was on its way there
# Further than this from the anchor, a coordinate may be on or near a boundary.
_NEAR_EDGE = 3.0


@frozen(eq=False, slots=False)
class BlockFit:
    """A model's fit to each row of a block.

    A row that failed holds NaN, except that its point is the observed fit's: a family may refuse NaN.
    """

    observed: Fit
    problem: Problem
    search: Search
    pointwise: Array
    """Each subject's log-likelihood, (rows, subjects), in the unit of time of the fit."""
    loglik: Array
    """Each row's log-likelihood."""
    boundary: Flags
    failures: dict[int, Reason]
    """The reason for each row that failed."""

    @property
    def points(self) -> Array:
        return self.search.x * self.problem.space.scale

    def take(self, rows: slice | Indices) -> "BlockFit":
        chosen = np.arange(len(self.loglik))[rows]
        failures = {int(row): self.failures[chosen[row]] for row in np.flatnonzero(~self.search.found[rows])}
        arrays = self.pointwise[rows], self.loglik[rows], self.boundary[rows]
        return BlockFit(self.observed, self.problem.take(chosen), self.search.take(chosen), *arrays, failures)

    @cached_property
    def estimates(self) -> dict[str, Array]:
        """The estimates that statistics see."""
        fit = self.observed
        return fit.model.estimates(settle(self.search, fit.search if fit.status == BOUNDARY else None, fit.space))

    def scores_and_information(self, rows: Indices) -> tuple[Array, Array]:
        """The scores (rows, size, subjects) and the information (rows, size, size), in the optimiser's coordinates."""
        problem, search = self.problem.take(rows), self.search.take(rows)
        free = ~problem.space.at_limit(search.x)
        information = problem.derivatives(search.x, search.curvature)[2]
        information = np.where(np.isfinite(information), information, search.information) * (free & free[:, None])
        return problem.scores(search.x, search.curvature) * free.T[:, :, None], information.transpose(2, 0, 1)


class Inner(NamedTuple):
    """The fits to a block of a candidate that is nested in a model, in that model's terms and unit of time."""

    points: Array
    loglik: Array


def fit_block(fit: Fit, ladder: Ladder, inner: Sequence[Inner] = ()) -> BlockFit:
    """Fit the model of `fit` to every row."""
    scale, rows = fit.space.scale, ladder.subjects.likelihood.batch.rows
    start = _pull_inside(fit, fit.point) / scale
    search = maximise(ladder, _everywhere(start, rows), EFFORT, guess=own_starts)
    if len((careful := ladder.on_events()).rungs) < len(ladder.rungs):
        # Nodes blur the sharp peak that a density gains on the way to a limit, and so can hide a maximum before it.
        stopped = np.flatnonzero(fit.space.degenerate(search.x, _NEAR_LIMIT).any(axis=0))
        _challenge(careful, search, [(stopped, _everywhere(start, stopped))])
    _challenge(ladder, search, list(_other_starts(fit, ladder.subjects, search)))
    return _conclude(fit, ladder.subjects, search, inner)


def _conclude(fit: Fit, problem: Problem, search: Search, inner: Sequence[Inner] = ()) -> BlockFit:
    accept_steps(problem, search)
    pointwise, loglik = confirm(problem, search, EFFORT)
    accept_steps(problem, search)
    for points, floor in inner:
        if (rows := np.flatnonzero(floor > np.where(search.found, loglik, -np.inf) + HIGHER)).size:
            # On the subjects, where no step can end below its start.
            new = maximise(Ladder([problem.take(rows)]), points[:, rows] / fit.space.scale, EFFORT)
            accept_steps(problem, new)
            better = np.flatnonzero(new.found & ~(search.found[rows] & (new.value < loglik[rows])))
            search.put(rows := rows[better], new.take(better))
            pointwise[rows], loglik[rows] = problem.take(rows).pointwise(search.x[:, rows])
    search.end[search.found & ~np.isfinite(loglik)] = End.STUCK
    failed = np.flatnonzero(~search.found)
    failures = {int(row): failure_reason(problem, search, int(row)) for row in failed}
    boundary = on_boundary(search, problem.space)
    search.x[:, failed] = fit.search.x
    pointwise[failed] = loglik[failed] = np.nan
    return BlockFit(fit, problem, search, pointwise, loglik, boundary, failures)


def _pull_inside(fit: Fit, points: Array) -> Array:
    """Points from which a search may start.

    At a boundary the gradient vanishes on the transformed scale, so a search that starts there stays there.
    """
    space = fit.space
    offset = (points - space.anchor) / space.scale
    return np.where(np.abs(offset) > _NEAR_EDGE, space.anchor, points)


def _everywhere(x: Array, rows: Indices) -> Array:
    return np.repeat(x.reshape(-1, 1), rows.size, axis=1)


def _doubts(fit: Fit, search: Search) -> Array:
    """The variances (size, rows). A large one shows a likelihood that is too far from a parabola to trust one start."""
    # Near the end of its range, a family's parameter is judged on its natural scale, where it may be
    # well determined. The cure fraction is not: at 0 it often has a second maximum inside.
    nearness, own = np.zeros_like(search.x), fit.model.plugin_positions
    nearness[own] = np.maximum(fit.space.nearer_end(search.x) * search.x, 0)[own]
    return np.where(search.found, variances(search.information) * np.exp(-2 * nearness), 0)


def _other_starts(fit: Fit, problem: Problem, search: Search) -> Iterator[tuple[Indices, Array]]:
    """Rows whose first search is not to be trusted, each time with another start for each."""
    model, scale, doubts = fit.model, fit.space.scale, _doubts(fit, search)
    failed, everyone = np.flatnonzero(~search.found), np.arange(len(search.value))
    for rows, points in ((failed, fit.cold_starts), (everyone, _pull_inside(fit, fit.rivals))):
        yield from ((rows, _everywhere(start, rows)) for start in (points / scale).T)
    if model.many_shapes:
        rows = np.flatnonzero((doubts[model.layout.cure] > _SLIGHT_DOUBT).any(axis=0))
        yield rows, _everywhere(fit.cold_starts[:, 1:2] / scale, rows)
    rows = np.flatnonzero((doubts > _DOUBT).any(axis=0))
    if not rows.size:
        return
    # First the reading of the plateau that is opposite to the one at which the search ended.
    high, low = own_starts(problem.take(rows)), fit.cold_starts[:, -1:] / scale
    ended_low = (np.abs(search.x[:, rows] - low) < np.abs(search.x[:, rows] - high))[model.layout.cure].all(axis=0)
    yield rows, np.where(ended_low, high, low)
    for start in (fit.cold_starts[:, 2:-1] / scale).T:  # with competing causes, each as the late one
        yield rows, _everywhere(start, rows)
    if model.many_shapes:
        # From a row at a limit, more starts on the nodes would mostly run to that limit again.
        inside, own = ~fit.space.degenerate(search.x[:, rows]).any(axis=0), model.plugin_positions
        yield rows[inside], np.where(ended_low, low, high)[:, inside]
        unsettled = rows[inside & (np.delete(doubts[:, rows], own, axis=0) > _DOUBT).any(axis=0)]
        scattered = 2 if len(own) >= _MANY_MAXIMA else 1
        for start in (scattered_starts(model, fit.space, fit.cold_starts[:, :1], scattered) / scale).T:
            yield unsettled, _everywhere(start, unsettled)


def _challenge(ladder: Ladder, search: Search, starts: Sequence[tuple[Indices, Array]]) -> None:
    """Search some rows again, all together, and keep the better results."""
    if not any(rows.size for rows, _ in starts):
        return
    every, points = (np.concatenate(each, axis=-1) for each in zip(*starts, strict=True))
    found = maximise(ladder.take(every), points, EFFORT, rival=search.take(every))
    accept_steps(ladder.subjects, search)
    accept_steps(ladder.subjects, found)
    first = 0
    for rows, _ in starts:
        old, new = search.take(rows), found.take(np.arange(first, first := first + rows.size))
        better = np.flatnonzero(merit(new, ladder.space) > merit(old, ladder.space) + HIGHER)
        search.put(rows[better], new.take(better))


@np.errstate(all="ignore")
def observed_fits(sample: Sample, fits: Mapping[str, Fit]) -> dict[str, BlockFit]:
    """The fits as blocks of one row."""
    batches = {factor: observed_batch(sample, factor) for factor in {fit.model.factor for fit in fits.values()}}
    return {
        label: _conclude(
            fit, Problem(Likelihood.of(fit.model, batches[fit.model.factor]), fit.space), fit.search.take([0])
        )
        for label, fit in fits.items()
    }
