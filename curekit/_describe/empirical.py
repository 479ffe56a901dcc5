"""What the data say without a model: the Kaplan–Meier curve's median and landmarks, and the hazard in bins."""

import math
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._data.kinds.base import Curve
from curekit._data.kinds.right_censored import LEVEL
from curekit._data.sample import Sample
from curekit._results.records import Interval, Landmark

_MOST_BINS = 30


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


def binned_hazard(sample: Sample) -> dict[str, Any]:
    """Bins (start, end] with about equal numbers of events, and exact Poisson intervals."""
    from scipy.special import gammaincinv

    edges = _edges(sample)
    exposure = np.diff([sample.seen.exposure(edge) for edge in edges])
    events = np.diff(np.searchsorted(np.sort(sample.event_times), edges, side="right"))
    kept = exposure > 0
    events, exposure = events[kept], exposure[kept]
    tail = (1 - LEVEL) / 2
    return {
        "start": edges[:-1][kept],
        "end": edges[1:][kept],
        "events": events,
        "exposure": exposure,
        "hazard": events / exposure,
        "lower": np.where(events > 0, gammaincinv(np.maximum(events, 1), tail), 0.0) / exposure,
        "upper": gammaincinv(events + 1, 1 - tail) / exposure,
    }


def _edges(sample: Sample) -> Array:
    exits = sample.seen.closing
    event_times = np.sort(exits[sample.event])
    bins = min(int(np.sqrt(event_times.size / 2)) + 1, _MOST_BINS)
    first, last = sample.seen.origin, exits.max()
    inner = event_times[np.arange(1, bins) * event_times.size // bins - 1]
    if sample.heaps and sample.seen.exact:
        # A bin that holds a heap without the empty time around it would show a spike.
        between = (sample.heaps.time[:-1] + sample.heaps.time[1:]) / 2
        nearest = between[np.abs(inner[:, None] - between).argmin(axis=1)]
        inner = np.where(inner <= 2 * sample.heaps.time[-1] - between[-1], nearest, inner)
    edges = np.unique([first, *inner[inner > first], last])
    # A plateau that is longer than the last bin's events gets a bin of its own, or it would hide them.
    if event_times.size and edges.size > 1 and last - event_times[-1] > event_times[-1] - edges[-2]:
        edges = np.unique([*edges, event_times[-1]])
    return edges
