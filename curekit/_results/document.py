"""Records as JSON, and back. A record's fields are its keys, so its class is the one statement of the format."""

import math
import os
from collections.abc import Callable, Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin

import attrs

Record = TypeVar("Record")


class Malformed(ValueError):
    """A document lacks a key, or holds the wrong type. The message says where."""


def omitted() -> Any:
    """A field whose key is left out while it is None."""
    return attrs.field(default=None, metadata={"omitted": True})


def remainder() -> Any:
    """A field that holds every key that no other field claims."""
    return attrs.field(factory=dict, metadata={"remainder": True})


def plain(value: Any, otherwise: Callable[[Any], Any] = lambda value: value) -> Any:
    """`value` in JSON's types, with None for NaN and the infinities. `otherwise` gets what has no such type."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item, otherwise) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, otherwise) for item in value]
    if attrs.has(type(value)) and type(value).__module__.startswith("curekit."):
        return plain(_keys(value), otherwise)
    if hasattr(value, "tolist") and type(listed := value.tolist()) is not type(value):
        return plain(listed, otherwise)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if isinstance(value, str | int) else otherwise(value)


def _keys(record: Any) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for field in attrs.fields(type(record)):
        value = getattr(record, field.name)
        if "remainder" in field.metadata:
            keys |= value
        elif value is not None or "omitted" not in field.metadata:
            keys[field.name] = value
    return keys


def read(kind: type[Record], document: Any, place: str = "") -> Record:
    """The record of that class which a document holds. Further keys are passed over."""
    return _read(kind, document, place)


def _read(kind: Any, value: Any, place: str) -> Any:
    container, inner, nullable = _parts(kind)
    if container is Any or (value is None and nullable):
        return value
    if inner is None and attrs.has(container) and isinstance(value, dict):
        return _record(container, value, place)
    if not isinstance(value, {float: int | float, tuple: list}.get(container, container)):
        raise Malformed(f"{place} has the wrong type")
    if container is tuple:
        return tuple(_read(inner, item, f"{place}[{position}]") for position, item in enumerate(value))
    if container is dict:
        return {key: _read(inner, item, f"{place}.{key}") for key, item in value.items()}
    return value


@cache
def _parts(kind: Any) -> tuple[Any, Any, bool]:
    """Of an annotation: its class, that of its items if it has any, and whether None is allowed."""
    nullable = get_origin(kind) in (Union, UnionType)
    if nullable:
        [kind] = (each for each in get_args(kind) if each is not NoneType)
    if get_origin(kind) is None:
        return kind, None, nullable
    return get_origin(kind), get_args(kind)[0 if get_origin(kind) is tuple else 1], nullable


def _record(kind: Any, document: dict[str, Any], place: str) -> Any:
    values, fields = {}, attrs.fields_dict(kind)
    for name, field in fields.items():
        where = f"{place}.{name}" if place else name
        if "remainder" in field.metadata:
            values[name] = {key: value for key, value in document.items() if key not in fields or key == name}
        elif name in document:
            values[name] = _read(field.type, document[name], where)
        elif field.default is attrs.NOTHING:
            raise Malformed(f"{where} is missing")
    return kind(**values)
