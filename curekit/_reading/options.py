"""What to read from the data, and how."""

import io
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import attrs

from curekit._errors import InputError
from curekit._options.analysis import READING
from curekit._reading.cells import spell
from curekit._values import choice

DAYS_PER_UNIT = {"days": 1.0, "months": 365.25 / 12, "years": 365.25}
DATE_ORDERS = ("dmy", "mdy", "ymd")
_DECIMAL_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}
_SIGN = re.compile("[<>!]=|[<>=]")


class Condition(NamedTuple):
    """One condition of --where."""

    column: str
    sign: str
    value: str

    def __str__(self) -> str:
        return "".join(self)


def _several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]


def _values(given: Any) -> tuple[str, ...]:
    return () if given is None else tuple(spell(value) for value in _several(given))


def _missing_values(given: Any) -> tuple[str, ...]:
    """From VALUE or COLUMN=VALUE, several of those, or a mapping from columns to values."""
    if isinstance(given, Mapping):
        return tuple(f"{column}={value}" for column, values in given.items() for value in _values(values))
    return _values(given)


def _conditions(given: Any) -> tuple[tuple[Condition, ...], ...]:
    """The readings of each condition, from text such as "COL=VALUE", several of those, or a mapping."""
    if isinstance(given, Mapping):
        return tuple(
            (Condition(str(column), "=", spell(value)),)
            for column in given
            for value in _several(given[column]) or [""]
        )
    return () if given is None else tuple(map(_readings, _several(given)))


def _readings(text: Any) -> tuple[Condition, ...]:
    """Names and values may hold signs too, so the header decides. The first "=" leads, and then the longest name."""
    if isinstance(text, tuple) and text and all(isinstance(each, Condition) for each in text):
        return text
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


@attrs.frozen(kw_only=True, eq=False)
class DataOptions:
    """The options that say which columns and rows to use, and that settle an ambiguous file.

    `time`, `event` and `entry` are each a column's name or an array with a value for every row. `where` holds
    the ways in which each condition can be read, until the data's header has settled on one.
    """

    time: Any = None
    event: Any = None
    event_value: tuple[str, ...] = attrs.field(default=None, converter=_values)
    by: str | None = None
    entry: Any = None
    start: str | None = None
    end: str | None = None
    unit: Any = None
    where: tuple[tuple[Condition, ...], ...] = attrs.field(default=None, converter=_conditions)
    id: str | None = None
    missing: tuple[str, ...] = attrs.field(default=None, converter=_missing_values)
    not_missing: tuple[str, ...] = attrs.field(default=None, converter=_missing_values)
    example: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def __attrs_post_init__(self) -> None:
        for option in READING:
            object.__setattr__(self, option.name, option.settle(getattr(self, option.name)))
        self._check_dates()
        self._check_encoding()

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

    def date_order_of(self, column: str | None) -> str | None:
        """The order of day, month and year asked for in a column, if any."""
        orders = self._date_orders()
        return orders.get(column or "", orders.get(""))

    def record(self) -> dict[str, Any]:
        """The options in force, ready for JSON. An array stands as the word "<array>"."""
        given = attrs.asdict(self, recurse=False)
        for role in ("time", "event", "entry"):
            if given[role] is not None:
                given[role] = "<array>" if is_array(given[role]) else str(given[role])
        if self.start is not None:
            given["time"] = None
        elif self.unit == "years":
            given["unit"] = None
        for name in ("event_value", "missing", "not_missing"):
            given[name] = list(given[name]) or None
        compares = any(condition.sign != "=" for condition in self.conditions)
        given["where"] = list(map(str, self.conditions)) if compares else self.values_asked("=") or None
        return {name: value for name, value in given.items() if value is not None}

    def _date_orders(self) -> dict[str, str]:
        """From "dmy" or "COL=dmy,COL=mdy"; the key "" stands for every column."""
        parts = (part.rpartition("=") for part in self.date_order.split(",")) if self.date_order else ()
        return {column.strip(): order.strip().lower() for column, _, order in parts}

    def _check_dates(self) -> None:
        if (self.start is None) != (self.end is None):
            raise InputError("--start and --end go together: name the column of each date.")
        dated = [each.column for readings in self.where for each in readings if each.sign[0] in "<>"]
        if self.start is not None and self.end is not None:
            if not (isinstance(self.time, str) and self.time == "time"):
                raise InputError("Give either --time, or --start and --end, not both.")
            if self.start == self.end:
                raise InputError(f"--start and --end both name '{self.start}'. Name two columns of dates.")
            dated += [self.start, *(name for names in alternatives(self.end) for name in names)]
            dated += [self.entry] if isinstance(self.entry, str) else []
        if self.date_order is not None and not dated:
            raise InputError("--date-order has no effect without --start and --end. Leave it out.")
        for column, order in self._date_orders().items():
            choice(order, "--date-order", DATE_ORDERS)
            if column:
                choice(column, "The column in --date-order", dated)

    def _check_encoding(self) -> None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding=self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding cannot be '{self.encoding}'. Use a name such as utf-8, cp1252 or cp850."
            ) from None


def alternatives(name: str) -> tuple[tuple[str, ...], ...]:
    """The readings of --time or --end: one column's name, or else several with commas between them."""
    parts = tuple(part.strip() for part in name.split(","))
    return ((name,), parts) if len(parts) > 1 and all(parts) else ((name,),)


def is_array(given: object) -> bool:
    """Whether `time`, `event` or `entry` was given as values, and not as a column's name."""
    return isinstance(given, Iterable) and not isinstance(given, str)
