"""Replicates under one null model: their tasks, their random streams and their draws."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import frozen

from curekit._bootstrap.cells import ReplicateCells
from curekit._bootstrap.censoring import Scheme
from curekit._bootstrap.fitting import fit_all
from curekit._contract.arrays import Array, Flags, Indices
from curekit._contract.statistic import Statistic
from curekit._data.batch import row_chunks
from curekit._data.observations import Observations
from curekit._data.sample import Sample
from curekit._errors import PluginError, Reason
from curekit._fit.block import BlockFit
from curekit._fit.observed import Fit
from curekit._model.calls import fault
from curekit._model.causes import JOIN
from curekit._results.run import Columns, concatenate

# Each block of about this many values has its own random stream, so it is part of what a seed means.
BLOCK_VALUES = 64_000
# A task's blocks are fitted together, so that their slow rows share the calls that they need.
_BLOCKS_PER_TASK, _WITH_MANY_SHAPES = 20, 30
_FEWEST_CELLS = 1000  # fewer are taken as this many, which bounds the rows of a task

Screened = tuple[Any, Any]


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
    keeps_fits: bool = True

    @property
    def replicates(self) -> int:
        return sum(rows for _, rows in self.blocks)

    @property
    def values(self) -> int:
        """How many pointwise values each candidate has."""
        return self.replicates * (max(self.cells.size, _FEWEST_CELLS) if self.cells else self.sample.n)

    @property
    def is_brief(self) -> bool:
        """Whether it gains more from a stack than from a worker of its own."""
        return bool(self.cells) and all(fit.model.is_simple for fit in self.fits.values())

    def fit(self, seen: Observations, replicates: Indices) -> dict[str, BlockFit]:
        """Each candidate's fits to these of its replicates, which are `seen`."""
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
    if np.isnan(drawn["lifetime"].min()):
        records["time"][np.isnan(drawn["lifetime"]).any(axis=1)] = np.nan
    return records


def _generator(task: Task, number: int) -> np.random.Generator:
    """A block's random stream. In the null's label, any family for each cause is put in the causes' own order."""
    name, colon, structure = task.null.partition(":")
    families, competing = name.split(JOIN), task.sample.observation.competing
    if competing and len(families) == len(competing.order):
        name = JOIN.join(families[cause - 1] for cause in competing.order)
    key = (*task.seed[1:], zlib.crc32((name + colon + structure).encode()), number)
    return np.random.default_rng(np.random.SeedSequence(task.seed[0], spawn_key=key))


def draw_usable(task: Task) -> tuple[Observations | None, Screened]:
    """The task's replicates that can be fitted, if any, as one block, and what `_screen` says of each replicate."""
    if cells := task.cells:
        counts = np.concatenate([cells.draw(_generator(task, number), rows) for number, rows in task.blocks])
        time, event = np.broadcast_arrays(cells.seen.closing, cells.seen.event & (counts > 0))
        reasons, blamed = _screen(task, time, event, cells.seen.cause)
        counts = counts[is_usable(reasons)]
        return cells.seen.counted(counts) if counts.size else None, (reasons, blamed)
    try:
        records = concatenate([draw_block(task, *block) for block in task.blocks])
    except PluginError as error:
        reasons, blamed = (np.full(task.replicates, each, dtype=object) for each in (Reason.of(error), task.null))
        return None, (reasons, blamed)
    reasons, blamed = _screen(task, **records)
    if not (usable := is_usable(reasons)).all():
        records = {name: values[usable] for name, values in records.items()}
    return task.sample.observation.see(**records) if usable.any() else None, (reasons, blamed)


def is_usable(reasons: Any) -> Flags:
    return np.equal(reasons, None)  # type: ignore[call-overload]


def _screen(task: Task, time: Array, event: Flags, cause: Any = None, **_: Array) -> Screened:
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
    if np.isnan(time.min()):
        broken = np.isnan(time).any(axis=1)
        reasons[broken] = Reason.of(fault(task.fits[task.null].model.family, "drew times that are NaN or negative"))
        blamed[broken] = task.null
    return reasons, blamed
