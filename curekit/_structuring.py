"""Reading tables of keys and values into the attrs classes that declare them, with cattrs.

A field of a study's table is a float, a bool, or `Annotated` with a check such as those of `_values`.
"""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import attrs

from curekit import _values as values
from curekit._errors import InputError

if TYPE_CHECKING:
    import cattrs

Table = TypeVar("Table", bound=attrs.AttrsInstance)

# A hook of cattrs is not told its key. So a check gives its value this name, and the key is put in afterwards.
_THIS_KEY = "<this key>"


def structure(kind: type[Table], given: Any, what: str, **others: Any) -> Table:
    """Check a user's table and make the instance. `what` names the table, and `others` are fields that are no keys."""
    keys = values.table(given, what, [name for name in attrs.fields_dict(kind) if name not in others])
    try:
        return _converter().structure(keys | others, kind)
    except ExceptionGroup as group:
        path, fault = first_fault(group)
    if path and isinstance(fault, KeyError):
        raise InputError(f"'{path[0]}' is missing from {what}. Add it.")
    if path and isinstance(fault, InputError):
        raise InputError(str(fault).replace(_THIS_KEY, f"'{path[0]}' of {what}"))
    raise fault


def first_fault(error: Exception) -> tuple[list[str | int], Exception]:
    """The first of the errors that cattrs has gathered, with the keys and positions that lead to it."""
    path = []
    while isinstance(error, ExceptionGroup):
        error = error.exceptions[0]
        notes: list[Any] = getattr(error, "__notes__", [])
        path += [vars(note).get("name", note.index) for note in notes if type(note) is not str]
    return path, error


@cache
def _converter() -> "cattrs.Converter":
    from cattrs import Converter

    def hook(check: Callable[[Any, str], Any]) -> Callable[[Any, Any], Any]:
        return lambda value, _: check(value, _THIS_KEY)

    converter = Converter()
    converter.register_structure_hook(float, hook(values.number))
    converter.register_structure_hook(bool, hook(values.flag))
    converter.register_structure_hook_factory(
        lambda kind: hasattr(kind, "__metadata__"), lambda kind: hook(kind.__metadata__[0])
    )
    return converter
