"""What is observed of an event time and a censoring time."""

import numpy as np

from curekit._contract.arrays import Array, Flags
from curekit._sample.grid import Grid


def observe(lifetime: Array, censoring: Array, grid: Grid | None) -> tuple[Array, Flags]:
    """The recorded times and event indicators, for arrays with subjects on the last axis."""
    time, event = np.minimum(lifetime, censoring), lifetime <= censoring
    if not time.max() < np.inf:
        # With nobody censored in the sample, a cured subject would be followed for ever.
        endless = time == np.inf
        last = np.where(np.isfinite(time), time, 0).max(axis=-1, keepdims=True)
        time, event = np.where(endless, last, time), event & ~endless
    return time if grid is None else grid.record(time), event
