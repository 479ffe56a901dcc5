"""Replicates under one null model: drawn, fitted by every candidate and reduced, a block at a time."""

import ctypes
import platform
import zlib
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from attrs import evolve, frozen

from curekit._bootstrap.cells import ReplicateCells
from curekit._bootstrap.censoring import Scheme
from curekit._bootstrap.reduction import reduce_block, unusable
from curekit._contract.arrays import Array, Flags
from curekit._contract.statistic import Statistic
from curekit._data.batch import Batch, make_batch, row_chunks
from curekit._data.nodes import coarser, fine_among
from curekit._data.observations import Observations
from curekit._data.sample import Sample
from curekit._errors import PluginError, Reason
from curekit._fit.block import BlockFit, Inner, fit_block
from curekit._fit.nesting import Embedding
from curekit._fit.observed import Fit
from curekit._fit.problem import Problem
from curekit._fit.search import Ladder
from curekit._model.calls import fault
from curekit._model.causes import JOIN
from curekit._model.likelihood import Likelihood
from curekit._results.run import Columns, concatenate

# Each block of about this many values has its own random stream, so it is part of what a seed means.
BLOCK_VALUES = 64_000
# A task's blocks are fitted together, so that their slow rows share the calls that they need.
_BLOCKS_PER_TASK, _WITH_MANY_SHAPES = 20, 30
_FEWEST_CELLS = 1000  # fewer are taken as this many, which bounds the rows of a task
# In rows shorter than its buffer, NumPy copies a broadcast parameter for each value, which doubles the time.
_BUFFER = 256
_HEAP = {-1: 256, -3: 32}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, in MB

_Screened = tuple[Any, Any]


@frozen(eq=False)
class Task:
    """Some blocks of replicates under one null. Its result depends on nothing else."""

    sample: Sample
    fits: Mapping[str, Fit]
    statistics: Sequence[Statistic]
    scheme: Scheme
    null: str
    seed: tuple[int, ...]
    blocks: Sequence[tuple[int, int]]
    """The number and the size of each."""
    cells: ReplicateCells | None = None
    """With these, the replicates are counts of their records."""

    @property
    def replicates(self) -> int:
        return sum(rows for _, rows in self.blocks)

    def fit(self, seen: Observations, usable: Flags) -> dict[str, BlockFit]:
        """Each candidate's fits to the `usable` replicates, which are `seen`."""
        return fit_all(self.fits, seen)


