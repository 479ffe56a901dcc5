"""Survival curves, one to a row, and how they move with the estimates. Every quantity is read from them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._curves.known_hazard import KnownHazard
from curekit._model.causes import Causes
from curekit._model.population import Population

LogQuantity = Callable[[Population, Array], Array]

# A move along a flat direction costs no likelihood. What it shifts by more than this is not determined.
DETERMINED = 0.01
DRAWS, EVERY = 1000, slice(None)


@frozen(eq=False)
class Linear:
    """Values (rows, columns) and their slopes (rows, columns, directions) along a curve's directions."""

    value: Array
    slopes: Array

    @classmethod
    def known(cls, value: Array) -> "Linear":
        """Values with no directions to move along."""
        return cls(value, np.empty((*value.shape, 0)))

    def __add__(self, other: "Linear") -> "Linear":
        return Linear(self.value + other.value, self.slopes + other.slopes)

    def __sub__(self, other: "Linear") -> "Linear":
        return Linear(self.value - other.value, self.slopes - other.slopes)

    def __getitem__(self, columns: Any) -> "Linear":
        return Linear(self.value[:, columns], self.slopes[:, columns])

    def at(self, columns: Indices, *, slopes: bool) -> "Linear":
        """The entries at positions of shape (1, columns) or (rows, columns)."""
        return Linear(at_columns(self.value, columns), at_columns(self.slopes[..., : None if slopes else 0], columns))

    def times(self, factor: Array) -> "Linear":
        return Linear(factor * self.value, scaled(factor, self.slopes))

    def where(self, cells: Flags, other: "Linear") -> "Linear":
        """The other's entries in some cells."""
        return Linear(np.where(cells, other.value, self.value), np.where(cells[..., None], other.slopes, self.slopes))

    def exp(self) -> "Linear":
        return Linear(np.exp(self.value), scaled(np.exp(self.value), self.slopes))

    def log(self) -> "Linear":
        return Linear(np.log(self.value), self.slopes / self.value[..., None])

    def cumulative(self) -> "Linear":
        """The running sums along each row, with a first column of 0."""
        return Linear(from_zero(self.value), from_zero(self.slopes))


def from_zero(steps: Array) -> Array:
    """The running sums along each row, with a first column of 0."""
    return np.insert(steps.cumsum(axis=1), 0, 0.0, axis=1)


def scaled(factor: Array, slopes: Array) -> Array:
    """Slopes times a factor. A factor of 0 gives 0, even where the slopes are lost."""
    return np.where(factor[..., None] == 0, 0.0, factor[..., None] * slopes)


