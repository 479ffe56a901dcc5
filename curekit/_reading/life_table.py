"""A life table from a file or a data frame: a yearly hazard for every age, and for every sex and year that it has."""

import math
import os
import re
from importlib.resources import files
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from curekit._contract.arrays import Array, Indices
from curekit._data.life_table import VERY_OLD, LifeTable
from curekit._errors import InputError
from curekit._limits import MAX_AGE, YEARS, require_rows
from curekit._options.analysis import EXAMPLE_TABLE, TABLE_COLUMNS, column_pairs
from curekit._reading.cells import natural_key, quote
from curekit._reading.column import Column
from curekit._reading.formats import read_table
from curekit._reading.labels import cell_labels, in_one_case
from curekit._reading.missing import empty_quantities
from curekit._reading.numbers import is_number, parse_number, read_numbers, without_infinity
from curekit._reading.sexes import meanings
from curekit._reading.table import Need, Table
from curekit._reading.table_titles import Rates, TableRequest
from curekit._values import within

_CELL = ["sex", "year", "age"]
_RESCALE = (
    "If the values are per 100, 1,000 or 100,000, divide them by that. The survivors from birth, lx, will not do."
)
_FILL = "Fill in each gap, or cut the table down to ages and years that have none."
_SPAN = re.compile(r"\D*(\d+)(?: ?(?:[-–]|to) ?(\d+))?\D*")
_INFANTS = re.compile(r"\D*(<|lt|under|less than) ?1\b\D*", re.IGNORECASE)
_ADVICE = re.compile(r"(?<=\. )[A-Z][^.]*--(decimal|encoding|missing)\b[^.]*\.")
# From this age on, a small population can have nobody of one age and somebody of the next.
_SPARSE = 95
# Below VERY_OLD, a rate is this high only in the odd year of a famine. A chance of surviving the year is higher.
_HIGH_RATE, _ODD_SHARE, _HIGHEST_RATE = 0.9, 0.02, 3
# The longest-lived people have a third of the usual rates. A twelfth of anyone's is below the first of these shares,
# and a fifth is below the second.
_LIKE_MONTHLY, _LIKE_A_FIFTH = 0.15, 0.3
_LIKE_QUARTERLY = 1 / 3  # near the age of 100, where populations differ least


def read_life_table(source: Any, warnings: list[str], sheet: Any = None, columns: Any = None) -> LifeTable:
    """From a path, a data frame, or the word "example". The last two are --table-sheet and --table-columns."""
    if isinstance(source, str) and source == EXAMPLE_TABLE:
        warnings.append("The example life table is made up. For real work, give that of the subjects' population.")
        with (files("curekit") / "_examples" / "life_table.csv").open("rb") as stream:
            source = pd.read_csv(stream)
    named = column_pairs(TABLE_COLUMNS.settle(columns))
    request = TableRequest([Need("ages", ()), Need("rates", ())], sheet=sheet, may_have_totals=False, named=named)
    is_file = isinstance(source, str | os.PathLike)
    if is_file and not Path(source).expanduser().exists():
        raise InputError(f"The life table '{source}' does not exist. Check the path, or try --life-table example.")
    if isinstance(source, pd.DataFrame) and set(source.index.names).isdisjoint([None, *source.columns]):
        source = source.reset_index()
    with within(f"the life table '{Path(source).name}'" if is_file else "the life table"):
        try:
            return _Reader(read_table(source, request), request, warnings).read()
        except InputError as error:  # the readers of files advise options that act on the subjects' data alone
            advice = "Save the one table as a CSV file in UTF-8, with plain numbers and decimal points."
            raise InputError(_ADVICE.sub(advice, str(error)).replace("--sheet", "--table-sheet")) from error


