"""What to read from the data, and how."""

import io
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

from curekit._errors import InputError
from curekit._options.analysis import EXAMPLE_TABLE, READING
from curekit._reading.cells import spell
from curekit._values import choice

PERSON = ("age", "sex", "year")
ARRAY_ROLES = ("time", "event", "entry", "lower", "upper", "weights", *PERSON, "background_hazard")
# The first option says in another way what each of the others does, or cannot be computed with it.
_RIVALS = {
    ("lower", "time"): "The two ends take the place of the time.",
    ("lower", "end"): "With --start, the two ends are dates, and take the place of the last one.",
    ("lower", "resolution"): "The two ends already say how closely each time is known.",
    ("causes", "event_value"): "The causes are the values that mean an event.",
    ("causes", "lower"): "Competing risks are not fitted to intervals.",
    ("causes", "life_table"): "Background mortality stands in for causes of death that are not known.",
    ("causes", "background_hazard"): "Background mortality stands in for causes of death that are not known.",
    ("background_hazard", "life_table"): "Each gives the background mortality.",
    ("background_hazard", "lower"): "An interval needs the hazard all through it, which --life-table gives.",
    ("background_hazard", "resolution"): "A rounded time needs the hazard all through it, which --life-table gives.",
}
_NEEDS = {
    "lower": "upper",
    "upper": "lower",
    "visits": "lower",
    "weight_kind": "weights",
    "life_table": "age",
    **dict.fromkeys((*PERSON, "table_sheet", "table_columns"), "life_table"),
}
NO_ID = "none"
"""The --id that makes every row a subject of its own."""
_DECIMAL_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}
_SIGN = re.compile("[<>!]=|[<>=]")


class Condition(NamedTuple):
    """One condition of --where."""

    column: str
    sign: str
    value: str

    def __str__(self) -> str:
        return "".join(self)


def split_outcome(y: Any) -> tuple[Any, Any]:
    """The times and the events of scikit-survival's structured array, whatever its fields are called."""
    names = getattr(getattr(y, "dtype", None), "names", None) or ()
    flags, times = ([y[name] for name in names if y.dtype[name].kind in kinds] for kinds in ("b", "fiu"))
    if not len(flags) == len(times) == 1:
        raise InputError(
            "y must be a structured array with a boolean field for the event and a numeric one for the time, as "
            "scikit-survival's Surv.from_arrays makes. With `fit`, plain arrays go in time= and event=."
        )
    return times[0], flags[0]


def _several(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]


def _values(given: Any) -> tuple[str, ...]:
    """From one value or several. A mapping from columns to values gives each as COLUMN=VALUE."""
    if isinstance(given, Mapping):
        return tuple(f"{column}={value}" for column, values in given.items() for value in _values(values))
    return tuple(map(spell, _several(given)))


def _conditions(given: Any) -> tuple[tuple[Condition, ...], ...]:
    """The readings of each condition, from text such as "COL=VALUE", several of those, or a mapping."""
    if isinstance(given, Mapping):
        return tuple((Condition(str(name), "=", value),) for name in given for value in _values(given[name]) or [""])
    return tuple(map(_readings, _several(given)))


def _readings(text: Any) -> tuple[Condition, ...]:
    """Names and values may hold signs too, so the header decides. The first "=" leads, and then the longest name."""
    signs = list(_SIGN.finditer(text)) if isinstance(text, str) else []
    first = [sign for sign in signs if "=" in sign[0]][:1]
    ordered = [*(sign for sign in first if sign[0] == "="), *reversed(signs)]
    splits = (Condition(text[: sign.start()].strip(), sign[0], spell(text[sign.end() :])) for sign in ordered)
    if readings := tuple(dict.fromkeys(each for each in splits if each.column and each.value)):
        return readings
    raise InputError(
        f"--where takes COLUMN=VALUE, as in --where site=C53, not '{text}'. "
        "In place of = it takes !=, <, <=, > or >=, in quotes to keep them from the shell."
    )


