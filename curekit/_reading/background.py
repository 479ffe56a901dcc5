"""Background mortality: where each subject starts in a life table, or a column of hazards."""

from collections.abc import Mapping

import attrs
import numpy as np

from curekit._contract.arrays import Array
from curekit._data.life_table import YEARS_PER_UNIT, LifeTable
from curekit._errors import InputError
from curekit._limits import MAX_AGE, YEARS
from curekit._reading.cells import listing, spell
from curekit._reading.column import Column, Mask
from curekit._reading.dates import holds_dates
from curekit._reading.life_table import read_life_table
from curekit._reading.numbers import NumberReader
from curekit._reading.options import DataOptions
from curekit._reading.sexes import read_sexes
from curekit._reading.times import TimeReader, Times

# The hazard at exit times the time at risk overstates a subject's expected deaths, but by less than these factors:
# the first against the deaths seen, and the second against one death each.
_DOUBTFUL, _IMPOSSIBLE = 5, 10
_FEWEST_DEATHS = 10


def open_life_table(options: DataOptions, warnings: list[str]) -> tuple[LifeTable, list[str]]:
    """The table, and the roles that were given though it has no use for them."""
    table = read_life_table(options.life_table, warnings)
    if options.sex is None and len(table.sexes) > 1:
        raise InputError(f"The life table has the sexes {listing(table.sexes)}. Name the subjects' column with --sex.")
    if options.year is None and options.start is None and table.first_year is not None:
        if (years := table.hazard.shape[1]) > 1:
            raise InputError(
                f"The life table has the years {table.first_year} to {table.first_year + years - 1}. Name the column "
                "of each subject's year or date at time 0 with --year."
            )
        table = attrs.evolve(table, first_year=None)
    lacks = {"sex": table.sexes == ("",), "year": table.first_year is None}
    idle = [role for role, is_lacking in lacks.items() if is_lacking and getattr(options, role) is not None]
    warnings += [f"--{role} has no effect, since the life table has no column '{role}'." for role in idle]
    return table, idle


def read_positions(table: LifeTable, reader: TimeReader, times: Times) -> dict[str, Array]:
    """Each row's age, position among the sexes and decimal year at time 0, with NaN where a column is empty."""
    if times.unit is None:
        raise InputError(
            "A life table is in years, so it needs the unit of the times. Give --unit days, --unit months or "
            "--unit years."
        )
    roles, zeros = reader.roles, np.zeros_like(times.time)
    age = _ages(roles["age"], reader.numbers)
    last = age + times.time * YEARS_PER_UNIT[times.unit]
    if (too_old := (last > MAX_AGE) & roles["age"].used).any():
        row = too_old.argmax()
        roles["age"].refuse(
            too_old,
            f"and a time of {times.time[row]:g} {times.unit} make an age of {last[row]:.0f}",
            "Check the row, and that --unit is the unit of the times.",
        )
    return {
        "age": age,
        "sex": read_sexes(roles["sex"], table, reader.warnings) if "sex" in roles else zeros,
        "year": zeros if table.first_year is None else _years(roles.get("year") or roles["start"], reader),
    }


def _ages(column: Column, numbers: NumberReader) -> Array:
    age = numbers.read(column, "Give the age at time 0 as a number of years.")
    remedy = "If the ages are in days or months, convert them to years. Name a code for unknown with --missing."
    column.refuse((age < 0) | (age > MAX_AGE), "is no age in years", remedy)
    return age + 0.0


def _years(column: Column, reader: TimeReader) -> Array:
    if holds_dates(column, reader.serial_origin):
        year = reader.dates_in(column).decimal_years()
    else:
        year = reader.numbers.read(column)
    remedy = "Write it as 2020, 2020.5 or 2020-07-01, not as a serial number. Name a code for unknown with --missing."
    column.refuse((year < YEARS[0]) | (year > YEARS[1]), "is not a calendar year", remedy)
    return year


def warn_of_edge(
    table: LifeTable, columns: Mapping[str, Array], times: Times, subjects: Array, warnings: list[str]
) -> None:
    """`subjects` (rows,) is how many each row stands for, and 0 where it is left out."""
    scale, age, year = YEARS_PER_UNIT[times.unit or ""], columns["age"], columns["year"]
    first, last = (0.0 if times.entry is None else times.entry * scale), times.time * scale
    outside = table.beyond(age + first, year + first) | table.beyond(age + last, year + last)
    if count := int(subjects[outside].sum()):
        span = f"ages {table.first_age} to {table.last_age}"
        if table.first_year is not None:
            years = dict.fromkeys([table.first_year, table.first_year + table.hazard.shape[1] - 1])
            span += f", in {' to '.join(map(spell, years))}"
        warnings.append(
            f"{count:,} of {int(subjects.sum()):,} subjects {'is' if count == 1 else 'are'} followed past the edge of "
            f"the life table ({span}). There its nearest row is used."
        )


def read_hazards(column: Column, times: Times, event: Mask, numbers: NumberReader) -> Array:
    """--background-hazard. The likelihood needs it for events only, so a censored row may leave it empty."""
    hazard = numbers.read(column)
    column.refuse(hazard < 0, "is a negative hazard", "Correct it.")
    expected = hazard * (times.time if times.entry is None else times.time - times.entry)
    known = column.used & ~np.isnan(expected)
    remedy = "It must be a rate for one person, in the unit of the times: not per year if they are days, nor per 1,000."
    if expected[known].sum() > _IMPOSSIBLE * np.count_nonzero(known):
        row = np.where(known, expected, 0).argmax()
        column.refuse_row(row, f"is too high for a subject to have lived to the time {times.time[row]:g}. {remedy}")
    if expected[known].sum() > _DOUBTFUL * max(int(np.sum(known & event)), _FEWEST_DEATHS):
        numbers.warnings.append(f"Column '{column.name}' implies many times more deaths than there are. {remedy}")
    return np.where(np.isnan(hazard) & ~event, 0.0, hazard) + 0.0
