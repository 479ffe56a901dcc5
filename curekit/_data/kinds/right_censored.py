"""Follow-up that may end before the event does. Every sample is of this kind, before any other."""

from statistics import NormalDist

import numpy as np
from attrs import evolve

from curekit._contract.arrays import Array, Flags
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
        share = events / np.maximum(risk, 1)
        survival = np.cumprod(1 - share)
        variance = np.cumsum(np.where(events > 0, share / (risk - events), 0.0))
        power = np.exp(NormalDist().inv_cdf(0.5 + LEVEL / 2) * np.sqrt(variance) / -np.log(survival))
        return Curve(time, risk, events, censored, survival, survival**power, survival ** (1 / power))
