"""A survival curve with a known hazard in its background, which is added to its own or is a floor for it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags
from curekit._curves.known_hazard import KnownHazard
from curekit._curves.survival_curve import (
    Linear,
    LogQuantity,
    SurvivalCurve,
    at_columns,
    cells_of,
    log_cure,
    log_density,
    log_survival,
)

# Two hazards are taken to cross at most once in a cell. Cells end at a table's steps, and span this ratio at most.
_CELL_RATIO = 1.04
_SMALLEST_CELL, _LAST_CELL = 1e-7, 1e4  # in typical event times
_INSIDE = 1e-6  # of a cell's width: how far from its ends the hazards are compared, to stay clear of a step
_SECTIONS, _ROUNDS = 16, 6  # these place a crossing within 1e-7 of its cell's width
_ROWS_AT_ONCE = 64
_PEOPLE_AT_ONCE = 8  # each one's birthdays add to the steps at which all are integrated


def with_background(known: KnownHazard, curve: SurvivalCurve) -> SurvivalCurve:
    return (_Floored if known.floor else _Added)([curve], known)


@frozen(eq=False, slots=False)
class _Added(SurvivalCurve):
    parts: Sequence[SurvivalCurve]
    known: KnownHazard

    @property
    def inner(self) -> SurvivalCurve:
        return self.parts[0]

    @property
    def fitted(self) -> SurvivalCurve:
        return self.inner.fitted

    @property
    def background(self) -> KnownHazard:
        """Where a curve has both a life table and a discount, this is the life table."""
        return self.inner.background or self.known

    @property
    def breaks(self) -> Array:
        return np.append(self.inner.breaks, self.known.steps)

    def batches(self, size: int) -> Sequence[SurvivalCurve]:
        if self.known.age.size > 1:
            size = min(size, _PEOPLE_AT_ONCE)
            people = (self.known.of_rows(slice(first, first + size)) for first in range(0, self.rows, size))
            return list(map(with_background, people, self.inner.batches(size)))
        return super().batches(size)

    def log_ceiling(self, t: Array) -> Array:
        return self.inner.log_ceiling(t) + self.known.log_survival(t)

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        if quantity is log_cure:
            return self._log_survival(np.full(t.shape, np.inf), slopes)
        if quantity is log_survival:
            return self._log_survival(t, slopes)
        assert quantity is log_density
        log_s = self._log_survival(t, slopes)
        own = self.inner.read(log_density, t, slopes=slopes) - self.inner.read(log_survival, t, slopes=slopes)
        log_known = np.log(self.known.hazard(t))
        total = (np.maximum if self.known.floor else np.logaddexp)(own.value, log_known)
        share = (own.value > log_known if self.known.floor else np.exp(own.value - total))[..., None]
        value = np.where(log_s.value == -np.inf, -np.inf, log_s.value + total)
        return Linear(value, log_s.slopes + np.where(share > 0, share * own.slopes, 0.0))

    def _log_survival(self, t: Array, slopes: bool) -> Linear:
        own = self.inner.read(log_survival, t, slopes=slopes)
        return Linear(own.value + self.known.log_survival(t), own.slopes)


@frozen(eq=False, slots=False)
class _Floored(_Added):
    """Between the times at which the two hazards cross, the log-survival falls as the faster of the two does."""

    def batches(self, size: int) -> Sequence[SurvivalCurve]:
        return super().batches(min(size, _ROWS_AT_ONCE) if self.grid is None else size)

    def _log_survival(self, t: Array, slopes: bool) -> Linear:
        knots, at_knots, floored = self._pieces
        if len(knots) == 1:
            piece = cells_of(knots[0], t)
        else:
            piece = np.array(list(map(cells_of, knots, np.broadcast_to(t, (self.rows, t.shape[1])))))
        before, so_far = at_knots.at(piece, slopes=slopes), floored.at(piece, slopes=slopes)
        return so_far + self._fall(at_columns(knots, piece), before, t, self.inner.read(log_survival, t, slopes=slopes))

    def _fall(self, start: Array, before: Linear, end: Array, after: Linear) -> Linear:
        own, known = after - before, self.known.log_survival(end) - self.known.log_survival(start)
        value = np.where(after.value == -np.inf, -np.inf, np.minimum(own.value, known))
        return Linear(value, np.where((own.value < known)[..., None], own.slopes, 0.0))

    @cached_property
    def _pieces(self) -> tuple[Array, Linear, Linear]:
        """The knots, and the log-survival at them without the floor and with it. They may be one row for all."""
        knots = self._knots() if self.grid is None else self._with_steps(np.union1d(self.grid, self.inner.breaks))
        own = self.inner.linear(log_survival, knots)
        earlier = np.append(0, np.arange(knots.shape[1] - 1))
        fall = self._fall(knots[:, earlier], own[earlier], knots, own)
        return knots, own, Linear(fall.value.cumsum(axis=1), fall.slopes.cumsum(axis=1))

    def _with_steps(self, times: Array) -> Array:
        """These times and the table's steps in order, with a row for each person."""
        steps = self.known.mortality.own_starts
        return np.sort(np.hstack([np.tile(times, (len(steps), 1)), steps]), axis=1)

    def _knots(self) -> Array:
        """The times (rows, knots) at which the higher hazard changes, between 0 and the end of the last cell."""
        cells = self.unit * np.exp(np.arange(np.log(_SMALLEST_CELL), np.log(_LAST_CELL), np.log(_CELL_RATIO)))
        ends = self._with_steps(cells)
        inset = _INSIDE * np.diff(ends)
        probes = np.stack([ends[:, :-1] + inset, ends[:, 1:] - inset], axis=2).reshape(len(ends), -1)
        probes = np.maximum(probes, _INSIDE * cells[0])
        above = self._is_above(probes)
        crossed = above[:, :-1] != above[:, 1:]
        before = np.argsort(~crossed, axis=1, kind="stable")[:, : max(crossed.sum(axis=1).max(), 1)]
        start, end, side = (np.take_along_axis(each, before, axis=1) for each in (probes, probes[:, 1:], above))
        width = end - start
        for _ in range(_ROUNDS):
            width = width / _SECTIONS
            trials = start[..., None] + width[..., None] * np.arange(1, _SECTIONS)
            same = self._is_above(trials.reshape(self.rows, -1)).reshape(trials.shape) == side[..., None]
            start = start + width * same.cumprod(axis=2).sum(axis=2)
        # A knot lies just after its crossing, since a step of the curve there belongs to the hazard before it.
        return np.sort(np.hstack([np.tile([0, ends.max()], (self.rows, 1)), start + width]), axis=1)

    def _is_above(self, t: Array) -> Flags:
        """Where the model's hazard is above the floor. One that is too high to compute counts as above."""
        log_hazard = self.inner.value(log_density, t) - self.inner.value(log_survival, t)
        return ~(log_hazard <= np.log(self.known.hazard(t)))
