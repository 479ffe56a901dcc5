"""A life table from a file or a data frame: a yearly hazard for every age, and for every sex and year that it has."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from curekit._contract.arrays import Array, Indices
from curekit._data.life_table import LifeTable
from curekit._errors import InputError
from curekit._limits import MAX_AGE, YEARS, require_columns, require_rows
from curekit._options.analysis import EXAMPLE_TABLE
from curekit._reading.cells import listing, natural_key, quote, spell
from curekit._reading.column import Column
from curekit._reading.formats import read_file
from curekit._reading.formats.frames import as_frame, is_frame, read_frame
from curekit._reading.formats.unpacking import unpacked
from curekit._reading.labels import cell_labels
from curekit._reading.missing import MissingRule
from curekit._reading.numbers import NumberReader, parse_number, without_infinity
from curekit._reading.sexes import WORDS, meanings, sex_position
from curekit._reading.table import Need, Request, Table
from curekit._values import within

__all__ = ["read_life_table", "sex_position"]


# Titles in lower case, with only their letters and digits. Of several that a header has, the first is used.
_AGES = ("age", "agex", "ageyears", "attainedage", "exactage", "x")
_SEXES = ("sex", "gender")
_YEARS = ("year", "years", "calendaryear", "period")
_RATES = ("hazard", "mx", "rate", "deathrate", "mortalityrate")
_SURVIVALS = ("px", "prob")
_MEASURES = (*_RATES, "qx", *_SURVIVALS)
_EVERYONE = ("total", "t", "both", "bothsexes", "all", "persons")

_RESCALE = "If the values are per 100, 1,000 or 100,000, divide them by that."

_SPAN = re.compile(r"(\d+) ?(?:[-–]|to) ?(\d+)")
_OPEN_AGE = re.compile(r"(?:>= ?|≥ ?)?(\d+) ?(?:\+|(?:and|or) (?:over|older))?")
_HMD_TITLE = re.compile(rb"\((period|cohort) \d+x\d+\)(?:, *(Female|Male))?")
_ADVICE = re.compile(r"(?<=\. )[A-Z][^.]*--(sheet|decimal|encoding|missing)\b[^.]*\.")
# From this age on, a small population can have nobody left, or more deaths than years lived.
_VERY_OLD = 85
# From this age on, it can have nobody of one age and somebody of the next.
_SPARSE = 95
# Below _VERY_OLD, a rate is this high only in the odd year of a famine. A chance of surviving the year is higher.
_HIGH_RATE, _ODD_SHARE, _HIGHEST_RATE = 0.9, 0.02, 3
# Yearly rates in people's eighties are 0.04 or more everywhere. A twelfth and a 365th of any lie below these.
_LIKE_MONTHLY, _LIKE_DAILY = 0.015, 0.001


def read_life_table(source: Any, warnings: list[str]) -> LifeTable:
    """From a path, a data frame, or the word "example"."""
    if isinstance(source, str) and source == EXAMPLE_TABLE:
        warnings.append("The example life table is made up. For real work, give that of the subjects' population.")
        with (files("curekit") / "_examples" / "life_table.csv").open("rb") as stream:
            source = pd.read_csv(stream)
    is_file = isinstance(source, str | os.PathLike)
    if is_file and not Path(source).expanduser().exists():
        raise InputError(f"The life table '{source}' does not exist. Check the path, or try --life-table example.")
    if not (is_file or is_frame(source) or isinstance(source, Mapping)):
        raise InputError(f"--life-table takes a file's path or a data frame, not a {type(source).__name__}.")
    place = f"the life table '{Path(source).name}'" if is_file else "the life table"
    request = _EveryColumn([Need("its ages", ()), Need("its rates", ())], may_have_totals=False)
    with within(place):
        try:
            table = read_file(Path(source), request) if is_file else read_frame(as_frame(source), request)
            said = list(table.warnings)
            found = _Reader(table, said).read(_sex_in_title(Path(source)) if is_file else "")
        except InputError as error:
            raise InputError(_without_options(str(error))) from error
    warnings += [f"In {place}: {_without_options(each)}" for each in dict.fromkeys(said)]
    return found


def _without_options(message: str) -> str:
    """The readers of files advise options that act on the subjects' data alone."""
    return _ADVICE.sub("Save the one table as a CSV file in UTF-8, with plain numbers and decimal points.", message)


class _Values(NamedTuple):
    """A column of rates or probabilities. `measure` and `sex` are empty if its title does not say."""

    title: str
    measure: str
    sex: str = ""


