"""Signs that times are not exact: a grid, or heaps from dates known to the month, visits or round numbers.

Both repeat at a fixed step, so both show as a peak in the spectrum of the event times.
"""

from collections.abc import Iterator

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array

_FINEST = 50  # steps up to the lower quartile of the events: a finer grid changes nothing
_BINS_IN_STEP, _MOST_BINS = 8, 2**14
_BEYOND_CHANCE = 4.0  # times the noise of the spectrum, which one frequency in nine million passes
_NOTABLE = 0.15  # the least strength of heaps, which is about the share of the events that they hold
_PLAIN = 0.95  # a peak this strong is a grid, however few its levels
_OFF_CENTRE = 0.15  # of a step: heaps that are nearer than this to its multiples are at them
_DRIFT = 0.25  # of a step: how far two grids may have parted by the last heap, and still be one
_MONTH = 365.25 / 12


@frozen
class Heaps:
    """Event times that gather at (k + phase) × step, for whole k."""

    step: float
    written: str
    """The step as a user would give it, such as 1/12."""
    phase: float
    strength: float
    """The mean cosine of the events' angles from their heaps. It is 1 if all are exactly at one."""
    is_grid: bool
    """Whether the times are multiples of the step and nothing else."""
    last: float
    """The time by which nearly all events have come."""

    def have_step(self, step: float) -> bool:
        return abs(self.last / step - self.last / self.step) < _DRIFT

    def gap_after(self, time: Array) -> Array:
        """The middle of the gap that follows each time's heap."""
        return (np.rint(time / self.step - self.phase) + self.phase + 0.5) * self.step


def find_heaps(event_times: Array) -> Heaps | None:
    """The heaps or the grid with the longest step, if there are any."""
    # The earliest time is often 0, or a value that was put in its place by hand.
    times = event_times[event_times > event_times.min(initial=np.inf)]
    if times.size <= _BEYOND_CHANCE**2:
        return None
    quartile, last = np.quantile(times, [0.25, 0.95])
    times = times[times <= last]
    width = max(quartile / _FINEST / _BINS_IN_STEP, last / _MOST_BINS)
    if (rough := _first_peak(times, width)) is None:
        return None
    levels, counts = np.unique(times, return_counts=True)

    def resultant(frequency: Array | float) -> Array:
        return np.exp(2j * np.pi * np.multiply.outer(frequency, levels)) @ counts / times.size

    for reach in (0.2, 0.02, 0.002):
        nearby = rough + np.linspace(-reach, reach, 21) / last
        rough = nearby[np.abs(resultant(nearby)).argmax()]
    # The simplest step whose peak is as high, within chance.
    power = abs(resultant(rough)) ** 2
    if power < _NOTABLE**2:
        return None  # the peak came from the bins, which beat against a finer grid
    needed = power - 4 * (1 - power) / times.size - 1e-3
    step, written = next(each for each in _simple_steps(1 / rough) if abs(resultant(1 / each[0])) ** 2 > needed)
    centre = resultant(1 / step)
    phase = float(np.angle(centre) / (2 * np.pi))
    phase = phase if abs(phase) > _OFF_CENTRE else 0.0
    is_grid = not phase and levels.size <= 1.1 * np.unique(np.rint(levels / step)).size + 1
    if not is_grid and last < 1.5 * step:
        return None  # an early wave of events and a late one, which no schedule of visits would leave
    return Heaps(step, written, phase, float(abs(centre)), is_grid, float(last))


def _first_peak(times: Array, width: float) -> float | None:
    """The lowest frequency at which the spectrum of the times, in bins of this width, rises again from its fall."""
    counts = np.bincount(np.rint(times / width).astype(int))
    size = 2 ** int(np.log2(8 * counts.size))
    strength = np.abs(np.fft.rfft(counts, size)[: size // _BINS_IN_STEP]) / times.size
    rise = strength - np.minimum.accumulate(strength)
    # Repeated rows raise the noise above that of independent times.
    chance = _BEYOND_CHANCE / np.sqrt(times.size)
    noise = max(chance, _BEYOND_CHANCE * np.median(strength) / np.sqrt(np.log(2)))
    # A density with sharp ends or two modes has peaks of its own, at steps as long as its spread.
    repeats = np.arange(strength.size) / (size * width) * np.ptp(times) > 2.75
    peaks = (repeats & (rise > max(noise, _NOTABLE))) | ((strength > _PLAIN) & (rise > min(chance, 0.5)))
    if not peaks.any():
        return None
    first = int(peaks.argmax())
    return float(first + strength[first : first + first // 4 + 1].argmax()) / (size * width)


def _simple_steps(step: float) -> Iterator[tuple[float, str]]:
    """Steps near this one with their spellings, the simplest first."""
    for digits in range(1, 12):
        yield (rounded := float(f"{step:.{digits}g}")), f"{rounded:.12g}"
        if digits == 2 and step < 0.5:
            yield 1 / round(1 / step), f"1/{round(1 / step)}"
        if digits == 2 and (months := round(step / _MONTH)):
            yield months * _MONTH, f"{months * _MONTH:.7g}"
