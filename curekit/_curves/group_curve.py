"""A model's curve for one group, with all that a projection assumes: a scenario, other deaths, and whom it is for."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, field, frozen

from curekit._contract.arrays import Array, Flags
from curekit._curves.average import Average
from curekit._curves.background import with_background
from curekit._curves.fitted_model import FittedModel
from curekit._curves.forecast import Forecast
from curekit._curves.known_hazard import KnownHazard
from curekit._curves.options import AVERAGE
from curekit._curves.over_people import over_people
from curekit._curves.people import People, Sketch
from curekit._curves.projection import Predicting, Projection, needed_columns, stored_formulas
from curekit._curves.scenarios import CuredAt, Waning
from curekit._curves.survival_curve import SurvivalCurve, log_survival
from curekit._data.life_table import YEARS_PER_UNIT
from curekit._data.risk_sets import LEVEL
from curekit._data.transforms import level_label
from curekit._errors import InputError
from curekit._fit.mean_cure import MeanCure
from curekit._fit.observed import Fit
from curekit._fit.profile import cure_limits
from curekit._values import within

Subjects = Callable[[Predicting, Mapping[str, Any]], SurvivalCurve]
"""Gives some subjects' curve under a fit, with some of their covariates replaced."""

# The times of a sketch, in typical event times and in years.
_EARLY, _YEARS = np.exp(np.arange(-4, 5, 0.25)), np.array([2, *range(4, 42, 3), 45, 50, 60, 70, 85, 100])


