"""A model's curve with all that a projection assumes: a scenario, other causes of death, and whom it is for."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array
from curekit._curves.average import Average
from curekit._curves.background import with_background
from curekit._curves.forecast import Forecast
from curekit._curves.known_hazard import KnownHazard
from curekit._curves.options import AVERAGE
from curekit._curves.over_people import over_people
from curekit._curves.people import People, Sketch
from curekit._curves.scenarios import CuredAt, Waning
from curekit._curves.survival_curve import SurvivalCurve, log_survival
from curekit._data.life_table import YEARS_PER_UNIT
from curekit._errors import InputError

if TYPE_CHECKING:
    from curekit._curves.projection import Projection

Subjects = Callable[[Any, Mapping[str, Any]], SurvivalCurve]
"""Gives some subjects' curve under a fit, with some of their covariates replaced."""

# The times of a sketch, in typical event times and in years.
_EARLY, _YEARS = np.exp(np.arange(-4, 5, 0.25)), np.array([2, *range(4, 42, 3), 45, 50, 60, 70, 85, 100])


@frozen(eq=False)
class Assumed:
    projection: "Projection"
    group: str | None
    model: str
    fixed: Mapping[str, Any]
    """The covariates that everybody is given."""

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

    def curve(self, subjects: Subjects, population: KnownHazard | None) -> SurvivalCurve:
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

    def averaged_over(self, people: People) -> SurvivalCurve:
        def curves(some: People) -> SurvivalCurve:
            return self.curve(lambda fit, changes: fit.subjects(some.covariates.assign(**changes)), some.population)

        return over_people(people, curves, self._sketch)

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

        def subjects(fit: Any, changes: Mapping[str, Any]) -> SurvivalCurve:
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