def split(n: int, replicates: int, *, many_shapes: bool = False) -> list[list[tuple[int, int]]]:
    """The blocks of each task. They never depend on the number of workers."""
    count = min(replicates, -(-replicates * n // BLOCK_VALUES))
    blocks = [(number, (replicates + number) // count) for number in range(count)]
    together = _WITH_MANY_SHAPES if many_shapes else _BLOCKS_PER_TASK
    return [blocks[run] for run in row_chunks(count, max(n, BLOCK_VALUES), together * BLOCK_VALUES)]


def split_counts(cells: ReplicateCells, replicates: int) -> list[list[tuple[int, int]]]:
    """The same for counts. Their draws make some calls for each cell, so a task is one long block."""
    runs = row_chunks(replicates, max(cells.size, _FEWEST_CELLS), _BLOCKS_PER_TASK * BLOCK_VALUES)
    return [[(number, run.stop - run.start)] for number, run in enumerate(runs)]


def draw_block(task: Task, number: int, rows: int) -> Columns:
    """The records: `time`, `event` and whatever else the sample's kinds of observation draw, each (rows, subjects)."""
    sample, null = task.sample, task.fits[task.null]
    competing, shape = sample.observation.competing, (rows, sample.n)
    rng = _generator(task, number)
    population = null.model.population(null.point[:, 0])
    drawn = population.draw(rng, shape, sample.seen.entry, competing.order if competing else ())
    records = sample.observation.replicate(rng, sample.seen, censoring=task.scheme.draw(rng, shape), **drawn)
    records["time"][np.isnan(drawn["lifetime"].min(axis=1))] = np.nan
    return records


def _generator(task: Task, number: int) -> np.random.Generator:
    """A block's random stream. In the null's label, any family for each cause is put in the causes' own order."""
    name, colon, structure = task.null.partition(":")
    families, competing = name.split(JOIN), task.sample.observation.competing
    if competing and len(families) == len(competing.order):
        name = JOIN.join(families[cause - 1] for cause in competing.order)
    key = (*task.seed[1:], zlib.crc32((name + colon + structure).encode()), number)
    return np.random.default_rng(np.random.SeedSequence(task.seed[0], spawn_key=key))


def run_task(task: Task) -> Columns:
    """A row of columns for each replicate."""
    return _run_together([task])[0]


def run_side_by_side(tasks: Sequence[Task]) -> dict[Task, Columns]:
    """The results of one sample's tasks that differ only in their null, fitted in as few blocks as they fill.

    A small sample's passes cost more in calls than in arithmetic, and those calls are then shared.
    """
    tasks = sorted(tasks, key=lambda task: task.null)
    runs = row_chunks(len(tasks), tasks[0].replicates * tasks[0].sample.n, _BLOCKS_PER_TASK * BLOCK_VALUES)
    return dict(zip(tasks, (columns for run in runs for columns in _run_together(tasks[run])), strict=True))


@np.errstate(all="ignore")
def _run_together(tasks: Sequence[Task]) -> list[Columns]:
    _keep_heap()
    np.setbufsize(_BUFFER)  # until this function returns, as with the error state
    seen, *screened = draw_usable(*tasks)
    sound = [np.equal(reasons, None) for reasons, _ in screened]  # type: ignore[call-overload]
    fitted, results, rows = tasks[0].fit(seen, np.concatenate(sound)) if seen else {}, [], slice(0, 0)
    for task, usable, (reasons, blamed) in zip(tasks, sound, screened, strict=True):
        rows, columns = slice(rows.stop, rows.stop + usable.sum()), unusable(reasons[~usable], blamed[~usable])
        if seen and usable.any():
            own = {label: fit.take(rows) for label, fit in fitted.items()}
            found = reduce_block(task.sample, task.null, own, seen.take(rows), task.statistics)
            columns = found if usable.all() else concatenate([found, columns])
        order = np.argsort(np.argsort(~usable, kind="stable"))
        results.append({name: column[order] for name, column in columns.items()})
    return results


def draw_usable(*tasks: Task) -> tuple[Observations | None, *tuple[_Screened, ...]]:
    """The tasks' replicates that can be fitted, if any, as one block. Then, for each task, what `_screen` says."""
    if cells := (task := tasks[0]).cells:
        counts = np.concatenate([cells.draw(_generator(task, number), rows) for number, rows in task.blocks])
        time, event = np.broadcast_arrays(cells.seen.closing, cells.seen.event & (counts > 0))
        reasons, blamed = _screen(task, time, event, cells.seen.cause)
        counts = counts[np.equal(reasons, None)]  # type: ignore[call-overload]
        return cells.seen.counted(counts) if counts.size else None, (reasons, blamed)
    drawn, screened = zip(*map(_draw_subjects, tasks), strict=True)
    blocks = [records for own in drawn for records in own if len(records["time"])]
    return task.sample.observation.see(**concatenate(blocks)) if blocks else None, *screened


def _draw_subjects(task: Task) -> tuple[list[Columns], _Screened]:
    try:
        blocks = [draw_block(task, *block) for block in task.blocks]
    except PluginError as error:
        reasons, blamed = (np.full(task.replicates, each, dtype=object) for each in (Reason.of(error), task.null))
        return [], (reasons, blamed)
    screened = [_screen(task, **records) for records in blocks]
    for records, (own, _) in zip(blocks, screened, strict=True):
        if not (usable := np.equal(own, None)).all():  # type: ignore[call-overload]
            records |= {name: values[usable] for name, values in records.items()}
    reasons, blamed = np.concatenate(screened, axis=1)
    return blocks, (reasons, blamed)


def fit_all(fits: Mapping[str, Fit], seen: Observations) -> dict[str, BlockFit]:
    """Fit every candidate to every row, the smaller models first so that the larger can start from them."""
    if seen.subjects is not None:
        fits = {label: evolve(fit, model=fit.model.of_subjects(seen.subjects)) for label, fit in fits.items()}
    # Rows with like numbers of events are evaluated together, and so need few surplus columns.
    order = np.argsort(seen.total(seen.event), kind="stable")
    rungs, fitted = _lay_out(fits, seen := seen.take(order)), dict[str, BlockFit]()
    for label in sorted(fits, key=lambda label: (fits[label].model.size, label)):
        fit, model, (*nodes, batch) = fits[label], fits[label].model, rungs[label]
        ladder = Ladder.of(Problem(Likelihood.of(model, batch), fit.space), nodes)
        inner = [
            Inner(
                embedding.reachable(block.points, fit.space.anchor),
                block.loglik + fits[other].model.unit_shift(seen) - model.unit_shift(seen),
            )
            for other, block in fitted.items()
            if (embedding := Embedding.between(fits[other].model, fit.model))
        ]
        fitted[label] = fit_block(fit, ladder, inner)
    return {label: block.take(np.argsort(order)) for label, block in fitted.items()}


def _lay_out(fits: Mapping[str, Fit], seen: Observations) -> dict[str, list[Batch]]:
    """For each candidate, the block's nodes and last its subjects. Candidates share what they can."""
    keep = any(fit.model.predictors for fit in fits.values())
    batches = {
        factor: make_batch(seen, factor, keep_subjects=keep) for factor in {fit.model.factor for fit in fits.values()}
    }
    nodes, pieces, rungs = dict[Any, list[Batch]](), dict[float, Batch](), {}
    for label in sorted(fits, key=lambda label: (-fits[label].model.breaks.size, label)):
        model = fits[label].model
        factor, strata, breaks = model.factor, model.strata, model.breaks
        key = factor, breaks.tobytes(), None if strata is None else strata.tobytes()
        if key not in nodes:
            plain = strata is None and not breaks.size
            nodes[key] = coarser(batches[factor], strata, breaks, pieces.get(factor) if plain else None)
        if strata is None and (fine := fine_among(nodes[key])):
            pieces.setdefault(factor, fine)
        rungs[label] = [*nodes[key], batches[factor]]
    return rungs


def _screen(task: Task, time: Array, event: Flags, cause: Any = None, **_: Array) -> _Screened:
    """For each row that no model can be fitted to, the reason and the candidate at fault if there is one."""
    reasons, blamed = np.full(len(time), None), np.full(len(time), None)
    competing = task.sample.observation.competing
    kinds = {"events": event}
    for position, label in enumerate(competing.labels if competing else (), start=1):
        kinds[f"events of cause '{label}'"] = event & (cause == position)
    for name, member in kinds.items():
        first = time[np.arange(len(time)), member.argmax(axis=1)]
        reasons[~(member & (time != first[:, None])).any(axis=1)] = Reason(
            f"It has {name} at fewer than two different times."
        )
    broken = np.isnan(time.sum(axis=1))
    if broken.any():
        reasons[broken] = Reason.of(fault(task.fits[task.null].model.family, "drew times that are NaN or negative"))
        blamed[broken] = task.null
    return reasons, blamed


@cache
def _keep_heap() -> None:
    """Tell the GNU allocator to keep a task's memory for the next.

    Otherwise it hands the arrays back to the system and faults them in again, which takes a tenth of the time.
    """
    if platform.libc_ver()[0] == "glibc":
        for option, megabytes in _HEAP.items():
            ctypes.CDLL(None).mallopt(option, megabytes * 2**20)
