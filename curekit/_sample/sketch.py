"""A block of samples boiled down to a few weighted times each, on which a search gets near its maximum cheaply.

The log times are cut into cells. In each row, a cell's subjects are replaced by two points with the same count,
mean, variance and skewness (Gauss's rule), so the sum of any cubic over them is unchanged. The points lie among
the subjects that they stand for and no weight is negative, so a sketch is a sample like any other.
"""

from functools import cache

import numpy as np
from attrs import evolve

from curekit._contract.arrays import Array, Indices
from curekit._sample.batch import Batch, Part

# A log time is placed on a ruler of this many ticks, which spans these standard scores of the log event times.
_TICKS, _LOWEST, _HIGHEST = 256, -3.5, 4.5
# Cells are narrowest at this score, among the late events, where survival curves bend most sharply.
_FINEST = 1.0
_SAVING = 2  # a sketch must have this many times fewer columns to repay its making
_ONE_POINT = 1e-5  # a variance, in ticks, that may be rounding noise


def sketch(batch: Batch) -> Batch | None:
    """None where it would not pay, or where a subject's term depends on more than a single time."""
    events = batch.events
    if batch.openings or events.subjects is not None:
        return None
    # Larger samples have smaller standard errors, so they need finer cells.
    cells = round(2.8 * float(events.count.mean()) ** 0.25)
    parts = [events, batch.censored, *([batch.entered] if batch.entered else [])]
    widths = np.array([part.t.shape[1] for part in parts])
    if widths.sum() < _SAVING * np.minimum(widths, 2 * cells).sum():
        return None
    mean, sd = _spread(events)
    if not sd > 1e-9:
        return None
    origin, tick = mean + sd * _LOWEST, sd * (_HIGHEST - _LOWEST) / _TICKS
    events, censored, *entered = (_condense(part, origin, tick, cells) for part in parts)
    return evolve(batch, events=events, censored=censored, entered=entered[0] if entered else None)


def _spread(part: Part) -> tuple[float, float]:
    """The mean and standard deviation of the log times in the first few rows."""
    log_t, weight = part.log_t[:16], part.weight[:16]
    mean = np.vecdot(weight, log_t).sum() / weight.sum()
    return mean, np.sqrt(np.vecdot(weight, (log_t - mean) ** 2).sum() / weight.sum())


def _condense(part: Part, origin: float, tick: float, cells: int) -> Part:
    if part.t.shape[1] <= 2 * cells or not part.count.any():
        return part
    count, first, second, third = _cell_sums((part.log_t - origin) * (1 / tick), part.weight, cells)
    filled = count > 0
    share = 1 / np.where(filled, count, 1)
    # An empty cell goes to the middle of its row, where the likelihood is finite if it is anywhere.
    mean = np.where(filled, first * share, first.sum(axis=0) / np.maximum(part.count, 1))
    variance = second * share - mean * mean
    apart = variance > _ONE_POINT
    variance = np.where(apart, variance, 1)
    # The two points lie `reach` either side of mean + lean.
    lean = (third * share - mean * (3 * variance + mean * mean)) / (2 * variance) * apart
    reach = np.sqrt(lean * lean + variance)
    upper = count * (0.5 - 0.5 * lean / reach)
    centre, reach = mean + lean, reach * apart
    log_t = (origin + tick * np.concatenate([centre - reach, centre + reach])).T
    t = np.exp(log_t)
    t.flags.writeable = log_t.flags.writeable = False  # plugins see them
    return Part(t, log_t, np.concatenate([count - upper, upper]).T, part.count, None)


def _cell_sums(ticks: Array, weight: Array, cells: int) -> Array:
    """The weighted sums of the powers 0 to 3 of `ticks`, (4, cells, rows), without the cells that no row uses."""
    rows = len(weight)
    cell = _cell_of_tick(cells).take(ticks.astype(np.intp), mode="clip")
    index = (cell + cells * np.arange(rows)[:, None]).ravel()
    sums, term = np.zeros((4, rows * cells)), weight.copy()
    for power, total in enumerate(sums):
        if power:
            term *= ticks
        np.add.at(total, index, term.ravel())
    table = sums.reshape(4, rows, cells).swapaxes(1, 2)
    return table.compress(table[0].any(axis=1), axis=1)


@cache
def _cell_of_tick(cells: int) -> Indices:
    warped = np.arcsinh(np.linspace(_LOWEST, _HIGHEST, _TICKS) - _FINEST)
    return np.minimum((warped - warped[0]) / np.ptp(warped) * cells, cells - 1).astype(np.intp)
