"""Finding the places of many values among a few sorted ones."""

from functools import cached_property

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Indices

_BUCKETS_PER_VALUE = 16


@frozen(eq=False, slots=False)
class Lookup:
    """A faster `np.searchsorted` for many keys in random order. Equal buckets give a count that is seldom short."""

    values: Array
    """Rising and not negative, followed by infinity."""

    @classmethod
    def of(cls, values: Array) -> "Lookup":
        return cls(np.append(values, np.inf))

    @cached_property
    def _buckets(self) -> tuple[float, Indices]:
        """Their width, and how many values lie in earlier ones. They take much memory, so they are made when needed."""
        values = self.values[:-1]
        buckets = _BUCKETS_PER_VALUE * values.size + 1
        # The last value may lie far beyond the rest, so it falls outside the buckets.
        width = (values[-2] if values.size > 1 and values[-2] else 1.0) / buckets
        return width, np.searchsorted(np.floor(values / width), np.arange(buckets + 2))

    def count(self, keys: Array) -> Indices:
        width, earlier = self._buckets
        counts = earlier.take((keys / width).astype(np.intp), mode="clip")
        counts += self.values.take(counts) <= keys
        short = np.flatnonzero(self.values.take(counts) <= keys)
        counts.put(short, np.searchsorted(self.values, keys.take(short), side="right"))
        return counts
