"""Where in time a fitted curve misses the Kaplan–Meier curve most."""

import numpy as np

from curekit._contract.arrays import Array, Indices
from curekit._results.records import Misfit

# Where fewer than this share of the largest risk set is left, a gap is mostly noise.
_WELL_OBSERVED = 0.1


def largest_miss(times: Array, observed: Array, fitted: Array, at_risk: Indices) -> Misfit | None:
    """From values at each distinct event time."""
    gap = observed - fitted
    if np.isnan(gap).any():
        return None
    worst = int(np.argmax(np.abs(gap) * (at_risk >= _WELL_OBSERVED * at_risk.max())))
    narrow = np.flatnonzero(gap * np.sign(gap[worst]) < abs(gap[worst]) / 2)
    first, last = narrow[narrow < worst].max(initial=-1) + 1, narrow[narrow > worst].min(initial=gap.size) - 1
    return Misfit(*map(float, (times[worst], observed[worst], fitted[worst], times[first], times[last])))
