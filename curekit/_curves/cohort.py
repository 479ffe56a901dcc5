"""Subjects under a fit, and how what is predicted for them moves with the estimates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from attrs import evolve, field, frozen

from curekit._contract.arrays import Array, Indices
from curekit._curves.average import Average
from curekit._curves.people import matching_weights
from curekit._curves.survival_curve import Linear, LogQuantity, SurvivalCurve, log_mean, log_survival
from curekit._model.model import Model

if TYPE_CHECKING:
    from curekit._curves.fitted_model import FittedModel

NO_CURE = -9.2  # the logit of 0.0001
_SAME = 1e-13  # effects on the latency that differ by no more than rounding, as when all are given one level
_VALUES_AT_ONCE = 250_000
_MOST_DRAWN = 16  # in the draws of an average, this many subjects stand for all, as judged on as many draws
_GRID = np.append(0, np.exp(2.5 * np.sinh(np.linspace(-1.8, 2, 110))))  # in typical event times, and densest near 1


@frozen(eq=False)
class Cohort(SurvivalCurve):
    """Each subject is described by the model's few values, however many coefficients there are."""

    fit: "FittedModel"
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
        return self.fit.sample.unit

    @property
    def rank(self) -> int:
        return self.fit.spread.shape[1]

    @property
    def has_cure(self) -> bool:
        return self.fit.model.structure.has_cure

    @property
    def is_normal(self) -> bool:
        return self.fit.uncertainty.is_normal

    @property
    def rows(self) -> int:
        return self.values.shape[1] if self.shares is None else 1

    @property
    def breaks(self) -> Array:
        return self.fit.model.breaks / self.fit.model.factor

    def batches(self, size: int) -> list["Cohort"]:
        if self.rows <= size:
            return [self]
        parts = [slice(first, first + size) for first in range(0, self.rows, size)]
        return [
            evolve(self, designs=[x[p] for x in self.designs], values=self.values[:, p], loadings=self.loadings[:, p])
            for p in parts
        ]

    def drawn(self) -> SurvivalCurve:
        return self.at(self.fit.uncertainty.draws)

    def at(self, points: Array) -> SurvivalCurve:
        """The curve of one row, with a row for each of these points (size, count) in place of the estimate."""
        fit, shares = self.fit, np.ones(1) if self.shares is None else self.shares
        if shares.size > _MOST_DRAWN:
            times = np.quantile(fit.sample.event_times, [0.1, 0.5, 0.9, 1, 1]) * [1, 1, 1, 1, 5]
            tried = fit.model.values_for(points[:, :_MOST_DRAWN], self.designs, shares.size)
            curves = np.exp(_at(fit.model, log_survival, times[None], tried.reshape(len(tried), -1), 0.0))
            shares = matching_weights(np.nan_to_num(curves).reshape(shares.size, -1), shares, _MOST_DRAWN)
        designs, shares = [design[shares > 0] for design in self.designs], shares[shares > 0]
        values = fit.model.values_for(points, designs, shares.size)
        for j in set(fit.model.layout.cure) - fit.model.fixed.keys() if fit.model.structure.mixes else ():
            link = fit.model.structure.link  # the path ends just short of a cure fraction of 0, which stands for that
            values[j, link.logit(values[j]) < NO_CURE] = link.from_logit(-np.inf)
        each = [_Drawn(fit.model, self.unit, values[:, j]) for j in range(shares.size)]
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
        model = self.fit.model
        if self.values.shape[1] == 1:
            return list(_at(model, quantity, t, self.values + moves, 0.0)[:, None])
        return [_at(model, quantity, t, self.values + move[:, None], _SAME) for move in moves.T]


@frozen(eq=False)
class _Drawn(SurvivalCurve):
    """One subject, with a row for each draw."""

    model: Model
    unit: float
    values: Array
    """The subject's values, (values, draws)."""

    @property
    def rows(self) -> int:
        return self.values.shape[1]

    @property
    def rank(self) -> int:
        return 0

    @property
    def grid(self) -> Array:
        return np.union1d(self.unit * _GRID, self.model.breaks / self.model.factor)

    def drawn(self) -> SurvivalCurve:
        return self

    def batches(self, size: int) -> list["_Drawn"]:
        return [evolve(self, values=self.values[:, first : first + size]) for first in range(0, self.rows, size)]

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        return Linear.known(_at(self.model, quantity, t, self.values, 0.0))


def _at(model: Model, quantity: LogQuantity, t: Array, table: Array, tolerance: float) -> Array:
    """The quantity for each column of a table of values."""
    # A family's value that all columns share is given once, so that it is not called for each of them in vain.
    are_alike = len(t) == 1 and bool((table == table[:, :1]).all())
    values = list(table[:, :1, None] if are_alike else table[:, :, None])
    for j in (*range(model.odds.start), *range(model.layout.structure.stop, len(values))):
        values[j] = values[j] if np.ptp(values[j]) > tolerance else values[j][:1]
    population = evolve(model.population_at(values), structure=model.structure.made_careful)
    return np.broadcast_to(quantity(population, t), (table.shape[1], t.shape[1]))
