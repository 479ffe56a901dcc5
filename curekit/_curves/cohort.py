"""Subjects under a fit, and how what is predicted for them moves with the estimates."""

from collections.abc import Sequence

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array
from curekit._curves.survival_curve import DETERMINED, Linear, LogQuantity, SurvivalCurve, log_mean
from curekit._model.model import Model

_NO_CURE = -9.2  # the logit of 0.0001
_SAME = 1e-13  # effects on the latency that differ by no more than rounding, as when all are given one level
_STEP = 1e-4
_VALUES_AT_ONCE = 250_000


@frozen(eq=False)
class Cohort(SurvivalCurve):
    """Each subject is described by the model's few values, however many coefficients there are."""

    model: Model
    unit: float
    coordinates: Array
    """(coordinates, subjects)."""
    loadings: Array
    """How each moves along each direction, (coordinates, subjects, directions)."""
    steps: Array
    """For finite differences in each coordinate. It is 0 for one that the model does not have."""
    rank: int
    has_cure: bool
    shares: Array | None = None
    """The subjects' weights, if their average is wanted in place of a row for each."""

    @classmethod
    def of(
        cls,
        model: Model,
        unit: float,
        has_cure: bool,
        point: Array,
        spread: Array,
        flat: Array,
        designs: Sequence[Array],
        subjects: int,
    ) -> "Cohort":
        """`spread` and `flat` are (size, directions). The designs are centred, (subjects, columns)."""
        columns = np.column_stack([point, spread, flat])
        local = model.values_for(columns, designs, subjects)
        coordinates, loadings, rank = local[..., 0], local[..., 1:], spread.shape[1]
        for j in model.layout.cure if model.structure.mixes else ():
            # Left at the 1e-9 where the search stopped, it would be all that survives far beyond the data.
            link, drifting = model.structure.link, (np.abs(loadings[j, :, rank:]) > DETERMINED).any(axis=1)
            coordinates[j, drifting & (link.logit(coordinates[j]) < _NO_CURE)] = link.from_logit(-np.inf)
        # The steps are sized at the centres of the columns, where a value that only covariates move has no spread.
        central = model.values_for(columns, [0 * design[:1] for design in designs], 1)[:, 0]
        steps = _STEP * np.minimum(10 * np.linalg.norm(central[:, 1:], axis=1), 1 + abs(central[:, 0]))
        steps[(steps == 0) & loadings.any(axis=(1, 2))] = _STEP
        return cls(model, unit, coordinates, loadings, steps, rank, has_cure)

    @property
    def rows(self) -> int:
        return self.coordinates.shape[1] if self.shares is None else 1

    def batches(self, size: int) -> list["Cohort"]:
        if self.rows <= size:
            return [self]
        parts = [slice(first, first + size) for first in range(0, self.rows, size)]
        return [evolve(self, coordinates=self.coordinates[:, p], loadings=self.loadings[:, p]) for p in parts]

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        width = max(1, _VALUES_AT_ONCE // self.coordinates.shape[1])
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
        """The quantity after each of the moves, (coordinates, count). One subject's are the rows of one call."""
        if self.coordinates.shape[1] == 1:
            return list(self._at(quantity, t, self.coordinates + moves)[:, None])
        return [self._at(quantity, t, self.coordinates + move[:, None]) for move in moves.T]

    def _at(self, quantity: LogQuantity, t: Array, coordinates: Array) -> Array:
        # A family's value that all subjects share is given once, so that it is not called for each of them in vain.
        values, layout = list(coordinates[:, :, None]), self.model.layout
        for j in (*range(self.model.odds.start), *range(layout.structure.stop, len(values))):
            values[j] = values[j] if np.ptp(values[j]) > _SAME * (self.coordinates.shape[1] > 1) else values[j][:1]
        population = evolve(self.model.population_at(values), structure=self.model.structure.made_careful)
        return np.broadcast_to(quantity(population, t), (coordinates.shape[1], t.shape[1]))
