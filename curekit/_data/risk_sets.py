"""Who is at risk at each distinct time, and the product-limit estimates that follow, with weights or causes.

Their variances are the sums of squares of the subjects' influences (the infinitesimal jackknife).
"""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.observations import Observations

LEVEL = 0.95
"""Of the intervals in a run."""


def at_closings(seen: Observations) -> Observations:
    """A rounded exit is known only once its interval has closed."""
    if seen.exact:
        return seen
    # An entry at such an end must not slip into that interval through a rounding error.
    entry = np.minimum(seen.entry * (1 + 1e-12), np.nextafter(seen.closing, 0))
    return evolve(seen, opening=seen.closing, entry=entry, exact=True)


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def limits(chance: Array, relative_se: Array) -> tuple[Array, Array]:
    """An interval on the log(−log) scale."""
    power = np.exp(NormalDist().inv_cdf(0.5 + LEVEL / 2) * relative_se / -np.log(chance))
    return chance**power, chance ** (1 / power)


class _Influence(NamedTuple):
    """A subject's influence by some time is their weight times: their `jump` once they have left, less the rise in
    `drift` while they were at risk."""

    jump: Array
    drift: Array

    def __add__(self, other: Any) -> "_Influence":
        return _Influence(self.jump + other.jump, self.drift + other.drift)


@frozen(eq=False)
class RiskSets:
    seen: Observations
    time: Array
    """0 and each distinct exit."""
    exits: Indices
    entries: Indices
    """Each subject's last and first row."""

    @classmethod
    def of(cls, seen: Observations) -> "RiskSets":
        """Events before the origin do not count, so the estimates are conditional on survival to it."""
        if seen.origin > 0:
            seen = evolve(seen, event=seen.event & (seen.closing > seen.origin))
        seen = at_closings(seen)
        time, row = np.unique(np.append(seen.exit, 0.0), return_inverse=True)
        return cls(seen, time, row[:-1], np.searchsorted(time, seen.entry, side="right") * (seen.entry > 0))

    def count(self, member: Flags | Array) -> Any:
        """The sum over those who leave at each time."""
        return np.bincount(self.exits, member, self.time.size)

    @np.errstate(divide="ignore", invalid="ignore")
    def survival(self) -> tuple[Array, Array]:
        """The estimate, and the variance of its log."""
        share, risk = self._share(self.seen.event)
        influence = self._influence(self.seen.event, np.where(share > 0, 1 / (risk * (1 - share)), 0.0))
        return np.cumprod(1 - share), self._covariance(influence, influence)

    @np.errstate(divide="ignore", invalid="ignore")
    def incidence(self, member: Flags) -> tuple[Array, Array]:
        """Aalen and Johansen's estimate for the events of the members, and its variance."""
        event = self.seen.event
        member = member & event
        (own, risk), (share, _) = self._share(member), self._share(event)
        before = np.cumprod(np.append(1.0, 1 - share[:-1]))
        incidence = np.cumsum(before * own)
        # Any event lowers what is still to come. After the last subject has gone, nothing is.
        lowering = np.where((share > 0) & (share < 1), 1 / (risk * (1 - share)), 0.0)
        fixed = self._influence(member, np.where(own > 0, before / risk, 0.0)) + self._influence(
            event, incidence * lowering
        )
        growing = self._influence(event, lowering)
        variance = self._covariance(fixed, fixed) - 2 * incidence * self._covariance(fixed, growing)
        return incidence, np.maximum(variance + incidence**2 * self._covariance(growing, growing), 0)

    def _at_risk(self, values: Array) -> Array:
        """Summed from the end, so that a small risk set is not a difference of large sums."""
        size = self.time.size + 1
        changes = np.bincount(self.exits + 1, values, size) - np.bincount(self.entries, values, size)
        return np.cumsum(changes[::-1])[-2::-1]

    def _share(self, member: Flags) -> tuple[Array, Array]:
        """The share of the weight at risk that leaves as members at each time, and that weight."""
        leaving, risk = self.count(self.seen.weights * member), self._at_risk(self.seen.weights)
        return np.where(leaving > 0, np.where(leaving < risk * (1 - 1e-12), leaving / risk, 1.0), 0.0), risk

    def _influence(self, member: Flags, size: Array) -> _Influence:
        """Each subject's influence on the sum over times of `size` × the weight at risk × the members' share."""
        return _Influence(np.where(member, size[self.exits], 0.0), np.cumsum(self._share(member)[0] * size))

    def _covariance(self, one: _Influence, other: _Influence) -> Array:
        square = self.seen.variance_weights**2
        a, b = (np.append(0.0, each.drift)[self.entries] for each in (one, other))
        n, sum_a, sum_b, sum_ab = (
            self._at_risk(square * each) - self.count(square * each) for each in (1, a, b, a * b)
        )
        gone = square * (one.jump - one.drift[self.exits] + a) * (other.jump - other.drift[self.exits] + b)
        staying = n * one.drift * other.drift - sum_a * other.drift - sum_b * one.drift + sum_ab
        return self.count(gone).cumsum() + staying
