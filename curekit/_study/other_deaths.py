"""Deaths from other causes, which simulated subjects meet as the general population does."""

import hashlib
import os
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from attrs import frozen

from curekit import _values as values
from curekit._contract.arrays import Array
from curekit._data.life_table import YEARS_PER_UNIT, LifeTable
from curekit._errors import InputError
from curekit._limits import MAX_AGE, YEARS
from curekit._options.analysis import TABLE_COLUMNS, TABLE_SHEET
from curekit._reading.life_table import read_life_table
from curekit._reading.sexes import sex_positions
from curekit._results.document import plain
from curekit._study.simple_distributions import SimpleDistribution

LIFE_TABLE_KEYS = ("life_table", "table_sheet", "table_columns", "unit")
OLDEST = 110
_SUBJECTS_AT_ONCE = 10_000  # each has a row with two steps for every year ahead
_EXAMPLES = {
    "age": "age = {uniform = [60, 85]}",
    "sex": "sex = {levels = {female = 0.5, male = 0.5}}",
    "year": "year = {uniform = [2000, 2010]}",
}


@frozen(eq=False)
class OtherDeaths:
    """A life table, which is looked up by the covariates `age`, `sex` and `year` as they are at time 0."""

    table: LifeTable
    unit: str
    sexes: Mapping[str, int]
    """Where each level of `sex` is in the table. It is empty if the table needs none."""
    source: Any
    """What the user gave: a file's path, a data frame, or the parameters of a law."""
    layout: Mapping[str, Any]
    """Those of 'table_sheet' and 'table_columns' that were given."""

    def content(self) -> dict[str, Any]:
        """What identifies it in a stored study. A file is identified by its rates, wherever it is kept."""
        table = self.table
        shape = repr((table.hazard.shape, table.first_age, table.first_year, table.sexes))
        # Single precision, since the last digits of a hazard that comes from a probability depend on the machine.
        rates = hashlib.sha256(shape.encode() + table.hazard.astype("<f4").tobytes()).hexdigest()[:16]
        return {"life_table": plain(self.source) if _is_law(self.source) else f"sha256:{rates}", "unit": self.unit}

    def written(self, *, for_fit: bool = False) -> dict[str, Any]:
        """The keys of a study file that give it, or the keywords of `fit`, which takes a law only as its table."""
        if isinstance(self.source, str | os.PathLike):
            return {"life_table": os.fspath(self.source), **self.layout, "unit": self.unit}
        if _is_law(self.source) and not for_fit:
            return {"life_table": plain(self.source), "unit": self.unit}
        columns = {name: column.tolist() for name, column in self.table.table().items()}
        if self.table.sexes == ("",):
            del columns["sex"]
        if self.table.first_year is None:
            del columns["year"]
        return {"life_table": columns, "unit": self.unit}

    def columns(self, covariates: Mapping[str, Array]) -> dict[str, Array]:
        """The subjects' places in the table, as a sample holds them."""
        zeros = np.zeros(covariates["age"].size)
        sex = sum((place * (covariates["sex"] == level) for level, place in self.sexes.items()), zeros)
        year = zeros if self.table.first_year is None else covariates["year"]
        return {"age": covariates["age"], "sex": sex, "year": year}

    def draw(self, rng: np.random.Generator, covariates: Mapping[str, Array], after: Array, end: Array) -> Array:
        """Draw times of death, given survival to `after`. They are valid only up to `end`, when follow-up stops."""
        columns, levels, deaths = self.columns(covariates), rng.standard_exponential(end.size), np.empty(end.size)
        for first in range(0, end.size, _SUBJECTS_AT_ONCE):
            part = slice(first, first + _SUBJECTS_AT_ONCE)
            until = min(float(end[part].max()), MAX_AGE / YEARS_PER_UNIT[self.unit])
            age, sex, year = (column[part] for column in columns.values())
            mortality = self.table.ahead(age, sex, year, self.unit, until)
            deaths[part] = mortality.time_at(mortality.cumulative(after[part]) + levels[part])
        return deaths


def looked_up_by(table: LifeTable) -> list[str]:
    """The covariates that a life table needs."""
    needs = {"age": True, "sex": len(table.sexes) > 1, "year": table.first_year is not None}
    return [name for name in needs if needs[name]]


