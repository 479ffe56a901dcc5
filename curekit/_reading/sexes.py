"""Which of a life table's sexes a value means."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._data.life_table import LifeTable
from curekit._errors import InputError
from curekit._reading.cells import listing, quote, spell
from curekit._reading.column import Column
from curekit._reading.labels import cell_labels, loose_key

_SPELLINGS = {
    "female": "female females f woman women w fmle femme femmes weiblich frauen mujer mujeres femenino feminino",
    "male": "male males m man men mle homme hommes männlich männer hombre hombres masculino",
    "total": "total t both bothsexes all persons btsx",
}
WORDS = {word: sex for sex, words in _SPELLINGS.items() for word in words.split()}
# ISO 5218, which registries follow. No such convention exists for 0 and 1.
_CODES: dict[str | float, str] = {1.0: "male", 2.0: "female"}
_FLAGS: dict[str | float, bool] = {1.0: True, "yes": True, 0.0: False, "no": False}


def meanings(labels: Sequence[str]) -> list[str | None]:
    """The sex that each of one column's labels means, if any.

    A code means nothing beside a 0. Nor does M beside H, since it may then stand for "mujer".
    """
    keys = [loose_key(label) for label in labels]
    codes = {} if 0.0 in keys else _CODES
    words = {} if "h" in keys and "m" in keys else WORDS
    return [words.get(re.sub(r"\W", "", key)) if isinstance(key, str) else codes.get(key) for key in keys]


def sex_positions(table: LifeTable, labels: Sequence[str]) -> list[int | None]:
    """Where each of one column's labels is in `table.sexes`: by its spelling, or else by its meaning."""
    if table.sexes == ("",):
        return [0] * len(labels)
    spelt = {loose_key(sex): position for position, sex in enumerate(table.sexes)}
    meant = {meaning: position for position, meaning in enumerate(meanings(table.sexes)) if meaning}
    if 1.0 in spelt and 2.0 in spelt and np.median(table.hazard[spelt[1.0]] - table.hazard[spelt[2.0]]) < 0:
        meant = {}  # its 1 outlives its 2, so they are not the usual codes
    keys = [loose_key(label) for label in labels]
    if any(code in keys and code not in spelt and other in spelt for code, other in ((0.0, 2.0), (2.0, 0.0))):
        spelt.pop(1.0, None)  # the 1 of 0/1 need not be the 1 of 1/2
    return [spelt.get(key, meant.get(meaning or "")) for key, meaning in zip(keys, meanings(labels), strict=True)]


def read_sexes(column: Column, table: LifeTable, warnings: list[str]) -> Array:
    """Each row's position in `table.sexes`, and NaN where the column is empty."""
    readings = [(view, _labels(view)) for view in (column.with_value_labels(), column)]
    matched = (each for each in readings if any(position is not None for position in sex_positions(table, each[1])))
    view, labels = next(matched, readings[0])
    positions = sex_positions(table, labels)
    view.refuse(
        view.spread((position is None for position in positions), False, bool),
        _lacking(table),
        f"{_way_to_match(table, labels)} Name a code for unknown with --missing.",
    )
    pairs = ((label, table.sexes[at]) for label, at in zip(labels, positions, strict=True) if at is not None)
    if any((loose_key(label) in _CODES) != (loose_key(sex) in _CODES) for label, sex in pairs):
        warnings.append(f"To match column '{column.name}' with the life table, 1 is read as male and 2 as female.")
    return view.spread(positions, None, float)


def _labels(column: Column) -> list[str]:
    """A column that is named for a sex says what its 1 means."""
    labels, named = cell_labels(column), column.name.casefold().removeprefix("is").strip(" _.")
    flags = [_FLAGS.get(loose_key(label)) for label in labels]
    if named not in ("female", "male") or None in flags:
        return labels
    return ["male" if flag == (named == "male") else "female" for flag in flags]


def sex_position(table: LifeTable, value: Any) -> int:
    """The position in `table.sexes` of the value of --sex. None will do for a table with one sex or none."""
    if value is None and len(table.sexes) > 1:
        raise InputError(f"The life table has the sexes {listing(table.sexes)}. Say which with --sex.")
    (position,) = [0] if value is None else sex_positions(table, [spell(value)])
    if position is None:
        raise InputError(f"--sex {quote(value)} {_lacking(table)}. {_way_to_match(table, [spell(value)])}")
    return position


def _lacking(table: LifeTable) -> str:
    return f"is not a sex of the life table, which has {listing(table.sexes)}"


def _way_to_match(table: LifeTable, labels: Sequence[str]) -> str:
    if {0.0, 1.0, "h"} & set(map(loose_key, [*labels, *table.sexes])):
        return "Of two codes, either may mean female: write the words female and male in place of the codes."
    return "Spell the sexes alike in both, or use a table that has this one."
