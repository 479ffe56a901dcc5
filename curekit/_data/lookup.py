"""Finding the places of many values among a few sorted ones."""

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Indices

_BUCKETS_PER_VALUE = 16


@frozen(eq=False)
class Lookup:
    """A faster `np.searchsorted` for many keys in random order. Equal buckets give a count that is seldom short."""

    values: Array
    """Rising and not negative, followed by infinity."""
    width: float
    counts: Indices
    """For each bucket, how many values lie in earlier ones."""

    @classmethod
    def of(cls, values: Array) -> "Lookup":
        buckets = _BUCKETS_PER_VALUE * values.size + 1
        # The last value may lie far beyond the rest, so it falls outside the buckets.
        width = (values[-2] if values.size > 1 and values[-2] else 1.0) / buckets
        counts = np.searchsorted(np.floor(values / width), np.arange(buckets + 2))
        return cls(np.append(values, np.inf), width, counts)

    def count(self, keys: Array) -> Indices:
        counts = self.counts.take((keys / self.width).astype(np.intp), mode="clip")
        counts += self.values.take(counts) <= keys
        short = np.flatnonzero(self.values.take(counts) <= keys)
        counts.put(short, np.searchsorted(self.values, keys.take(short), side="right"))
        return counts
