"""People of one age and sex, followed through a life table from time 0."""

from functools import cached_property

from attrs import frozen

from curekit._data.life_table import YEARS_PER_UNIT, LifeTable
from curekit._errors import InputError
from curekit._options import prediction
from curekit._predict.background import Background
from curekit._results.run import Run


@frozen(eq=False, slots=False)
class GeneralPopulation:
    table: LifeTable
    age: float
    sex: int
    """A position in the table's `sexes`."""
    year: float | None
    """As a decimal. None will do for a table that has one year or none."""
    unit: str
    floor: bool = False
    source: str = ""
    """The name of the table's file, if it has one."""

    def __attrs_post_init__(self) -> None:
        table = self.table
        if not table.first_age <= self.age < table.last_age + 1:
            raise InputError(
                f"--age {self.age:g} is outside the life table, which has the ages {table.first_age} to "
                f"{table.last_age}. Give the age in years at time 0, or a table that has it."
            )
        if self.year is None and len(self.years) > 1:
            raise InputError(
                f"The life table has the years {self.years[0]} to {self.years[-1]}. Say with --year in which one "
                "time starts."
            )

    @property
    def years(self) -> range:
        """The table's calendar years, if it has any."""
        first = self.table.first_year
        return range(0) if first is None else range(first, first + self.table.hazard.shape[1])

    @property
    def last_age_ends(self) -> float:
        """The time at which they outgrow the table."""
        return (self.table.last_age + 1 - self.age) / YEARS_PER_UNIT[self.unit]

    @cached_property
    def background(self) -> Background:
        year = self.year or 0.0
        last_year_ends = (self.years.stop - year) / YEARS_PER_UNIT[self.unit] if len(self.years) > 1 else 0.0
        until = max(self.last_age_ends, last_year_ends)
        return Background(self.table.ahead(self.age, self.sex, year, self.unit, until), self.floor)


def time_unit(run: Run, given: str | None, needed_by: str | None) -> str | None:
    """The unit of the run's times, if it is known."""
    own, given = run.summary.data.time_unit, prediction.UNIT.settle(given)
    if own and given and own != given:
        raise InputError(
            f"The run's times are in {own}, not {given}. --unit says what they are in and converts nothing, so "
            f"leave it out and give the times in {own}."
        )
    if needed_by and not (own or given):
        raise InputError(
            f"{needed_by} works in years, and the run does not say what its times are in. Add --unit days, "
            "--unit months or --unit years."
        )
    return own or given
