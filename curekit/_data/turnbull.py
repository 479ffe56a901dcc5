"""Turnbull's estimate: the survival curve of highest likelihood when events are known only to lie in intervals.

The curve can fall only within the innermost intervals, each of which runs from some opening to the very next closing
or entry (Frydman 1994). In the cumulative hazard H after each of those, the log-likelihood is concave, delayed entry
included: an event adds log(1 − exp(H(opening) − H(closing))), and everyone adds H(entry) − H(opening). It is
maximised by turns of the self-consistency step and the iterative convex minorant (Wellner and Zhan 1997).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Indices
from curekit._data.kinds.base import Curve
from curekit._data.observations import Observations

_MOST_TURNS = 2000
_NO_GAIN = 1e-10  # for each subject, in log-likelihood
_CERTAIN = 40.0  # a rise in H that leaves nobody
_NO_MASS = 1e-7


@np.errstate(all="ignore")
def turnbull(seen: Observations) -> Curve:
    """It has rows at both ends of each fall. When within them the curve falls, the data do not say."""
    # An exact time is an interval too narrow to hold any other end.
    opening = np.where(seen.densities, np.nextafter(seen.closing, 0), seen.opening)
    openings, closings = (
        np.unique(opening),
        np.union1d(seen.closing[seen.event], seen.entry[seen.entry > opening.min()]),
    )
    before, first = np.unique(np.searchsorted(openings, closings) - 1, return_index=True)
    starts, ends = openings[before], closings[first]
    cells = [np.searchsorted(ends, times, side="right") for times in (seen.entry, opening, seen.closing)]
    hazard = _Likelihood.of(cells, seen, ends.size).maximum() if ends.size else np.zeros(1)
    survival = np.exp(np.minimum(hazard[np.searchsorted(ends, seen.origin, side="right")] - hazard, 0))
    survival[survival < _NO_MASS] = 0
    falls = -np.diff(survival) > _NO_MASS
    time = np.unique([0.0, *np.maximum(starts[falls], seen.origin), *ends[falls], seen.last])
    level, risk = survival[np.searchsorted(ends, time, side="right")], seen.at_risk(time)
    censored = np.bincount(np.searchsorted(time, seen.closing[~seen.event]), minlength=time.size)
    events = np.bincount(np.searchsorted(time, seen.closing[seen.event]), minlength=time.size)
    return Curve(time, risk, events, censored, level, *np.full((2, time.size), np.nan))


@frozen(eq=False)
class _Likelihood:
    """The likelihood of the cumulative hazard H, (innermost intervals + 1,), which is 0 before the first."""

    opening: Indices
    closing: Indices
    weight: Array
    """The weight of the events in each distinct interval."""
    linear: Array
    """What the terms that are linear in H multiply each of its values by."""

    @classmethod
    def of(cls, cells: Sequence[Indices], seen: Observations, count: int) -> "_Likelihood":
        (entry, opening, closing), weight, size = cells, seen.weights, count + 1
        pairs, which = np.unique((opening * size + closing)[seen.event], return_inverse=True)
        linear: Any = np.bincount(entry, weight, size) - np.bincount(opening, weight, size)
        return cls(pairs // size, pairs % size, np.bincount(which, weight[seen.event]).astype(float), linear)

    def value(self, hazard: Array) -> float:
        return float(self.linear @ hazard + self.weight @ np.log(-np.expm1(self._log_ratio(hazard))))

    def maximum(self) -> Array:
        size = self.linear.size
        hazard = -np.log1p(-np.arange(size) / size)
        value = self.value(hazard)
        for _ in range(_MOST_TURNS):
            hazard = self._convex_minorant(self._self_consistent(hazard))
            gain = -value + (value := self.value(hazard))
            if gain < _NO_GAIN * self.weight.sum():
                break
        return hazard

    def _log_ratio(self, hazard: Array) -> Array:
        return hazard[self.opening] - hazard[self.closing]

    def _spread(self, at_opening: Array, at_closing: Array) -> Any:
        size = self.linear.size
        return np.bincount(self.opening, at_opening, size) + np.bincount(self.closing, at_closing, size)

    def _self_consistent(self, hazard: Array) -> Array:
        """Each event is shared out over its interval as the curve says, and the product-limit estimate is taken."""
        log_ratio, rises = self._log_ratio(hazard), np.diff(hazard)
        inside = self.weight / -np.expm1(log_ratio)
        # Relative to the survival at each innermost interval's start. The cap keeps that within the floats.
        level = np.exp(-np.minimum(hazard, 500))
        scaled = inside / level[self.opening]
        covering = np.cumsum(self._spread(-scaled, scaled)[::-1])[-2::-1] * level[:-1]
        tails = inside * np.exp(log_ratio)
        undecided = covering - np.cumsum(self._spread(tails, -tails))[:-1]
        events, outlived = covering * -np.expm1(-rises), np.cumsum(self.linear)[:-1]
        proposal = np.minimum(-np.log1p(-np.clip(events / (outlived + undecided), 0, 1)), _CERTAIN)
        proposal = np.append(0.0, np.cumsum(np.nan_to_num(proposal)))
        return proposal if self.value(proposal) >= self.value(hazard) else hazard

    def _convex_minorant(self, hazard: Array) -> Array:
        """A Newton step with the Hessian's diagonal, made to rise, and halved until it gains."""
        from scipy.optimize import isotonic_regression

        odds = 1 / np.expm1(-self._log_ratio(hazard))
        slope = self.weight * odds
        bend = slope * (1 + odds)
        gradient, curvature = self.linear + self._spread(-slope, slope), self._spread(bend, bend) + 1e-9
        target = isotonic_regression((hazard + gradient / curvature)[1:], weights=curvature[1:]).x
        move, value = np.append(0.0, np.maximum(target, 0)) - hazard, self.value(hazard)
        trials = (hazard + move / 2**halvings for halvings in range(30))
        return next((trial for trial in trials if self.value(trial) >= value), hazard)
