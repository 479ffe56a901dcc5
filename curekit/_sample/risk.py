"""Risk sets, from which product-limit estimates are made."""

import numpy as np

from curekit._contract.arrays import Array, Flags, Indices


def risk_table(time: Array, happened: Flags, entry: Array | None = None) -> tuple[Array, Indices, Indices]:
    """The distinct times at which something happened, how often it did, and how many were at risk.

    A subject is at risk at t if entry < t ≤ time.
    """
    times, counts = np.unique(time[happened], return_counts=True)
    return times, counts, at_risk(times, time, entry)


def at_risk(times: Array, time: Array, entry: Array | None = None) -> Indices:
    """How many subjects are at risk at each of `times`. Those who enter at 0 are at risk at 0."""
    count = time.size - np.searchsorted(np.sort(time), times)
    if entry is None:
        return count
    late = np.sort(entry[entry > 0])
    return count - (late.size - np.searchsorted(late, times))
