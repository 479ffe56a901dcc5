"""Follow-up that may end before the event does. Every sample is of this kind, before any other."""

import numpy as np

from curekit._contract.arrays import Array, Flags
from curekit._data.kinds.base import Curve, Kind
from curekit._data.observations import Observations
from curekit._data.risk_sets import RiskSets, limits


class RightCensored(Kind):
    estimator = "Kaplan–Meier"

    def record(self, time: Array, event: Flags) -> tuple[Array, Flags]:
        if time.max() < np.inf:
            return time, event
        # With nobody censored in the sample, a cured subject would be followed for ever.
        endless = time == np.inf
        last = np.where(np.isfinite(time), time, 0).max(axis=-1, keepdims=True)
        return np.where(endless, last, time), event & ~endless

    @np.errstate(divide="ignore", invalid="ignore")
    def curve(self, seen: Observations) -> Curve:
        """Kaplan and Meier's, with Greenwood's variance, or with sampling weights a robust one."""
        sets = RiskSets.of(seen)
        events, censored = (sets.count(member).astype(np.intp) for member in (sets.seen.event, ~seen.event))
        risk = sets.seen.at_risk(sets.time)
        survival: Array
        if seen.weight is None:
            share = events / np.maximum(risk, 1)
            survival, variance = np.cumprod(1 - share), np.cumsum(np.where(events > 0, share / (risk - events), 0.0))
        else:
            survival, variance = sets.survival()
        return Curve(sets.time, risk, events, censored, survival, *limits(survival, np.sqrt(np.maximum(variance, 0))))
