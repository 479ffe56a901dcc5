"""What a run keeps of a fit so that it can predict later, and the fit rebuilt from that and checked."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._contract.distribution import Distribution
from curekit._curves.cohort import Cohort
from curekit._curves.risk_groups import RiskGroups
from curekit._data.design import Design, build_design
from curekit._data.sample import Sample
from curekit._errors import InputError, PluginError
from curekit._fit.boundary import principal_directions
from curekit._fit.estimates import spread
from curekit._fit.observed import Failure, Fit, fit_candidates, observed_batch
from curekit._model.calls import call
from curekit._model.candidate import Candidate
from curekit._model.causes import only_causes
from curekit._model.likelihood import Likelihood
from curekit._model.model import Model
from curekit._model.predictors import Basis
from curekit._model.structure import Form
from curekit._results.document import plain
from curekit._results.records import FitRecord, StoredCurve, StoredFormula


def fitted_record(fit: Fit, sample: Sample) -> FitRecord:
    model, candidate = fit.model, fit.candidate
    directions = principal_directions(fit.search, fit.space)
    vectors, flat = directions.vectors[0], directions.flat[0]
    held = fit.space.degenerate(fit.search.x)[np.abs(vectors).argmax(axis=0), 0]
    vectors, root = (model.to_coefficients @ each for each in (vectors * fit.space.scale, spread(fit)[0]))
    point = model.to_coefficients @ fit.point[:, 0]
    times = np.array([sample.event_times.min(), sample.unit, sample.event_times.max()])
    return FitRecord(
        family=candidate.family.name,
        settings=dict(candidate.family.settings),
        structure=candidate.structure.name,
        link=model.structure.link.name if model.structure.has_cure else None,
        formulas=tuple(
            StoredFormula(target.name, basis.formula, basis.names, tuple(basis.centre), dict(basis.levels))
            for target, basis, _ in model.predictors
        ),
        fixed=dict(candidate.fixed),
        time_factor=model.factor,
        status=fit.status,
        loglik=fit.loglik,
        names=model.names,
        point=tuple(point),
        spread=tuple(map(tuple, root.T)),
        flat=tuple(map(tuple, vectors[:, flat & ~held].T)),
        check=StoredCurve(tuple(times), tuple(central_survival(model, point, times))),
    )


def central_survival(model: Model, point: Array, times: Array) -> Array:
    """The survival at the columns' centres."""
    return np.exp(model.population(point, ()).log_survival(times))


@frozen(eq=False)
class FittedModel:
    """Its model's coordinates are the plain coefficients."""

    model: Model
    sample: Sample
    point: Array
    spread: Array
    flat: Array
    designs: Sequence[Design]
    """Of each predictor."""
    may_level_off: bool = False
    """Whether the data allow that some are cured, as they may under a family that levels off by itself."""

    def average(self, fixed: Mapping[str, Any] | None = None) -> Cohort:
        """The fitted subjects as one row. With `fixed`, as if all had these values of some covariates."""
        if not self.model.predictors:
            return self._cohort()
        return self._pooled(self._columns(self.covariates.assign(**fixed) if fixed else None), slice(None))

    def part(self, kept: Flags) -> Cohort:
        """Some of the fitted subjects as one row."""
        return self._pooled(self._columns(None), kept) if self.model.predictors else self.average()

    def subjects(self, new: pd.DataFrame) -> Cohort:
        return self._cohort(*self._columns(new), subjects=len(new))

    def refitted(self) -> Fit | Failure:
        """For what needs the search's own state."""
        return fit_candidates(self.sample, [self.model.candidate])[self.model.label]

    @property
    def covariates(self) -> pd.DataFrame:
        return pd.DataFrame(self.sample.covariates)

    def _columns(self, frame: pd.DataFrame | None) -> list[Array]:
        """Each predictor's centred columns, (subjects, columns), for the fitted subjects or for others."""
        pairs = zip(self.model.predictors, self.designs, strict=True)
        return [each.basis.vectors.T if frame is None else own.apply(frame) - each.basis.centre for each, own in pairs]

    def _pooled(self, designs: list[Array], kept: Flags | slice) -> Cohort:
        designs = [design[kept] for design in designs]
        pairs = zip(self.model.predictors, designs, strict=True)
        groups = RiskGroups.of(*(design @ self.point[each.terms] for each, design in pairs))
        cohort = self._cohort(*(groups.means(design.T) for design in designs), subjects=groups.size.size)
        weights = np.bincount(groups.member, self.sample.seen.weights[kept])
        return evolve(cohort, shares=weights / weights.sum())

    def _cohort(self, *designs: Array, subjects: int = 1) -> Cohort:
        has_cure = self.model.structure.has_cure or self.may_level_off
        return Cohort.of(self.model, self.sample.unit, has_cure, self.point, self.spread, self.flat, designs, subjects)


