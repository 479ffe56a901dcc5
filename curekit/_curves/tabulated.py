"""Survival curves that are given by a table."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np
from attrs import field, frozen

from curekit._contract.arrays import Array
from curekit._curves import survival_curve
from curekit._curves.survival_curve import EVERY, Linear, LogQuantity, SurvivalCurve, at_columns, cells_of


@frozen(eq=False)
class TabulatedCurve(SurvivalCurve):
    """The hazard is constant between the times of the grid. After the last, the uncured keep the hazard they had."""

    grid: Array
    """Rising times, of which the first is 0."""
    log_survival: Array
    """The finite values at those times, (rows, grid)."""
    log_cure: Array
    """Each row's limit, which is −∞ if nobody is cured."""
    unit: float
    draws: Sequence[Callable[[slice], "TabulatedCurve"]] = ()
    """For each row of an estimate, what gives the draws from which its intervals come."""
    incidence: Mapping[str, Array] = field(factory=dict)
    """Each competing cause's cumulative incidence, (rows, grid). It stays level after the last time."""

    @property
    def rows(self) -> int:
        return len(self.log_survival)

    @property
    def is_normal(self) -> bool:
        return False

    def drawn(self, draws: slice = EVERY) -> "TabulatedCurve":
        return self.draws[0](draws)

    def batches(self, size: int) -> list["TabulatedCurve"]:
        if self.rows <= size:
            return [self]
        return [self.of_rows(slice(first, first + size)) for first in range(0, self.rows, size)]

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        if isinstance(quantity, partial):
            value = self._log_incidence(quantity.args[0], t)
        elif quantity is survival_curve.log_cure:
            value = self.log_cure[:, None] + np.zeros(t.shape)
        elif quantity is survival_curve.log_density:
            value = self._log_density(t)
        else:
            value = self._log_survival(t)
        return Linear.known(value)

    def of_rows(self, rows: slice) -> "TabulatedCurve":
        incidence = {cause: table[rows] for cause, table in self.incidence.items()}
        return TabulatedCurve(
            self.grid, self.log_survival[rows], self.log_cure[rows], self.unit, self.draws[rows], incidence
        )

    @cached_property
    def _hazard(self) -> Array:
        """The hazard from each time of the grid on, (rows, grid). The last is that of the uncured alone."""
        hazard = np.maximum(-np.diff(self.log_survival) / np.diff(self.grid), 0)
        uncured = -np.expm1(self.log_cure - self.log_survival[:, -1])
        return np.column_stack([hazard, np.where(uncured > 0, hazard[:, -1] / uncured, 0.0)])

    def _within(self, t: Array) -> Array:
        """The log-survival at these times, or at the end of the grid for those beyond it."""
        t = np.minimum(t, self.grid[-1])
        cell = cells_of(self.grid, t)
        return at_columns(self.log_survival, cell) - at_columns(self._hazard, cell) * (t - self.grid[cell])

    def _log_event_later(self, t: Array) -> Array:
        log_s, beyond = self._within(t), np.clip(t - self.grid[-1], 0, np.finfo(float).max)
        uncured = -np.expm1(np.minimum(self.log_cure[:, None] - log_s, 0))
        return np.where(np.isinf(t), -np.inf, log_s + np.log(uncured) - self._hazard[:, -1:] * beyond)

    def _log_survival(self, t: Array) -> Array:
        if not (beyond := t > self.grid[-1]).any():
            return self._within(t)
        return np.where(beyond, np.logaddexp(self.log_cure[:, None], self._log_event_later(t)), self._within(t))

    def _log_density(self, t: Array) -> Array:
        beyond = t >= self.grid[-1]
        at_risk = np.where(beyond, self._log_event_later(t), self._within(t)) if beyond.any() else self._within(t)
        return at_risk + at_columns(np.log(self._hazard), cells_of(self.grid, t))

    def _log_incidence(self, cause: str, t: Array) -> Array:
        """Between two times of the grid, the cause has a constant share of the events."""
        table = self.incidence.get(cause, np.zeros_like(self.log_survival))
        cell, survival = cells_of(self.grid[:-1], t), np.exp(self.log_survival)
        share = np.nan_to_num(np.diff(table) / -np.diff(survival), posinf=0, neginf=0)
        events = at_columns(survival, cell) - np.exp(self._within(t))
        return np.log(at_columns(table, cell) + at_columns(share, cell) * events)
