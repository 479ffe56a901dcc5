"""Checks of the single values in a study's description. `what` names the value for the user."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

import numpy as np

from curekit._errors import InputError, suggest

MAX_SEED = 2**63 - 1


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


def number(value: Any, what: str) -> float:
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and abs(value) <= sys.float_info.max):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    return float(value) + 0.0  # −0.0 is 0.0


def whole(value: Any, what: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{what} must be a whole number from {least} to the limit of {most:,}, not {value!r}.")
    return int(value)


def flag(value: Any, what: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{what} must be true or false, not {value!r}.")
    return bool(value)


def label(value: Any, what: str = "'label'") -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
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
        for part in ([name.strip() for name in item.split(",")] if isinstance(item, str) else [item])
    ]
