"""Signs that times are not exact: a coarse grid, or heaps from dates known to the month, visits or round numbers."""

import numpy as np
from attrs import frozen
from numpy.lib.stride_tricks import sliding_window_view

from curekit._contract.arrays import Array, Indices

OFF_GRID = 0.1  # of a step. Months written as years with two decimals are up to 0.06 from their grid
_REACH = 8  # distinct times on either side: more than half of those in a heap
_LEAST_HEAP = 12  # events. Chance empties a stretch that should hold so many once in 160,000 times
_TOWERING = 6  # times as many events as the distinct times around it have
_NOTABLE = 0.1  # of all events


def coarse_step(time: Array, event_times: Array) -> float | None:
    """The step of a grid that the times lie on, if it is coarse beside the early events."""
    levels = np.unique(time)
    if levels.size < 4 or not event_times.size or np.unique(event_times).size > 0.9 * event_times.size:
        return None
    gaps = np.diff(levels)
    usual = np.median(gaps[: max(3, gaps.size // 4)])
    steps = np.rint(gaps / usual)
    if not (steps == 1).any():
        return None
    step = float(gaps[steps == 1].mean())
    # A few odd values, such as zeros that were replaced by hand, do not hide a grid.
    on_grid = (np.abs(gaps / step - np.rint(gaps / step)) < 2 * OFF_GRID) & (steps > 0)
    early = np.quantile(event_times, 0.25)
    return step if on_grid.mean() >= 0.85 and step > early / 20 else None


@frozen(eq=False)
class Heaps:
    """Each array is (heaps,), in the order of time."""

    time: Array
    events: Indices


def find_heaps(event_times: Array) -> Heaps | None:
    """None unless they hold a notable share of the events. Ties on an even grid are no heaps."""
    times, counts = np.unique(event_times[event_times > 0], return_counts=True)
    if times.size < 2 * _REACH:
        return None
    found = max(_runs(times, counts), _towers(times, counts), key=lambda heaps: heaps.events.sum())
    return found if found.time.size > 1 and found.events.sum() >= _NOTABLE * counts.sum() else None


def _runs(times: Array, counts: Indices) -> Heaps:
    """Runs of neighbouring times with a much wider empty stretch on either side."""
    gaps = np.diff(times)
    breaks = np.flatnonzero(gaps > _around(gaps).max(axis=1) / 2)
    first, last = np.append(0, breaks + 1), np.append(breaks, gaps.size)
    events, width = np.add.reduceat(counts, first), times[last] - times[first]
    room = np.minimum(np.append(np.inf, gaps[breaks]), np.append(gaps[breaks], np.inf))
    heaped = (events >= _LEAST_HEAP) & (width < room / 2) & (room > 3 * gaps.min())
    return Heaps((times[first] + width / 2)[heaped], events[heaped])


def _towers(times: Array, counts: Indices) -> Heaps:
    """Single times that tower over their neighbours."""
    heaped = counts >= _LEAST_HEAP
    heaped[heaped] = counts[heaped] > _TOWERING * np.median(_around(counts)[heaped], axis=1)
    return Heaps(times[heaped], counts[heaped])


def _around(values: Array | Indices) -> Array:
    return sliding_window_view(np.pad(values, _REACH, mode="edge"), 2 * _REACH + 1)
