"""Fitting a model to blocks of replicates. The observed sample is a block of one row."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.sample import Sample
from curekit._errors import Reason
from curekit._fit.boundary import on_boundary, settle
from curekit._fit.newton import Effort, End, Search, variances
from curekit._fit.observed import BOUNDARY, Fit
from curekit._fit.outset import observed_batch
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

_pointwise = WeakKeyDictionary[Fit, tuple[Array, Array]]()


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


class Maxima(NamedTuple):
    """What the search has found in each row of a block."""

    search: Search
    boundary: Flags


def search_blocks(blocks: Sequence[tuple[Fit, Ladder]]) -> list[Maxima]:
    """The maximum in every row of each block, under the model of its fit. Blocks that can be are searched as one."""
    alike, searches = defaultdict[Hashable, list[int]](list), dict[int, Maxima]()
    for position, (_, ladder) in enumerate(blocks):
        alike[ladder.key].append(position)
    for positions in alike.values():
        fits, ladders = zip(*(blocks[position] for position in positions), strict=True)
        owner = np.repeat(np.arange(len(fits)), [len(each.subjects.likelihood.batch.rows) for each in ladders])
        search = _search(fits, owner, ladder := Ladder.stacked(ladders))
        accept_steps(ladder.subjects, search)
        boundary = on_boundary(search, ladder.space)
        for member, position in enumerate(positions):
            rows = np.flatnonzero(owner == member)
            searches[position] = Maxima(search.take(rows), boundary[rows])
    return [searches[position] for position in range(len(blocks))]


def _search(fits: Sequence[Fit], owner: Indices, ladder: Ladder) -> Search:
    """`owner` says which of the observed fits each row's sample is a replicate of."""
    space = ladder.space
    start = np.hstack([_pull_inside(fit, fit.point) for fit in fits])[:, owner] / space.scale
    search = maximise(ladder, start, EFFORT, guess=own_starts, expected=_expected_information(fits[0]))
    if len((careful := ladder.on_events()).rungs) < len(ladder.rungs):
        # Nodes blur the sharp peak that a density gains on the way to a limit, and so can hide a maximum before it.
        stopped = np.flatnonzero(space.degenerate(search.x, _NEAR_LIMIT).any(axis=0))
        _challenge(careful, search, [(stopped, start[:, stopped])])
    _challenge(ladder, search, list(_other_starts(fits, owner, ladder.subjects, search)))
    return search


def conclude(fit: Fit, problem: Problem, maxima: Maxima, inner: Sequence[Inner]) -> BlockFit:
    """Confirm a block's maxima on its subjects, and leave none of them below a nested model's."""
    (search, boundary), before = maxima, maxima.search.value.copy()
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
    if (rows := np.flatnonzero((search.value != before) | ~search.found)).size:
        boundary[rows] = on_boundary(search.take(rows), problem.space)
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


def _expected_information(fit: Fit) -> Array | None:
    """A regression's own, if its replicates start from it. A stack holds the replicates of only one such fit.

    Without coefficients it saves no pass.
    """
    is_start = fit.status != BOUNDARY and np.array_equal(_pull_inside(fit, fit.point), fit.point)
    return fit.search.information if fit.model.predictors and is_start else None


def _doubts(problem: Problem, search: Search) -> Array:
    """The variances (size, rows). A large one shows a likelihood that is too far from a parabola to trust one start."""
    # Near the end of its range, a family's parameter is judged on its natural scale, where it may be
    # well determined. The cure fraction is not: at 0 it often has a second maximum inside.
    nearness, own = np.zeros_like(search.x), problem.likelihood.model.plugin_positions
    nearness[own] = np.maximum(problem.space.nearer_end(search.x) * search.x, 0)[own]
    return np.where(search.found, variances(search.information) * np.exp(-2 * nearness), 0)


def _other_starts(
    fits: Sequence[Fit], owner: Indices, problem: Problem, search: Search
) -> Iterator[tuple[Indices, Array]]:
    """Rows whose first search is not to be trusted, each time with another start for each."""
    model, space, doubts = fits[0].model, problem.space, _doubts(problem, search)
    cold = np.transpose([fit.cold_starts / space.scale for fit in fits])  # (starts, size, fits)
    rows = np.flatnonzero(~search.found)
    yield from ((rows, start[:, owner[rows]]) for start in cold)
    for position, fit in enumerate(fits):
        for start in (_pull_inside(fit, fit.rivals) / space.scale).T:
            yield (rows := np.flatnonzero(owner == position)), np.repeat(start[:, None], rows.size, axis=1)
    if model.many_shapes:
        rows = np.flatnonzero((doubts[model.layout.cure] > _SLIGHT_DOUBT).any(axis=0))
        yield rows, cold[1][:, owner[rows]]
    rows = np.flatnonzero((doubts > _DOUBT).any(axis=0))
    if not rows.size:
        return
    # First the reading of the plateau that is opposite to the one at which the search ended.
    first, _, *one_late, low = cold[..., owner[rows]]
    high = own_starts(problem.take(rows))
    ended_low = (np.abs(search.x[:, rows] - low) < np.abs(search.x[:, rows] - high))[model.layout.cure].all(axis=0)
    yield rows, np.where(ended_low, high, low)
    yield from ((rows, start) for start in one_late)  # with competing causes, each as the late one
    if model.many_shapes:
        # From a row at a limit, more starts on the nodes would mostly run to that limit again.
        inside, own = ~space.degenerate(search.x[:, rows]).any(axis=0), model.plugin_positions
        yield rows[inside], np.where(ended_low, low, high)[:, inside]
        unsettled = inside & (np.delete(doubts[:, rows], own, axis=0) > _DOUBT).any(axis=0)
        scattered = 2 if len(own) >= _MANY_MAXIMA else 1
        for move in (scattered_starts(model, space, np.zeros((model.size, 1)), scattered) / space.scale).T:
            yield rows[unsettled], first[:, unsettled] + move[:, None]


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
    blocks = {}
    for label, fit in fits.items():
        problem = Problem(Likelihood.of(fit.model, observed_batch(sample, fit.model.factor)), fit.space)
        if fit not in _pointwise:
            _pointwise[fit] = problem.pointwise(fit.search.x)
        boundary = np.array([fit.status == BOUNDARY])
        blocks[label] = BlockFit(fit, problem, fit.search, *_pointwise[fit], boundary, {})
    return blocks
