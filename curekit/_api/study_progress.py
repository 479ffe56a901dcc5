"""A study's progress on standard error: a bar for a person, or occasional lines for a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from curekit._report.progress import progress_bar
from curekit._study.driver import Progress

_SHORTEST_PAUSE, _LONGEST_PAUSE = 2.0, 60.0


@contextmanager
def study_progress(*, shown: bool) -> Iterator[Progress]:
    if shown and not sys.stderr.isatty():
        yield _Log().report
    else:
        with progress_bar("Runs", shown=shown) as advance:
            yield advance or (lambda done, total: None)


class _Log:
    def __init__(self) -> None:
        self.started = self.due = time.monotonic()
        self.stored: int | None = None

    def report(self, done: int, total: int) -> None:
        now = time.monotonic()
        if self.stored is None:
            self.stored, self.started = done, now
        if now < self.due and done < total:
            return
        elapsed, line = now - self.started, f"{done:,} of {total:,} runs done"
        if self.stored < done < total:
            line += f", {timedelta(seconds=round(elapsed * (total - done) / (done - self.stored)))} left"
        with suppress(OSError):  # a log that is gone must not stop the study
            print(f"{line}.", file=sys.stderr, flush=True)
        self.due = now + min(_LONGEST_PAUSE, max(_SHORTEST_PAUSE, elapsed / 2))
