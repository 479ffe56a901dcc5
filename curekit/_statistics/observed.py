"""What the observed sample's fits say about each other, with no bootstrap."""

import math
from collections.abc import Mapping
from itertools import combinations, permutations

import numpy as np
from attrs import frozen

from curekit._bootstrap.reduction import make_block
from curekit._contract.arrays import Array
from curekit._contract.statistic import coincide
from curekit._fitting.block import BlockFit, conclude
from curekit._fitting.nesting import Embedding
from curekit._fitting.observed import Fit, observed_batch
from curekit._fitting.problem import Problem
from curekit._model.likelihood import Likelihood
from curekit._results.records import Vuong
from curekit._sample.sample import Sample


@frozen
class Nesting:
    """A candidate that is a special or limiting case of another."""

    inner: str
    outer: str
    constraints: int
    """The difference in their numbers of parameters."""
    on_boundary: int
    """How many of the constraints put a parameter of `outer` at the end of its range."""
    identified: bool
    """False if `outer` has coefficients that mean nothing under `inner`."""


@np.errstate(all="ignore")
def observed_fits(sample: Sample, fits: Mapping[str, Fit]) -> dict[str, BlockFit]:
    """The fits as blocks of one row."""
    batches = {factor: observed_batch(sample, factor) for factor in {fit.model.factor for fit in fits.values()}}
    return {
        label: conclude(
            fit, Problem(Likelihood.of(fit.model, batches[fit.model.factor]), fit.space), fit.search.take([0])
        )
        for label, fit in fits.items()
    }


@np.errstate(all="ignore")
def pointwise(sample: Sample, fits: Mapping[str, Fit]) -> dict[str, Array]:
    """Each subject's log-likelihood (subjects,) under each fit, with time in units of the median event time."""
    fitted = observed_fits(sample, fits)
    block = make_block(sample, "", fitted, sample.seen, np.ones(1, dtype=bool))
    return {label: block.loglik[label][0] for label in fits}


def vuong_tests(loglik: Mapping[str, Array]) -> list[Vuong]:
    """For each pair, from the pointwise log-likelihoods, with no correction for the number of parameters."""
    tests = []
    for first, second in combinations(loglik, 2):
        difference = loglik[first] - loglik[second]
        spread = float(difference.std(ddof=1))
        z = None if coincide(spread, difference.size) else math.sqrt(difference.size) * difference.mean() / spread
        tests.append(Vuong(first, second, z, None if z is None else math.erfc(abs(z) / math.sqrt(2))))
    return tests


@np.errstate(all="ignore")
def nestings(sample: Sample, fits: Mapping[str, Fit]) -> list[Nesting]:
    """The pairs in which one candidate contains the other, by family, structure and covariates together."""
    found = []
    for inner, outer in permutations(fits.values(), 2):
        embedding = Embedding.between(inner.model, outer.model)
        if embedding is None or inner.model.size >= outer.model.size:
            continue
        # An ordinary point with every coefficient in use: the fit itself might have some at 0.
        point = inner.space.anchor + 0.1 * inner.space.scale * np.cos(np.arange(inner.model.size))[:, None]
        times = np.quantile(sample.event_times, [0.2, 0.5, 0.8])[:, None]
        curves = [
            fit.model.population(at[:, 0]).log_survival(times)
            for fit, at in ((inner, point), (outer, embedding.reachable(point, outer.space.anchor)))
        ]
        if np.allclose(curves[0], curves[1], rtol=1e-6, atol=1e-9):
            identified = inner.model.structure.has_cure or outer.model.cure is None
            constraints, edges = (
                outer.model.size - inner.model.size,
                int(np.isinf(embedding.exact(point)).sum()),
            )
            found.append(Nesting(inner.model.label, outer.model.label, constraints, edges, identified))
    return found
