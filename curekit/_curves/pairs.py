"""What two fits of the observed sample say about each other, with no bootstrap: Vuong's test, or the likelihood
ratio if one contains the other."""

import math
from collections.abc import Mapping
from itertools import combinations, permutations

import numpy as np
from attrs import evolve, frozen

from curekit._bootstrap.reduction import make_block
from curekit._contract.arrays import Array
from curekit._contract.statistic import coincide
from curekit._data.sample import Sample
from curekit._fit.block import observed_fits
from curekit._fit.nesting import Embedding
from curekit._fit.observed import BOUNDARY, Fit
from curekit._results.records import LikelihoodRatio, Vuong

# How closely a search finds a maximum on a boundary, and one inside, in twice the log-likelihood.
_SHORTFALL, _NO_GAIN = 1e-3, 1e-6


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
def pointwise(sample: Sample, fits: Mapping[str, Fit]) -> dict[str, Array]:
    """Each subject's log-likelihood (subjects,) under each fit, with time in units of the median event time."""
    fitted = observed_fits(sample, fits)
    block = make_block(sample, "", fitted, sample.seen, np.arange(1))
    return {label: block.loglik[label][0] for label in fits}


def vuong_tests(loglik: Mapping[str, Array]) -> list[Vuong]:
    """Test each pair from the pointwise log-likelihoods, with no correction for the number of parameters."""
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
        if embedding is None or inner.model.estimated >= outer.model.estimated:
            continue
        point = inner.model.hold(inner.space.ordinary_point())
        times = np.quantile(sample.event_times, [0.2, 0.5, 0.8])[:, None]
        curves = [
            fit.model.population(at[:, 0]).log_survival(times)
            for fit, at in ((inner, point), (outer, embedding.reachable(point, outer.space.anchor)))
        ]
        if np.allclose(curves[0], curves[1], rtol=1e-6, atol=1e-9):
            identified = inner.model.structure.has_cure or not outer.model.cure_varies
            constraints = outer.model.estimated - inner.model.estimated
            edges = int(np.isinf(embedding.exact(point)).sum())
            found.append(Nesting(inner.model.label, outer.model.label, constraints, edges, identified))
    return found


def likelihood_ratio(nesting: Nesting, fits: Mapping[str, Fit]) -> LikelihoodRatio:
    """A small p-value rejects the inner model in favour of the outer."""
    inner, outer, df = fits[nesting.inner], fits[nesting.outer], nesting.constraints
    gain = 2 * (outer.loglik - inner.loglik)
    statistic = gain if gain > _NO_GAIN else 0.0
    record = LikelihoodRatio(nesting.inner, nesting.outer, statistic, df)
    if gain < -_SHORTFALL:
        note = f"'{nesting.outer}' scores below a model that it contains, so its fit is only a local maximum."
        return evolve(record, statistic=None, note=note)
    if outer.score_spread is not None:
        return evolve(record, statistic=None, note="There is no such test with sampling weights.")
    if not nesting.identified:
        note = (
            f"The cure coefficients of '{nesting.outer}' mean nothing without a cure fraction, so no "
            "chi-square distribution applies."
        )
        return evolve(record, note=note)
    notes = []
    reference, p_value = f"chi-square with {df} df", chi_square_tail(statistic, df)
    if nesting.on_boundary:
        # Exact for one parameter on a boundary. For more, the weights depend on the information, but no
        # convex cone gives a heavier tail than this.
        reference = f"50:50 mixture of chi-square with {df - 1} and {df} df"
        p_value = (p_value + chi_square_tail(statistic, df - 1)) / 2
    if nesting.on_boundary > 1:
        reference = f"at most a {reference}"
        notes.append(f"{nesting.on_boundary} parameters lie on a boundary, so the p-value is an upper bound.")
    if inner.status == BOUNDARY:
        notes.append(f"The fit of '{nesting.inner}' is itself on a boundary, so the p-value is approximate.")
    return evolve(record, reference=reference, p_value=p_value, note=" ".join(notes) or None)


def chi_square_tail(statistic: float, df: int) -> float:
    """P(χ² ≥ statistic). With no degrees of freedom, all of the mass is at 0."""
    from scipy.special import chdtrc

    return float(chdtrc(df, statistic)) if df else float(statistic == 0)
