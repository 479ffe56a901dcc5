"""One group's survival data, in a canonical order."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags
from curekit._errors import InputError
from curekit._sample.grid import Grid, coarse_step
from curekit._sample.heaps import Heaps, find_heaps

if TYPE_CHECKING:
    import pandas as pd


@frozen(eq=False, slots=False)
class Sample:
    """Right-censored times, each of shape (subjects,). With a grid, they are the recorded times."""

    time: Array
    event: Flags
    entry: Array | None = None
    covariates: "pd.DataFrame | None" = None
    grid: Grid | None = None
    warnings: tuple[str, ...] = ()

    @property
    def n(self) -> int:
        return self.time.size

    @property
    def events(self) -> int:
        return int(self.event.sum())

    @cached_property
    def point_time(self) -> Array:
        """The times, with the middle of its interval in place of each rounded one."""
        if self.grid is None:
            return self.time
        opening, closing = self.grid.interval(self.time, self.entry)
        return (opening + closing) / 2

    @cached_property
    def event_times(self) -> Array:
        times = self.point_time[self.event]
        times.flags.writeable = False  # plugins see it
        return times

    @cached_property
    def unit(self) -> float:
        """The median event time."""
        return float(np.median(self.event_times))

    @cached_property
    def heaps(self) -> Heaps | None:
        return find_heaps(self.time[self.event])


def make_sample(
    time: Array,
    event: Flags,
    entry: Array | None = None,
    covariates: "pd.DataFrame | None" = None,
    grid: Grid | None = None,
) -> Sample:
    """A sample from valid columns. Its order depends on their content alone, so a seed fixes a result."""
    warnings = []
    if entry is not None and not entry.any():
        entry = None
    if grid is not None:
        time = grid.snap(time)
    step = coarse_step(time, time[event]) if event.any() else None
    if step and grid and step > 1.5 * grid.step:
        warnings.append(
            f"The times lie on a grid with a step of {step:.4g}, which is coarser than the resolution "
            f"{grid.step:.4g}. Check that --resolution is in the unit of the times."
        )
    elif step and not grid:
        warnings.append(
            f"The times lie on a grid with a step of {step:.4g}, which is coarse beside the early events. Taken "
            f"as exact, such times can get a right model rejected. If they were rounded, give --resolution "
            f"{_as_option(step)} and say how with --rounding."
        )
    at_zero = event & (time == 0)
    if at_zero.any() and (time > 0).any() and (grid is None or grid.rounding == "up"):
        moved_to = time[time > 0].min() / 2 if grid is None else grid.step
        time = np.where(at_zero, moved_to, time)
        where = "half the smallest positive time" if grid is None else "the first step"
        count = f"{at_zero.sum()} events at time 0 were" if at_zero.sum() > 1 else "1 event at time 0 was"
        warnings.append(f"{count} moved to {moved_to:g}, {where}.")
    if grid is not None and entry is not None:
        _require_entry_before_exit(entry, time, grid)

    keys: list[Any] = [time, ~event, *([] if entry is None else [entry])]
    if covariates is not None:
        keys += _covariate_keys(covariates, time)
    order = np.lexsort(keys[::-1])
    return Sample(
        time[order],
        event[order],
        None if entry is None else entry[order],
        None if covariates is None else covariates.iloc[order].reset_index(drop=True),
        grid,
        tuple(warnings),
    )


def unfit_reason(sample: Sample) -> str | None:
    """Why no model can be fitted to the sample, if that is so."""
    if sample.events == 0:
        return f"There are no events among the {sample.n} subjects, so no model can be fitted."
    if np.ptp(sample.time[sample.event]) == 0:
        found = "There is only one event" if sample.events == 1 else f"All {sample.events} events are at one time"
        return f"{found}, so no distribution can be estimated. A fit needs events at two or more different times."
    return None


def _as_option(step: float) -> str:
    parts = round(1 / step)
    return f"1/{parts}" if parts > 1 and abs(parts * step - 1) < 0.02 else f"{step:.6g}"


def _require_entry_before_exit(entry: Array, time: Array, grid: Grid) -> None:
    late = (entry > 0) & (entry >= grid.interval(time)[1])
    if late.any():
        raise InputError(
            f"{late.sum()} subjects enter at or after their exit, such as one with entry {entry[late][0]:g} and "
            f"time {time[late][0]:g} (rounded {grid.rounding}). Correct those rows or leave them out."
        )


def _covariate_keys(covariates: "pd.DataFrame", time: Array) -> Iterator[Any]:
    """Keys that break ties alike however a covariate is shifted or rescaled, even by a negative factor."""
    time_rank = np.unique(time, return_inverse=True)[1]
    for name in sorted(covariates.columns):
        column = covariates[name]
        values = column.to_numpy() if column.dtype.kind in "fiub" else column.astype(str).to_numpy(dtype=str)
        rank = np.unique(values, return_inverse=True)[1]
        association = rank.size * int(rank @ time_rank) - int(rank.sum()) * int(time_rank.sum())
        yield rank if association >= 0 else -rank
