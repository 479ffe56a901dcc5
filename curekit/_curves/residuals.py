"""Each subject's residuals under a stored fit, and what they would look like if the model were right.

Both come from H, the fitted cumulative hazard of any event from entry to exit. Under the true model it is a unit
exponential that is censored as the time is (Cox and Snell). Drawn at random from what the censoring leaves open, and
put on the normal scale, it is the randomised quantile residual (Dunn and Smyth).
"""

import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from attrs import evolve, frozen
from scipy.special import ndtr, ndtri, ndtri_exp

from curekit._bootstrap.censoring import AUTO, make_scheme
from curekit._bootstrap.fitting import fit_all
from curekit._bootstrap.replicates import Task, draw_usable, split
from curekit._contract.arrays import Array, Indices
from curekit._curves.fitted_model import FittedModel
from curekit._curves.inference import by_subject
from curekit._curves.options import Families
from curekit._curves.projection import project
from curekit._data.kinds import ObservationScheme
from curekit._data.kinds.base import Curve
from curekit._data.kinds.right_censored import RightCensored
from curekit._data.observations import Observations
from curekit._data.risk_sets import LEVEL
from curekit._data.transforms import Factor
from curekit._data.turnbull import turnbull
from curekit._errors import InputError
from curekit._fit.observed import Fit
from curekit._model.population import Population
from curekit._options.prediction import RESIDUAL_SEED
from curekit._results.run import Run

_MOST_POINTS = 400  # of a QQ plot. They are evenly spaced on the normal scale, so its tails are complete
_MOST_LOST = 0.1  # of an envelope's replicates: with more, those that are left may not be typical
_QUARTILES = (0.25, 0.5, 0.75)
_MOST_BINS, _BIN_SIZE = 10, 50


@frozen(eq=False)
class ResidualPlot:
    """Some summaries of the quantile residuals, with a `position` for each entry on their last axis."""

    position: Array
    observed: Array
    envelope: tuple[Array, Array] | None = None
    note: str = ""
    """Why there is no envelope, if one was asked for."""


