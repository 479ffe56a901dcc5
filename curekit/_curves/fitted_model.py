"""A model at its estimates. Every curve that is described, predicted, plotted or exported is read from one."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._curves.cohort import NO_CURE, Cohort
from curekit._curves.risk_groups import group_means, risk_groups
from curekit._curves.survival_curve import DETERMINED
from curekit._curves.uncertainty import Uncertainty
from curekit._data.sample import Sample
from curekit._fit.boundary import principal_directions
from curekit._fit.estimates import spread
from curekit._fit.observed import Failure, Fit, fit_candidates
from curekit._model.model import Model
from curekit._model.predictors import Basis

if TYPE_CHECKING:
    import pandas as pd

    from curekit._data.design import Design

_STEP = 1e-4


@frozen(eq=False, slots=False)
class FittedModel:
    model: Model
    sample: Sample
    point: Array
    spread: Array
    """Vectors (size, directions) whose outer products add up to the covariance of the point."""
    flat: Array
    """The directions (size, directions) that the data do not determine."""
    on_boundary: bool = False
    cure_limits: tuple[float, float] | None = None
    """The profile-likelihood limits that the run reports for the fitted subjects' mean cure fraction."""
    group: str | None = None

    @classmethod
    def of(cls, fit: Fit, sample: Sample) -> "FittedModel":
        """The outcome of a search. A parameter that stopped at one of its limits counts as known."""
        directions = principal_directions(fit.search, fit.space)
        vectors = directions.vectors[0]
        at_limit = fit.space.degenerate(fit.search.x)[np.abs(vectors).argmax(axis=0), 0]
        flat = vectors[:, directions.flat[0] & ~at_limit] * fit.space.scale
        return cls(fit.model, sample, fit.point[:, 0], spread(fit)[0], flat)

    def refitted(self) -> Fit | Failure:
        """Search again, for a task that needs more of the search than its outcome."""
        return fit_candidates(self.sample, [self.model.candidate])[self.model.label]

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(self)

    def central_survival(self, times: Array, points: Array | None = None) -> Array:
        """The survival of a subject at the centre of every column, at the estimates or at other `points`."""
        return np.exp(self.model.population(self.point if points is None else points, ()).log_survival(times))

    def central(self) -> Cohort:
        """One subject at the centre of every column."""
        return self._cohort([np.zeros((1, each.basis.centre.size)) for each in self.model.predictors])

    def subjects(self, new: "pd.DataFrame") -> Cohort:
        """A row for each new subject."""
        return self._cohort(self._columns(new), len(new))

    def average(self, kept: Flags | slice = slice(None), covariates: "pd.DataFrame | None" = None) -> Cohort:
        """The average of the `kept` fitted subjects as one row, with their own covariates or with these."""
        if not (predictors := self.model.predictors):
            return self.central()
        designs = [each.basis.vectors.T for each in predictors] if covariates is None else self._columns(covariates)
        designs = [design[kept] for design in designs]
        group = risk_groups([design @ self.point[each.terms] for each, design in zip(predictors, designs, strict=True)])
        weights = np.bincount(group, self.sample.seen.weights[kept])
        cohort = self._cohort([group_means(group, design) for design in designs], weights.size)
        return evolve(cohort, shares=weights / weights.sum(), group=group)

    @property
    def covariates(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.sample.covariates)

    @property
    def factors(self) -> "pd.DataFrame":
        """The covariates, with the levels of each factor in the order that was fitted."""
        return with_levels(self.sample, self.levels)

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """The levels of each covariate that the model takes as a factor."""
        return {name: levels for each in self.model.predictors for name, levels in each.basis.levels.items()}

    @cached_property
    def _designs(self) -> dict[Basis, "Design"]:
        bases = {each.basis for each in self.model.predictors}
        return {basis: fitted_design(basis.formula, basis.levels, self.sample) for basis in bases}

    def _columns(self, frame: "pd.DataFrame") -> list[Array]:
        """For each predictor, these subjects' rows of its basis, (subjects, columns)."""
        bases = (each.basis for each in self.model.predictors)
        return [(self._designs[basis].apply(frame) - basis.centre) @ basis.to_coefficients for basis in bases]

    def _cohort(self, designs: Sequence[Array], subjects: int = 1) -> Cohort:
        model, rank = self.model, self.spread.shape[1]
        columns = np.column_stack([self.point, self.spread, self.flat])
        local = model.values_for(columns, designs, subjects)
        values, loadings = local[..., 0], local[..., 1:]
        for j in model.layout.cure if model.structure.mixes else ():
            # A cure fraction on its way to 0 is put there. Left at the 1e-9 where the search stopped, it would be all
            # that survives far beyond the data.
            link, drifting = model.structure.link, (np.abs(loadings[j, :, rank:]) > DETERMINED).any(axis=1)
            values[j, drifting & (link.logit(values[j]) < NO_CURE)] = link.from_logit(-np.inf)
        # The steps are sized at the centres of the columns, where a value that only covariates move has no spread.
        central = model.values_for(columns, [0 * design[:1] for design in designs], 1)[:, 0]
        steps = _STEP * np.minimum(10 * np.linalg.norm(central[:, 1:], axis=1), 1 + abs(central[:, 0]))
        steps[(steps == 0) & loadings.any(axis=(1, 2))] = _STEP
        cohort = Cohort(self, designs, values, loadings, steps)
        if not model.candidate.is_cox:
            return cohort
        from curekit._curves.cox_cohort import CoxCohort

        return CoxCohort.of(cohort)


def fitted_design(formula: str, levels: Mapping[str, tuple[str, ...]], sample: Sample) -> "Design":
    """A formula's design for the fitted subjects, with the levels of its factors in the order that was fitted."""
    from curekit._data.design import build_design

    return build_design(formula, with_levels(sample, levels))


def with_levels(sample: Sample, levels: Mapping[str, tuple[str, ...]]) -> "pd.DataFrame":
    import pandas as pd

    frame = pd.DataFrame(sample.covariates, copy=True)
    for name, labels in levels.items():
        frame[name] = pd.Categorical.from_codes(pd.Index(labels).get_indexer(frame[name].astype(str)), labels)
    return frame
