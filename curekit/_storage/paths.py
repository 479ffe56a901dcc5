"""Paths as users give them."""

import os
from pathlib import Path

from curekit._errors import InputError
from curekit._storage.manifest import REPORT


def as_path(given: object, purpose: str) -> Path:
    """With ~ expanded. An empty path, as from an unset shell variable, does not mean this folder."""
    text = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"{purpose} takes a path, not {given!r}.")
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path's own raises for an unknown user)


def report_path(given: object) -> Path:
    """Where a report goes. A slip must not put a page in place of a data file or a run's own."""
    path = as_path(given, "A report")
    if os.path.isdir(path):  # noqa: PTH112 (Path's own raises where it may not look)
        return path / REPORT
    if os.path.lexists(path) and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"'{path}' exists and is not a page, so it is left as it is. Choose a name in .html.")
    return path