@frozen(eq=False, slots=False)
class Residuals:
    group: str | None
    fit: FittedModel
    seed: int
    censoring: str
    """The scheme of the envelope's replicates."""

    @cached_property
    def cox_snell(self) -> tuple[Array, Array]:
        """The ends between which each Cox–Snell residual lies. The upper one is infinite for the censored."""
        sample = self.fit.sample
        return _cumulative_hazards(self.fit.model.population(self.fit.point), sample.observation, sample.seen)

    @cached_property
    def quantile(self) -> Array:
        """Every model of a group has the same random numbers, so that only the fits make them differ."""
        return _normal_scores(*self.cox_snell, self._rng(0))

    def cox_snell_curve(self) -> Curve:
        """The non-parametric estimate of the Cox–Snell residuals' survival."""
        (lower, upper), seen = self.cox_snell, self.fit.sample.seen
        ends = lower, np.where(seen.event, upper, lower)
        own = Observations(*ends, seen.event, np.zeros(lower.size), seen.exact, not seen.exact, seen.weight)
        return RightCensored().curve(own) if seen.exact else turnbull(own)

    def qq(self, replicates: int) -> ResidualPlot:
        sample, order = self.fit.sample, np.argsort(self.quantile)
        ranks, weights = _ranks(sample.n), sample.seen.weights[order]
        expected = ndtri((weights.cumsum() - weights / 2) / weights.sum())[ranks]
        return self._plot(expected, lambda scores: np.sort(scores)[:, ranks], replicates)

    def against(self, covariate: str, replicates: int) -> ResidualPlot:
        """The quartiles of the residuals in each level of a covariate, or in bins of a number."""
        values, weights = self.fit.covariates[covariate], self.fit.sample.seen.weights
        if values.dtype.kind in "fiu":
            count = int(np.clip(values.size // _BIN_SIZE, 2, _MOST_BINS))
            bins = values if values.nunique() <= count else np.ceil(values.rank(pct=True) * count)
            position, members = values.groupby(bins).median().to_numpy(), values.groupby(bins).indices.values()
        else:
            factor = Factor.of(values)
            position, members = np.array(factor.levels), [factor.codes == code for code in range(len(factor.levels))]

        def quartiles(scores: Array) -> Array:
            by_bin = [
                np.quantile(scores[:, own], _QUARTILES, axis=1, method="inverted_cdf", weights=weights[own]).T
                for own in members
            ]
            return np.stack(by_bin, axis=-1)

        return self._plot(position, quartiles, replicates)

    def _plot(self, position: Array, summarise: Callable[[Array], Array], replicates: int) -> ResidualPlot:
        """`summarise` takes the residuals of some samples, (samples, subjects)."""
        plot = ResidualPlot(position, summarise(self.quantile[None])[0])
        if not replicates:
            return plot
        if self.fit.sample.observation.said("untestable") or self.fit.model.candidate.is_cox:
            return evolve(plot, note="There is no envelope, since replicates of such a fit cannot be drawn.")
        drawn = [row for scores in self._replicates(replicates) if len(scores) for row in summarise(scores)]
        if (lost := replicates - len(drawn)) > _MOST_LOST * replicates:
            return evolve(plot, note=f"There is no envelope, since {lost} of {replicates} replicates were not fitted.")
        lower, upper = np.quantile(drawn, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0, method="weibull")
        return evolve(plot, envelope=(lower, upper))

    def _replicates(self, count: int) -> Iterator[Array]:
        """Each replicate is fitted anew, since a fit draws its own residuals towards the line."""
        fit, sample, rng = self.fit.refitted(), self.fit.sample, self._rng(1)
        if not isinstance(fit, Fit):
            return
        fits, scheme = {fit.model.label: fit}, make_scheme(sample, self.censoring)
        for blocks in split(sample.n, count):
            with np.errstate(all="ignore"):
                seen = draw_usable(Task(sample, fits, (), scheme, fit.model.label, self._key(2), blocks))[0]
                if seen is None:
                    continue
                [block] = fit_all(fits, seen).values()
                hazards = _cumulative_hazards(fit.model.population(block.points), sample.observation, seen)
            yield _normal_scores(*hazards, rng)[block.search.found]

    def _key(self, stream: int) -> tuple[int, ...]:
        return self.seed, zlib.crc32(repr(self.group).encode()), stream

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng(self._key(stream))


def residuals(
    run: Run, models: str | Iterable[str] | None, seed: int | None, families: Families
) -> dict[str | None, dict[str, Residuals]]:
    """The residuals by group and model."""
    found: dict[str | None, dict[str, Residuals]] = {}
    for (group, model), fit in project(run, models=models, families=families).candidates.items():
        scheme = getattr(run.summary.group(group), "censoring", None) or AUTO
        found.setdefault(group, {})[model] = Residuals(group, fit, RESIDUAL_SEED.settle(seed), scheme)
    return found


def residual_table(run: Run, found: Mapping[str | None, Mapping[str, Residuals]]) -> pd.DataFrame:
    def columns(own: Residuals) -> pd.DataFrame:
        table = pd.DataFrame(own.fit.sample.table(readable=True))
        return table.assign(cox_snell=own.cox_snell[0], cox_snell_upper=own.cox_snell[1], quantile=own.quantile)

    return by_subject(run, ((group, name, columns(own)) for group in found for name, own in found[group].items()))


@np.errstate(all="ignore")
def _cumulative_hazards(
    population: Population, observation: ObservationScheme, seen: Observations
) -> tuple[Array, Array]:
    population = evolve(population, structure=population.structure.made_careful)

    def reached(t: Array) -> Array:
        others = [kind.other_hazard(t) for kind in observation.kinds]
        if any(each is None for each in others):
            raise InputError(
                "Residuals need each subject's chance of dying of other causes all through follow-up, and "
                "--background-hazard gives it at the exit alone. Fit with --life-table, --age, --sex and --year."
            )
        return sum(others, start=-population.log_survival(t))  # type: ignore[arg-type]

    (lower, upper), at_entry = seen.bounds(), reached(seen.entry) if seen.truncated else 0.0
    opening = np.maximum(reached(lower) - at_entry, 0)
    closing = opening if seen.exact else np.maximum(reached(np.where(seen.event, upper, lower)) - at_entry, opening)
    return opening, np.where(seen.event, closing, np.inf)


@np.errstate(all="ignore")
def _normal_scores(lower: Array, upper: Array, rng: np.random.Generator) -> Array:
    """The censored share all that is left of the distribution, the mass of the cured included."""
    hazard = lower - np.log1p(rng.random(lower.shape) * np.expm1(lower - upper))
    return -ndtri_exp(-np.maximum(hazard, np.finfo(float).tiny))


def _ranks(n: int) -> Indices:
    if n <= _MOST_POINTS:
        return np.arange(n)
    reach = ndtri(0.5 / n)
    return np.unique((n * ndtr(np.linspace(reach, -reach, _MOST_POINTS))).astype(np.intp))
