"""The mean of many people's curves, each with their own covariates and their own other mortality."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array
from curekit._curves.known_hazard import KnownHazard
from curekit._curves.people import People, Sketch, matching_weights
from curekit._curves.survival_curve import (
    EVERY,
    Linear,
    LogQuantity,
    SurvivalCurve,
    log_cure,
    log_density,
    log_mean,
    log_survival,
    scaled,
)
from curekit._curves.tabulated import TabulatedCurve
from curekit._data.life_table import YEARS_PER_UNIT

_MOST_PEOPLE, _MOST_HAZARDS = 64, 800
_ALL_DRAWN, _MOST_DRAWN = 6, 20
_UNSEEN = 0.03  # people whose draws differ by this share of a standard deviation count as alike
_JUDGED_AT, _JUDGED_ON = np.geomspace(0.5, 32, 10), slice(None, None, 41)  # typical event times, and draws
_HALF_YEARS = np.arange(0, 120, 0.5)
_LIKE_THE_ESTIMATE = 1.5  # on the log scale


def over_people(
    people: People, curves: Callable[[People], SurvivalCurve], sketch: Callable[[People], Sketch]
) -> SurvivalCurve:
    """`curves` gives some people's curves, a row for each, and `sketch` gives a rough table of them at little cost."""
    return curves(people) if people.shares.size == 1 else _OverPeople(people, curves, sketch)


@frozen(eq=False, slots=False)
class _OverPeople(SurvivalCurve):
    people: People
    curves: Callable[[People], SurvivalCurve]
    sketch: Callable[[People], Sketch]

    @cached_property
    def parts(self) -> Sequence[SurvivalCurve]:  # type: ignore[override]
        """The curves of those who stand for all."""
        return [self.curves(self._chosen(self._weights))]

    @property
    def rows(self) -> int:
        return 1

    @property
    def is_rough(self) -> bool:
        return self.people.population is not None or super().is_rough

    @property
    def mixes_backgrounds(self) -> bool:
        return self.people.population is not None

    @cached_property
    def breaks(self) -> Array:
        """Each person's birthdays hardly show in the mean, and half years take their place."""
        if not self.people.population:
            return super().breaks
        return np.append(self.parts[0].fitted.breaks, _HALF_YEARS / YEARS_PER_UNIT[self.people.population.unit])

    @cached_property
    def fitted(self) -> SurvivalCurve:
        if not self.people.population:
            return self
        return over_people(evolve(self._chosen(self._weights), population=None).distinct(), self.curves, self.sketch)

    def drawn(self, draws: slice = EVERY) -> SurvivalCurve:
        weights, shares = self._weights.copy(), self._weights[self._weights > 0]
        if shares.size > _ALL_DRAWN:
            weights[weights > 0] = matching_weights(self._movements(shares), shares, _MOST_DRAWN, _UNSEEN)
        few = self.curves(self._chosen(weights))
        return _DrawnPeople(self, few, [person.drawn(draws) for person in few.batches(1)], weights[weights > 0])

    def _movements(self, shares: Array) -> Array:
        """How the survival and the density of each who stands for all move from draw to draw, (people, features).

        They are in standard deviations of the mean, and scaled so that their squares add up to a mean square.
        """
        t, drawn = self.unit * _JUDGED_AT[None], (person.drawn(_JUDGED_ON) for person in self.parts[0].batches(1))
        table = np.exp([np.hstack([each.value(log_survival, t), each.value(log_density, t)]) for each in drawn])
        moves = (table - table.mean(axis=1, keepdims=True)) / np.tensordot(shares, table, 1).std(axis=0)
        return np.nan_to_num(moves, posinf=0, neginf=0).reshape(shares.size, -1) / np.sqrt(moves[0].size)

    def log_ceiling(self, t: Array) -> Array:
        return self.per_person(lambda each: Linear.known(each.log_ceiling(t))).value

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        found = self.per_person(lambda each: each.read(quantity, t, slopes=slopes))
        if quantity is not log_density or self.people.shares.size <= _MOST_PEOPLE:
            return found
        # Those who stand for all in survival do not in the hazard, which steps at their birthdays.
        if self.people.shares.size <= _MOST_HAZARDS:
            return Linear(
                _mean(self._everybody.read(quantity, t, slopes=False), self.people.shares).value, found.slopes
            )
        return Linear(found.value + self._sketch.log_density_ratio(self._weights, t[0]), found.slopes)

    def per_person(self, read: Callable[[SurvivalCurve], Linear]) -> Linear:
        return _mean(read(self.parts[0]), self._weights[self._weights > 0])

    @cached_property
    def _everybody(self) -> SurvivalCurve:
        return self.curves(self.people)

    @cached_property
    def _sketch(self) -> Sketch:
        return self.sketch(self.people)

    @cached_property
    def _weights(self) -> Array:
        if self.people.shares.size <= _MOST_PEOPLE:
            return self.people.shares
        return matching_weights(self._sketch.features, self.people.shares, _MOST_PEOPLE)

    def _chosen(self, weights: Array) -> People:
        return self.people.take(weights > 0, weights[weights > 0])


@frozen(eq=False, slots=False)
class _DrawnPeople(SurvivalCurve):
    """Very few people stand for all in the draws. What they miss of the estimate is made up in every draw."""

    estimate: SurvivalCurve
    few: SurvivalCurve
    parts: Sequence[SurvivalCurve]
    """The drawn curves of each of the few."""
    shares: Array

    @property
    def mixes_backgrounds(self) -> bool:
        return self.estimate.mixes_backgrounds

    @property
    def breaks(self) -> Array:
        return self.estimate.breaks

    @property
    def background(self) -> KnownHazard | None:
        return self.estimate.background

    @cached_property
    def fitted(self) -> SurvivalCurve:
        return self.estimate.fitted.drawn() if self.background else self

    def log_ceiling(self, t: Array) -> Array:
        return self.estimate.log_ceiling(t)

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        if len(t) > 1:  # each draw has times of its own, as in the search for a quantile
            return self._table.read(quantity, t, slopes=False)
        return self._made_up(lambda each: each.read(quantity, t, slopes=False), self.estimate.value(quantity, t))

    def per_person(self, read: Callable[[SurvivalCurve], Linear]) -> Linear:
        return self._made_up(read, self.estimate.per_person(read).value)

    def _made_up(self, read: Callable[[SurvivalCurve], Linear], wanted: Array) -> Linear:
        """A draw is raised by the same share as the few's estimate, unless it is so much larger as to be unlike it."""
        drawn = log_mean(np.array([read(person).value for person in self.parts]), self.shares)
        found = _mean(read(self.few), self.shares).value
        missed = np.expm1(wanted - found) * np.exp(np.minimum(found - drawn + _LIKE_THE_ESTIMATE, 0))
        return Linear.known(drawn + np.nan_to_num(np.log1p(missed), posinf=0, neginf=0))

    @cached_property
    def _table(self) -> TabulatedCurve:
        assert self.grid is not None
        grid = np.union1d(self.grid, self.breaks)
        log_s = np.minimum.accumulate(self.value(log_survival, grid[None]).clip(-1e6, 0), axis=1)
        return TabulatedCurve(grid, log_s, self.value(log_cure, np.ones((1, 1)))[:, 0], self.unit)


def _mean(each: Linear, shares: Array) -> Linear:
    """The log of the weighted mean of the rows, of which there may be one for all."""
    if len(each.value) == 1:
        return each
    value = log_mean(each.value, shares)[None]
    parts = np.nan_to_num(shares[:, None] * np.exp(each.value - value))
    return Linear(value, scaled(parts, each.slopes).sum(axis=0, keepdims=True))
