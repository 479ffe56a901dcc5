"""Replicates under one null model: drawn, fitted by every candidate and reduced, a block at a time."""

import zlib
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from attrs import frozen

from curekit._bootstrap.censoring import Scheme
from curekit._bootstrap.reduction import reduce_block, unusable
from curekit._contract.arrays import Array, Flags
from curekit._contract.statistic import Statistic
from curekit._errors import PluginError
from curekit._fitting.block import BlockFit, fit_block, pull_inside, typical_point
from curekit._fitting.nesting import Embedding
from curekit._fitting.observed import Fit
from curekit._model.calls import fault
from curekit._results.run import Columns, concatenate
from curekit._sample.batch import Batch, make_batch
from curekit._sample.sample import Sample
from curekit._sample.sketch import sketch

# Each block of about this many values has its own random stream, so it is part of what a seed means.
BLOCK_VALUES = 64_000
# Fitted together: enough to spread NumPy's cost for each call, and few enough to stay in the processor's cache.
_BLOCKS_AT_ONCE, _ROWS_AT_ONCE = 4, 512
_BLOCKS_PER_TASK = 20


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

    @property
    def replicates(self) -> int:
        return sum(rows for _, rows in self.blocks)


def split(n: int, replicates: int) -> list[list[tuple[int, int]]]:
    """The blocks of each task. They depend on the sample's size alone, never on the number of workers."""
    count = min(replicates, -(-replicates * n // BLOCK_VALUES))
    blocks = [(number, (replicates + number) // count) for number in range(count)]
    return [blocks[first : first + _BLOCKS_PER_TASK] for first in range(0, count, _BLOCKS_PER_TASK)]


def draw_block(task: Task, number: int, rows: int) -> tuple[Array, Flags]:
    """Recorded times and event indicators, (rows, subjects)."""
    sample, null = task.sample, task.fits[task.null]
    key = (*task.seed[1:], zlib.crc32(task.null.encode()), number)
    rng = np.random.default_rng(np.random.SeedSequence(task.seed[0], spawn_key=key))
    lifetime = null.model.population(null.point[:, 0]).draw(rng, (rows, sample.n), sample.seen.entry)
    return sample.observation.record(lifetime, task.scheme.draw(rng, (rows, sample.n)))


@np.errstate(all="ignore")
def run_task(task: Task) -> Columns:
    """A row of columns for each replicate."""
    _keep_heap()
    starts = {label: fit.point for label, fit in task.fits.items()}
    together = min(_BLOCKS_AT_ONCE, max(1, _ROWS_AT_ONCE // task.blocks[0][1]))
    firsts = range(0, len(task.blocks), together)
    return concatenate([_run_blocks(task, task.blocks[first : first + together], starts) for first in firsts])


def _run_blocks(task: Task, blocks: Sequence[tuple[int, int]], starts: dict[str, Array]) -> Columns:
    try:
        time, event = map(np.concatenate, zip(*(draw_block(task, *block) for block in blocks), strict=True))
    except PluginError as error:
        rows = sum(rows for _, rows in blocks)
        return unusable(np.full(rows, str(error), dtype=object), np.full(rows, task.null, dtype=object))
    reasons, blamed = _screen(task, time, event)
    usable = np.equal(reasons, None)  # type: ignore[call-overload]
    if not usable.any():
        return unusable(reasons, blamed)
    if not usable.all():
        time, event = time[usable], event[usable]
    fitted = fit_all(task.sample, task.fits, time, event, starts)
    for label, block in fitted.items():
        if (point := typical_point(task.fits[label], block)) is not None:
            starts[label] = point
    columns = reduce_block(task.sample, task.null, fitted, task.sample.observation.see(time, event), task.statistics)
    if usable.all():
        return columns
    order = np.argsort(np.concatenate([np.flatnonzero(usable), np.flatnonzero(~usable)]))
    joined = concatenate([columns, unusable(reasons[~usable], blamed[~usable])])
    return {name: column[order] for name, column in joined.items()}


def fit_all(
    sample: Sample, fits: Mapping[str, Fit], time: Array, event: Flags, starts: Mapping[str, Array]
) -> dict[str, BlockFit]:
    """Fit every candidate to every row, the smaller models first so that the larger can start from them."""
    batches: dict[float, tuple[Batch, Batch | None]] = {}
    fitted: dict[str, BlockFit] = {}
    keep = any(fit.model.latency or fit.model.cure for fit in fits.values())
    for label in sorted(fits, key=lambda label: (fits[label].model.size, label)):
        fit = fits[label]
        factor = fit.model.factor
        if factor not in batches:
            batch = make_batch(sample.observation.see(time, event), factor, keep_subjects=keep)
            batches[factor] = batch, sketch(batch)
        inner = [
            embedding.reachable(block.points, fit.space.anchor)
            for other, block in fitted.items()
            if (embedding := Embedding.between(fits[other].model, fit.model))
        ]
        fitted[label] = fit_block(fit, *batches[factor], pull_inside(fit, starts[label]), inner)
    return fitted


def _screen(task: Task, time: Array, event: Flags) -> tuple[Any, Any]:
    """For each row that no model can be fitted to, the reason and the candidate at fault if there is one."""
    reasons, blamed = np.full(len(time), None), np.full(len(time), None)
    rows = np.arange(len(time))
    first = time[rows, event.argmax(axis=1)]
    reasons[~(event & (time != first[:, None])).any(axis=1)] = "It has events at fewer than two different times."
    broken = np.isnan(time.sum(axis=1))
    if broken.any():
        reasons[broken] = str(fault(task.fits[task.null].model.family, "drew times that are NaN or negative"))
        blamed[broken] = task.null
    return reasons, blamed


@cache
def _keep_heap() -> None:
    """Free one large array, which makes the GNU allocator keep memory of that size from then on.

    Otherwise it hands the blocks' temporaries back to the system and faults them in again on every pass.
    """
    np.empty(30 * 2**20, dtype=np.uint8)
