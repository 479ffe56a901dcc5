"""A hazard that is known without error: the general population's mortality, or a rate of discount."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.life_table import YEARS_PER_UNIT, LifeTable, Mortality

_FOREVER = 1e200  # stands in for an infinite time, at which a hazard of 0 must still add up to 0


@frozen(eq=False, slots=False)
class KnownHazard:
    """People who are followed through a life table from time 0: one who stands for every row, or one for each."""

    table: LifeTable
    unit: str
    age: Array
    sex: Array
    """Positions in the table's `sexes`."""
    year: Array
    floor: bool = False
    """Whether it is the least that the hazard can be. If not, it is added."""
    source: str = ""
    """The name of the table's file, if it has one."""
    columns: Mapping[str, Any] = field(factory=dict)
    """The columns of the new subjects that gave the age, sex or year."""
    sexes: Mapping[tuple[str, str], int] = field(factory=dict)
    """The sex of each group or level that is one, by its column and label."""
    smr: float = 1.0
    """By how much the table's rates were multiplied from the general population's."""

    @classmethod
    def of_discount(cls, rate: float, unit: str) -> "KnownHazard":
        """(1 + rate)^−years is the survival under a constant hazard."""
        return cls(LifeTable(np.full((1, 1, 1), np.log1p(rate))), unit, np.zeros(1), np.zeros(1), np.zeros(1))

    def of_rows(self, rows: slice | Indices | Flags) -> "KnownHazard":
        return evolve(self, age=self.age[rows], sex=self.sex[rows], year=self.year[rows])

    def of_level(self, levels: Mapping[Any, Any]) -> "KnownHazard":
        """The same people in a group or at a level, given by its column. If that is a sex, they have its rates."""
        from curekit._data.transforms import level_label

        for column, value in levels.items():
            if (sex := self.sexes.get((column, level_label(value)))) is not None:
                return evolve(self, sex=np.full(self.age.shape, sex))
        return self

    @property
    def years(self) -> range:
        """The table's calendar years, if it has several."""
        first, count = self.table.first_year or 0, self.table.hazard.shape[1]
        return range(first, first + count) if count > 1 else range(0)

    @property
    def last_age_ends(self) -> Array:
        """The time at which each of them outgrows the table."""
        return (self.table.last_age + 1 - self.age) / YEARS_PER_UNIT[self.unit]

    @cached_property
    def mortality(self) -> Mortality:
        last_year_ends = (self.years.stop - self.year.min()) / YEARS_PER_UNIT[self.unit]
        return self.table.ahead(self.age, self.sex, self.year, self.unit, max(self.last_age_ends.max(), last_year_ends))

    @property
    def steps(self) -> Array:
        """The times at which a hazard may change."""
        return np.unique(self.mortality.starts)

    def hazard(self, t: Array) -> Array:
        """At times of shape (1, columns) or (rows, columns)."""
        years = np.fmin(t, _FOREVER) * YEARS_PER_UNIT[self.unit]
        age, sex, year = (each.reshape(-1, *[1] * (t.ndim - 1)) for each in (self.age, self.sex, self.year))
        return self.table.at(age + years, sex, year + years) * YEARS_PER_UNIT[self.unit]

    def log_survival(self, t: Array) -> Array:
        return -self.mortality.cumulative(np.fmin(t, _FOREVER).T).T

    def joined(self, hazard: Array, t: Array) -> Array:
        """A model's hazard with this one added to it, or as its floor."""
        return (np.maximum if self.floor else np.add)(hazard, self.hazard(t))
