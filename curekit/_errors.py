"""The errors that a user can mend."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from enum import Enum, auto


class CurekitError(Exception):
    """Something that the user can mend. The message names the cause and the way out."""


class InputError(CurekitError, ValueError):
    """The data, a file or an option cannot be used."""


class PluginError(CurekitError):
    """A plugin cannot be loaded or broke its contract."""


class MachineError(CurekitError):
    """The machine lacks memory or a module. No result may record that, since another machine's would differ."""


class PluginFault(PluginError):
    """A family or a structure did what its contract forbids. Its arguments are what it did, and the way out."""

    def __str__(self) -> str:
        return " ".join(self.args)


class Cause(Enum):
    DATA = auto()
    PLUGIN = auto()
    MACHINE = auto()


@dataclass(frozen=True)
class Reason:
    """Why a fit, a replicate or a statistic failed, while the rest of the work goes on."""

    what: str
    cause: Cause = Cause.DATA
    way_out: str = ""

    @classmethod
    def of(cls, error: PluginError) -> "Reason":
        cause = Cause.MACHINE if isinstance(error.__cause__, MemoryError | ImportError) else Cause.PLUGIN
        return cls(error.args[0], cause, error.args[1]) if isinstance(error, PluginFault) else cls(str(error), cause)

    def unless_of_the_machine(self) -> "Reason":
        """Stop if a plugin failed for want of memory or of a module, which says nothing about the data."""
        if self.cause is Cause.MACHINE:
            raise MachineError(
                f"{self.what.rstrip('. ')}. Every machine that does the work needs enough memory and the modules "
                "that the plugins import. Mend that, and run the same command again."
            )
        return self

    def __str__(self) -> str:
        return f"{self.what} {self.way_out}".strip()


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices` to a mistyped `word`, and lists them."""
    known = list(choices)
    by_case = {choice.casefold(): choice for choice in known}
    nearest = get_close_matches(word.casefold(), by_case, n=1)
    listed = ", ".join(known[:40]) + (", …" if len(known) > 40 else "")
    offer = f"Did you mean '{by_case[nearest[0]]}'? " if nearest else ""
    return f"{offer}The choices are: {listed or 'none'}."
