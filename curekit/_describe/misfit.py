"""Where in time a fitted curve misses the Kaplan–Meier curve most."""

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Indices

# Where fewer than this share of the largest risk set is left, a gap is mostly noise.
_WELL_OBSERVED = 0.1


@frozen
class Misfit:
    time: float
    observed: float
    fitted: float
    """The two survivals at that time."""
    start: float
    end: float
    """The event times around it between which the gap stays at least half as wide."""


def largest_miss(times: Array, observed: Array, fitted: Array, at_risk: Indices) -> Misfit:
    """From values at each distinct event time."""
    gap = observed - fitted
    worst = int(np.argmax(np.abs(gap) * (at_risk >= _WELL_OBSERVED * at_risk.max())))
    narrow = np.flatnonzero(gap * np.sign(gap[worst]) < abs(gap[worst]) / 2)
    first, last = narrow[narrow < worst].max(initial=-1) + 1, narrow[narrow > worst].min(initial=gap.size) - 1
    return Misfit(*map(float, (times[worst], observed[worst], fitted[worst], times[first], times[last])))
