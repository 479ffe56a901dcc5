"""What to read from the data, and how."""

import io
from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from curekit._errors import InputError, suggest
from curekit._reading.cells import spell

DAYS_PER_UNIT = {"days": 1.0, "months": 365.25 / 12, "years": 365.25}
DATE_ORDERS = ("dmy", "mdy", "ymd")
_DECIMAL_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}


def _several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]


def _event_values(given: Any) -> tuple[str, ...]:
    return () if given is None else tuple(spell(value) for value in _several(given))


def _conditions(given: Any) -> dict[str, tuple[str, ...]]:
    """The values wanted in each column, from "COL=VALUE", several of those, or a mapping."""
    if given is None:
        return {}
    pairs = given.items() if isinstance(given, Mapping) else map(_split_condition, _several(given))
    conditions: dict[str, tuple[str, ...]] = {}
    for column, values in pairs:
        conditions[str(column)] = (*conditions.get(str(column), ()), *map(spell, _several(values)))
    return conditions


def _split_condition(condition: object) -> tuple[str, str]:
    column, _, value = (part.strip() for part in str(condition).partition("="))
    if not isinstance(condition, str) or not column or not value or column[-1] in "<>!":
        raise InputError(
            f"--where takes COLUMN=VALUE, as in --where site=C53, not '{condition}'. "
            "It keeps the rows that hold the value, and makes no other comparison."
        )
    return column, value


def _require_choice(flag: str, given: object, choices: Iterable[str]) -> None:
    if not isinstance(given, str) or given not in choices:
        raise InputError(f"{flag} cannot be '{given}'. {suggest(str(given), choices)}")


@attrs.frozen(kw_only=True, eq=False)
class DataOptions:
    """The options that say which columns and rows to use, and that settle an ambiguous file.

    `time`, `event` and `entry` are each a column's name or an array with a value for every row.
    """

    time: Any = "time"
    event: Any = "event"
    event_value: tuple[str, ...] = attrs.field(default=None, converter=_event_values)
    by: str | None = None
    entry: Any = None
    start: str | None = None
    end: str | None = None
    unit: str = "years"
    where: dict[str, tuple[str, ...]] = attrs.field(default=None, converter=_conditions)
    example: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def __attrs_post_init__(self) -> None:
        for name in ("time", "event", "unit"):
            if getattr(self, name) is None:  # as from a command line on which the flag was not given
                object.__setattr__(self, name, attrs.fields_dict(DataOptions)[name].default)
        for name in ("by", "start", "end", "example", "date_order", "encoding"):
            if not isinstance(getattr(self, name), str | None):
                kind = type(getattr(self, name)).__name__
                raise InputError(f"--{name.replace('_', '-')} takes one name, as text, not a {kind}.")
        _require_choice("--unit", self.unit, DAYS_PER_UNIT)
        if self.decimal is not None:
            _require_choice("--decimal", self.decimal, _DECIMAL_MARKS)
        self._check_dates()
        self._check_encoding()

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark asked for, "." or ","."""
        return _DECIMAL_MARKS.get(self.decimal or "")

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
        given["event_value"] = list(self.event_value) or None
        given["where"] = {column: list(values) for column, values in self.where.items()} or None
        return {name: value for name, value in given.items() if value is not None}

    def _date_orders(self) -> dict[str, str]:
        """From "dmy" or "COL=dmy,COL=mdy"; the key "" stands for every column."""
        parts = (part.rpartition("=") for part in self.date_order.split(",")) if self.date_order else ()
        return {column.strip(): order.strip().lower() for column, _, order in parts}

    def _check_dates(self) -> None:
        if (self.start is None) != (self.end is None):
            raise InputError("--start and --end go together: name the column of each date.")
        if self.start is None:
            if self.date_order is not None:
                raise InputError("--date-order has no effect without --start and --end. Leave it out.")
            return
        if not (isinstance(self.time, str) and self.time == "time"):
            raise InputError("Give either --time, or --start and --end, not both.")
        if self.start == self.end:
            raise InputError(f"--start and --end both name '{self.start}'. Name two columns of dates.")
        dated = [name for name in (self.start, self.end, self.entry) if isinstance(name, str)]
        for column, order in self._date_orders().items():
            _require_choice("--date-order", order, DATE_ORDERS)
            if column:
                _require_choice("The column in --date-order", column, dated)

    def _check_encoding(self) -> None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding=self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding cannot be '{self.encoding}'. Use a name such as utf-8, cp1252 or cp850."
            ) from None


def is_array(given: object) -> bool:
    """Whether `time`, `event` or `entry` was given as values, and not as a column's name."""
    return isinstance(given, Iterable) and not isinstance(given, str)
