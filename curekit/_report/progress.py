"""Progress on standard error: a bar for a person, or occasional lines for a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import IO, cast

from curekit._analysis.analyse import Progress
from curekit._report.streams import TolerantStream

_SHORTEST_PAUSE, _LONGEST_PAUSE = 2.0, 60.0


@contextmanager
def progress_bar(label: str, *, shown: bool, unit: str = "replicates") -> Iterator[Callable[[int, int], None] | None]:
    """A function to call with the amount done and the total. Off a terminal, only its end is printed."""
    if not shown:
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    console = Console(file=cast(IO[str], TolerantStream(sys.stderr)))
    if console.is_jupyter:  # a bar there would need ipywidgets
        yield _Log(unit).report
        return
    columns = (
        TextColumn(label),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    bar = Progress(*columns, console=console, transient=console.is_terminal, redirect_stdout=False)
    task = bar.add_task(label, start=False)

    def advance(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        if not bar.live.is_started:
            bar.start_task(task)
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def study_progress(*, shown: bool) -> Iterator[Progress]:
    if shown and not sys.stderr.isatty():
        yield _Log("runs").report
    else:
        with progress_bar("Runs", shown=shown, unit="runs") as advance:
            yield advance or (lambda done, total: None)


class _Log:
    def __init__(self, unit: str) -> None:
        self.unit = unit
        self.started = self.due = time.monotonic()
        self.stored: int | None = None

    def report(self, done: int, total: int) -> None:
        now = time.monotonic()
        if self.stored is None:
            self.stored, self.started = done, now
        if now < self.due and done < total:
            return
        elapsed, line = now - self.started, f"{done:,} of {total:,} {self.unit} done"
        if self.stored < done < total:
            line += f", {timedelta(seconds=round(elapsed * (total - done) / (done - self.stored)))} left"
        with suppress(OSError):  # a log that is gone must not stop the study
            print(f"{line}.", file=sys.stderr, flush=True)
        self.due = now + min(_LONGEST_PAUSE, max(_SHORTEST_PAUSE, elapsed / 2))