@attrs.frozen
class _Reader:
    table: Table
    request: TableRequest
    warnings: list[str]

    def read(self) -> LifeTable:
        columns = self.request.rates(list(self.table.columns), self.table.above)
        if not self.table.columns[columns[0].name].values.size:
            raise InputError("There are no rows.")
        measure = columns[0].measure or self._evident_measure(columns)
        rows = pd.concat([self._rows(each, measure) for each in columns], ignore_index=True)
        require_rows(int((rows["years"] * rows["ages"]).sum()))
        is_spread = measure != "hazard" and rows["ages"].max() > 1
        for start, count in (("year", "years"), ("age", "ages")):  # a row for a span stands for each year in it
            rows = rows.loc[rows.index.repeat(rows[count])]
            rows = rows.assign(**{start: rows[start] + rows.groupby(level=0).cumcount()}).reset_index(drop=True)
        # The order is the same in every coding, so that a seed gives one result.
        meant = dict(zip(labels := list(rows["sex"].unique()), meanings(labels), strict=True))
        sexes = sorted(labels, key=lambda label: natural_key(meant[label] or label))
        years, ages = (np.arange(rows[name].min(), rows[name].max() + 1) for name in ("year", "age"))
        require_rows(len(sexes) * years.size * ages.size)
        grid = pd.MultiIndex.from_product([sexes, years, ages], names=_CELL)
        self._require_one_row_each(rows, grid)
        hazard = rows.set_index(_CELL)["hazard"].reindex(grid).to_numpy().reshape(len(sexes), years.size, ages.size)
        hazard = _carried_on(hazard, ages, grid)
        _require_yearly(hazard, ages[: hazard.shape[2]], is_spread=is_spread)
        return LifeTable(hazard, int(ages[0]), int(years[0]) or None, ("",) if sexes == ["total"] else tuple(sexes))

    def _evident_measure(self, columns: list[Rates]) -> str:
        """For values whose titles give only a sex or a year. A probability is at most 1, and closes a table with 1."""
        given = np.array([_numbers(self._column(each.name)) for each in columns])
        if (given > 1).any():
            return "hazard"
        if (given[:, -1] == 1).all():
            return "qx"
        if not columns[0].years:
            raise self.request.ask_for_measure()
        self.warnings.append("The life table's values are read as death rates. For qx, add --table-columns qx.")
        return "hazard"

    def _rows(self, rates: Rates, measure: str) -> pd.DataFrame:
        """For each row of one column: its sex, its first year and age, how many of each it spans, and its hazard."""
        column = self._column(rates.name)
        ages, sexes, years = (self._beside(rates.name, role) for role in ("age", "sex", "year"))
        assert ages is not None
        age, width = _ages(ages)
        sex = (rates.sex or "") if sexes is None else _sexes(sexes)
        if rates.years:
            years = Column(rates.name, np.full(age.size, rates.years, dtype=object))
        year, span = (0, 1) if years is None else _years(years)
        hazard = given = _numbers(column)
        column.refuse(given < 0, "is negative", "Give the rate itself, not its logarithm.")
        if measure != "hazard":
            column.refuse(given > 1, "is not a probability", _RESCALE)
            with np.errstate(divide="ignore"):
                hazard = 0.0 - (np.log(given) if measure == "px" else np.log1p(-given)) / width
        is_closing = ~column.empty & ~np.isfinite(hazard) & (age == age.max())  # as qx = 1 is
        hazard = np.where(np.isinf(hazard), np.nan, hazard)
        judged = ~np.isnan(hazard) & (age < max(VERY_OLD, age.min() + 1))
        high = judged & (hazard > _HIGH_RATE)
        column.refuse(
            high if high.sum() > _ODD_SHARE * judged.sum() else high & (hazard > _HIGHEST_RATE),
            "gives too high a death rate for one person in one year",
            f"{_RESCALE} Name chances of surviving a year with --table-columns px=TITLE, and of dying with qx=TITLE.",
        )
        rows = pd.DataFrame({"sex": sex, "year": year, "years": span, "age": age, "ages": width, "hazard": hazard})
        return rows.assign(row=rows.index)[~(is_closing & (age.min() < age) & (age < VERY_OLD))]

    def _column(self, name: str) -> Column:
        return empty_quantities(self.table.column(name))

    def _beside(self, name: str, role: str) -> Column | None:
        """The column of ages, sexes or years that belongs to the rates in `name`: the nearest on their left."""
        names = list(self.table.columns)
        if not (found := self.request.places(role, names)):
            return None
        column = self._column([found[0], *(each for each in found if names.index(each) < names.index(name))][-1])
        if (empty := column.empty).any():
            raise InputError(f"Column '{column.name}' is empty in {column.place(int(empty.argmax()))}. Fill it in.")
        return column

    def _require_one_row_each(self, rows: pd.DataFrame, grid: pd.MultiIndex) -> None:
        if (repeats := rows[rows.duplicated(_CELL, keep=False)].sort_values([*_CELL, "row"])).size:
            remedy = "Keep one of them."
            for name, column in self.table.columns.items():
                codes = rows[_CELL].assign(code=column.codes[rows["row"]])
                if len(column.cells) * 2 <= len(column.values) and not codes.duplicated().any():
                    remedy = (
                        f"Column '{name}' tells them apart. If it holds the sex or the year, name it with "
                        "--table-columns sex=TITLE or year=TITLE. Otherwise keep the rows of one population."
                    )
                    break
            places = " and ".join(map(self.table.place, repeats["row"].iloc[:2]))
            raise InputError(f"{_name(*repeats[_CELL].iloc[0])} is repeated, in {places}. {remedy}")
        if (gaps := grid[~grid.isin(pd.MultiIndex.from_frame(rows[_CELL]))]).size:
            others = f", nor have {gaps.size - 1:,} more" if gaps.size > 1 else ""
            spans = "A row that stands for several years or ages says so, as in 2000-2004."
            raise InputError(f"{_name(*gaps[0])} has no row{others}. {_FILL} {spans}")


