"""Background mortality: where each subject starts in a life table, or a column of hazards."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from curekit._contract.arrays import Array
from curekit._data.life_table import YEARS_PER_UNIT, LifeTable
from curekit._errors import InputError
from curekit._limits import MAX_AGE, YEARS
from curekit._reading.cells import listing, spell
from curekit._reading.column import Column, Mask
from curekit._reading.dates import holds_dates, read_dates
from curekit._reading.life_table import read_life_table, usual_rate
from curekit._reading.numbers import read_numbers
from curekit._reading.options import DataOptions
from curekit._reading.sexes import read_sexes
from curekit._reading.table import Picker
from curekit._reading.times import Times

# The hazard at exit times the time at risk overstates the expected deaths, and a cohort may be healthier than the
# population, but together by less than this factor. Nobody expects more than the second number of deaths of one person.
_OVERSTATED, _IMPOSSIBLE = 4, 10
_HIGHEST_TYPICAL_RATE = 0.5  # a year, which is that of centenarians
_LOWEST_RATE = 2.5e-5  # a year, which is half that of schoolgirls in the safest countries
_LOWEST_SHARE = 0.18  # of the usual rates. The longest-lived people have a quarter, and a monthly rate is a twelfth.
_AGE_TITLE = re.compile(r"(\b|_)([aâ]ge|alter|edad|idade)", re.IGNORECASE)
# Death rates rise by this share with each year of age, until they level off near 100, and drift with the calendar.
_AGEING, _DRIFT = 0.09, 0.015
_MOST_ERROR = 0.1  # as a share of the expected deaths


def open_life_table(options: DataOptions, warnings: list[str]) -> tuple[LifeTable, list[str]]:
    """The table, and the roles that were given though it has no use for them."""
    table = read_life_table(options.life_table, warnings, options.table_sheet, options.table_columns)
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
    warnings += [f"The life table has the same rates for every {role}, so --{role} is not used." for role in idle]
    return table, idle


def read_positions(
    table: LifeTable, roles: Mapping[str, Column], times: Times, warnings: list[str]
) -> dict[str, Array]:
    """Each row's age, position among the sexes and decimal year at time 0, with NaN where a column is empty."""
    if times.unit is None:
        raise InputError(
            "A life table is in years, so it needs the unit of the times. Give --unit days, --unit months or "
            "--unit years."
        )
    age, zeros = _ages(roles["age"]), np.zeros_like(times.time)
    for name, time in {"entry": times.entry, "exit": times.time}.items():
        is_same = False if time is None else np.abs(time * YEARS_PER_UNIT[times.unit] - age) <= 1
        if np.sum(is_same & (age > 2) & roles["age"].used) > 0.8 * np.sum(~np.isnan(age) & roles["age"].used):
            raise InputError(
                f"Column '{roles['age'].name}' is the same as the time of {name}, so the times are ages. --age is the "
                "age at time 0, which is then birth: give --age 0, and the year of birth as any --year."
            )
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
        "sex": read_sexes(roles["sex"], table, warnings) if "sex" in roles else zeros,
        "year": zeros if table.first_year is None else _years(roles.get("year") or roles["start"]),
    }


def _ages(column: Column) -> Array:
    age = read_numbers(column, "Give the age at time 0 as a number of years.")
    remedy = "If the ages are in days or months, convert them to years. Name a code for unknown with --missing."
    column.refuse((age < 0) | (age > MAX_AGE), "is no age in years", remedy)
    return age + 0.0


def _years(column: Column) -> Array:
    year = read_dates(column).decimal_years() if holds_dates(column) else read_numbers(column)
    remedy = "Write it as 2020, 2020.5 or 2020-07-01, not as a serial number. Name a code for unknown with --missing."
    column.refuse((year < YEARS[0]) | (year > YEARS[1]), "is not a calendar year", remedy)
    return year


