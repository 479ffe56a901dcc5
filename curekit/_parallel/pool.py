"""What every pool of workers offers, and the loop that keeps a few tasks in flight."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")


class Pool(ABC):
    @abstractmethod
    def submit(self, function: Callable[[Task], Any], task: Task) -> Any:
        """Start a task, and return a future that has `add_done_callback`."""

    @abstractmethod
    def collect(self, future: Any) -> Any:
        """The result of a finished future."""

    @abstractmethod
    def workers(self) -> int:
        """How many tasks can run at once. It is asked every second, and raises if no worker can be expected."""

    def map(
        self, function: Callable[[Task], Result], tasks: Iterable[Task], *, ordered: bool = True
    ) -> Iterator[Result]:
        """The results, in the order of the tasks or else as they finish.

        Tasks are taken from their iterable only as they are needed, so memory does not grow with their number.
        """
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
            finished = next((future for future in islice(flying, 1 if ordered else None) if future.done()), None)
            if finished is None:
                with suppress(Empty):
                    landings.get(timeout=1)
            else:
                flying.remove(finished)
                yield self.collect(finished)
