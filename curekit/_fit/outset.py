"""What the search of an observed sample sets out from: its layout, its space and its starts."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import chain
from weakref import WeakKeyDictionary

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array
from curekit._data.arranging import make_batch
from curekit._data.batch import Batch
from curekit._data.nodes import coarser
from curekit._data.sample import Sample
from curekit._fit.maxima import POLISH, THOROUGH, are_unanimous
from curekit._fit.newton import Effort, End, Search, ascend
from curekit._fit.problem import Problem
from curekit._fit.search import Ladder, confirmed, maximise
from curekit._fit.stack import join_key, joined
from curekit._fit.starts import cold_starts, limit_starts, make_space, scattered_starts
from curekit._model.binding import bind
from curekit._model.candidate import Candidate
from curekit._model.causes import all_override
from curekit._model.likelihood import Likelihood
from curekit._model.model import Model

WORTH_NODES = 2000
"""With fewer columns, a pass over a few starts costs little more than its calls."""
_FEW_STARTS, _MANY_STARTS = 2, 6  # scattered ones, for each parameter

_batches = WeakKeyDictionary[Sample, dict[float, Batch]]()
_nodes = WeakKeyDictionary[Batch, dict[object, list[Batch]]]()


@frozen(eq=False, slots=False)
class Outset:
    """One candidate on one sample."""

    candidate: Candidate
    problem: Problem
    nodes: Sequence[Batch]
    cold: Array
    """The starts (size, count) that read the data."""
    is_climbed: bool = False
    """Whether its starts have been searched, beside those of other samples."""
    top: Search | None = None
    """The maximum on which they then agreed."""

    @classmethod
    def of(cls, candidate: Candidate, sample: Sample) -> "Outset":
        model = bind(candidate, sample)
        space, batch = make_space(model, sample), observed_batch(sample, model.factor)
        problem = Problem(Likelihood.of(model, batch), space, trail=[])
        return cls(candidate, problem, observed_nodes(model, batch), cold_starts(model, sample, space))

    @property
    def model(self) -> Model:
        return self.problem.likelihood.model

    @cached_property
    def starts(self) -> Array:
        """The cold starts, followed by the rest. Few are scattered where a small family's own guess is unit-free."""
        model, space = self.model, self.problem.space
        count = _MANY_STARTS * len(model.plugin_positions)
        if not model.many_shapes and all_override(model.family, "rescale"):
            count = _FEW_STARTS * (model.layout.family.stop - 1)
        starts = np.hstack([self.cold, scattered_starts(model, space, self.cold, count)])
        return starts if self.nodes else np.hstack([starts, limit_starts(space)])


def outsets_side_by_side(samples: Sequence[Sample], candidates: Sequence[Candidate]) -> dict[Sample, list[Outset]]:
    """Each sample's outsets. Where small samples have the same simple model, their starts are searched as one stack."""
    outsets = {sample: [Outset.of(each, sample) for each in candidates if not each.is_cox] for sample in samples}
    alike, climbed = defaultdict[Hashable, list[Outset]](list), dict[Outset, Outset]()
    for each in chain(*outsets.values()):
        if not each.nodes and (key := join_key(each.problem)):
            alike[key].append(each)
    for own in alike.values():
        climbed |= {each: evolve(each, is_climbed=True, top=top) for each, top in zip(own, _tops(own), strict=True)}
    return {sample: [climbed.get(each, each) for each in own] for sample, own in outsets.items()}


def _tops(outsets: Sequence[Outset]) -> list[Search | None]:
    """Each sample's maximum to its last digits, where all its starts agree on one."""
    starts, problem = [each.starts for each in outsets], joined([each.problem for each in outsets])
    owner = np.repeat(np.arange(len(starts)), [each.shape[1] for each in starts])
    search = climb(problem.take(owner), (), np.hstack(starts) / problem.space.scale, THOROUGH)
    first = search.take(np.searchsorted(owner, np.arange(len(starts))))
    tops = ascend(problem, Search.at(problem, first.x, first.curvature), POLISH)
    is_inside = (tops.end == End.MAXIMUM) & ~problem.space.at_limit(tops.x).any(axis=0)
    return [
        tops.take([row]) if is_inside[row] and are_unanimous(search.take(np.flatnonzero(owner == row))) else None
        for row in range(len(starts))
    ]


def climb(
    problem: Problem, nodes: Sequence[Batch], starts: Array, effort: Effort, least: float | None = None
) -> Search:
    """The maximum that each start leads to. It is sought on the nodes, if there are any, and then confirmed.

    A start that cannot reach the log-likelihood `least` may be given up.
    """
    rival = None if least is None else Search.of_height(least, *starts.shape)
    search = maximise(Ladder.of(problem, nodes), starts, effort, rival=rival)
    return confirmed(problem, search, effort) if nodes else search


def observed_batch(sample: Sample, factor: float) -> Batch:
    """The sample laid out for the likelihood. Every fit, interval and test of it shares this, and its nodes."""
    known = _batches.setdefault(sample, {})
    if factor not in known:
        known[factor] = make_batch(
            sample.seen, factor, keep_subjects=sample.covariates is not None, records=sample.records
        )
    return known[factor]


def observed_nodes(model: Model, batch: Batch) -> list[Batch]:
    known, key = _nodes.setdefault(batch, {}), (frozenset(model.bases.values()), *model.breaks)
    if key not in known:
        known[key] = coarser(batch, model.strata, model.breaks) if batch.columns >= WORTH_NODES else []
    return known[key]
