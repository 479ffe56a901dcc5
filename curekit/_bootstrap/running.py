"""Running tasks, alone or as a stack: their replicates are drawn, fitted by every candidate and reduced."""

import ctypes
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from curekit._bootstrap.fitting import fit_side_by_side, lay_out
from curekit._bootstrap.reduction import reduce_block, unusable
from curekit._bootstrap.replicates import Screened, Task, draw_usable, is_usable
from curekit._contract.arrays import Indices
from curekit._data.batch import row_chunks
from curekit._data.observations import Observations
from curekit._fit.block import BlockFit
from curekit._results.run import Columns, concatenate

_STACKED_VALUES = 2_500_000  # of the tasks that are searched side by side, which then take about 140 MB
# In rows shorter than its buffer, NumPy copies a broadcast parameter for each value, which doubles the time.
_BUFFER = 64
_HEAP = {-1: 256, -3: 32}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, in MB


@np.errstate(all="ignore")
def run_task(task: Task) -> Columns:
    """A row of columns for each replicate."""
    _prepare_memory()
    drawn = _Drawn.of(task)
    return drawn.columns(task.fit(drawn.seen, drawn.replicates) if drawn.seen else {})


@np.errstate(all="ignore")
def run_side_by_side(tasks: Sequence[Task]) -> list[Columns]:
    """What `run_task` gives for each task, with the searches of as many stacked as memory allows."""
    _prepare_memory()
    order = sorted(tasks, key=lambda task: task.null)  # the rows that need many passes mostly come from one null
    results = dict(zip(order, chain.from_iterable(map(_run_stack, _within_memory(order))), strict=True))
    return [results[task] for task in tasks]


def portions(tasks: Sequence[Task]) -> list[Sequence[Task]]:
    """The tasks in their order, as a worker gets them: alone, or several brief ones, however many workers there are."""
    return [each for _, run in groupby(tasks, lambda task: task.is_brief or task) for each in _within_memory(list(run))]


def _within_memory(tasks: Sequence[Task]) -> list[Sequence[Task]]:
    most = max((task.values for task in tasks), default=0)
    return [tasks[run] for run in row_chunks(len(tasks), most, _STACKED_VALUES)]


def _run_stack(tasks: Sequence[Task]) -> list[Columns]:
    if len(tasks) == 1:
        return [run_task(tasks[0])]
    # Each task is laid out as soon as it is drawn, while it is still in the processor's cache.
    ready = [(each, each.seen and lay_out(each.task.fits, each.seen)) for each in map(_Drawn.of, tasks)]
    fitted = fit_side_by_side([block for _, block in ready if block])
    return [drawn.columns(next(fitted) if block else {}) for drawn, block in ready]


class _Drawn(NamedTuple):
    """The replicates of a task."""

    task: Task
    seen: Observations | None
    """Those that can be fitted."""
    replicates: Indices
    """Which replicate each of those rows is."""
    screened: Screened

    @classmethod
    def of(cls, task: Task) -> "_Drawn":
        seen, screened = draw_usable(task)
        usable = np.flatnonzero(is_usable(screened[0]))
        if seen is None:
            return cls(task, None, usable, screened)
        if not any(fit.model.predictors for fit in task.fits.values()) and (ranked := seen.in_rank_order()):
            return cls(task, ranked, usable, screened)
        # Rows with like numbers of events are evaluated together, and so need few surplus columns.
        order = np.argsort(seen.total(seen.event), kind="stable")
        return cls(task, seen.take(order), usable[order], screened)

    def columns(self, fitted: Mapping[str, BlockFit]) -> Columns:
        task, left_out = self.task, np.flatnonzero(~is_usable(self.screened[0]))
        columns = unusable(*(each[left_out] for each in self.screened))
        if self.seen:
            found = reduce_block(task.sample, task.null, fitted, self.seen, task.statistics, task.keeps_fits)
            columns = concatenate([found, columns]) if left_out.size else found
        order = np.argsort(np.append(self.replicates, left_out))
        return {name: column[order] for name, column in columns.items()}


def _prepare_memory() -> None:
    _keep_heap()
    np.setbufsize(_BUFFER)  # until the caller's error state ends


@cache
def _keep_heap() -> None:
    """Tell the GNU allocator to keep a task's memory for the next.

    Otherwise it hands the arrays back to the system and faults them in again, which takes a tenth of the time.
    """
    if platform.libc_ver()[0] == "glibc":
        for option, megabytes in _HEAP.items():
            ctypes.CDLL(None).mallopt(option, megabytes * 2**20)
