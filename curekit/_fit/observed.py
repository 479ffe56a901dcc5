"""The fit to an observed sample, from many starts."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array
from curekit._data.batch import Batch
from curekit._data.sample import Sample, unfit_reason
from curekit._errors import Cause, PluginError, Reason
from curekit._fit.boundary import Directions, on_boundary, principal_directions
from curekit._fit.consistency import require_consistent, require_sound
from curekit._fit.maxima import THOROUGH, are_unanimous, choose_maximum, keep_above, refreshed, rival_maxima
from curekit._fit.nesting import Embedding, inner_families, inner_structures, same_family
from curekit._fit.newton import Search, variances
from curekit._fit.outset import WORTH_NODES, Outset, climb
from curekit._fit.problem import Problem, Space
from curekit._fit.ridges import follow_ridges, pointed_top, ridge_points, usable_point
from curekit._fit.search import Ladder, accept_steps, failure_reason, maximise
from curekit._model.binding import bind
from curekit._model.candidate import Candidate
from curekit._model.model import Model
from curekit._model.predictors import TargetKind

CONVERGED, BOUNDARY, FAILED = "converged", "boundary", "failed"
SHARP = 0.1
"""With a smaller standard error, in the optimiser's coordinates, a likelihood is a parabola far beyond its interval."""

_NEAR_FACE = 8.0  # a nested fit this far from the anchor is on a boundary, where a search would stay
_MOST_STRATA = 12


@frozen(eq=False)
class Failure:
    """A candidate that could not be fitted."""

    candidate: Candidate
    reason: Reason
    status = FAILED


@frozen(eq=False, slots=False)
class Fit:
    """A model at its maximum."""

    model: Model
    space: Space
    search: Search
    """One row: the maximum, with the information there."""
    status: str
    loglik: float
    """The log-likelihood in the user's unit of time, with any sampling weights scaled to a mean of 1."""
    n: int
    cold_starts: Array
    rivals: Array
    """The other local maxima that were met, (size, count)."""
    shortfall: float
    """How much higher the log-likelihood is at a limit that the family declares, where it degenerates."""
    ridge: Array
    """If the fit is on a ridge, the points (size, count) that the searches passed and that are nearly as high."""
    score_spread: Array | None = None
    """With sampling weights, the covariance of the gradient in the optimiser's coordinates, for the sandwich."""
    design_effect: float = 1.0
    """Kish's: the number of subjects over their effective number, to which AIC and BIC scale sampling weights."""

    @classmethod
    def at(cls, outset: Outset, top: Search, sample: Sample) -> "Fit":
        """The fit at a regular maximum that has no rival."""
        model, problem, none = outset.model, outset.problem, top.x[:, :0]
        loglik = float(top.value[0] + model.unit_shift(sample.seen))
        fit = cls(model, problem.space, top, CONVERGED, loglik, sample.n, outset.cold, none, 0.0, none)
        if (weight := problem.likelihood.batch.weight) is None:
            return fit
        scores = problem.scores(top.x, top.curvature)[0] * sample.seen.variance_weights
        return evolve(fit, score_spread=scores @ scores.T, design_effect=float(np.mean(weight**2)))

    @property
    def candidate(self) -> Candidate:
        return self.model.candidate

    @property
    def point(self) -> Array:
        """The estimate, as a block of one point, (size, 1)."""
        return self.search.x * self.space.scale

    @cached_property
    def directions(self) -> Directions:
        return principal_directions(self.search, self.space)

    @property
    def sole_maximum(self) -> bool:
        """Whether the search found a regular maximum and no rival, so that the estimates say all that it learnt."""
        return self.status == CONVERGED and not self.rivals.size

    @property
    def aic(self) -> float:
        return 2 * self.model.estimated - 2 * self.loglik / self.design_effect

    @property
    def bic(self) -> float:
        penalty = self.model.estimated * float(np.log(self.n / self.design_effect))
        return penalty - 2 * self.loglik / self.design_effect


