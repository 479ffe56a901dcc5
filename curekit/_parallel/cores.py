"""Worker processes on this machine."""

import atexit
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from itertools import chain
from pickle import PicklingError
from typing import Any

from curekit._errors import CurekitError, InputError
from curekit._parallel.pool import Pool, Result, Task

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# About what it costs to start the workers, in seconds.
_HEAD_START = 0.7
_SURELY_LONG = 3.0


class Cores(Pool):
    """One job runs in this process. With None, every core is used once the work is `foreseen` or found to be long."""

    def __init__(self, jobs: int | None, foreseen: float = 0.0) -> None:
        self._jobs = jobs
        self._executor: Any = None
        self._unfinished: set[Any] = set()
        self._alone = 0.0 if jobs is None and foreseen < _SURELY_LONG else _HEAD_START

    def workers(self) -> int:
        if self._jobs is None:
            from joblib import cpu_count  # it heeds affinity masks and container quotas

            self._jobs = cpu_count()
        return self._jobs

    def submit(self, function: Callable[[Task], Any], task: Task) -> Any:
        if self._executor is None:
            from joblib.externals.loky import ProcessPoolExecutor

            self._executor = ProcessPoolExecutor(
                self.workers(), initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
            )
        try:
            future = self._executor.submit(function, task)
        except BrokenExecutor as error:
            raise _lost(error) from error
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        return future

    def collect(self, future: Any) -> Any:
        try:
            return future.result()
        except BrokenExecutor as error:
            raise _lost(error) from error
        except PicklingError as error:
            raise InputError(
                "A family or a statistic holds something that cannot be sent to another process, such as an "
                "open file or a lock. Take that out of it, or use --jobs 1."
            ) from error

    def close(self) -> None:
        if self._executor is None:
            return
        # A kill makes loky trip over any task that it has not yet passed on. It passes on two a worker at once.
        while not all(future.running() or future.done() for future in self._unfinished.copy()):
            time.sleep(0.001)
        self._executor.shutdown(wait=True, kill_workers=bool(self._unfinished))

    def map(
        self, function: Callable[[Task], Result], tasks: Iterable[Task], *, ordered: bool = True
    ) -> Iterator[Result]:
        waiting = iter(tasks)
        for task in waiting:
            if self._alone >= _HEAD_START and self.workers() > 1:
                yield from super().map(function, chain([task], waiting), ordered=ordered)
                return
            started = time.monotonic()
            result = function(task)
            self._alone += time.monotonic() - started
            yield result


def _lost(error: BrokenExecutor) -> CurekitError:
    return CurekitError(
        "A worker process ended without finishing its work. It may have run out of memory, or a plugin may "
        f"have crashed it or failed to load there ({type(error).__name__}). Try again with fewer --jobs."
    )


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    atexit.register(os._exit, 0)  # the parent would wait a third of a second for the modules to be unloaded

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
