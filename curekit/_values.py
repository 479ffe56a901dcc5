"""Checks of the single values that users give. `what` names the value in a message."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from numbers import Integral, Real
from typing import Any
from unicodedata import category

from curekit._errors import InputError, suggest

# Unicode's categories of control characters, halves of characters, and the ends of lines and paragraphs.
_NOT_IN_A_LINE = ("Cc", "Cs", "Zl", "Zp")


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where the bad input is."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {place}: {error}") from error


def table(value: Any, what: str, keys: Iterable[str] | None = None) -> dict[str, Any]:
    """The entries that are not None. With `keys`, no other key is allowed."""
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must be a table of keys and values, not {value!r}.")
    if keys is not None:
        known = list(keys)
        for key in value:
            if key not in known:
                raise InputError(f"'{key}' is not a key of {what}. {suggest(str(key), known)}")
    return {str(key): item for key, item in value.items() if item is not None}


def checked(value: Any, what: str, checks: Mapping[str, Callable[[Any, str], Any]]) -> dict[str, Any]:
    """A table that may have the keys of `checks`, with each entry as its check returns it."""
    return {key: checks[key](item, f"'{key}' of {what}") for key, item in table(value, what, checks).items()}


def number(value: Any, what: str) -> float:
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and abs(value) <= sys.float_info.max):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    return float(value) + 0.0  # −0.0 is 0.0


def whole(value: Any, what: str, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f" from {least} to the limit of {most:,}" if most < math.inf else f", {least} or more"
        raise InputError(f"{what} must be a whole number{span}, not {value!r}.")
    return int(value)


def share(value: Any, what: str, usual: float) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{what} must lie between 0 and 1, as {usual} does, not be {value!r}.")
    return float(value)


def choice(value: Any, what: str, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{what} cannot be '{value}'. {suggest(str(value), choices)}")
    return value


def name(value: Any, what: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{what} takes one name, as text, not a {type(value).__name__}.")
    return value


def step(value: Any, what: str) -> float:
    """A positive number, which may be written as a fraction."""
    try:
        found = float(Fraction(value) if isinstance(value, str) else value)
    except (ValueError, TypeError, ZeroDivisionError, OverflowError):
        found = math.nan
    if isinstance(value, bool) or not 0 < found < math.inf:
        raise InputError(f"{what} is {value!r}. Give a positive number or a fraction, such as 1/12.")
    return found


def flag(value: Any, what: str) -> bool:
    if type(value).__name__ != "bool":  # NumPy's has that name too
        raise InputError(f"{what} must be true or false, not {value!r}.")
    return bool(value)


def label(value: Any, what: str = "'label'") -> str:
    if not isinstance(value, str) or not value.strip() or any(category(each) in _NOT_IN_A_LINE for each in value):
        raise InputError(f"{what} must be one line of text, not {value!r}.")
    return value


def several(value: Any, what: str) -> list[Any]:
    """A list that is not empty. A single value stands for a list of one."""
    single = isinstance(value, str | Mapping) or not isinstance(value, Iterable)
    items = [value] if single else list(value)
    if not items:
        raise InputError(f"{what} is empty. Give at least one.")
    return items


def names(value: Any, what: str) -> list[Any]:
    """As `several`, where a text may hold several names between commas."""
    items = several(value, what)
    return [
        part
        for item in items
        for part in ([each.strip() for each in item.split(",")] if isinstance(item, str) else [item])
    ]
