"""Subjects under a fit, and how what is predicted for them moves with the estimates."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from attrs import evolve, field, frozen

from curekit._contract.arrays import Array, Indices
from curekit._curves.average import Average
from curekit._curves.people import matching_weights
from curekit._curves.survival_curve import EVERY, Linear, LogQuantity, SurvivalCurve, log_mean, log_survival
from curekit._data.sample import Sample
from curekit._model.model import Model
from curekit._model.population import Population

NEGLIGIBLE_CURE = -9.2  # the logit of 0.0001
_SAME = 1e-13  # effects on the latency that differ by no more than rounding, as when all are given one level
_VALUES_AT_ONCE = 250_000
_MOST_DRAWN = 16  # in the draws of an average, this many subjects stand for all, as judged on as many draws
_MOST_REMEMBERED = 1024  # times, at each of which the draws of a subject take 8 kB
_GRID = np.append(0, np.exp(2.5 * np.sinh(np.linspace(-1.8, 2, 110))))  # in typical event times, and densest near 1


class Uncertainty(Protocol):
    """What a fit works out only when an interval needs it."""

    @property
    def is_normal(self) -> bool: ...

    @property
    def draws(self) -> Array: ...


@frozen(eq=False)
class Cohort(SurvivalCurve):
    """Each subject is described by the model's few values, however many coefficients there are."""

    model: Model
    sample: Sample
    uncertainty: Uncertainty
    rank: int
    designs: Sequence[Array]
    """The subjects' rows (subjects, columns) of each predictor's basis."""
    values: Array
    """Each subject's, (values, subjects)."""
    loadings: Array
    """How each value moves along each direction, (values, subjects, directions)."""
    steps: Array
    """The step of the finite differences in each value. It is 0 for one that is known."""
    shares: Array | None = None
    """The subjects' weights, if their average is wanted in place of a row for each."""
    group: Indices = field(factory=lambda: np.zeros(1, np.intp))
    """In an average, the subject who stands for each of the fitted ones."""

    @property
    def unit(self) -> float:
        return self.sample.unit

    @property
    def has_cure(self) -> bool:
        return self.model.structure.has_cure

    @property
    def is_normal(self) -> bool:
        return self.uncertainty.is_normal

    @property
    def rows(self) -> int:
        return self.values.shape[1] if self.shares is None else 1

    @property
    def breaks(self) -> Array:
        return self.model.breaks / self.model.factor

    def batches(self, size: int) -> list["Cohort"]:
        if self.rows <= size:
            return [self]
        parts = [slice(first, first + size) for first in range(0, self.rows, size)]
        return [
            evolve(self, designs=[x[p] for x in self.designs], values=self.values[:, p], loadings=self.loadings[:, p])
            for p in parts
        ]

    def drawn(self, draws: slice = EVERY) -> SurvivalCurve:
        return self.at(self.uncertainty.draws[:, draws])

    def at(self, points: Array) -> SurvivalCurve:
        """The curve of one row, with a row for each of these points (size, count) in place of the estimate."""
        model, shares = self.model, np.ones(1) if self.shares is None else self.shares
        if shares.size > _MOST_DRAWN:
            times = np.quantile(self.sample.event_times, [0.1, 0.5, 0.9, 1, 1]) * [1, 1, 1, 1, 5]
            tried = model.values_for(points[:, :_MOST_DRAWN], self.designs, shares.size)
            curves = np.exp(_at(model, log_survival, times[None], tried.reshape(len(tried), -1), 0.0))
            shares = matching_weights(np.nan_to_num(curves).reshape(shares.size, -1), shares, _MOST_DRAWN)
        designs, shares = [design[shares > 0] for design in self.designs], shares[shares > 0]
        values = model.values_for(points, designs, shares.size)
        for j in set(model.layout.cure) - model.fixed.keys() if model.structure.mixes else ():
            link = model.structure.link  # the path ends just short of a cure fraction of 0, which stands for that
            values[j, link.logit(values[j]) < NEGLIGIBLE_CURE] = link.from_logit(-np.inf)
        grid = np.union1d(self.unit * _GRID, self.breaks)
        each = [_Drawn(_population(model, own, 0.0), own.shape[1], self.unit, grid) for own in values.swapaxes(0, 1)]
        return each[0] if len(each) == 1 else Average(each, shares)

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        """This is the delta method: central differences in each subject's values, carried along the loadings."""
        width = max(1, _VALUES_AT_ONCE // self.values.shape[1])
        parts = [self._read(quantity, t[:, first : first + width], slopes) for first in range(0, t.shape[1], width)]
        if len(parts) == 1:
            return parts[0]
        return Linear(np.hstack([part.value for part in parts]), np.hstack([part.slopes for part in parts]))

    def _read(self, quantity: LogQuantity, t: Array, with_slopes: bool) -> Linear:
        moving = np.flatnonzero(self.steps * with_slopes)
        moves = np.diag(self.steps)[:, moving]
        each, *moved = self._moved(quantity, t, np.hstack([0 * self.steps[:, None], moves, -moves]))
        value = each if self.shares is None else log_mean(each, self.shares)[None]
        weight = None if self.shares is None else self.shares[:, None] * np.exp(each - value)
        slopes = np.zeros((*value.shape, self.loadings.shape[2] * with_slopes))
        for k, up, down in zip(moving, moved, moved[moving.size :], strict=False):
            slope = np.where(np.isinf(each), 0.0, (up - down) / (2 * self.steps[k]))
            if weight is None:
                slopes += slope[:, :, None] * self.loadings[k][:, None]
            else:
                slopes += np.where(weight > 0, slope * weight, 0.0).T @ self.loadings[k]
        return Linear(value, slopes)

    def _moved(self, quantity: LogQuantity, t: Array, moves: Array) -> list[Array]:
        """The quantity after each of the moves, (values, count). One subject's are the rows of one call."""
        model = self.model
        if self.values.shape[1] == 1:
            return list(_at(model, quantity, t, self.values + moves, 0.0)[:, None])
        return [_at(model, quantity, t, self.values + move[:, None], _SAME) for move in moves.T]


@frozen(eq=False)
class _Drawn(SurvivalCurve):
    """One subject, with a row for each draw."""

    population: Population
    rows: int
    unit: float
    grid: Array
    _log_survival: dict[float, Array] = field(factory=dict)
    """The values at the times that were read so far, since nearly every quantity asks for them again."""

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        def at(t: Array) -> Array:
            return np.broadcast_to(quantity(self.population, t), (self.rows, t.shape[1]))

        known, times = self._log_survival, t[0].tolist()
        if quantity is not log_survival or len(t) > 1 or len(known.keys() | times) > _MOST_REMEMBERED:
            return Linear.known(at(t))
        if new := [time for time in times if time not in known]:
            known.update(zip(new, at(np.array([new])).T.copy(), strict=True))
        return Linear.known(np.array([known[time] for time in times]).T)


def _at(model: Model, quantity: LogQuantity, t: Array, table: Array, tolerance: float) -> Array:
    """The quantity for each column of a table of values."""
    are_alike = len(t) == 1 and bool((table == table[:, :1]).all())
    population = _population(model, table[:, :1] if are_alike else table, tolerance)
    return np.broadcast_to(quantity(population, t), (table.shape[1], t.shape[1]))


def _population(model: Model, table: Array, tolerance: float) -> Population:
    """A family's value that all columns share is given once, so that it is not called for each of them in vain."""
    values = list(table[:, :, None])
    for j in (*range(model.odds.start), *range(model.layout.structure.stop, len(values))):
        values[j] = values[j] if np.ptp(values[j]) > tolerance else values[j][:1]
    return evolve(model.population_at(values), structure=model.structure.made_careful)
