"""What every pool offers, the loop that keeps a few tasks in flight, and the pool that the options ask for."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import cache
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from curekit._options import settle
from curekit._options.analysis import WORKERS

Task = TypeVar("Task")
Result = TypeVar("Result")


class Pool(ABC):
    """Tasks are taken from their iterable only as they are needed, so memory is flat in their number."""

    @abstractmethod
    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Generator[Result, None, None]:
        """The results in the order of the tasks."""

    def map_unordered(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Generator[Result, None, None]:
        """The results as they finish."""
        return self.map(function, tasks)

    def workers(self) -> int:
        """How many tasks can run at once."""
        return 1


class InProcess(Pool):
    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Generator[Result, None, None]:
        for task in tasks:
            yield function(task)


class WorkerPool(Pool):
    """A pool whose tasks run elsewhere, behind futures."""

    @abstractmethod
    def submit(self, function: Callable[[Task], Any], task: Task) -> Any:
        """A future that has `add_done_callback`."""

    @abstractmethod
    def collect(self, future: Any) -> Any:
        """The result of a finished future."""

    @abstractmethod
    def workers(self) -> int:
        """It is asked every second, and raises if there is no hope."""

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Generator[Result, None, None]:
        return self._stream(function, tasks, ordered=True)

    def map_unordered(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Generator[Result, None, None]:
        return self._stream(function, tasks, ordered=False)

    def _stream(
        self, function: Callable[[Task], Result], tasks: Iterable[Task], *, ordered: bool
    ) -> Generator[Result, None, None]:
        waiting = iter(tasks)
        flying: deque[Any] = deque()
        landings: SimpleQueue[Any] = SimpleQueue()
        while True:
            # Each worker has a task in hand and one in reserve. As many results again may wait behind a slow one.
            busy = 2 * max(1, self.workers())
            room = min(busy - sum(not future.done() for future in flying), (2 if ordered else 1) * busy - len(flying))
            for task in islice(waiting, max(0, room)):
                flying.append(self.submit(function, task))
                flying[-1].add_done_callback(lambda _: landings.put(None))
            if not flying:
                return
            finished = next((f for f in islice(flying, 1 if ordered else None) if f.done()), None)
            if finished is not None:
                flying.remove(finished)
                yield self.collect(finished)
                continue
            try:
                landings.get(timeout=1)
            except Empty:
                continue


@cache
def _thread_pools() -> Any:
    """Finding the loaded BLAS libraries is slow, and NumPy's is among them from the start."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def open_pool(jobs: int | None = None, scheduler: str | None = None, foreseen: float = 0.0) -> Iterator[Pool]:
    """A Dask cluster if there is a `scheduler`, or else `jobs` processes; None and -1 mean every core.

    `foreseen` is a guess at the seconds of work. BLAS is held to one thread, so that no result depends on where it
    was computed.
    """
    settle(WORKERS, {"jobs": jobs, "scheduler": scheduler})
    with _thread_pools().limit(limits=1):
        if scheduler is not None:
            from curekit._parallel.cluster import Cluster

            with closing(Cluster(scheduler)) as cluster:
                yield cluster
        elif jobs == 1:
            yield InProcess()
        else:
            from curekit._parallel.cores import Cores

            with closing(Cores(None if jobs in (None, -1) else jobs, foreseen)) as cores:
                yield cores
