"""Subjects under a fit, and how what is predicted for them moves with the estimates."""

import numpy as np
from attrs import evolve, field, frozen

from curekit._contract.arrays import Array, Indices
from curekit._curves.survival_curve import Linear, LogQuantity, SurvivalCurve, log_mean
from curekit._model.model import Model

_SAME = 1e-13  # effects on the latency that differ by no more than rounding, as when all are given one level
_VALUES_AT_ONCE = 250_000


@frozen(eq=False)
class Cohort(SurvivalCurve):
    """Each subject is described by the model's few values, however many coefficients there are."""

    model: Model
    unit: float
    values: Array
    """Each subject's, (values, subjects)."""
    loadings: Array
    """How each value moves along each direction, (values, subjects, directions)."""
    steps: Array
    """The step of the finite differences in each value. It is 0 for one that is known."""
    rank: int
    has_cure: bool
    shares: Array | None = None
    """The subjects' weights, if their average is wanted in place of a row for each."""
    group: Indices = field(factory=lambda: np.zeros(1, np.intp))
    """In an average, the subject who stands for each of the fitted ones."""

    @property
    def rows(self) -> int:
        return self.values.shape[1] if self.shares is None else 1

    def batches(self, size: int) -> list["Cohort"]:
        if self.rows <= size:
            return [self]
        parts = [slice(first, first + size) for first in range(0, self.rows, size)]
        return [evolve(self, values=self.values[:, p], loadings=self.loadings[:, p]) for p in parts]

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
        if self.values.shape[1] == 1:
            return list(self._at(quantity, t, self.values + moves)[:, None])
        return [self._at(quantity, t, self.values + move[:, None]) for move in moves.T]

    def _at(self, quantity: LogQuantity, t: Array, moved: Array) -> Array:
        # A family's value that all subjects share is given once, so that it is not called for each of them in vain.
        values, tolerance = list(moved[:, :, None]), _SAME if self.values.shape[1] > 1 else 0.0
        for j in (*range(self.model.odds.start), *range(self.model.layout.structure.stop, len(values))):
            values[j] = values[j] if np.ptp(values[j]) > tolerance else values[j][:1]
        population = evolve(self.model.population_at(values), structure=self.model.structure.made_careful)
        return np.broadcast_to(quantity(population, t), (moved.shape[1], t.shape[1]))
