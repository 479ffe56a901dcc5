"""Follow-up that may end before the event does. Every sample is of this kind, before any other."""

from statistics import NormalDist

import numpy as np
from attrs import evolve

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.kinds.base import Curve, Kind
from curekit._data.seen import Seen

LEVEL = 0.95
"""Of the intervals in a run."""


class RightCensored(Kind):
    def record(self, time: Array, event: Flags) -> tuple[Array, Flags]:
        if time.max() < np.inf:
            return time, event
        # With nobody censored in the sample, a cured subject would be followed for ever.
        endless = time == np.inf
        last = np.where(np.isfinite(time), time, 0).max(axis=-1, keepdims=True)
        return np.where(endless, last, time), event & ~endless

    @np.errstate(divide="ignore", invalid="ignore")
    def curve(self, seen: Seen) -> Curve:
        """Kaplan and Meier's, with Greenwood's variance and intervals on the log(−log) scale."""
        if not seen.exact:
            # An exit is known only once its interval has closed. An entry at such an end must not slip into that
            # interval through a rounding error.
            entry = np.minimum(seen.entry * (1 + 1e-12), np.nextafter(seen.closing, 0))
            seen = evolve(seen, opening=seen.closing, entry=entry, exact=True)
        time, row = np.unique(np.append(seen.exit, 0.0), return_inverse=True)
        events, censored = (np.bincount(row[:-1][kind], minlength=time.size) for kind in (seen.event, ~seen.event))
        risk = seen.at_risk(time)
        share: Array
        if seen.weight is None:
            share = events / np.maximum(risk, 1)
            variance = np.cumsum(np.where(events > 0, share / (risk - events), 0.0))
        else:
            share, variance = _weighted_steps(seen, time, row[:-1])
        survival = np.cumprod(1 - share)
        power = np.exp(NormalDist().inv_cdf(0.5 + LEVEL / 2) * np.sqrt(variance) / -np.log(survival))
        return Curve(time, risk, events, censored, survival, survival**power, survival ** (1 / power))


def _weighted_steps(seen: Seen, time: Array, exits: Indices) -> tuple[Array, Array]:
    """The share of the weight at risk that has the event at each time, and the variance of log survival by then.

    That is the sum of squares of the subjects' influences. A subject's is their weight times the sum, over the times
    at which they are at risk, of (their event − the share) / (the weight that survives that time).
    """
    weight, size = seen.weights, time.size
    entries = np.searchsorted(time, seen.entry, side="right") * (seen.entry > 0)

    def at_risk(values: Array) -> Array:
        """Summed from the end, so that a small risk set is not a difference of large sums."""
        return np.cumsum((np.bincount(exits + 1, values, size + 1) - np.bincount(entries, values, size + 1))[::-1])[
            -2::-1
        ]

    dying, risk = np.bincount(exits, weight * seen.event, size), at_risk(weight)
    share = np.where(dying > 0, np.where(dying < risk * (1 - 1e-12), dying / risk, 1.0), 0.0)
    jump = np.where(dying > 0, 1 / (risk * (1 - share)), 0.0)
    drift = np.cumsum(share * jump)
    before, square = np.append(0.0, drift)[entries], weight**2
    staying = [
        at_risk(values) - np.bincount(exits, values, size) for values in (square, square * before, square * before**2)
    ]
    gone = np.bincount(exits, square * (seen.event * jump[exits] - drift[exits] + before) ** 2, size).cumsum()
    return share, np.maximum(gone + staying[0] * drift**2 - 2 * staying[1] * drift + staying[2], 0)
