"""Cutting follow-up short: where to cut, and what would have been known of each subject by then."""

import math
from collections.abc import Sequence

import numpy as np

from curekit._contract.arrays import Array
from curekit._data.sample import Sample
from curekit._reading.dataset import Group

FEWEST_EVENTS = 10
_SHARES = (0.25, 0.5, 0.75)  # of the scored time, at which the usual cuts lie
_ENOUGH_AT_RISK = 25


def usual_time(samples: Sequence[Sample]) -> float:
    """The last time at which every sample has a tenth of its subjects at risk, and 25 or a third of them."""
    ends = []
    for sample in samples:
        at_risk = sample.seen.at_risk(sample.seen.exit)
        most = at_risk.max()
        ends.append(sample.seen.exit[at_risk >= max(most / 10, min(_ENOUGH_AT_RISK, most / 3))].max())
    return _rounded_down(min(ends))


def usual_cuts(samples: Sequence[Sample], time: float) -> list[float]:
    origin = max(sample.seen.origin for sample in samples)
    return sorted({_rounded_down(origin + share * (time - origin)) for share in _SHARES})


def _rounded_down(time: float) -> float:
    """To two significant digits."""
    exponent = math.floor(math.log10(time)) - 1
    return float(f"{math.floor(time / 10.0**exponent * (1 + 1e-12))}e{exponent}")


def why_not(sample: Sample, cut: float, time: float) -> str | None:
    """Why the sample cannot be cut there and scored at that time, with the way out. None if it can."""
    seen = sample.seen
    closings = np.sort(seen.closing[seen.event & (seen.closing > seen.origin)])
    if closings.size < FEWEST_EVENTS:
        return f"There are only {closings.size} events, and a cut needs {FEWEST_EVENTS} before it. Use more subjects."
    if cut >= seen.last:
        return f"The data end at {seen.last:g}, so none is left after the cut at {cut:g}. Give earlier --cuts."
    if time > seen.last:
        return f"The data end at {seen.last:g}, so nothing was seen at {time:g}. Give an earlier --at."
    if cut >= time:
        way_out = f"Give earlier --cuts, or a later --at up to {seen.last:g}."
        return f"The cut at {cut:g} is not before {time:g}, where the projections are scored. {way_out}"
    known = np.searchsorted(closings, cut * (1 + 1e-12), side="right")
    if known < FEWEST_EVENTS:
        way_out = f"Give --cuts from {closings[FEWEST_EVENTS - 1]:.10g} on."
        return f"The cut at {cut:g} leaves too few events: {known}, where {FEWEST_EVENTS} are needed. {way_out}"
    if np.sum(seen.event & (seen.opening < cut) & (seen.closing > cut * (1 + 1e-12))) > known:
        return f"More events may lie on either side of {cut:g} than are known to come before it. Give later --cuts."
    return None


@np.errstate(invalid="ignore")
def cut_short(label: str | None, sample: Sample, cut: float) -> Group:
    """The subjects who had entered by the cut, with everyone who was still at risk censored there.

    An event's interval may span the cut. To censor such subjects at their last visit would hide their events while
    others' survival counted. So they are seen once more, at the cut, and as many have had the event by then as the
    observed curve says. Rounded times become intervals, since no rounded record can end just at the cut.
    """
    seen, (lower, upper) = sample.seen, sample.seen.bounds()
    event, spans = upper <= cut, seen.event & (lower < cut) & (upper > cut)
    ends = np.broadcast_arrays(lower[spans], cut, upper[spans])
    before, at_cut, after = observed_survival(sample, np.array(ends))
    chance = np.where(before > after, (before - at_cut) / (before - after), (cut - ends[0]) / (ends[2] - ends[0]))
    event[spans] = np.diff(np.rint(np.cumsum(chance)), prepend=0) > 0

    time = np.minimum(np.where(event, upper, np.where(seen.event, cut, lower)), cut)
    columns = sample.observation.columns() | ({} if seen.exact else {"lower": np.where(event, lower, time)})
    if "cause" in columns:
        columns["cause"] = columns["cause"] * event
    kept = seen.entry < cut
    covariates = None if sample.covariates is None else sample.covariates[kept]
    return Group(label, time[kept], event[kept], {name: each[kept] for name, each in columns.items()}, covariates)


def observed_survival(sample: Sample, times: Array, column: str = "survival") -> Array:
    """The non-parametric curve or one of its limits. It falls evenly between two visits, or within a rounded step."""
    seen, curve = sample.seen, sample.curve

    def steps(at: Array) -> Array:
        return getattr(curve, column)[np.searchsorted(curve.time, at * (1 + 1e-12), side="right") - 1]

    if seen.exact:
        return steps(times)
    knots = curve.time if seen.inspected else np.union1d(seen.opening, seen.closing)
    return np.interp(times, knots, steps(knots))
