"""What every pool offers, and the loop that keeps a few tasks in flight."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterable
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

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