class SurvivalCurve(ABC):
    """A curve that is made from others has them in its field `parts`, and by default takes after them."""

    parts: Sequence["SurvivalCurve"] = ()

    @property
    def rows(self) -> int:
        """How many rows a result has."""
        return self.parts[0].rows

    @property
    def unit(self) -> float:
        """A typical event time."""
        return self.parts[0].unit

    @property
    def rank(self) -> int:
        """The first `rank` directions are independent standard errors. The rest are flat."""
        return self.parts[0].rank if self.parts else 0

    @property
    def jumps(self) -> Array:
        """The times at which the curve falls in a step."""
        return self.parts[0].jumps if self.parts else np.empty(0)

    @property
    def has_cure(self) -> bool:
        """Whether the fit allows a cure fraction above 0, even if its estimate is 0."""
        return any(part.has_cure for part in self.parts)

    @property
    def is_normal(self) -> bool:
        """Whether the delta method describes its uncertainty. If not, its intervals come from `drawn`."""
        return all(part.is_normal for part in self.parts)

    @property
    def grid(self) -> Array | None:
        """Rising times from 0, between which areas and a floor may take the hazard as constant. An exact curve has
        none, and those are then found by adaptive work."""
        return self.parts[0].grid if self.parts else None

    @property
    def breaks(self) -> Array:
        """The times at which its hazard is known to jump."""
        return np.concatenate([[], *(part.breaks for part in self.parts)])

    @property
    def is_rough(self) -> bool:
        """Whether it has many slight kinks besides, which an area need not follow."""
        return any(part.is_rough for part in self.parts)

    @property
    def mixes_backgrounds(self) -> bool:
        """Whether it is a mean of people who each meet the background hazard on their own."""
        return any(part.mixes_backgrounds for part in self.parts)

    def drawn(self, draws: slice = EVERY) -> "SurvivalCurve":
        """For a curve of one row, the same curve with a row for each of these draws, a grid, and no directions."""
        return self._made_of([part.drawn(draws) for part in self.parts])

    def batches(self, size: int) -> Sequence["SurvivalCurve"]:
        """Split the rows, in order, into curves with at most `size` of them."""
        if self.rows == 1:
            return [self]
        return [self._made_of(parts) for parts in zip(*(part.batches(size) for part in self.parts), strict=True)]

    def _made_of(self, parts: Sequence["SurvivalCurve"]) -> "SurvivalCurve":
        return self if list(parts) == list(self.parts) else evolve(cast(Any, self), parts=parts)

    @abstractmethod
    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        """The log of a quantity at times of shape (1, columns) or (rows, columns). Without `slopes`, there are no
        directions."""

    @property
    def fitted(self) -> "SurvivalCurve":
        """The curve as the models give it, with no background hazard."""
        return self._made_of([part.fitted for part in self.parts])

    @property
    def background(self) -> KnownHazard | None:
        return self.parts[0].background if self.parts else None

    def log_ceiling(self, t: Array) -> Array:
        """What the log-survival would be if nobody had the event. It is known without error."""
        return self.parts[0].log_ceiling(t) if self.parts else np.zeros_like(t)

    def per_person(self, read: Callable[["SurvivalCurve"], Linear]) -> Linear:
        """The log of something that has to be read from each person's own curve before they are averaged."""
        return read(self)

    def value(self, quantity: LogQuantity, t: Array) -> Array:
        return self.read(quantity, t, slopes=False).value

    def linear(self, quantity: LogQuantity, t: Array) -> Linear:
        return self.read(quantity, t, slopes=True)

    def error(self, slopes: Array) -> Array:
        """The delta method's standard error."""
        return np.linalg.norm(slopes[..., : self.rank], axis=-1)

    def undetermined(self, slopes: Array) -> Flags:
        return np.asarray((np.abs(slopes[..., self.rank :]) > DETERMINED).any(axis=-1))


def log_mean(logs: Array, shares: Array) -> Array:
    """The log of a weighted mean along the first axis. It keeps its digits near 0 and far below."""
    top = logs.max(axis=0)
    top = np.where(np.isfinite(top), top, 0.0)
    mean = top + np.log(np.tensordot(shares, np.exp(logs - top), 1))
    return np.where(np.abs(mean) < 0.5, np.log1p(np.tensordot(shares, np.expm1(logs), 1)), mean)


def cells_of(grid: Array, t: Array) -> Indices:
    """For each time, the position of the last time of a grid that is not after it."""
    return np.searchsorted(grid, t, "right") - 1


def at_columns(table: Array, columns: Indices) -> Array:
    """The entries of a table (rows, …) at positions of shape (1, columns) or (rows, columns)."""
    return table[:, columns[0]] if len(columns) == 1 else table[np.arange(len(table))[:, None], columns]


def log_survival(population: Population, t: Array) -> Array:
    return population.log_survival(t)


def log_density(population: Population, t: Array) -> Array:
    return population.log_density(t)


def log_cure(population: Population, t: Array) -> Array:
    return population.log_cure()


def log_event_later(population: Population, t: Array) -> Array:
    return population.log_event_later(t)


def log_incidence(cause: str, population: Population, t: Array) -> Array:
    """A competing cause's cumulative incidence. It is 0 in a group in which the cause never occurred."""
    assert isinstance(population.family, Causes)
    if cause not in population.family.labels:
        return population.log_survival(t) - np.inf
    log_share, own = population.by_cause()[population.family.labels.index(cause)]
    return log_share + np.log(-np.expm1(own.log_survival(t)))
