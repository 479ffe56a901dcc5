"""What is reported of the Kaplan–Meier curve: its median, and its values at round times."""

import math

import numpy as np

from curekit._contract.arrays import Array
from curekit._results.records import Interval, Landmark
from curekit._sample.kinds.base import Curve
from curekit._sample.sample import Sample


def median(curve: Curve) -> Interval:
    """The first times at which the estimate and its limits are ½ or less, or None."""
    reached = (each <= 0.5 + 1e-12 for each in (curve.survival, np.nan_to_num(curve.lower), curve.upper))
    return Interval(*(float(curve.time[each.argmax()]) if each.any() else None for each in reached))


def landmarks(sample: Sample) -> tuple[Landmark, ...]:
    times, curve = round_times(float(sample.seen.exit.max())), sample.curve
    # Twelve steps of 1/12 must count as reaching 1, however they were rounded.
    rows, events = np.searchsorted(curve.time, times * (1 + 1e-12), side="right") - 1, curve.events.cumsum()
    return tuple(
        Landmark(time, int(count), int(events[row]), curve.survival[row], curve.lower[row], curve.upper[row])
        for time, count, row in zip(times, sample.seen.at_risk(times), rows, strict=True)
    )


def round_times(longest: float) -> Array:
    """Three to seven round, evenly spaced, positive times up to `longest`."""
    if longest <= 0:
        return np.empty(0)
    exponent = math.floor(math.log10(longest / 8))
    lead = next(lead for lead in (1, 2, 5, 10) if longest / (lead * 10.0**exponent) < 8)
    times = np.array([float(f"{lead * count}e{exponent}") for count in range(1, 8)])
    return times[times <= longest]
