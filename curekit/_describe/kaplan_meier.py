"""The Kaplan–Meier estimate, with Greenwood's variance and intervals on the log(−log) scale."""

import math
from statistics import NormalDist

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Indices
from curekit._results.records import Interval, Landmark
from curekit._sample.risk import at_risk
from curekit._sample.sample import Sample

LEVEL = 0.95


@frozen(eq=False)
class KaplanMeier:
    """A row for time 0 and for each distinct time. The estimate holds from its row's time to the next."""

    time: Array
    at_risk: Indices
    events: Indices
    censored: Indices
    survival: Array
    lower: Array
    upper: Array
    """The interval is NaN once the estimate is 0."""

    def median(self) -> Interval:
        """The first times at which the estimate and its limits are ½ or less, or None."""

        def crossing(curve: Array) -> float | None:
            reached = curve <= 0.5 + 1e-12
            return float(self.time[reached.argmax()]) if reached.any() else None

        return Interval(*map(crossing, (self.survival, np.nan_to_num(self.lower), self.upper)))


@np.errstate(divide="ignore", invalid="ignore")
def kaplan_meier(sample: Sample) -> KaplanMeier:
    exit_time, entry = _observation(sample)
    time, row = np.unique(np.append(exit_time, 0.0), return_inverse=True)
    events, censored = (np.bincount(row[:-1][kind], minlength=time.size) for kind in (sample.event, ~sample.event))
    risk = at_risk(time, exit_time, entry)
    share = events / np.maximum(risk, 1)
    survival = np.cumprod(1 - share)
    variance = np.cumsum(np.where(events > 0, share / (risk - events), 0.0))
    power = np.exp(NormalDist().inv_cdf(0.5 + LEVEL / 2) * np.sqrt(variance) / -np.log(survival))
    return KaplanMeier(time, risk, events, censored, survival, survival**power, survival ** (1 / power))


def landmarks(sample: Sample, curve: KaplanMeier) -> tuple[Landmark, ...]:
    """The estimate and the number at risk at a few round times."""
    times = round_times(float(sample.point_time.max()))
    # Twelve steps of 1/12 must count as reaching 1, however they were rounded.
    rows = np.searchsorted(curve.time, times * (1 + 1e-12), side="right") - 1
    risk = at_risk(times, sample.point_time, sample.entry)
    events = curve.events.cumsum()
    return tuple(
        Landmark(time, int(count), int(events[row]), curve.survival[row], curve.lower[row], curve.upper[row])
        for time, count, row in zip(times, risk, rows, strict=True)
    )


def round_times(longest: float) -> Array:
    """Three to seven round, evenly spaced, positive times up to `longest`."""
    if longest <= 0:
        return np.empty(0)
    exponent = math.floor(math.log10(longest / 8))
    lead = next(lead for lead in (1, 2, 5, 10) if longest / (lead * 10.0**exponent) < 8)
    times = np.array([float(f"{lead * count}e{exponent}") for count in range(1, 8)])
    return times[times <= longest]


def _observation(sample: Sample) -> tuple[Array, Array | None]:
    """Exit and entry times. A rounded exit is known to have happened only once its interval has closed."""
    grid, entry = sample.grid, sample.entry
    if grid is None:
        return sample.time, entry
    closing = grid.interval(sample.time)[1]
    # An entry at a closing end must not slip into that interval through a rounding error.
    return closing, None if entry is None else np.minimum(entry * (1 + 1e-12), np.nextafter(closing, 0))