def _numbers(column: Column) -> Array:
    return read_numbers(without_infinity(column, math.inf), "Correct it.")


def _name(sex: str, year: int, age: int) -> str:
    return f"Age {age}" + (f" of sex {quote(sex)}" if sex else "") + (f" in {year}" if year else "")


def _ends(label: str) -> list[float]:
    """The first and the last number of "60-64". A lone number, as in "60" or "85+", has NaN as its last."""
    if is_number(label):
        return [parse_number(label), math.nan]
    span = _SPAN.fullmatch("0" if _INFANTS.fullmatch(label) else label.removesuffix("-01-01"))  # R's years are dates
    return [float(end or "nan") for end in (span.groups() if span else ("", ""))]


def _ages(column: Column) -> tuple[Indices, Indices]:
    """Each row's first age, and the number of years to the next. Bands that state no end must be the usual ones."""
    age, end = column.spread(map(_ends, cell_labels(column)), [0, 0], float).T
    column.refuse(age > MAX_AGE, "is no age in years", "If the ages are in days or months, convert them to years.")
    column.refuse(~(age >= 0) | (age % 1 > 0), "is not a whole number of years", "Give the age at last birthday.")
    starts, at = np.unique(age, return_inverse=True)
    steps = np.diff(starts)
    is_usual = (starts[1:] % 5 == 0) & ((starts[:-1] % 5 == 0) | (starts[:-1] == 1))
    is_band = is_usual & (steps <= np.minimum(np.minimum.accumulate(steps[::-1])[::-1], 10))
    implied = np.append(np.where(is_band, steps, 1), 1)[at]
    # Some offices write the bands as 60-64, and others as 60-65.
    stated = end - age + (not np.isin(end, starts).any())
    width = np.where(stated >= 1, np.minimum(stated, MAX_AGE), implied)
    return age.astype(np.intp), width.astype(np.intp)


