"""The user's own sets of candidates: those under `sets`, and those of the files that `include` names."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from curekit import _values as values
from curekit._errors import InputError
from curekit._files import read_toml
from curekit._model.sets import listed_models
from curekit._options.analysis import COMPARE
from curekit._registry import CandidateSet

SET_KEYS = ("sets", "include")
_OTHER_KEYS = {option.name: option.syntax.config for option in COMPARE} | {"statistics": (str, list), "nulls": (str,)}


def read_sets(*tables: tuple[Mapping[str, Any], Path | None]) -> tuple[tuple[CandidateSet, ...], list[Path]]:
    """The sets that some tables of keys define or include, and the files that they came from.

    Each table comes with its own file, if it has one. Every set is checked, whether it is used or not.
    """
    files: list[Path] = []
    sets = tuple(each for keys, path in tables for each in _sets_of(keys, (path,) if path else (), files))
    listed_models([each.name for each in sets], sets)
    return sets, files


def _sets_of(keys: Mapping[str, Any], route: tuple[Path, ...], files: list[Path]) -> Iterator[CandidateSet]:
    """`route` is the chain of files that led to these keys. `files` gains each file, so that none is read twice."""
    source, folder = (f"'{route[-1]}'", route[-1].parent) if route else ("the keyword `sets`", Path())
    files += [_real(path) for path in route[-1:]]
    for name in values.several(keys["include"], "'include'") if keys.get("include") else ():
        if not isinstance(name, str | os.PathLike) or "\0" in str(name):
            raise InputError(f"'include' takes the names of TOML files, not {name!r}.")
        path = folder / os.path.expanduser(name)  # noqa: PTH111 (Path's own raises for an unknown user)
        if _real(path) in map(_real, route):
            circle = " includes ".join(f"'{each}'" for each in (*route, path))
            raise InputError(f"The files include each other in a circle: {circle}. Remove one 'include'.")
        if _real(path) not in files:
            included = read_toml(path, "included file")
            yield from _sets_of(included, (*route, path), files)
            for key in (key for key in included if key not in SET_KEYS):
                raise InputError(f"'{path}' has the key '{key}', but an included file holds only [sets] and 'include'.")
    for name, members in values.table(keys.get("sets") or {}, f"'sets' of {source}").items():
        if route and name != "wider" and type(members) in _OTHER_KEYS.get(name.replace("-", "_"), ()):
            raise InputError(f"In {source}, '{name}' is under [sets]. Move it above that table, or rename the set.")
        yield CandidateSet.of(name, members, source)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))
