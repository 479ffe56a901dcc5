"""The TOML that a page shows. Lists and inner tables stay on one line, as people write them."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any


def toml_text(keys: Mapping[str, Any], name: str, tables: Iterable[Mapping[str, Any]]) -> str:
    """The keys, and then each table under [[name]]. A key whose value is None is left out."""
    lines = [*_assignments(keys)]
    for table in tables:
        lines += ["", f"[[{name}]]", *_assignments(table)]
    return "\n".join(lines)


def _assignments(keys: Mapping[str, Any]) -> Iterator[str]:
    for key, value in keys.items():
        if value is not None:
            yield f"{key if key.isascii() and key.isidentifier() else _value(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(_assignments(value))}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    # JSON spells text, numbers and truth values as TOML does, but lets some invisible characters through.
    spelt = json.dumps(value, ensure_ascii=False)
    return "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in spelt)