def parse_other_deaths(keys: Mapping[str, Any], covariates: Mapping[str, SimpleDistribution]) -> OtherDeaths | None:
    source, unit = keys.get("life_table"), keys.get("unit")
    layout = {each.name: each.settle(keys[each.name]) for each in (TABLE_SHEET, TABLE_COLUMNS) if each.name in keys}
    if layout and (source is None or _is_law(source)):
        raise InputError(f"'{min(layout)}' is for a 'life_table' that is a file, and there is none. Leave it out.")
    if source is None:
        if unit is not None:
            raise InputError("'unit' relates the times to a 'life_table', and there is none. Leave it out.")
        return None
    if unit is None:
        raise InputError("A 'life_table' needs the 'unit' of the model's times: days, months or years.")
    table = _made_up(source) if _is_law(source) else _read(source, layout)
    needed = looked_up_by(table)
    if missing := [name for name in needed if name not in covariates]:
        raise InputError(
            f"The life table is looked up by {', '.join(needed)}. Add to 'covariates', for example, "
            f"{', '.join(_EXAMPLES[name] for name in missing)}."
        )
    for name, (least, most) in (("age", (0, OLDEST)), ("year", YEARS)):
        if name in needed and not _mostly_within(covariates[name], least, most):
            raise InputError(
                f"The life table needs the covariate '{name}' in years, between {least} and {most}, as in "
                f"{_EXAMPLES[name]}."
            )
    sexes = _sexes(table, covariates["sex"]) if "sex" in needed else {}
    return OtherDeaths(table, values.choice(unit, "'unit'", YEARS_PER_UNIT), sexes, source, layout)


def _is_law(source: Any) -> bool:
    """Whether a life table is given as the parameters of a law. Any other mapping holds a table's columns."""
    return isinstance(source, Mapping) and all(isinstance(value, Real | str | Mapping) for value in source.values())


def _read(source: Any, layout: Mapping[str, Any]) -> LifeTable:
    said: list[str] = []
    table = read_life_table(source, said, layout.get("table_sheet"), layout.get("table_columns"))
    for text in said:
        warnings.warn(text, stacklevel=2)
    return table


def _rate_by_sex(given: Any, what: str) -> dict[str, float]:
    if not (isinstance(given, Mapping) and given):
        return {"": values.number(given, what)}
    return dict(sorted((values.label(sex, "A sex"), values.number(rate, what)) for sex, rate in given.items()))


def _made_up(given: Any) -> LifeTable:
    """The yearly hazard is rate·exp(slope·age) in the middle of each year of age, and at most 0.7."""
    law = values.checked(given, "a made-up 'life_table'", {"rate": _rate_by_sex, "slope": values.number})
    for key in sorted({"rate", "slope"} - law.keys()):
        raise InputError(f"'{key}' is missing from a made-up 'life_table'. Add it.")
    rates = np.array(list(law["rate"].values()))
    if not (rates.min() >= 0 and rates.max() <= 0.7 and 0 <= law["slope"] <= 1):
        raise InputError(
            "In 'life_table', 'rate' is the yearly hazard at birth, from 0 to 0.7, and 'slope' the yearly rise of its "
            "logarithm, from 0 to 1. People have about {rate = 3e-5, slope = 0.095}."
        )
    hazard = rates[:, None, None] * np.exp(law["slope"] * (np.arange(OLDEST + 1) + 0.5))
    return LifeTable(np.minimum(hazard, 0.7), sexes=tuple(law["rate"]))


def _mostly_within(distribution: SimpleDistribution, least: float, most: float) -> bool:
    if distribution.kind in ("levels", "binary"):
        return False
    low, high = np.quantile(distribution.draw(np.random.default_rng(0), 1000), [0.02, 0.98])
    return bool(least <= low and high <= most)


def _sexes(table: LifeTable, sex: SimpleDistribution) -> dict[str, int]:
    places = dict(zip(sex.levels, sex_positions(table, sex.levels), strict=True))
    if not places or None in places.values():
        shares = ", ".join(f"{name} = {1 / len(table.sexes):.2g}" for name in table.sexes)
        raise InputError(
            f"The covariate 'sex' must have the life table's sexes, as in sex = {{levels = {{{shares}}}}}."
        )
    return {level: place or 0 for level, place in places.items()}
