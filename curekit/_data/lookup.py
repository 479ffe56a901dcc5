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
        width = (values[-1] if values.size and values[-1] else 1.0) / buckets
        counts = np.searchsorted((values / width).astype(np.intp), np.arange(buckets + 2))
        return cls(np.append(values, np.inf), width, counts)

    def count(self, keys: Array) -> Indices:
        counts = self.counts.take((keys / self.width).astype(np.intp), mode="clip")
        counts += self.values.take(counts) <= keys
        short = self.values.take(counts) <= keys
        counts[short] = np.searchsorted(self.values, keys[short], side="right")
        return counts
