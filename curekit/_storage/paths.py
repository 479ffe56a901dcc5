"""Paths as users give them."""

import os
from pathlib import Path

from curekit._errors import InputError


def as_path(given: object, purpose: str) -> Path:
    """With ~ expanded. An empty path, as from an unset shell variable, does not mean this folder."""
    text = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"{purpose} takes a path, not {given!r}.")
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path's own raises for an unknown user)
