"""The empirical hazard: events per unit of time at risk, in bins."""

from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._sample.kinds.right_censored import LEVEL
from curekit._sample.sample import Sample

_MOST_BINS = 30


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