class _EveryColumn(Request):
    """A life table's columns are known by their titles, and no option names them."""

    def count_found(self, header: Iterable[str]) -> int:
        titles = list(header)
        return (_titled(titles, _AGES) is not None) + bool(_value_columns(titles))

    def locate(self, header: Sequence[str]) -> dict[str, int]:
        require_columns(sum(map(bool, header)))
        if self.count_found(header) < len(self.needs):
            raise InputError(
                f"The columns are {listing(filter(None, header))}. A life table needs 'age', and either one of "
                "'hazard', 'mx' and 'qx', or 'female' and 'male'. It may have 'sex' and 'year'."
            )
        keys = list(map(_key, header))
        named = [_titled(header, names) for names in (_AGES, _SEXES, _YEARS)]
        for title in filter(None, [*named, *(each.title for each in _value_columns(header))]):
            if keys.count(_key(title)) > 1:
                raise InputError(
                    f"Column '{title}' appears more than once. If the sexes stand side by side, keep one 'age' and "
                    "call the rates 'mx_female' and 'mx_male'."
                )
        return {title: position for position, title in enumerate(header) if title and header.count(title) == 1}


def _key(title: str) -> str:
    return re.sub(r"[\W_]", "", title.casefold())


def _titled(header: Iterable[str], names: Iterable[str]) -> str | None:
    titles = {_key(title): title for title in header}
    return next((titles[name] for name in names if name in titles), None)


def _value_columns(header: Sequence[str]) -> list[_Values]:
    """The one column of a long table, or one for each sex."""
    titles = {_key(title): title for title in header}
    for measure in (*_MEASURES, ""):
        if measure and measure in titles:
            return [_Values(titles[measure], measure)]
        keys = ((key, sex) for word, sex in WORDS.items() for key in (measure + word, word + measure))
        if found := {sex: _Values(titles[key], measure, sex) for key, sex in keys if key in titles}:
            return list(found.values())
    return []


def _sex_in_title(path: Path) -> str:
    """The Human Mortality Database says only in a file's title whose rates they are, and whether of cohorts."""
    found = None
    if path.expanduser().is_file():  # a pipe can be read only once
        with suppress(OSError), unpacked(path.expanduser()) as plain, plain.open("rb") as stream:
            found = _HMD_TITLE.search(stream.readline(300))
    if found and found[1] == b"cohort":
        raise InputError("Its years are years of birth. Use the period file, such as Mx_1x1.txt.")
    return found[2].decode().lower() if found and found[2] else ""


