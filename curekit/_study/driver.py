"""Running the part of a study that its folder does not hold yet."""

import heapq
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from attrs import evolve

from curekit._analysis.analyse import Progress
from curekit._bootstrap.kept import kept_fits
from curekit._files import write_json
from curekit._model.model import Model
from curekit._parallel.pool import Pool
from curekit._storage.manifest import MANIFEST
from curekit._study.folder import Record
from curekit._study.holdings import Holdings
from curekit._study.one_run import Finished, Row, StudyTask, run_task
from curekit._study.plan import Method, Setting, StudyPlan
from curekit._study.stored_rows import ReplicatesOf, merge_parts, stored_replicates, write_part

# Subjects × fits in a task: about half a second. A fit to the drawn sample costs about as much as _FIT_WORK.
_TASK_WORK, _FIT_WORK = 4_000_000, 100_000
_STACK_WORK, _STACKED_RUNS = 32_000_000, 20  # a stack takes about a second at most
# Dask passes on some hundred tasks a second, so beyond this many workers the tasks grow longer.
_WORKERS_FED = 32
_LONGEST_PAUSE = 15.0
_MOST_HELD_REPLICATES = 50_000


def run_study(plan: StudyPlan, folder: Path, record: Record, pool: Pool, progress: Progress) -> None:
    """Add the missing runs and tests to a folder that is claimed. What is finished is kept, however this ends."""
    write_json(folder / MANIFEST, record)
    rows = merge_parts(folder, record)
    holdings = Holdings(rows, record)
    count, total = holdings.done, holdings.total
    progress(count, total)
    writer = _Writer(folder, record)
    try:
        with stored_replicates(folder) as replicates_of:
            tasks = _tasks(plan, record["seed"], holdings, pool.workers)
            helped = (_with_stored(task, holdings, rows, replicates_of) for task in tasks)
            for finished in pool.map(run_task, helped, ordered=False):
                writer.add(finished)
                count += finished.runs
                progress(count, total)
    finally:
        writer.flush()
        merge_parts(folder, record)


def _tasks(plan: StudyPlan, seed: int, holdings: Holdings, workers: Callable[[], int]) -> Iterator[StudyTask]:
    """The tasks for what is missing, in the order of the runs, so that all settings advance together."""

    def of_setting(setting: Setting) -> Iterator[StudyTask]:
        for tests, alike in groupby(range(1, plan.runs + 1), partial(holdings.lacking, setting.id)):
            if tests:
                method = plan.method.only(tests)
                size, stack = _sizes(method, setting, plan.runs, workers())
                for _, runs in groupby(alike, partial(_task_of, size)):
                    yield StudyTask(setting, method, seed, list(runs), stack=stack)

    return heapq.merge(*map(of_setting, plan.settings), key=lambda task: task.runs[0])


def _with_stored(task: StudyTask, holdings: Holdings, rows: pa.Table, replicates_of: ReplicatesOf) -> StudyTask:
    """A task that adds tests to stored runs, with what it need not compute again."""
    if not (keys := {key for run in task.runs if (key := (task.setting.id, run)) in holdings.held}):
        return task
    stored = defaultdict[int, dict[str, Row]](dict)
    for row in rows.filter((pc.field("setting") == task.setting.id) & pc.field("run").isin(task.runs)).to_pylist():
        stored[row["run"]][row["null_model"]] = row
    kept = kept_fits(replicates_of(keys).to_pandas(), ["run", "scheme", "null_model"])
    return evolve(task, stored=stored, kept=kept)


def _task_of(size: int, run: int) -> int:
    return (run - 1) // size


def _sizes(method: Method, setting: Setting, runs: int, workers: int) -> tuple[int, int]:
    """The runs in a task and in a stack. Only cheap runs gain from a stack, and it never depends on the workers."""
    samples = method.replicates * len(setting.nulls) * min(len(method.censoring), 2)
    work = len(setting.candidates) * (_FIT_WORK + setting.n * (samples + 10))
    is_cheap = not any(each.formulas or Model(each).many_shapes for each in setting.candidates)
    stack = max(1, min(_STACK_WORK // work, _STACKED_RUNS)) if is_cheap else 1
    size = min(_TASK_WORK * (1 + workers // _WORKERS_FED) // work, runs // 8)
    return stack * max(1, size // stack), stack


class _Writer:
    """Writes finished runs in parts: immediately at first, and less often as the study goes on."""

    def __init__(self, folder: Path, record: Record) -> None:
        self.folder, self.record = folder, record
        self.held: list[Finished] = []
        self.replicates = 0
        self.started = self.written = self.due = time.monotonic()

    def add(self, finished: Finished) -> None:
        self.held.append(finished)
        self.replicates += sum(len(kept["replicate"]) for _, kept in finished.replicates)
        if time.monotonic() >= self.due or self.replicates > _MOST_HELD_REPLICATES:
            self.flush()

    def flush(self) -> None:
        # Let go first: if the write is interrupted after it took effect, a second one would repeat its rows.
        held, self.held, self.replicates = self.held, [], 0
        if not held:
            return
        write_part(self.folder, held)
        now, seconds = time.monotonic(), self.record["seconds"]
        seconds["wall"] += now - self.written
        seconds["cpu"] += sum(each.cpu_seconds for each in held)
        write_json(self.folder / MANIFEST, self.record)
        self.written, self.due = now, now + min(_LONGEST_PAUSE, max(0.5, (now - self.started) / 10))