def _years(column: Column) -> tuple[Indices, Indices]:
    """Each row's first year, and the number of years that it spans."""
    first, last = column.spread(map(_ends, cell_labels(column)), [0, 0], float).T
    last = first + np.nan_to_num(last - first)
    is_year = (first >= YEARS[0]) & (last >= first) & (last <= YEARS[1]) & (first % 1 == 0)
    column.refuse(~is_year, "is not a calendar year", "Write it as 2020, or a span of years as 2020-2024.")
    return first.astype(np.intp), (last - first + 1).astype(np.intp)


def _sexes(column: Column) -> Any:
    """Each row's sex, in one spelling."""
    column = in_one_case(column.with_value_labels())
    labels = cell_labels(column)
    words = (
        label if is_number(label) else meant or label for label, meant in zip(labels, meanings(labels), strict=True)
    )
    sex = column.spread(words, "", object)
    _, at, counts = np.unique(sex, return_inverse=True, return_counts=True)
    remedy = "Correct its spelling, or give each sex the same ages and years."
    column.refuse(2 * counts[at] < counts.max(), "has far fewer rows than another sex", remedy)
    return sex


def _carried_on(hazard: Array, ages: Indices, grid: pd.MultiIndex) -> Array:
    """Where few are left, the rates end in zeros and gaps. Each of those takes the last rate before it."""
    positive_ahead = np.cumsum((hazard > 0)[..., ::-1], axis=-1)[..., ::-1]
    is_tail = positive_ahead == 0
    is_known = ~np.isnan(hazard) & ~(is_tail & ~is_tail[..., :1])
    may_lack = ((ages >= _SPARSE) | (is_tail & (ages >= VERY_OLD))) & (ages > ages[0])
    if (gaps := ~is_known & ~may_lack).any():
        raise InputError(f"{_name(*grid[gaps.argmax()])} has no rate. {_FILL}")
    latest = np.maximum.accumulate(np.where(is_known, np.arange(ages.size), 0), axis=-1)
    return np.take_along_axis(hazard, latest, axis=-1)[..., : latest.max() + 1]


def usual_rate(age: Array | Indices) -> Array:
    """About the yearly death rate of adults of that age in a rich country."""
    return 0.1 * np.exp(0.095 * (age - 85))


def _require_yearly(hazard: Array, ages: Indices, *, is_spread: bool) -> None:
    """Refuse rates that are far below any population's. Those that do not rise with age are made up, and may be."""
    old = np.flatnonzero((ages >= 40) & (ages < 90))[-10:]
    if not old.size or not 0 < np.median(hazard[..., max(old[0] - 10, 0)]) < np.median(hazard[..., old[-1]]):
        return
    bands = [(old, _LIKE_A_FIFTH if is_spread else _LIKE_MONTHLY), (_centenarians(hazard, ages), _LIKE_QUARTERLY)]
    for band, least in bands:
        if band.size and np.median(hazard[..., band] / usual_rate(ages[band])) < least:
            remedy = "If the rates are per month, multiply them by 12; per day, by 365.25; and per quarter, by 4."
            raise InputError(
                f"The rate is about {np.median(hazard[..., band]):.2g} at ages {ages[band[0]]} to {ages[band[-1]]}, "
                "which is too low for a year. "
                + (
                    "A probability must be for the whole band of ages. Use the death rates, mx."
                    if is_spread
                    else remedy
                )
            )


@np.errstate(divide="ignore", invalid="ignore")
def _centenarians(hazard: Array, ages: Indices) -> Indices:
    """The places of the ages 95 to 104. There are none if the rates there are carried on, or follow a made-up law."""
    rises = np.diff(np.log(np.median(hazard, axis=(0, 1))[(ages >= 60) & (ages < 105)]))
    are_observed = rises.size >= 10 and rises[-10:].mean() > 0.02 and np.ptp(rises) > 0.01
    return np.flatnonzero((ages >= 95) & (ages < 105) & are_observed)
