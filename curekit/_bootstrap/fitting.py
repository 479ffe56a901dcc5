"""Fitting every candidate to blocks of replicates."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from attrs import evolve

from curekit._data.arranging import make_batch
from curekit._data.batch import Batch
from curekit._data.nodes import coarser
from curekit._data.observations import Observations
from curekit._fit.block import BlockFit, Inner, conclude, search_blocks
from curekit._fit.nesting import Embedding
from curekit._fit.observed import Fit
from curekit._fit.problem import Problem
from curekit._fit.search import Ladder
from curekit._model.likelihood import Likelihood


class LaidOut(NamedTuple):
    """A block that is ready for its search."""

    seen: Observations
    ladders: Mapping[str, tuple[Fit, Ladder]]
    """Each candidate's observed fit and ladder. The smaller models come first, so the larger can start from them."""


def fit_all(fits: Mapping[str, Fit], seen: Observations) -> dict[str, BlockFit]:
    """Fit every candidate to every row."""
    return next(fit_side_by_side([lay_out(fits, seen)]))


def fit_side_by_side(blocks: Sequence[LaidOut]) -> Iterator[dict[str, BlockFit]]:
    """The same for each of some blocks. A block's pointwise values are made only when its turn comes."""
    maxima = iter(search_blocks([each for block in blocks for each in block.ladders.values()]))
    for seen, ladders in blocks:
        fitted = dict[str, BlockFit]()
        for label, (fit, ladder) in ladders.items():
            inner = [
                Inner(
                    embedding.reachable(other.points, fit.space.anchor),
                    other.loglik + other.observed.model.unit_shift(seen) - fit.model.unit_shift(seen),
                )
                for other in fitted.values()
                if (embedding := Embedding.between(other.observed.model, fit.model))
            ]
            fitted[label] = conclude(fit, ladder.subjects, next(maxima), inner)
        yield fitted


def lay_out(fits: Mapping[str, Fit], seen: Observations) -> LaidOut:
    """Candidates share what nodes they can."""
    nodes, ladders, own = dict[Any, list[Batch]](), {}, problems(fits, seen)
    for label in sorted(fits, key=lambda label: (fits[label].model.size, label)):
        fit, problem = own[label]
        model = fit.model
        key = model.factor, model.breaks.tobytes(), None if model.strata is None else model.strata.tobytes()
        if key not in nodes:
            nodes[key] = coarser(problem.likelihood.batch, model.strata, model.breaks)
        ladders[label] = fit, Ladder.of(problem, nodes[key])
    return LaidOut(seen, ladders)


def problems(fits: Mapping[str, Fit], seen: Observations) -> dict[str, tuple[Fit, Problem]]:
    """Each candidate's observed fit, with the covariates of the block's records, and its likelihood of the block."""
    keep = any(fit.model.predictors for fit in fits.values())
    factors = {fit.model.factor for fit in fits.values()}
    batches, found = {factor: make_batch(seen, factor, keep_subjects=keep) for factor in factors}, {}
    for label, fit in fits.items():
        own = fit if seen.subjects is None else evolve(fit, model=fit.model.of_subjects(seen.subjects))
        found[label] = own, Problem(Likelihood.of(own.model, batches[own.model.factor]), own.space)
    return found
