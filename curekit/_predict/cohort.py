"""Subjects under a fit, and how what is predicted for them moves with the estimates."""

from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._model.jet import Jet
from curekit._model.model import Model
from curekit._model.population import Population
from curekit._model.structure import Mixture, NoCure

LogQuantity = Callable[[Population, Array], Array]

# A move along a flat direction costs no likelihood. What it shifts by more than this is not determined.
DETERMINED = 0.01
_NO_CURE = -9.2  # the logit of 0.0001
_ZERO = -600.0  # a Population holds a cure fraction of 0 as a finite logit below this
_STEP = 1e-4
_VALUES_AT_ONCE = 250_000


@frozen(eq=False)
class Linear:
    """Values (rows, columns) and their slopes (rows, columns, directions) along a cohort's directions."""

    value: Array
    slopes: Array

    def __sub__(self, other: "Linear") -> "Linear":
        return Linear(self.value - other.value, self.slopes - other.slopes)


@frozen
class _PreciseMixture(Mixture):
    """Slower than the likelihood's, but it keeps its digits where S is near 1, and allows cure = 0."""

    def log_survival(self, log_s: Jet, cure: Jet) -> Jet:
        logit = np.where(cure.value < _ZERO, -np.inf, cure.value)
        log_cured, log_uncured = -np.logaddexp(0, -logit), -np.logaddexp(0, logit)
        fallen = np.exp(log_uncured) * np.expm1(log_s.value)
        far = np.logaddexp(log_cured, log_uncured + log_s.value)
        return Jet(np.where(fallen > -0.5, np.log1p(fallen), far))


@frozen(eq=False)
class Cohort:
    """Each subject is described by a few coordinates, however many coefficients there are: the family's
    transformed parameters, the cure fraction on its link's scale, and the effect on the latency."""

    model: Model
    unit: float
    """A typical event time."""
    coordinates: Array
    """(coordinates, subjects)."""
    loadings: Array
    """How each moves along each direction, (coordinates, subjects, directions)."""
    steps: Array
    """For finite differences in each coordinate. It is 0 for one that the model does not have."""
    rank: int
    """The first `rank` directions are independent standard errors. The rest are flat."""
    shares: Array | None = None
    """The subjects' weights, if their average is wanted in place of a row for each."""

    @classmethod
    def of(
        cls, model: Model, unit: float, point: Array, spread: Array, flat: Array, latency: Array, cure: Array
    ) -> "Cohort":
        """`spread` and `flat` are (size, directions). The designs are centred, (subjects, columns)."""
        columns = np.column_stack([point, spread, flat])
        local = model.predictors(columns, latency, cure)
        coordinates, loadings, rank = local[..., 0], local[..., 1:], spread.shape[1]
        if model.structure.has_cure and model.structure.mixes:
            # Left at the 1e-9 where the search stopped, it would be all that survives far beyond the data.
            drifting = (np.abs(loadings[-2, :, rank:]) > DETERMINED).any(axis=1)
            coordinates[-2, drifting & (coordinates[-2] < _NO_CURE)] = -np.inf
        # The steps are sized at the centres of the columns.
        central = model.predictors(columns, 0 * latency[:1], 0 * cure[:1])[:, 0]
        steps = _STEP * np.minimum(10 * np.linalg.norm(central[:, 1:], axis=1), 1 + abs(central[:, 0]))
        if model.latency:
            steps[-1] = max(steps[model.layout.shifted], default=0) or _STEP
        return cls(model, unit, coordinates, loadings, steps, rank)

    @property
    def rows(self) -> int:
        """How many rows a result has."""
        return self.coordinates.shape[1] if self.shares is None else 1

    def batches(self, size: int) -> list["Cohort"]:
        if self.rows <= size:
            return [self]
        parts = [slice(first, first + size) for first in range(0, self.rows, size)]
        return [evolve(self, coordinates=self.coordinates[:, p], loadings=self.loadings[:, p]) for p in parts]

    def value(self, quantity: LogQuantity, t: Array) -> Array:
        """The log of a quantity, or of its average, at times of shape (1, columns) or (rows, columns)."""
        return np.hstack([self._pool(self._at(quantity, part, self.coordinates)) for part in self._split(t)])

    def linear(self, quantity: LogQuantity, t: Array) -> Linear:
        """As `value`, with slopes."""
        parts = [self._linear(quantity, part) for part in self._split(t)]
        return Linear(np.hstack([part.value for part in parts]), np.hstack([part.slopes for part in parts]))

    def error(self, slopes: Array) -> Array:
        """The delta method's standard error."""
        return np.linalg.norm(slopes[..., : self.rank], axis=-1)

    def undetermined(self, slopes: Array) -> Flags:
        return np.asarray((np.abs(slopes[..., self.rank :]) > DETERMINED).any(axis=-1))

    def _linear(self, quantity: LogQuantity, t: Array) -> Linear:
        each = self._at(quantity, t, self.coordinates)
        value = self._pool(each)
        weight = None if self.shares is None else self.shares[:, None] * np.exp(each - value)
        slopes = np.zeros((*value.shape, self.loadings.shape[2]))
        for k in np.flatnonzero(self.steps):
            move = np.eye(len(self.steps))[:, [k]] * self.steps[k]
            rise = self._at(quantity, t, self.coordinates + move) - self._at(quantity, t, self.coordinates - move)
            slope = np.where(np.isinf(each), 0.0, rise / (2 * self.steps[k]))
            if weight is None:
                slopes += slope[:, :, None] * self.loadings[k][:, None]
            else:
                slopes += np.where(weight > 0, slope * weight, 0.0).T @ self.loadings[k]
        return Linear(value, slopes)

    def _at(self, quantity: LogQuantity, t: Array, coordinates: Array) -> Array:
        model, columns = self.model, coordinates[:, :, None]
        structure = _PreciseMixture() if model.structure == Mixture() else model.structure
        # What no covariate moves is given once, so that the family is not called for each subject in vain.
        free, latency = columns[:-2, :1], columns[-1] if model.latency else None
        population = Population.shifted(model.family, structure, free, columns[-2], latency, model.factor)
        return np.broadcast_to(quantity(population, t), (coordinates.shape[1], t.shape[1]))

    def _pool(self, logs: Array) -> Array:
        if self.shares is None:
            return logs
        top = np.nan_to_num(logs.max(axis=0), posinf=0, neginf=0)
        mean = top + np.log(self.shares @ np.exp(logs - top))
        return np.where(np.abs(mean) < 0.5, np.log1p(self.shares @ np.expm1(logs)), mean)[None]

    def _split(self, t: Array) -> list[Array]:
        width = max(1, _VALUES_AT_ONCE // self.coordinates.shape[1])
        return [t[:, first : first + width] for first in range(0, t.shape[1], width)]


def log_survival(population: Population, t: Array) -> Array:
    return population.log_survival(t)


def log_density(population: Population, t: Array) -> Array:
    return population.log_density(t)


def log_cure(population: Population, t: Array) -> Array:
    return population.log_cure()


def log_event_later(population: Population, t: Array) -> Array:
    """log(S − cure), with no subtraction to lose its digits on the plateau."""
    log_s: Any = evolve(population, structure=NoCure()).log_survival(t)
    later = population.structure.log_interval(Jet(log_s), Jet(-np.inf), Jet(population.cure)).value
    return np.where(log_s == -np.inf, -np.inf, later)