@frozen(eq=False, slots=False)
class GroupCurve:
    """Its curve has a row for each new subject. Without any, it is the average of the cohort or the fitted subjects."""

    projection: Projection
    group: str | None
    model: str
    fixed: Mapping[str, Any]
    """The covariates that everybody is given."""
    among: Flags | None = None
    """The fitted subjects to average over, if not all."""
    kept: dict[Any, Any] = field(factory=dict)
    """The quantities that were computed from the curve, and will be needed again."""

    @classmethod
    def of(
        cls, projection: Projection, group: str | None, model: str, fixed: Mapping[str, Any] | None = None
    ) -> "GroupCurve":
        """The projection's own. An average of a single model is that model's."""
        found = cls(projection, group, model, fixed or {})
        if len(found.members) == 1:
            return found.members[0]
        return projection.kept.setdefault((cls, group, model, *found.fixed.items()), found)

    @property
    def members(self) -> list["GroupCurve"]:
        """An average's models."""
        names = list(self.projection.members(self.group, self.model))
        if self.reference or names == [self.model]:
            return []
        return [self.of(self.projection, self.group, name, self.fixed) for name in names]

    @property
    def is_forecast(self) -> bool:
        return isinstance(self.projection.fits.get((self.group, self.model)), Forecast)

    @property
    def follow_up(self) -> float:
        return self.projection.samples[self.group].seen.last

    @property
    def origin(self) -> float:
        """The time to which all whom it describes have survived. Only a forecast under delayed entry starts late."""
        return self.projection.samples[self.group].seen.origin if self.is_forecast else 0.0

    @property
    def is_conditional(self) -> bool:
        """Whether its cure fraction rests on the model alone, as the data do not determine it."""
        if self.is_forecast or (self.projection.cured_at or np.inf) <= self.follow_up:
            return False
        cures = (self.projection.run.summary.group(group).cure for group, _ in self._sides)
        return any(cure and not cure.determined for cure in cures)

    @cached_property
    def cure_limits(self) -> tuple[float, float] | None:
        """The run's profile limits of the fitted subjects' mean cure fraction, if every row has that cure fraction.

        At another level than the run's they are found anew.
        """
        projection, fit = self.projection, self.projection.fits.get((self.group, self.model))
        if not (isinstance(fit, FittedModel) and fit.cure_limits) or self.reference or projection.cured_at:
            return None
        if (projection.new is not None or projection.cohort or self.fixed) and _cure_varies(fit):
            return None
        if projection.level == LEVEL:
            return fit.cure_limits
        if not isinstance(again := fit.refitted(), Fit):
            return None
        return cure_limits([MeanCure(again, fit.sample, fit.sample.seen.weights)], projection.level)[0]

    @cached_property
    def known(self) -> Flags:
        """False for a new subject with a level that only other groups had. One that none had is an error later."""
        projection, new = self.projection, self.projection.new
        if new is None:
            return np.ones(1, dtype=bool)
        known, formulas = np.ones(len(new), dtype=bool), stored_formulas(projection.run.fitted)
        for group, changes in self._sides:
            frame = new.assign(**changes)
            for model in projection.members(group, self.model):
                for name, own in projection.fits[group, model].levels.items():
                    if others := {level for each in formulas for level in each.levels.get(name, ())} - set(own):
                        known &= ~frame[name].astype(object).map(level_label).isin(others).to_numpy()
        return known

    @cached_property
    def curve(self) -> SurvivalCurve:
        projection, among = self.projection, self.among
        population = projection.population_of(self.group, self.fixed)
        if projection.new is not None:
            return self._assumed(self._new_subjects, population)
        # A floor and waning act on each subject, and not on their mean. But the forecast is of the group as a whole.
        differ = needed_columns(projection.run.fitted) and not self.is_forecast
        acts_on_each = differ and (self.reference or (population and population.floor))
        if projection.cohort or acts_on_each or (population and population.age.size > 1):
            return over_people(self._people, self._of_people, self._sketch)

        def average(fit: Predicting, changes: Mapping[str, Any]) -> SurvivalCurve:
            covariates = projection.covariates(self.group).assign(**changes) if changes else None
            return fit.average(slice(None) if among is None else among, covariates)

        return self._assumed(average, population)

    @property
    def reference(self) -> tuple[str | None, Mapping[str, Any]] | None:
        """The group and the covariates that have the hazard to which this one wanes, if it does."""
        versus = self.projection.waning and self.projection.versus
        if not versus:
            return None
        found = (self.group, {versus.column: versus.levels[versus.label]}) if versus.levels else (versus.label, {})
        if self.model not in self.projection.models.get(found[0], ()):
            raise InputError(
                f"The effect cannot wane under '{self.model}', since the group '{versus.label}' has no such model. "
                "Leave it out with --models, or without --average if it is that."
            )
        return None if found == (self.group, self.fixed) else found

    @property
    def _sides(self) -> list[tuple[str | None, Mapping[str, Any]]]:
        """The groups that it is made from, each with the covariates that everybody is given."""
        return [(self.group, self.fixed), *filter(None, [self.reference])]

    @property
    def _people(self) -> People:
        """One of each kind. Finding them takes long in a large cohort, so all the models share them."""
        projection, key = self.projection, (People, self.group, *self.fixed.items())
        if self.among is not None and not projection.cohort:
            return projection.people_of(self.group, self.fixed).take(self.among).distinct()
        if key not in projection.kept:
            projection.kept[key] = projection.people_of(self.group, self.fixed).distinct()
        return projection.kept[key]

    def _new_subjects(self, fit: Predicting, changes: Mapping[str, Any]) -> SurvivalCurve:
        """A known subject stands in for each other one, so that rows keep their numbers in messages."""
        known, new = self.known, self.projection.new
        assert new is not None
        if not known.any():
            return fit.subjects(pd.DataFrame(fit.sample.covariates).iloc[np.zeros(known.size, dtype=int)])
        with nullcontext() if self.group is None else within(f"group '{self.group}'"):
            return fit.subjects(new.assign(**changes).iloc[np.where(known, np.arange(known.size), known.argmax())])

    def _of_people(self, people: People) -> SurvivalCurve:
        return self._assumed(lambda fit, changes: fit.subjects(people.covariates.assign(**changes)), people.population)

    def _assumed(self, subjects: Subjects, population: KnownHazard | None) -> SurvivalCurve:
        """The life table acts last. But an average's models meet a floor one by one, so there the waning is last."""
        waning, reference = self.projection.waning, self.reference
        floors_first = population is not None and population.floor and self.model == AVERAGE
        first = population if floors_first or not reference else None
        own = self._mean(self.group, subjects, self.fixed, first)
        if not (waning and reference):
            return own
        group, changes = reference
        waned = Waning([own, self._mean(group, subjects, changes, first)], *waning, paired=group == self.group)
        return with_background(population, waned) if population and not first else waned

    def _mean(
        self, group: str | None, subjects: Subjects, changes: Mapping[str, Any], population: KnownHazard | None
    ) -> SurvivalCurve:
        weights, cured_at = self.projection.members(group, self.model), self.projection.cured_at
        members: Sequence[SurvivalCurve] = [subjects(self.projection.fits[group, name], changes) for name in weights]
        if cured_at is not None:
            members = [CuredAt([each], cured_at) for each in members]
        if population:
            members = [with_background(population, each) for each in members]
        return members[0] if len(members) == 1 else Average(members, np.array(list(weights.values())))

    def _sketch(self, people: People) -> Sketch:
        waning, reference, population = self.projection.waning, self.reference, people.population
        firsts, kind = evolve(people, population=None).kinds()

        def subjects(fit: Predicting, changes: Mapping[str, Any]) -> SurvivalCurve:
            frame = people.covariates.iloc[firsts].assign(**changes)
            return fit.sketched(frame) if isinstance(fit, Forecast) else fit.subjects(frame)

        own = self._mean(self.group, subjects, self.fixed, None)
        years = _YEARS / YEARS_PER_UNIT[population.unit] if population else []
        changes = np.outer([*(waning or ()), self.projection.cured_at or 0], [1 - 1e-6, 1, 1 + 1e-6]).ravel()
        times = np.unique(np.concatenate([[0], own.unit * _EARLY, years, changes]))

        def rises_of(curve: SurvivalCurve) -> Array:
            return np.fmax(-np.diff(np.fmax(curve.value(log_survival, times[None]), -700)), 0)

        rises = rises_of(own)
        if waning and reference:
            share = np.interp((times[1:] + times[:-1]) / 2, waning, [0, 1])
            rises = rises ** (1 - share) * rises_of(self._mean(reference[0], subjects, reference[1], None)) ** share
        return Sketch.of(people, times, rises[kind])


def _cure_varies(fit: FittedModel) -> bool:
    """Whether the subjects differ in cure, as covariates on the latency make them if the family levels off."""
    return fit.model.cure_varies or bool(np.ptp(np.exp(fit.model.population(fit.point).log_cure())) > 0)
