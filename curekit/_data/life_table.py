"""The general population's mortality: a table of it, and what that holds in store for some subjects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Indices

YEARS_PER_UNIT = {"days": 1 / 365.25, "months": 1 / 12, "years": 1.0}
VERY_OLD = 85
"""From this age on, a table may be closed, and a small population may have nobody left."""
# Ages and times that are written with a few decimals must not miss a birthday by a rounding error.
_SLACK = 1e-9


@frozen(eq=False)
class LifeTable:
    hazard: Array
    """Per year, (sexes, calendar years, ages). It is constant within each whole year of age and of the calendar."""
    first_age: int = 0
    first_year: int | None = None
    """The table's first calendar year, or None if it is the same in every year."""
    sexes: tuple[str, ...] = ("",)
    """The one empty label stands for a table that is the same for everyone."""

    @property
    def last_age(self) -> int:
        return self.first_age + self.hazard.shape[2] - 1

    def times(self, ratio: float) -> "LifeTable":
        """The table of people who die at this multiple of its rates."""
        return evolve(self, hazard=ratio * self.hazard)

    def at(self, age: Array, sex: Array, year: Array) -> Array:
        """The hazard of the nearest row."""
        _, years, ages = self.hazard.shape
        at_year, at_age = (
            (year + (_SLACK - (self.first_year or 0))).clip(0, years - 1),
            (age + (_SLACK - self.first_age)).clip(0, ages - 1),
        )
        return self.hazard.take((sex.astype(np.intp) * years + at_year.astype(np.intp)) * ages + at_age.astype(np.intp))

    def nearest(self, age: Array, sex: Array, year: Array) -> tuple[Array, Array, Array]:
        """The hazard of the nearest row, and by how many whole years the age and the year lie outside the table."""
        ages, years = np.floor(age + _SLACK) - self.first_age, np.floor(year + _SLACK) - (self.first_year or 0)
        at_age, at_year = np.clip(ages, 0, self.hazard.shape[2] - 1), np.clip(years, 0, self.hazard.shape[1] - 1)
        return (
            self.at(age, sex, year),
            ages - at_age,
            np.zeros_like(years) if self.first_year is None else years - at_year,
        )

    def ahead(self, age: Any, sex: Any, year: Any, unit: str, until: float) -> "Mortality":
        """For subjects with these ages, positions in `sexes` and decimal calendar years at time 0, each (subjects,).

        Times are in `unit`. From `until` on, each subject's hazard stays as it is.
        """
        given = np.stack(np.broadcast_arrays(*(np.atleast_1d(each).astype(float) for each in (age, sex, year))))
        (age, sex, year), path = np.unique(given, axis=1, return_inverse=True)
        scale = YEARS_PER_UNIT[unit]
        years = np.arange(1, int(until * scale) + 2)
        turns = [years - (start[:, None] + _SLACK) % 1 + _SLACK for start in (age, year)]
        starts = np.sort(np.hstack([np.zeros((age.size, 1)), *turns]), axis=1)
        cells = [
            np.clip(np.floor(start[:, None] + starts + _SLACK).astype(np.intp) - first, 0, size - 1)
            for start, first, size in zip(
                (year, age), (self.first_year or 0, self.first_age), self.hazard.shape[1:], strict=True
            )
        ]
        hazard = self.hazard[sex.astype(np.intp)[:, None], *cells]
        cumulative = np.cumsum(np.hstack([starts[:, :1], hazard[:, :-1] * np.diff(starts)]), axis=1)
        phases = (np.array([age, year]) + _SLACK)[:, path.ravel()] % 1
        return Mortality(starts / scale, hazard * scale, cumulative, path.ravel(), phases, scale)

    def table(self) -> dict[str, Any]:
        """The columns that a run stores. `year` is NaN in a table without years."""
        sex, year, age = (index.ravel() for index in np.indices(self.hazard.shape))
        return {
            "sex": np.array(self.sexes, dtype=object)[sex],
            "year": year + (np.nan if self.first_year is None else float(self.first_year)),
            "age": age + self.first_age,
            "hazard": self.hazard.ravel(),
        }

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "LifeTable":
        sexes, age, year = (
            tuple(dict.fromkeys(np.asarray(table["sex"]))),
            np.asarray(table["age"]),
            np.asarray(table["year"]),
        )
        hazard = np.asarray(table["hazard"], dtype=float).reshape(len(sexes), -1, np.unique(age).size)
        return cls(hazard, int(age[0]), None if np.isnan(year[0]) else int(year[0]), sexes)


@frozen(eq=False)
class Mortality:
    """Each subject's hazard of death from other causes. It steps at every birthday and every new year.

    Subjects who are alike share a path. The methods' arguments broadcast against (subjects,).
    """

    starts: Array
    """When each step begins, (paths, steps)."""
    _hazard: Array
    _cumulative: Array
    _path: Indices
    _phases: Array
    """How far each subject is into a year of age, and of the calendar, at time 0."""
    _years_per_unit: float

    @property
    def own_starts(self) -> Array:
        """When each subject's steps begin, (subjects, steps)."""
        return self.starts[self._path]

    def hazard(self, t: Array) -> Array:
        return self._hazard.take(self._cell(t))

    def cumulative(self, t: Array) -> Array:
        cell = self._cell(t)
        return self._cumulative.take(cell) + self._hazard.take(cell) * (t - self.starts.take(cell))

    @np.errstate(divide="ignore")
    def time_at(self, cumulative: Array, subjects: Indices | slice = slice(None)) -> Array:
        """The inverse of `cumulative`, for all subjects or some. It is infinite where the hazard ends at 0."""
        steps, path = self.starts.shape[1], self._path[subjects]
        cell = np.broadcast_to(path * steps, np.broadcast_shapes(path.shape, np.shape(cumulative)))
        last = cell + steps - 1
        for stride in 2 ** np.arange(steps.bit_length())[::-1]:
            later = np.minimum(cell + stride, last)
            cell = np.where(self._cumulative.take(later) <= cumulative, later, cell)
        return self.starts.take(cell) + (cumulative - self._cumulative.take(cell)) / self._hazard.take(cell)

    def _cell(self, t: Array) -> Indices:
        steps = self.starts.shape[1]
        years = np.fmin(t * self._years_per_unit, steps)
        turns = sum((phase + years).astype(np.intp) for phase in self._phases)
        return self._path * steps + np.minimum(turns, steps - 1)
