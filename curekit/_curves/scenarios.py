"""Assumptions that change a model's hazard: that it ends at some time, and that a treatment's effect wanes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array
from curekit._curves.survival_curve import (
    Linear,
    LogQuantity,
    SurvivalCurve,
    cells_of,
    log_cure,
    log_density,
    log_event_later,
    log_survival,
)

# While an effect wanes, the hazard is taken as constant in cells: at least so many, each spanning this ratio at most.
_CELLS, _CELL_RATIO = 96, 1.03
_EARLIEST = 1e-4  # as a share of the end of waning. A hazard may be infinite at 0, and is its own until then
_FATAL = 50.0  # nobody survives a cell with this cumulative hazard, which stands in for any that is higher


@frozen(eq=False)
class CuredAt(SurvivalCurve):
    """The hazard is 0 from `time` on, so whoever survives until then is cured."""

    parts: Sequence[SurvivalCurve]
    time: float

    @property
    def has_cure(self) -> bool:
        return True

    @property
    def breaks(self) -> Array:
        return np.append(super().breaks, self.time)

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        [inner], end = self.parts, np.full((1, 1), self.time)
        if quantity is log_cure:
            return inner.read(log_survival, end, slopes=slopes)[np.zeros(t.shape[1], np.intp)]
        found = inner.read(quantity, np.minimum(t, end), slopes=slopes)
        if quantity is log_event_later:
            found = (found.exp() - inner.read(quantity, end, slopes=slopes).exp()).log()
        elif quantity is not log_density:
            return found
        return found.where(t >= end, Linear(np.array(-np.inf), np.array(0.0)))


@frozen(eq=False, slots=False)
class Waning(SurvivalCurve):
    """The log hazard is its own until `start` and the reference's from `end`, and moves linearly between the two."""

    parts: Sequence[SurvivalCurve]
    """Its own curve, and the reference's."""
    start: float
    end: float
    paired: bool
    """Whether both move with the same estimates. If not, the reference's directions come before its own, both among
    the standard errors and among the flat ones."""

    @property
    def rank(self) -> int:
        return self.parts[0].rank if self.paired else sum(part.rank for part in self.parts)

    @property
    def has_cure(self) -> bool:
        return self.parts[1].has_cure

    @property
    def is_rough(self) -> bool:
        return True

    @property
    def breaks(self) -> Array:
        return np.append(super().breaks, [self.start, self.end])

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        start, end = self._edges[None, :1], self._edges[None, -1:]
        to_come = self._to_come(np.clip(t, start, end), slopes)
        waned = self._both(log_survival, start, slopes)[0] - self._to_come(start, slopes)  # the log-survival at `end`
        shift = waned - self._both(log_survival, end, slopes)[1]
        own, reference = self._both(quantity, t, slopes)
        later = shift + reference
        if quantity is log_cure:
            return later
        during = waned + to_come
        if quantity is log_density:
            during += self._log_hazard(np.clip(t, start, end), slopes)
        if quantity is log_event_later:
            # The events before, during and after the waning are added up, so that a plateau costs no digits.
            events = Linear(np.expm1(to_come.value), to_come.exp().slopes).log() + waned
            during = (events.exp() + (shift + self._both(quantity, end, slopes)[1]).exp()).log()
            own = (own.exp() - self._both(quantity, start, slopes)[0].exp() + during.exp()).log()
        return during.where(t >= end, later).where(t < start, own)

    def _both(self, quantity: LogQuantity, t: Array, slopes: bool) -> tuple[Linear, Linear]:
        """The two curves' values, with their slopes along the same directions."""
        own, reference = (part.read(quantity, t, slopes=slopes) for part in self.parts)
        if self.paired or not slopes:
            return own, reference
        second, first = (part.rank for part in self.parts)
        flat = reference.slopes.shape[2] - first
        return (
            Linear(own.value, np.insert(own.slopes, np.repeat([0, second], [first, flat]), 0.0, axis=2)),
            Linear(reference.value, along(reference.slopes, first, self.rank, own.slopes.shape[2] + first + flat)),
        )

    def _log_hazard(self, t: Array, slopes: bool) -> Linear:
        densities, survivals = self._both(log_density, t, slopes), self._both(log_survival, t, slopes)
        share = np.clip((t - self.start) / max(self.end - self.start, 1e-300), 1e-12, 1 - 1e-12)  # a hazard may be 0
        own, reference = (density - survival for density, survival in zip(densities, survivals, strict=True))
        return own.times(1 - share) + reference.times(share)

    def _to_come(self, t: Array, slopes: bool) -> Linear:
        """The cumulative hazard from these times to the end of waning."""
        cell = cells_of(self._edges[:-1], t)
        hazard, after = (each.at(cell, slopes=slopes) for each in self._cells)
        return after + hazard.times(self._edges[cell + 1] - t)

    @cached_property
    def _edges(self) -> Array:
        first = np.clip(self.start, _EARLIEST * self.end, self.end * (1 - 1e-9))
        growing = np.exp(np.arange(np.log(first), np.log(self.end), np.log(_CELL_RATIO)))[1:]
        grids = [part.grid for part in self.parts if part.grid is not None]
        edges = np.concatenate([np.linspace(first, self.end, _CELLS), growing, self.breaks, *grids])
        return np.unique(edges[(edges >= first) & (edges <= self.end)])

    @cached_property
    def _cells(self) -> tuple[Linear, Linear]:
        """The hazard in each cell, and the cumulative hazard after it."""
        edges, widths = self._edges[None], np.diff(self._edges)
        hazard = self._log_hazard((edges[:, 1:] + edges[:, :-1]) / 2, True).exp()
        hazard = hazard.where(~(hazard.value * widths < _FATAL), Linear(_FATAL / widths, np.array(0.0)))
        return hazard, hazard.times(widths)[::-1].cumulative()[-2::-1]


def along(slopes: Array, own_rank: int, rank: int, directions: int) -> Array:
    """A reference's slopes along all the `directions` of a curve that wanes to it, which has this `rank`."""
    own = slopes.shape[2]
    return np.insert(slopes, np.repeat([own_rank, own], [rank - own_rank, directions - own - rank + own_rank]), 0.0, 2)