def restore(label: str, record: FitRecord, family: Distribution, structure: Form, sample: Sample) -> FittedModel:
    if competing := sample.observation.competing:
        family = only_causes(family, competing.labels)
    current = plain(dict(family.settings))
    if changed := {key: value for key, value in record.settings.items() if current.get(key) != value}:
        family = call(family, "with_settings", **changed)
    designs = {each.target: _design(label, each, sample) for each in record.formulas}
    bases = {each.target: Basis.plain(designs[each.target], np.array(each.centres, float)) for each in record.formulas}
    candidate = Candidate(label, family, structure, {name: each.formula for name, each in bases.items()}, record.fixed)
    model = Model(candidate, record.time_factor, bases)
    if model.names != record.names:
        raise _changed(model, f"has the parameters {', '.join(model.names)}", ", ".join(record.names))
    point = np.array(record.point, dtype=float)
    _require_same_fit(model, point, record, sample)
    spread, flat = (np.array(each, dtype=float).reshape(-1, model.size).T for each in (record.spread, record.flat))
    by_basis = {bases[name]: design for name, design in designs.items()}
    return FittedModel(model, sample, point, spread, flat, [by_basis[each.basis] for each in model.predictors])


def _require_same_fit(model: Model, point: Array, record: FitRecord, sample: Sample) -> None:
    loglik = float(Likelihood.of(model, observed_batch(sample, model.factor)).value(point[:, None])[0])
    loglik += float(model.unit_shift(sample.seen))
    if not abs(loglik - record.loglik) <= 1e-5 + 1e-8 * sample.n:
        raise _changed(model, f"gives the stored rows a log-likelihood of {loglik:.6f}", f"{record.loglik:.6f}")
    # The likelihood alone misses a changed survival function if everyone is censored on the plateau.
    times, stored = (np.array(each, dtype=float) for each in (record.check.time, record.check.survival))
    for time, now, then in zip(times, central_survival(model, point, times), stored, strict=True):
        if abs(now - then) > 1e-7:
            raise _changed(model, f"has a survival of {now:.7f} at {time:g}", f"{then:.7f}")


def _design(label: str, part: StoredFormula, sample: Sample) -> Design:
    frame = pd.DataFrame(sample.covariates, copy=True)
    for name, levels in part.levels.items():
        frame[name] = pd.Categorical.from_codes(pd.Index(levels).get_indexer(frame[name].astype(str)), levels)
    design = build_design(part.formula, frame)
    if design.names != part.columns:
        raise InputError(
            f"The formula '{part.formula}' of '{label}' no longer makes the columns that were fitted "
            f"({', '.join(part.columns)}). Fit the model again."
        )
    return design


def _changed(model: Model, now: str, then: str) -> PluginError:
    return PluginError(
        f"With the present family '{model.family.name}' and structure '{model.structure.name}', '{model.label}' {now}, "
        f"but the stored fit has {then}. A plugin or the run has changed since. Install the version that run.json "
        "names, or fit the model again."
    )
