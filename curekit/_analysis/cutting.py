"""Cutting follow-up short: where to cut, and what would have been known of each subject by then."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from curekit._contract.arrays import Array
from curekit._data.sample import Sample
from curekit._reading.dataset import Group

FEWEST_EVENTS = 10
_SHARES = (0.25, 0.5, 0.75)  # of the scored time, at which the usual cuts lie
_ENOUGH_AT_RISK = 25


def usual_time(samples: Sequence[Sample]) -> float:
    """The time until which every sample keeps a tenth of its subjects at risk, and 25 or a third of them."""
    ends = []
    for sample in samples:
        times = np.quantile(sample.seen.exit, np.linspace(0, 1, 101), method="lower")
        at_risk = np.array([effective_at_risk(sample, time) for time in times])
        most = at_risk.max()
        is_thin = (at_risk < max(most / 10, min(_ENOUGH_AT_RISK, most / 3))) & (times > times[at_risk.argmax()])
        ends.append(times[np.argmax(np.append(is_thin, True)) - 1])
    return _rounded(min(ends))


def effective_at_risk(sample: Sample, time: float) -> float:
    """How many equal subjects those at risk are worth. In net survival, a few who are very old can outweigh all."""
    seen, weight = sample.seen, sample.seen.weights
    for kind in sample.observation.kinds:
        weight = weight * np.exp(kind.other_hazard(np.minimum(seen.exit, time)))  # type: ignore[arg-type]
    weight = weight[(seen.entry < time) & (seen.exit >= time * (1 - 1e-12))]
    return float(weight.sum() ** 2 / (weight @ weight)) if weight.size else 0.0


def usual_cuts(samples: Sequence[Sample], time: float) -> list[float]:
    origin = max(sample.seen.origin for sample in samples)
    return sorted({_rounded(origin + share * (time - origin)) for share in _SHARES})


def _rounded(time: float, digits: int = 2, way: str = ROUND_FLOOR) -> float:
    return float(Context(digits, way).create_decimal(f"{time:.13g}"))


def why_not(sample: Sample, cut: float, time: float) -> str | None:
    """Why the sample cannot be cut there and scored at that time, with the way out. None if it can."""
    seen = sample.seen
    closings = np.sort(seen.closing[seen.event & (seen.closing > seen.origin)])
    if closings.size < FEWEST_EVENTS:
        return f"There are only {closings.size} events, and a cut needs {FEWEST_EVENTS} before it. Use more subjects."
    if cut >= seen.last:
        return f"The data end at {seen.last:g}, so none is left after the cut at {cut:g}. Give earlier --cuts."
    if time > seen.last * (1 + 1e-12):
        return f"The data end at {seen.last:g}, so nothing was seen at {time:g}. Give an earlier --at."
    if cut >= time:
        way_out = f"Give earlier --cuts, or a later --at up to {_rounded(seen.last, 4):g}."
        return f"The cut at {cut:g} is not before {time:g}, where the projections are scored. {way_out}"
    known = np.searchsorted(closings, cut * (1 + 1e-12), side="right")
    if known < FEWEST_EVENTS:
        way_out = f"Give --cuts from {_rounded(closings[FEWEST_EVENTS - 1], 4, ROUND_CEILING):g} on."
        return f"The cut at {cut:g} leaves too few events: {known}, where {FEWEST_EVENTS} are needed. {way_out}"
    if np.sum(seen.event & (seen.opening < cut) & (seen.closing > cut * (1 + 1e-12))) > known:
        return f"More events may lie on either side of {cut:g} than are known to come before it. Give later --cuts."
    return None


@np.errstate(invalid="ignore")
def cut_short(group: Group, sample: Sample, cut: float) -> Group:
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
    covariates = None
    if sample.covariates is not None and group.covariates is not None:
        covariates = sample.covariates[kept].astype(group.covariates.dtypes)  # a factor keeps its reference level
    columns = {name: each[kept] for name, each in columns.items()}
    return Group(group.label, time[kept], event[kept], columns, covariates, np.flatnonzero(kept))


def observed_survival(sample: Sample, times: Array, column: str = "survival") -> Array:
    """The non-parametric curve or one of its limits. It falls evenly between two visits, or within a rounded step."""
    seen, curve = sample.seen, sample.curve

    def steps(at: Array) -> Array:
        return getattr(curve, column)[np.searchsorted(curve.time, at * (1 + 1e-12), side="right") - 1]

    if seen.exact:
        return steps(times)
    knots = curve.time if seen.inspected else np.union1d(seen.opening, seen.closing)
    return np.interp(times, knots, steps(knots))
