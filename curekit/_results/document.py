"""Records as JSON, and back. A record's fields are its keys, so its class is the one statement of the format."""

import math
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from types import GenericAlias
from typing import TYPE_CHECKING, Any, TypeVar, get_origin

import attrs

if TYPE_CHECKING:
    import cattrs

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


def read(kind: type[Record], document: Any) -> Record:
    """The record of that class which a document holds. Further keys are passed over."""
    # Only the converter that compiles a function for each class can place a fault, and compiling takes 50 ms.
    with suppress(Exception):
        return _converter(compiled=False).structure(document, kind)
    try:
        return _converter(compiled=True).structure(document, kind)
    except (ExceptionGroup, TypeError) as error:
        path, fault = _first_fault(error)
    place = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).removeprefix(".")
    raise Malformed(f"{place} {'is missing' if isinstance(fault, KeyError) else 'has the wrong type'}")


def _first_fault(error: Exception) -> tuple[list[str | int], Exception]:
    """The first of the errors that cattrs has gathered, with the keys and positions that lead to it."""
    path = []
    while isinstance(error, ExceptionGroup):
        error = error.exceptions[0]
        notes: list[Any] = getattr(error, "__notes__", [])
        path += [vars(note).get("name", note.index) for note in notes if type(note) is not str]
    return path, error


@cache
def _converter(*, compiled: bool) -> "cattrs.Converter":
    """A strict converter. By default cattrs would convert a value of the wrong type, and take a text for a list."""
    from cattrs import Converter

    def is_tuple(kind: Any) -> bool:
        return get_origin(kind) is tuple

    def tuple_hook(kind: Any) -> Any:
        listed: Any = GenericAlias(list, kind.__args__[0])
        return lambda value, _: tuple(converter.structure(_as_it_is(value, list), listed))

    def record_hook(kind: Any) -> Any:
        hook = converter.gen_structure_attrs_fromdict(kind) if compiled else converter.structure_attrs_fromdict
        fields = attrs.fields_dict(kind)
        rest = [name for name, field in fields.items() if "remainder" in field.metadata]

        def record(keys: Any, _: Any) -> Any:
            unclaimed = {key: value for key, value in _as_it_is(keys, dict).items() if key not in fields or key in rest}
            return hook(keys | dict.fromkeys(rest, unclaimed), kind)

        return record

    converter = Converter()
    for scalar in (str, int, bool, float):
        converter.register_structure_hook(scalar, _as_it_is)
    converter.register_structure_hook_factory(is_tuple, tuple_hook)
    converter.register_structure_hook_factory(attrs.has, record_hook)
    return converter


def _as_it_is(value: Any, kind: type) -> Any:
    if not isinstance(value, int | float if kind is float else kind):
        raise TypeError(kind)
    return value