def require_cover(
    table: LifeTable, columns: Mapping[str, Array], times: Times, subjects: Array, warnings: list[str]
) -> None:
    """Off the table its nearest row stands in. Refuse that where it would much change the expected deaths.

    `subjects` (rows,) is how many each row stands for, and 0 where it is left out.
    """
    scale, kept = YEARS_PER_UNIT[times.unit or ""], subjects > 0
    age, sex, year = (columns[name][kept] for name in ("age", "sex", "year"))
    first, last = (0.0 if times.entry is None else times.entry[kept] * scale), times.time[kept] * scale
    exposure, ageing = subjects[kept] * (last - first), np.interp(table.last_age, [80, 100], [_AGEING, 0])
    expected = error = outside = 0.0
    for share in (parts := np.linspace(0.05, 0.95, 10)):
        since = first + share * (last - first)
        hazard, older, later = table.nearest(age + since, sex, year + since)
        rise = np.where(older > 0, ageing, _AGEING) * older
        expected += np.dot(exposure, hazard)
        error += exposure @ (hazard * (np.abs(np.expm1(rise)) + np.expm1(_DRIFT * np.abs(later))))
        outside += exposure @ ((older != 0) | (later != 0)) / parts.size
    if not outside:
        return
    span = f"the ages {table.first_age} to {table.last_age}"
    if table.first_year is not None:
        years = dict.fromkeys([table.first_year, table.first_year + table.hazard.shape[1] - 1])
        span += f" in {' to '.join(map(spell, years))}"
    found = f"The life table has {span}, and {outside / exposure.sum():.1%} of the follow-up lies outside it."
    if error > _MOST_ERROR * expected:
        years_followed = f" in {year.min():.0f} to {(year + last).max():.0f}" if table.first_year else ""
        raise InputError(
            f"{found} That is too far for its nearest rows to stand in. Check --age, --year and --unit, or give a "
            f"table for the ages {(age + first).min():.0f} to {(age + last).max():.0f}{years_followed}."
        )
    if error > _MOST_ERROR / 10 * expected:
        warnings.append(f"{found} There its nearest row is used.")


def read_hazards(column: Column, times: Times, event: Mask, read_spare: Callable[[Picker], Mapping[str, Any]]) -> Array:
    """--background-hazard. The likelihood needs it for events only, so a censored row may leave it empty."""
    hazard = read_numbers(column)
    column.refuse(hazard < 0, "is a negative hazard", "Correct it.")
    known = column.used & ~np.isnan(hazard + times.time)
    rule = "--background-hazard is a rate for one person, in the unit of the times."
    if known.any() and _expects_too_many(hazard, times, event, known):
        raise InputError(
            f"Column '{column.name}' implies many times more deaths than there are. {rule} Divide a yearly rate by 12 "
            "if they are months, and by 365.25 if they are days."
        )
    if evidence := _why_too_low(hazard, times, known & (hazard > 0), read_spare):
        raise InputError(
            f"Column '{column.name}' is far below any population's death rates {evidence}. {rule} If they are years, "
            "multiply a monthly rate by 12 and a daily one by 365.25. If they are months, multiply a daily one by "
            "30.44."
        )
    return np.where(np.isnan(hazard) & ~event, 0.0, hazard) + 0.0


def _expects_too_many(hazard: Array, times: Times, event: Mask, known: Mask) -> bool:
    """A hazard in too long a unit expects more deaths than there were. That shows best late, when the excess fades."""
    rate, time = hazard[known], times.time[known]
    entry = 0.0 if times.entry is None else np.nan_to_num(times.entry[known])
    for start in (0, *np.quantile(time, [0.5, 0.75])):
        expected = np.dot(rate, np.maximum(time - np.maximum(entry, start), 0))
        deaths = np.sum(event[known] & (time >= start))
        if expected > min(_OVERSTATED * (deaths + 2 * np.sqrt(deaths) + 2), _IMPOSSIBLE * time.size):
            return True
    return times.unit is not None and bool(np.median(rate) > _HIGHEST_TYPICAL_RATE * YEARS_PER_UNIT[times.unit])


def _why_too_low(hazard: Array, times: Times, known: Mask, read_spare: Callable[[Picker], Mapping[str, Any]]) -> str:
    """What shows that the hazard is in a shorter unit than the times, if a column of ages or that unit does."""
    ages = read_spare(lambda header: [at for at, title in enumerate(header) if _AGE_TITLE.search(title)])
    for title, cells in ages.items():
        age = pd.to_numeric(pd.Series(cells).astype(str).str.replace(",", "."), errors="coerce").to_numpy(float)
        adults = known & (age >= 30) & (age < 95)
        if _is_too_low(hazard[adults], age[adults], times.time[adults]):
            return f"at the ages in column '{title}'"
    if times.unit and known.any() and np.quantile(hazard[known], 0.1) < _LOWEST_RATE * YEARS_PER_UNIT[times.unit]:
        return f"at any age, for times in {times.unit}"
    return ""


def _is_too_low(hazard: Array, age: Array, time: Array) -> bool:
    """Whether the hazard is in a shorter unit than the times.

    The log hazard at exit rises as much with a year of follow-up as with a year of age at time 0. So the ratio of
    its two slopes is the years in a unit of the times, by which a yearly rate should have been multiplied.
    """
    design = np.column_stack([np.ones_like(age), age, time])
    if age.size < 20 or np.linalg.matrix_rank(design) < 3:
        return False
    (_, by_age, by_time), (squares,), *_ = np.linalg.lstsq(design, np.log(hazard), rcond=None)
    error = np.sqrt(squares / age.size * np.linalg.inv(design.T @ design)[2, 2])
    if not _AGEING / 2 < by_age < 2 * _AGEING:
        return False
    share = np.median(hazard / usual_rate(age + time * by_time / by_age))
    return bool(share < _LOWEST_SHARE * (by_time - 2 * error) / by_age)
