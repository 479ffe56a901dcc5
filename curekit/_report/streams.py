"""Streams whose reader may go away, as `head` does, while the work goes on."""

import os
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console


def discard(stream: IO[str]) -> None:
    """Send the rest nowhere, including what Python flushes on leaving."""
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())


def error_console() -> "Console":
    """A console on standard error. Rich's own would end the program if the pipe closed."""
    from rich.console import Console

    class Persevering(Console):
        def on_broken_pipe(self) -> None:
            discard(self.file)

    return Persevering(stderr=True)
