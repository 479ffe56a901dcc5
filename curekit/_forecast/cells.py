"""The cells of time on which the forecast's hazard is constant."""

import math

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array
from curekit._data.observations import FEW_AT_RISK
from curekit._data.sample import Sample

_STEP = 0.1
_FURTHEST = 100  # times the span that anything is known about. Whoever survives that long counts as cured
_PAST_FEW = 1.25
_LEAST_OFFSET = 1e-6  # of the follow-up, which limits the number of cells


@frozen(eq=False)
class Cells:
    """Cells of equal width on the scale x = log(t − start + offset), which is linear at first and then logarithmic."""

    edges: Array
    """The times between the cells. The hazard is 0 before the first."""
    step: float
    """A cell's width in x."""
    followed: int
    """How many cells the follow-up fills."""
    known_until: float
    """The end of the follow-up or of any group's external counts, whichever is later."""

    @classmethod
    def of(cls, sample: Sample, external_end: float) -> "Cells":
        """The cells start where the observed curve does, or later if the events would otherwise crowd into a few."""
        seen = sample.seen
        counts = seen.event & (seen.exit > seen.origin) if seen.origin else seen.event
        times = seen.exit[counts]
        quartile, median = np.quantile(times, [0.25, 0.5])
        median = max(median, times[times > times.min()].min(initial=times.max()))
        start = max(seen.origin, 2 * seen.opening[counts].min() - median)
        # A lone subject who was followed far longer than the rest must not pass for knowledge of that time.
        few_left = max(np.sort(seen.closing)[-min(FEW_AT_RISK, 2 + sample.n // 100)], median)
        end = min(seen.closing.max(), start + _PAST_FEW * (few_left - start))
        span, known_until = end - start, max(end, external_end)
        offset = max(min((median - start) / 4, quartile - start), _LEAST_OFFSET * span)
        followed = math.ceil(np.log1p(span / offset) / _STEP)
        step = np.log1p(span / offset) / followed
        count = math.ceil(np.log1p(_FURTHEST * (known_until - start) / offset) / step)
        edges = start + offset * np.expm1(step * np.arange(count + 1))
        edges[followed] = end
        return cls(edges, step, followed, known_until)

    @property
    def count(self) -> int:
        return self.edges.size - 1

    @property
    def end(self) -> float:
        """Where the follow-up is taken to end."""
        return float(self.edges[self.followed])

    @property
    def spans(self) -> Array:
        """Each edge as a multiple of the span that anything is known about."""
        return (self.edges - self.edges[0]) / (self.known_until - self.edges[0])

    def position(self, times: Array) -> Array:
        """The number of cells that have passed by each time, with the fraction of the current one."""
        return np.interp(times, self.edges, np.arange(self.edges.size))