def fit_candidates(
    sample: Sample,
    candidates: Iterable[Candidate],
    near: tuple[Model, Array] | None = None,
    outsets: Sequence[Outset] = (),
) -> dict[str, Fit | Failure]:
    """Fit each candidate, by label. The sample must have events at two or more times.

    `near` is the same model with other terms, and its maximum. That is the only start if it leads to a sharp one.
    `outsets` has any of the candidates' that are already made.
    """
    fitter = _Fitter(sample, near, outsets)
    with np.errstate(all="ignore"):
        return {candidate.label: fitter.fit_and_check(candidate) for candidate in candidates}


class _Fitter:
    """Fits candidates to one sample, and each family nested in them only once."""

    def __init__(self, sample: Sample, near: tuple[Model, Array] | None = None, outsets: Sequence[Outset] = ()):
        self.sample, self.near, self.outsets = sample, near, outsets
        self.done: list[tuple[Candidate, Fit | Failure]] = []

    def fit_and_check(self, candidate: Candidate) -> Fit | Failure:
        if candidate.is_cox:
            return _fit_cox(bind(candidate, self.sample), self.sample)
        fit = self.fit(candidate)
        if isinstance(fit, Failure):
            return Failure(candidate, fit.reason)
        try:
            require_consistent(fit.model, fit.point[:, 0], self.sample)
        except PluginError as error:
            return Failure(candidate, Reason.of(error))
        if fit.candidate.label == candidate.label:
            return fit
        return evolve(fit, model=evolve(fit.model, candidate=evolve(fit.candidate, label=candidate.label)))

    def fit(self, candidate: Candidate) -> Fit | Failure:
        for other, known in self.done:
            if (candidate.structure.same(other.structure) and candidate.same_predictors(other)) and (
                other.family is candidate.family or (same_family(other.family, candidate.family) and _plain(other))
            ):
                return known
        # Entered first as a failure, so that families which claim to contain each other do not recurse.
        position = len(self.done)
        self.done.append((candidate, Failure(candidate, Reason("It is nested in itself.", Cause.PLUGIN))))
        try:
            require_sound(candidate.structure)
            made = next((each for each in self.outsets if each.candidate is candidate), None)
            result = self._search(made or Outset.of(candidate, self.sample))
        except PluginError as error:
            result = Failure(candidate, Reason.of(error))
        self.done[position] = (candidate, result)
        return result

    def _search(self, outset: Outset) -> Fit | Failure:
        sample, problem, space = self.sample, outset.problem, outset.problem.space
        nested = _nested(outset.model.candidate)  # a family that cannot say which those are is not fitted
        if outset.top:
            return Fit.at(outset, pointed_top(problem, outset.top, sample.seen.weights), sample)
        search, floor = self._from_near(problem, outset.nodes) or self._from_afar(outset, nested)
        follow_ridges(problem, search, sample.seen)
        row = choose_maximum(problem, search, floor, sample)
        if row is None:
            row = int(np.argmax(np.nan_to_num(search.value, nan=-np.inf)))
            return Failure(outset.model.candidate, failure_reason(problem, search, row))
        best = pointed_top(problem, refreshed(problem, search.take([row])), sample.seen.weights)
        if (ridge := ridge_points(problem, search, best)).size:
            best = usable_point(problem, best, ridge, sample)
        return evolve(
            Fit.at(outset, best, sample),
            status=BOUNDARY if ridge.size or on_boundary(best, space)[0] else CONVERGED,
            rivals=rival_maxima(search, row, space),
            shortfall=float(search.value[search.found].max() - search.value[row]),
            ridge=ridge * space.scale,
        )

    def _from_near(self, problem: Problem, nodes: Sequence[Batch]) -> tuple[Search, float] | None:
        model, space = problem.likelihood.model, problem.space
        if not (self.near and self.sample.n >= WORTH_NODES and (embedding := Embedding.between(self.near[0], model))):
            return None
        search = climb(problem, nodes, embedding.reachable(self.near[1][:, None], space.anchor) / space.scale, THOROUGH)
        return (search, -np.inf) if search.found[0] and variances(search.information).max() < SHARP**2 else None

    def _from_afar(self, outset: Outset, nested: Sequence[Candidate]) -> tuple[Search, float]:
        """The searches from every start, and the log-likelihood of the best nested fit.

        Nested models are fitted to give further starts, unless a simple model's own starts leave no doubt.
        """
        problem, space, starts, cold = outset.problem, outset.problem.space, outset.starts, outset.cold.shape[1]
        search = None
        if outset.model.is_simple and not outset.is_climbed:
            search = climb(problem, outset.nodes, starts / space.scale, THOROUGH)
            if are_unanimous(search):
                return search, -np.inf
        inner = self._inner_points(outset.model, space, nested)
        if inner.size or not search:
            pulled_in = np.where(np.abs(inner - space.anchor) > _NEAR_FACE * space.scale, space.anchor, inner)
            starts = np.hstack([starts[:, :cold], pulled_in, starts[:, cold:]])
            search = climb(problem, outset.nodes, starts / space.scale, THOROUGH)
        accept_steps(problem, search)
        return search, keep_above(problem, search, inner / space.scale) if inner.size else -np.inf

    def _inner_points(self, model: Model, space: Space, nested: Iterable[Candidate]) -> Array:
        """The fits of the nested candidates, as this model's own points."""
        points = [_fitted_by_stratum(model, self.sample)]
        for fit in map(self.fit, nested):
            if isinstance(fit, Fit) and (embedding := Embedding.between(fit.model, model)):
                points.append(embedding.reachable(fit.point, space.anchor))
        return np.concatenate(points, axis=1)


