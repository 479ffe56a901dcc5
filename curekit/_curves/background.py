"""A survival curve with a known hazard in its background, which is added to its own or is a floor for it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from attrs import evolve, frozen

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
    return (_Floored if known.floor else _Added)(curve, known)


@frozen(eq=False, slots=False)
class _Added(SurvivalCurve):
    inner: SurvivalCurve
    known: KnownHazard

    @property
    def parts(self) -> Sequence[SurvivalCurve]:
        return [self.inner]

    @property
    def fitted(self) -> SurvivalCurve:
        return self.inner.fitted

    @property
    def background(self) -> KnownHazard:
        """Where a curve has both a life table and a discount, this is the life table."""
        return self.inner.background or self.known

    def drawn(self) -> SurvivalCurve:
        return evolve(self, inner=self.inner.drawn())

    def batches(self, size: int) -> Sequence[SurvivalCurve]:
        if self.known.age.size > 1:
            size = min(size, _PEOPLE_AT_ONCE)
            people = (self.known.of_rows(slice(first, first + size)) for first in range(0, self.rows, size))
            return list(map(with_background, people, self.inner.batches(size)))
        parts = self.inner.batches(size)
        return [self] if len(parts) == 1 else [evolve(self, inner=part) for part in parts]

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
        width = at_knots.slopes.shape[2] * slopes
        if len(knots) == 1:
            piece = cells_of(knots[0], t)
        else:
            piece = np.array(list(map(cells_of, knots, np.broadcast_to(t, (self.rows, t.shape[1])))))
        before, so_far = (
            Linear(at_columns(each.value, piece), at_columns(each.slopes[..., :width], piece))
            for each in (at_knots, floored)
        )
        return so_far + self._fall(at_columns(knots, piece), before, t, self.inner.read(log_survival, t, slopes=slopes))

    def _fall(self, start: Array, before: Linear, end: Array, after: Linear) -> Linear:
        own, known = after - before, self.known.log_survival(end) - self.known.log_survival(start)
        value = np.where(after.value == -np.inf, -np.inf, np.minimum(own.value, known))
        return Linear(value, np.where((own.value < known)[..., None], own.slopes, 0.0))

    @cached_property
    def _pieces(self) -> tuple[Array, Linear, Linear]:
        """The knots, and the log-survival at them without the floor and with it. On a grid, all rows share them."""
        knots = self._knots() if self.grid is None else np.union1d(self.grid, self.known.steps)[None]
        own = self.inner.linear(log_survival, knots)
        earlier = np.append(0, np.arange(knots.shape[1] - 1))
        fall = self._fall(knots[:, earlier], own[earlier], knots, own)
        return knots, own, Linear(fall.value.cumsum(axis=1), fall.slopes.cumsum(axis=1))

    def _knots(self) -> Array:
        """The times (rows, knots) at which the higher hazard changes, at a cell's end or within it. The first is 0."""
        ends = self.unit * np.exp(np.arange(np.log(_SMALLEST_CELL), np.log(_LAST_CELL), np.log(_CELL_RATIO)))
        ends = np.union1d(ends, self.known.steps)
        inset = _INSIDE * np.diff(ends)
        low, high = ends[None, :-1] + inset, ends[None, 1:] - inset
        at_low, at_high = self._is_above(low), self._is_above(high)
        turns = ends[1:-1][(at_high[:, :-1] != at_low[:, 1:]).any(axis=0)]
        knots = np.tile(np.concatenate([[0.0], turns, ends[-1:]]), (self.rows, 1))
        crossed = at_low != at_high
        if not crossed.any():
            return knots
        cells = np.argsort(~crossed, axis=1, kind="stable")[:, : crossed.sum(axis=1).max()]
        start, width, side = low[0][cells], (high - low)[0][cells], np.take_along_axis(at_low, cells, axis=1)
        for _ in range(_ROUNDS):
            width = width / _SECTIONS
            trials = start[..., None] + width[..., None] * np.arange(1, _SECTIONS)
            same = self._is_above(trials.reshape(self.rows, -1)).reshape(trials.shape) == side[..., None]
            start = start + width * same.cumprod(axis=2).sum(axis=2)
        return np.sort(np.hstack([knots, start]), axis=1)

    def _is_above(self, t: Array) -> Flags:
        """Where the model's hazard is above the floor. One that is too high to compute counts as above."""
        log_hazard = self.inner.value(log_density, t) - self.inner.value(log_survival, t)
        return ~(log_hazard <= np.log(self.known.hazard(t)))
