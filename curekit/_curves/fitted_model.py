"""A model at its estimates. Every curve that is described, predicted, plotted or exported is read from one."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._curves import bands
from curekit._curves.cohort import NEGLIGIBLE_CURE, Cohort
from curekit._curves.risk_groups import group_means, risk_groups
from curekit._curves.survival_curve import DETERMINED, DRAWS, log_cure
from curekit._curves.uncertainty import Z, hypercube, is_parabolic, pin, stream
from curekit._data.sample import Sample
from curekit._fit.boundary import principal_directions
from curekit._fit.estimates import spread
from curekit._fit.observed import Failure, Fit, fit_candidates
from curekit._fit.path import Path
from curekit._model.binding import for_subjects
from curekit._model.model import Model
from curekit._model.predictors import Basis

if TYPE_CHECKING:
    import pandas as pd

    from curekit._data.design import Design

_STEP = 1e-4
_MOST_GAP, _MOST_SHARE = 0.02, 0.1  # between the limits of cure by the two methods, and as a share of the width
_MOST_REDRAWS = 20
_RISE = 1e-9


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
    def levels(self) -> dict[str, tuple[str, ...]]:
        """The levels of each covariate that the model takes as a factor."""
        return {name: levels for each in self.model.predictors for name, levels in each.basis.levels.items()}

    @cached_property
    @np.errstate(all="ignore")
    def is_normal(self) -> bool:
        """Whether the fit is regular: inside its range, with a likelihood that falls as its standard errors say."""
        if self.model.candidate.is_cox:  # it has no parametric likelihood to follow
            return True
        if self.on_boundary:
            return False
        if self.cure_limits:
            (least, most), delta = self.cure_limits, bands.survival(self.average(), np.array([np.inf]), Z)
            gap = np.abs([delta.lower.item() - least, delta.upper.item() - most]).max()
            if not gap <= min(_MOST_GAP, _MOST_SHARE * (most - least)) + 1e-6:
                return False
        return is_parabolic(self.model, self.sample, self.point, self.spread)

    @cached_property
    def draws(self) -> Array:
        """The points (size, DRAWS) from which intervals come. They need no seed."""
        return self.draw(DRAWS, stream(0, self.group, self.model.label))

    @np.errstate(all="ignore")
    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Points (size, count). One whose curve rises, as a plugin's may, is drawn again."""
        if not count:
            return np.empty((self.model.size, 0))
        points = self._points(hypercube(self.model.size, count, rng))
        for _ in range(_MOST_REDRAWS):
            if not (rising := self._rises(points)).any():
                return points
            points[:, rising] = self._points(rng.standard_normal((len(points), rising.sum())))
        return np.where(self._rises(points), self.point[:, None], points)

    def _points(self, normal: Array) -> Array:
        if self.is_normal:
            return self.point[:, None] + self.spread @ normal[: self.spread.shape[1]]
        path, from_path = self._path
        return from_path @ path.points(normal)

    def _rises(self, points: Array) -> Flags:
        survival = self.central_survival(self.sample.unit * np.geomspace(1e-2, 1e2, 50)[None], points)
        return np.asarray(~(np.diff(survival, prepend=1.0) <= _RISE).all(axis=1))

    @cached_property
    def _path(self) -> tuple[Path, Array]:
        """The path, and the matrix that turns its points into the fit's. A stored fit has the formulas' own columns,
        and a search needs them orthogonal."""
        model = self.model
        searched = evolve(model, bases=for_subjects(model.candidate, with_levels(self.sample, self.levels)).bases)
        to_path = np.linalg.solve(searched.to_coefficients, model.to_coefficients)
        path = Path(searched, self.sample, to_path @ self.point, to_path @ self.spread)
        from_path = np.linalg.inv(to_path)
        if self.cure_limits and self.cure_limits[1]:
            normal = hypercube(model.size, DRAWS, stream(0, self.group, model.label))
            tried = self.average().at(from_path @ path.points(normal))
            pin(path, normal, np.exp(tried.value(log_cure, np.ones((1, 1))))[:, 0], self.cure_limits)
        return path, from_path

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
            values[j, drifting & (link.logit(values[j]) < NEGLIGIBLE_CURE)] = link.from_logit(-np.inf)
        # The steps are sized at the centres of the columns, where a value that only covariates move has no spread.
        central = model.values_for(columns, [0 * design[:1] for design in designs], 1)[:, 0]
        steps = _STEP * np.minimum(10 * np.linalg.norm(central[:, 1:], axis=1), 1 + abs(central[:, 0]))
        steps[(steps == 0) & loadings.any(axis=(1, 2))] = _STEP
        cohort = Cohort(model, self.sample, self, rank, designs, values, loadings, steps)
        if not model.candidate.is_cox:
            return cohort
        from curekit._curves.cox_cohort import CoxCohort

        return CoxCohort.of(cohort, self.point, columns[:, 1:])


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