def _nested(outer: Candidate) -> list[Candidate]:
    """The candidates with a family or a structure that lies directly inside this one's."""
    outer, link = evolve(outer, fixed={}), outer.structure.link
    inner = [evolve(outer, family=family) for family, _ in inner_families(outer.family)]
    for structure, _ in inner_structures(outer.structure):
        inner.append(evolve(outer, structure=evolve(structure, link=link) if structure.has_cure else structure))
    return [each.applicable() for each in inner]


def _fit_cox(model: Model, sample: Sample) -> Fit | Failure:
    from curekit._fit.cox import profile_problem, with_baseline

    problem = profile_problem(model, sample)
    space, none = problem.space, np.empty((model.size, 0))
    search = maximise(Ladder([problem]), space.anchor, THOROUGH)
    if not search.found[0]:
        return Failure(model.candidate, Reason("Its likelihood has no maximum: the data are too few for its terms."))
    best = refreshed(problem, search)
    model, loglik = with_baseline(model, sample.seen, best.x[:, 0])
    status = BOUNDARY if on_boundary(best, space)[0] else CONVERGED
    return Fit(model, space, best, status, loglik, sample.n, space.anchor, none, 0.0, none)


def _fitted_by_stratum(model: Model, sample: Sample) -> Array:
    """With covariates on a shape, each level may have a maximum of its own kind, which no start without effects finds.

    So a few strata are fitted separately, and this is the point (size, 1) that comes nearest to all of those fits.
    """
    none = np.empty((model.size, 0))
    if not model.on(TargetKind.PARAMETER) or (strata := model.strata) is None or strata.max() >= _MOST_STRATA:
        return none
    plain, values = evolve(model.candidate, formulas={}, fixed={}), []
    for stratum in range(strata.max() + 1):
        part = evolve(sample.subset(strata == stratum), covariates=None)
        fit = None if unfit_reason(part) else _Fitter(part).fit(plain)
        if not (isinstance(fit, Fit) and (embedding := Embedding.between(fit.model, Model(plain, model.factor)))):
            return none
        values.append(embedding.exact(fit.point)[:, 0])
    table = np.vstack([np.transpose(values), np.zeros((len(model.stretches), len(values)))])
    link = Model(plain).structure.link
    table[model.layout.cure] = model.structure.link.from_logit(np.clip(link.logit(table[model.layout.cure]), -30, 30))
    return model.hold(model.nearest(list(table[:, None, strata])))


def _plain(candidate: Candidate) -> bool:
    """Whether the family's class and settings say all there is to say about it."""
    return not getattr(candidate.family, "__dict__", None)
