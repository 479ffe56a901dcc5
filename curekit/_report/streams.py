"""Streams whose reader may go away, as `head` does, while the work goes on."""

import errno
import os
from collections.abc import Callable
from typing import IO, Any

from curekit._errors import InputError

_CLOSED_PIPE = (errno.EPIPE, errno.EINVAL)  # the second is Windows'


class TolerantStream:
    """A text stream that drops what it cannot write. Losing `results` is an error, unless their reader has gone."""

    def __init__(self, stream: IO[str], *, results: bool = False) -> None:
        self._stream, self._results = stream, results

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, operation: Callable[..., Any], *text: str) -> None:
        try:
            operation(*text)
        except OSError as error:
            # The rest goes nowhere, including what Python flushes on leaving.
            with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if self._results and error.errno not in _CLOSED_PIPE:
                raise InputError(f"The results cannot be written to standard output: {error.strerror}.") from None
