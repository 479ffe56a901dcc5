"""Which of a life table's sexes a value means."""

from collections.abc import Sequence
from typing import Any

from curekit._data.life_table import LifeTable
from curekit._errors import InputError
from curekit._reading.cells import listing, quote, spell
from curekit._reading.labels import loose_key

WORDS = {
    **dict.fromkeys(("female", "females", "f", "woman", "women", "w"), "female"),
    **dict.fromkeys(("male", "males", "m", "man", "men"), "male"),
}
# ISO 5218, which registries follow. No such convention exists for 0 and 1.
_CODES: dict[str | float, str] = {1.0: "male", 2.0: "female"}


def meanings(labels: Sequence[str]) -> list[str | None]:
    """The sex that each of one column's labels means, if any. A code means nothing beside a 0."""
    keys = [loose_key(label) for label in labels]
    codes = {} if 0.0 in keys else _CODES
    return [WORDS.get(key) if isinstance(key, str) else codes.get(key) for key in keys]


def sex_positions(table: LifeTable, labels: Sequence[str]) -> list[int | None]:
    """Where each of one column's labels is in `table.sexes`: by its spelling, or else by its meaning."""
    if table.sexes == ("",):
        return [0] * len(labels)
    spelt = {loose_key(sex): position for position, sex in enumerate(table.sexes)}
    meant = {meaning: position for position, meaning in enumerate(meanings(table.sexes)) if meaning}
    keys = [loose_key(label) for label in labels]
    if 0.0 in keys and 0.0 not in spelt:
        spelt.pop(1.0, None)  # the 1 of 0/1 need not be the 1 of 1/2
    return [spelt.get(key, meant.get(meaning or "")) for key, meaning in zip(keys, meanings(labels), strict=True)]


def sex_position(table: LifeTable, value: Any) -> int:
    """The position in `table.sexes` of the value of --sex. None will do for a table with one sex or none."""
    if value is None and len(table.sexes) > 1:
        raise InputError(f"The life table has the sexes {listing(table.sexes)}. Say which with --sex.")
    (position,) = [0] if value is None else sex_positions(table, [spell(value)])
    if position is None:
        raise InputError(f"--sex {quote(value)} {lacking(table)}. {way_to_match(table, [spell(value)])}")
    return position


def lacking(table: LifeTable) -> str:
    return f"is not a sex of the life table, which has {listing(table.sexes)}"


def way_to_match(table: LifeTable, labels: Sequence[str]) -> str:
    if 0.0 in map(loose_key, [*labels, *table.sexes]):
        return "With the codes 0 and 1, either may mean female: write female and male, or the same codes in both."
    return "Spell the sexes alike in both, or use a table that has this one."
