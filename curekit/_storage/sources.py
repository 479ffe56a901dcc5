"""Recognising the files that a run was made from, so that no output ever takes their place.

A run is passed on to other people, so it keeps digests of where those files lie, and no path.
"""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from curekit._errors import InputError


def fingerprints(given: Iterable[object]) -> frozenset[str]:
    """The digests that identify these inputs. Only files have any, and a data frame or an example has none."""
    paths = [os.path.expanduser(each) for each in given if isinstance(each, str | os.PathLike)]  # noqa: PTH111
    files = [Path(path) for path in paths if os.path.isfile(path)]  # noqa: PTH113 (Path's own may raise)
    return frozenset(each for file in files for each in (*_of_the_file(file), _of_a_copy(file)))


def require_no_source(file: Path, sources: frozenset[str], *, or_copy: bool) -> None:
    """Refuse to replace a source or, with `or_copy`, a file of its name and size, as on another machine."""
    if os.path.isfile(file) and not sources.isdisjoint([*_of_the_file(file), *([_of_a_copy(file)] if or_copy else [])]):  # noqa: PTH113
        raise source_in_the_way(file)


def source_in_the_way(file: Path) -> InputError:
    return InputError(
        f"That would overwrite '{file}', which the results are made from. Not even --force does so. "
        "Choose another name."
    )


def _of_the_file(file: Path) -> tuple[str, str]:
    """Two digests: one still matches after the file is edited, and the other after it is renamed or moved."""
    status = file.stat()
    return _digest(os.path.normcase(file.resolve())), _digest(status.st_ino, status.st_size, status.st_mtime_ns)


def _of_a_copy(file: Path) -> str:
    return _digest(file.name, file.stat().st_size)


def _digest(*facts: object) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:24]