@attrs.frozen
class _Reader:
    table: Table
    warnings: list[str]

    def read(self, only_sex: str) -> LifeTable:
        values = _value_columns(list(self.table.columns))
        age_column = self._column(_AGES)
        assert age_column is not None
        if not age_column.values.size:
            raise InputError("There are no rows.")
        age = self._ages(age_column)
        first, last = self._years(age.size)
        sexes, sex = self._sexes(age.size, only_sex) if not values[0].sex else ([""], np.zeros_like(age))
        # A row for a span of years stands for each of them.
        spans = np.where(sex < 0, 0, last - first + 1)
        require_rows(int(spans.sum()))
        rows = np.repeat(np.arange(age.size), spans)
        year = first[rows] + np.arange(rows.size) - np.searchsorted(rows, rows)
        grid = _Grid(sexes, int(year.min()), int(age[rows].min()))
        row_of = self._arranged(grid, rows, np.stack([sex[rows], year - grid.year, age[rows] - grid.age]))
        values.sort(key=lambda each: each.sex)
        hazard = np.concatenate([self._hazards(each, age, row_of) for each in values])
        labels = [each.sex for each in values] if values[0].sex else sexes
        return LifeTable(_carried_on(hazard), grid.age, grid.year or None, tuple(labels))

    def _column(self, names: Iterable[str]) -> Column | None:
        title = _titled(self.table.columns, names)
        if title is None:
            return None
        column = self._settled(title)
        if (empty := column.empty).any():
            raise InputError(f"Column '{title}' is empty in {column.place(int(empty.argmax()))}. Fill it in.")
        return column

    def _settled(self, title: str) -> Column:
        column = self.table.column(title)
        return MissingRule.of([column], (), (), self.warnings).in_quantities(column)

    def _ages(self, column: Column) -> Indices:
        labels = cell_labels(column)
        spans = [_SPAN.fullmatch(label) for label in labels]
        abridged = "Use a table by single years of age, such as the Human Mortality Database's 1x1 files."
        is_wide = [bool(span and int(span[2]) - int(span[1]) > 1) for span in spans]
        column.refuse(column.spread(is_wide, False, bool), "is a group of ages", abridged)
        found = (span or _OPEN_AGE.fullmatch(label) for span, label in zip(spans, labels, strict=True))
        numbers = (parse_number(each[1] if each else label, ".") for each, label in zip(found, labels, strict=True))
        age = column.spread(numbers, np.nan, float)
        column.refuse(age > MAX_AGE, "is no age in years", "If the ages are in days or months, convert them to years.")
        column.refuse(~(age >= 0) | (age % 1 > 0), "is not a whole number of years", "Give the age at last birthday.")
        distinct = np.unique(age)
        if distinct.size > 2 and np.median(np.diff(distinct)) > 1:
            shown = ", ".join(map(spell, distinct[:4]))
            raise InputError(f"Column '{column.name}' has gaps: it runs {shown} and so on. {abridged}")
        return age.astype(np.intp)

    def _years(self, rows: int) -> tuple[Indices, Indices]:
        """The first and the last year of each row, which are 0 in a table without years."""
        if (column := self._column(_YEARS)) is None:
            return np.zeros(rows, dtype=np.intp), np.zeros(rows, dtype=np.intp)
        labels = [label.removesuffix("-01-01") for label in cell_labels(column)]  # as R's rate tables have them
        spans = (span.groups() if (span := _SPAN.fullmatch(label)) else (label, label) for label in labels)
        first, last = column.spread(([parse_number(end, ".") for end in span] for span in spans), [0, 0], float).T
        is_year = (YEARS[0] <= first) & (first <= last) & (last <= YEARS[1]) & (first == np.floor(first))
        column.refuse(~is_year, "is not a calendar year", "Write it as 2020, or a span of years as 2020-2024.")
        return first.astype(np.intp), last.astype(np.intp)

    def _sexes(self, rows: int, only_sex: str) -> tuple[list[str], Indices]:
        """The labels, and each row's position among them. That is -1 for both sexes together, beside each alone."""
        if (column := self._column(_SEXES)) is None:
            return [only_sex], np.zeros(rows, dtype=np.intp)
        column = column.with_value_labels()
        spelt: dict[str, str] = {}
        labels = [spelt.setdefault(label.casefold(), label) for label in cell_labels(column)]
        apart = [label for label in spelt.values() if _key(label) not in _EVERYONE]
        if not apart:
            return [""], np.zeros(rows, dtype=np.intp)
        if all(label.casefold() in WORDS for label in apart):
            labels = [WORDS.get(label.casefold(), label) for label in labels]
            apart = list({WORDS[label.casefold()] for label in apart})
        # The order is the same in every coding, so that a seed gives one result.
        meant = dict(zip(apart, meanings(apart), strict=True))
        apart.sort(key=lambda label: natural_key(meant[label] or label))
        positions = {label: position for position, label in enumerate(apart)}
        sex = column.spread((positions.get(each, -1) for each in labels), -1, np.intp)
        counts = np.bincount(sex[sex >= 0])
        column.refuse(
            (sex >= 0) & (2 * counts[sex] < counts.max()),
            "has far fewer rows than another sex",
            "Correct its spelling, or give each sex the same ages and years.",
        )
        return apart, sex

    def _arranged(self, grid: "_Grid", rows: Indices, cells: Indices) -> Indices:
        """The row of each (sex, year, age), from the `cells` (3, rows) that the `rows` fill."""
        shape = tuple(cells.max(axis=1) + 1)
        flat = np.ravel_multi_index(tuple(cells), shape)
        filled, firsts = np.unique(flat, return_index=True)
        if filled.size < flat.size:
            later = int(pd.Index(flat).duplicated().argmax())
            pair = int(rows[firsts[np.searchsorted(filled, flat[later])]]), int(rows[later])
            raise InputError(
                f"{grid.name(*cells[:, later])} is repeated, in {' and '.join(map(self.table.place, pair))}. "
                f"{self._way_to_one_row(rows, flat)}"
            )
        if gaps := int(np.prod(shape)) - filled.size:
            first = np.append(filled != np.arange(filled.size), True).argmax()
            others = f", nor have {gaps - 1:,} more" if gaps > 1 else ""
            raise InputError(
                f"{grid.name(*np.unravel_index(first, shape))} has no row{others}. Fill in each gap, or cut the table "
                "down to ages and years that have none."
            )
        return rows[firsts].reshape(shape)

    def _way_to_one_row(self, rows: Indices, cells: Indices) -> str:
        for title, column in self.table.columns.items():
            codes = column.codes[rows]
            is_label = len(column.cells) * 2 <= rows.size and not _value_columns([title])
            if is_label and not pd.MultiIndex.from_arrays([cells, codes]).has_duplicates:
                return (
                    f"Column '{title}' tells them apart. If it holds the sex or the year, call it 'sex' or 'year'. "
                    "Otherwise keep the rows of one population."
                )
        return "Keep one of them."

    def _hazards(self, values: _Values, age: Indices, row_of: Indices) -> Array:
        """(sexes, years, ages), with NaN at the oldest ages where the table gives none."""
        column = self._settled(values.title)
        column = attrs.evolve(column, used=np.isin(np.arange(age.size), row_of))
        is_empty, column = column.empty, without_infinity(column, math.inf)
        given = NumberReader(None, self.table.separator, self.warnings).read(column, "Correct it.")
        column.refuse(given < 0, "is negative", "Give the rate itself, not its logarithm.")
        measure = values.measure or self._presumed_measure(given[row_of])
        hazard = given
        if measure not in _RATES:
            column.refuse(given > 1, "is not a probability", _RESCALE)
            with np.errstate(divide="ignore", invalid="ignore"):
                hazard = 0.0 - (np.log(given) if measure in _SURVIVALS else np.log1p(-given))
        hazard = np.where(np.isinf(hazard), np.nan, hazard)  # a table is closed with qx = 1
        self._check_scale(column, hazard, age)
        is_known = ~np.isnan(hazard[row_of])
        is_tail = np.cumsum(is_known[..., ::-1], axis=-1)[..., ::-1] == 0
        is_closing = (age[row_of] >= _VERY_OLD) | (~is_empty & (age == age.max()))[row_of]
        if (gaps := ~is_known & ~(is_tail & is_closing & is_known[..., :1]) & (age[row_of] < _SPARSE)).any():
            row = int(row_of[gaps].min())
            raise InputError(
                f"Column '{column.name}' gives no rate for age {age[row]}, in {column.place(row)}. Fill in each gap, "
                "or cut the table down to ages and years that have none."
            )
        if not is_known[..., 0].all():
            raise InputError(f"Column '{column.name}' gives no rate for the first age, {age.min()}. Fill it in.")
        if (empty := is_empty & column.used).any():
            self.warnings.append(
                f"Column '{column.name}' has empty cells from age {age[empty].min()} on. Each takes the rate of the "
                "age before it."
            )
        return hazard[row_of]

    def _presumed_measure(self, given: Array) -> str:
        """For a column that is headed by a sex alone."""
        if (given[..., -1] == 1).all() and not (given > 1).any():
            return "qx"
        if not (given > 1).any() and _titled(self.table.columns, _EVERYONE) is None:
            self.warnings.append(
                "The column of each sex is read as death rates. If they are chances of dying within the year, call "
                "them 'qx_female' and 'qx_male'."
            )
        return "mx"

    def _check_scale(self, column: Column, hazard: Array, age: Indices) -> None:
        known = column.used & ~np.isnan(hazard)
        judged = known & (age < max(_VERY_OLD, age.min() + 1))
        high = judged & (hazard > _HIGH_RATE)
        column.refuse(
            high if high.sum() > _ODD_SHARE * judged.sum() else high & (hazard > _HIGHEST_RATE),
            "gives too high a death rate for one person in one year",
            f"{_RESCALE} Call chances of dying 'qx', and chances of surviving 'px'.",
        )
        # R's rate tables are per day. One that does not rise with age is no population's, and is left alone.
        old, younger = hazard[known & (age // 10 == 8)], hazard[known & (age < 80)]
        if not (old.size and younger.size and np.median(younger) < (typical := np.median(old)) < _LIKE_MONTHLY):
            return
        found = f"Column '{column.name}' is about {typical:.2g} at ages 80 to 89, which is too low for a year."
        if typical < _LIKE_DAILY:
            raise InputError(f"{found} If the rates are per day, multiply them by 365.25.")
        self.warnings.append(f"{found} If the rates are per month, multiply them by 12.")


class _Grid(NamedTuple):
    """The labels of the sexes, and the first year and age."""

    sexes: Sequence[str]
    year: int
    age: int

    def name(self, sex: Any, year: Any, age: Any) -> str:
        of_sex = f" of sex {quote(self.sexes[sex])}" if self.sexes[sex] else ""
        return f"Age {self.age + age}{of_sex}" + (f" in {self.year + year}" if self.year else "")


def _carried_on(hazard: Array) -> Array:
    """Without the oldest ages if nobody has a rate for them, and with each other NaN replaced by the rate before."""
    is_known = ~np.isnan(hazard)
    latest = np.maximum.accumulate(np.where(is_known, np.arange(hazard.shape[-1]), 0), axis=-1)
    return np.take_along_axis(hazard, latest, axis=-1)[..., : latest.max() + 1]
