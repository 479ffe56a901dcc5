"""What the data say without a model: the median, the landmarks, each cause's incidence, and the hazard in bins."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Indices
from curekit._data.risk_sets import LEVEL, limits
from curekit._data.sample import Sample
from curekit._results.records import Interval, Landmark

_MOST_BINS = 30


@frozen(eq=False)
class Incidence:
    """The cumulative incidence of one competing cause, at rising times."""

    cause: str
    time: Array
    incidence: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, cause: str, time: Array, incidence: Array, relative_se: Array) -> "Incidence":
        lower, upper = np.where(incidence > 0, limits(incidence, relative_se), 0.0)
        return cls(cause, time, incidence, lower, upper)


def aalen_johansen(sample: Sample) -> Iterator[Incidence]:
    """Each competing cause's incidence at the times of the sample's curve."""
    if competing := sample.observation.competing:
        for label, (incidence, variance) in zip(competing.labels, sample.incidences, strict=True):
            yield Incidence.of(label, sample.curve.time, incidence, np.sqrt(variance) / incidence)


def median(sample: Sample) -> Interval:
    """The first times at which the estimate and its limits are ½ or less, or None."""
    curve = sample.curve
    if ends := median_between(sample):
        return Interval(float(np.interp(-0.5, -np.interp(ends, curve.time, curve.survival), ends)), None, None)
    lower = curve.lower if sample.seen.inspected else np.nan_to_num(curve.lower)
    reached = (each <= 0.5 + 1e-12 for each in (curve.survival, lower, curve.upper))
    return Interval(*(float(curve.time[each.argmax()]) if each.any() else None for each in reached))


def median_between(sample: Sample) -> tuple[float, float] | None:
    """The two visits, if all that is known is that the curve passes ½ between them."""
    curve = sample.curve
    row = int(np.argmax(curve.survival <= 0.5 + 1e-12))
    if sample.seen.inspected and row and curve.time[row - 1] < curve.time[row] * (1 - 1e-9):
        return float(curve.time[row - 1]), float(curve.time[row])
    return None


def landmark_rows(sample: Sample) -> Indices:
    """The curve's row at each landmark. Twelve steps of 1/12 must count as reaching 1, however they were rounded."""
    return np.searchsorted(sample.curve.time, round_times(sample.seen.last) * (1 + 1e-12), side="right") - 1


def landmarks(sample: Sample) -> tuple[Landmark, ...]:
    times, curve = round_times(sample.seen.last), sample.curve
    rows = landmark_rows(sample)
    events = np.searchsorted(np.sort(sample.seen.closing[sample.event]), times * (1 + 1e-12), side="right")
    found = []
    for time, count, so_far, row in zip(times, sample.seen.at_risk(times), events, rows, strict=True):
        mark = Landmark(time, int(count), int(so_far), curve.survival[row], curve.lower[row], curve.upper[row])
        level = float(np.interp(time, curve.time, curve.survival))
        if sample.seen.inspected and level < curve.survival[row] - 1e-9:
            mark = evolve(mark, survival=level, between=(curve.survival[row + 1], curve.survival[row]))
        found.append(mark)
    return tuple(found)


def round_times(longest: float) -> Array:
    """Three to seven round, evenly spaced, positive times up to `longest`."""
    if longest <= 0:
        return np.empty(0)
    exponent = math.floor(math.log10(longest / 8))
    lead = next(lead for lead in (1, 2, 5, 10) if longest / (lead * 10.0**exponent) < 8)
    times = np.array([float(f"{lead * count}e{exponent}") for count in range(1, 8)])
    return times[times <= longest]


@np.errstate(divide="ignore", invalid="ignore")
def binned_hazard(sample: Sample) -> dict[str, Any]:
    """Bins (start, end] with about equal numbers of events, and exact Poisson intervals.

    With sampling weights, an interval is that of as many equal events as would give the same relative variance.
    Between visits there is no time at risk to count, so the hazard is the non-parametric curve's, with no interval.
    """
    from scipy.special import gammaincinv

    seen, edges, tail = sample.seen, _edges(sample), (1 - LEVEL) / 2
    exposure = np.diff([seen.exposure(edge) for edge in edges])
    bins, weight = np.searchsorted(edges, sample.event_times), seen.weights[sample.event]
    events, total, squares = (np.bincount(bins, each, edges.size)[1:] for each in (None, weight, weight**2))
    size = np.where(events > 0, squares / total, 1.0)
    hazard, count = total / exposure, total / size
    lower = np.where(events > 0, gammaincinv(np.maximum(count, 1), tail), 0.0) * size / exposure
    upper = gammaincinv(count + 1, 1 - tail) * size / exposure
    if seen.inspected:
        hazard = -np.diff(np.log(np.interp(edges, sample.curve.time, sample.curve.survival))) / np.diff(edges)
        lower = upper = np.full(hazard.size, np.nan)
    columns = {"start": edges[:-1], "end": edges[1:], "events": events, "exposure": exposure}
    columns |= {"hazard": hazard, "lower": lower, "upper": upper}
    return {name: column[(exposure > 0) & np.isfinite(hazard)] for name, column in columns.items()}


def _edges(sample: Sample) -> Array:
    exits = sample.seen.closing
    event_times = np.sort(exits[sample.event])
    bins = min(int(np.sqrt(event_times.size / 2)) + 1, _MOST_BINS)
    if sample.seen.inspected:
        bins = int(np.cbrt(event_times.size / 2)) + 1  # as that curve converges
    first, last = sample.seen.origin, exits.max()
    inner = event_times[np.arange(1, bins) * event_times.size // bins - 1]
    if sample.heaps and sample.seen.exact and not sample.heaps.is_grid:
        # A bin that holds a heap without the empty time around it would show a spike.
        inner = np.minimum(sample.heaps.gap_after(inner), last)
    edges = np.unique([first, *inner[inner > first], last])
    # A plateau that is longer than the last bin's events gets a bin of its own, or it would hide them.
    if event_times.size and edges.size > 1 and last - event_times[-1] > event_times[-1] - edges[-2]:
        edges = np.unique([*edges, event_times[-1]])
    return edges