class DataOptions(SimpleNamespace):
    """The options of `READING`, checked and with their defaults. They say which columns and rows to use, and how.

    Each of ARRAY_ROLES is a column's name or an array with a value for every row. With `lower` there is no `time`,
    and `event` is optional. `where` holds the ways in which each condition can be read, until the header settles it.
    """

    def __init__(self, **given: Any) -> None:
        super().__init__(**{option.name: given.pop(option.name, None) for option in READING})
        assert not given, f"unknown options: {list(given)}"
        for name in ("event_value", "censored", "missing", "not_missing"):
            setattr(self, name, _values(getattr(self, name)))
        self.where = _conditions(vars(self)["where"])
        require_compatible(vars(self))
        unused = () if self.lower is None else ("time",) if self.censored or self.event_value else ("time", "event")
        for option in READING:
            if option.name not in unused:
                setattr(self, option.name, option.settle(getattr(self, option.name)))
        self._check_dates()
        try:
            io.TextIOWrapper(io.BytesIO(), encoding=self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(f"--encoding cannot be '{self.encoding}'. Use a name such as utf-8 or cp1252.") from None

    def replace(self, **changes: Any) -> "DataOptions":
        """A copy with some values changed. They are not checked again."""
        changed = DataOptions()
        vars(changed).update(vars(self), **changes)
        return changed

    @property
    def date_unit(self) -> str:
        """What dates and durations become."""
        return self.unit or "years"

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark asked for, "." or ","."""
        return _DECIMAL_MARKS.get(self.decimal or "")

    @property
    def conditions(self) -> list[Condition]:
        """Each condition of --where in its first reading."""
        return [readings[0] for readings in self.where]

    def values_asked(self, sign: str) -> dict[str, list[str]]:
        """For each column, its values in the conditions with this sign."""
        asked: dict[str, list[str]] = {}
        for condition in self.conditions:
            if condition.sign == sign:
                asked.setdefault(condition.column, []).append(condition.value)
        return asked

    def date_order_of(self, column: str) -> str | None:
        """The order of day, month and year asked for in a column, if any."""
        orders = self._date_orders()
        return orders.get(column, orders.get(""))

    def record(self) -> dict[str, Any]:
        """The options in force, ready for JSON. An array stands as "<array>", and a data frame as "<table>"."""
        given = dict(vars(self))
        for role in ARRAY_ROLES:
            if given[role] is not None:
                given[role] = "<array>" if is_array(given[role]) else str(given[role])
        if self.start is not None:
            given |= {"time": None, "unit": self.date_unit}
        if self.life_table is not None:
            given["life_table"] = _table_name(self.life_table)
        for name in ("event_value", "causes", "censored", "missing", "not_missing"):
            given[name] = list(given[name] or ()) or None
        compares = any(condition.sign != "=" for condition in self.conditions)
        given["where"] = list(map(str, self.conditions)) if compares else self.values_asked("=") or None
        return {name: value for name, value in given.items() if value is not None}

    def _date_orders(self) -> dict[str, str]:
        """From "dmy" or "COL=dmy,COL=mdy"; the key "" stands for every column."""
        parts = (part.rpartition("=") for part in self.date_order.split(",")) if self.date_order else ()
        return {column.strip(): order.strip().lower() for column, _, order in parts}

    def _check_dates(self) -> None:
        if self.lower is None and (self.start is None) != (self.end is None):
            raise InputError("--start and --end go together: name the column of each date.")
        dated = [each.column for readings in self.where for each in readings if each.sign[0] in "<>"]
        if self.start is not None and self.end is not None:
            if not (isinstance(self.time, str) and self.time == "time"):
                raise InputError("Give either --time, or --start and --end, not both.")
            if self.start == self.end:
                raise InputError(f"--start and --end both name '{self.start}'. Name two columns of dates.")
            dated += [name for names in alternatives(self.end) for name in names]
        others = [self.year] if self.start is None else [self.start, self.lower, self.upper, self.entry, self.year]
        dated += [name for name in others if isinstance(name, str)]
        if self.date_order is not None and not dated and self.year is None:
            raise InputError("--date-order has no effect without --start and --end. Leave it out.")
        for column, order in self._date_orders().items():
            choice(order, "--date-order", ("dmy", "mdy", "ymd"))
            if column:
                choice(column, "The column in --date-order", dated)


def require_compatible(given: Mapping[str, Any]) -> None:
    """Refuse options that cannot be combined, and one that lacks its partner."""
    named = {
        name for name, value in given.items() if value is not None and not (isinstance(value, tuple) and not value)
    }
    if str(given.get("resolution")) in ("0", "0.0"):  # exact times, which go with every option
        named.remove("resolution")
    for (name, other), reason in _RIVALS.items():
        if {name, other} <= named:
            raise InputError(f"{flag_of(name)} cannot be combined with {flag_of(other)}. {reason} Leave one out.")
    for name, other in _NEEDS.items():
        if name in named and other not in named:
            raise InputError(f"{flag_of(name)} needs {flag_of(other)}. Give both, or neither.")
    if "smr" in named and not named & {"life_table", "background_hazard"}:
        raise InputError("--smr multiplies the population's death rates. Give them with --life-table, or leave it out.")


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _table_name(source: Any) -> str:
    if not isinstance(source, str | os.PathLike):
        return "<table>"
    name = Path(source).name
    return f"./{name}" if name == EXAMPLE_TABLE != source else name


def alternatives(name: str) -> tuple[tuple[str, ...], ...]:
    """The readings of --time or --end: one column's name, or else several with commas between them."""
    parts = tuple(part.strip() for part in name.split(","))
    return ((name,), parts) if len(parts) > 1 and all(parts) else ((name,),)


def is_array(given: object) -> bool:
    """Whether one of ARRAY_ROLES was given as values, and not as a column's name."""
    return isinstance(given, Iterable) and not isinstance(given, str)
