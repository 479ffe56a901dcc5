"""The errors that a user can mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class CurekitError(Exception):
    """Something that the user can mend. The message names the cause and the way out."""


class InputError(CurekitError, ValueError):
    """The data, a file or an option cannot be used."""


class PluginError(CurekitError):
    """A plugin cannot be loaded or broke its contract."""


class MachineError(CurekitError):
    """The machine lacks memory or a module. No result may record that, since another machine's would differ."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices` to a mistyped `word`, and lists them."""
    known = list(choices)
    by_case = {choice.casefold(): choice for choice in known}
    nearest = get_close_matches(word.casefold(), by_case, n=1)
    listed = ", ".join(known[:40]) + (", …" if len(known) > 40 else "")
    offer = f"Did you mean '{by_case[nearest[0]]}'? " if nearest else ""
    return f"{offer}The choices are: {listed or 'none'}."
