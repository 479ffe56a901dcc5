"""The schemes by which replicates are censored, and what is then observed of them."""

import math
from typing import NamedTuple

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.lookup import Lookup
from curekit._data.sample import Sample
from curekit._errors import InputError
from curekit._options.analysis import SCHEMES

AUTO, EXPONENTIAL, CONDITIONAL = SCHEMES
_LEVEL = 0.05  # at which `auto` tests for exponential censoring
_TIMES = np.geomspace(1e-8, 30, 2**14)  # these stand for an exponential time with a mean of 1


class CensoringTimes(NamedTuple):
    """When the follow-up of some subjects ends in a replicate, as their numbers at each of some rising times."""

    time: Array
    kept: Array
    """Those whose follow-up always ends then."""
    joining: Array
    """Those who draw a time, and for whom this is the first that they can draw."""
    drawn: Array
    """Those who are expected to draw it."""

    def quantiles(self, levels: Array) -> Array:
        ended = np.cumsum(self.kept + self.drawn)
        return self.time[np.searchsorted(ended, levels * ended[-1])]

    def binned(self, edges: Array, endless: float) -> "CensoringTimes":
        """The same for each bin that these edges close, at its mean time. An infinite time becomes `endless`."""
        time, ending = np.where(self.time < np.inf, self.time, endless), self.kept + self.drawn
        possible = np.flatnonzero(ending > 0)
        first = possible[np.unique(np.searchsorted(edges, time[possible]), return_index=True)[1]]
        last = possible[np.searchsorted(possible, np.append(first[1:], time.size)) - 1]
        # Whoever joins where no follow-up can end belongs to the next bin.
        starts = np.append(0, last[:-1] + 1)
        kept, joining, drawn, total = (np.add.reduceat(each, starts) for each in (*self[1:], time * ending))
        return CensoringTimes(np.clip(total / (kept + drawn), time[first], time[last]), kept, joining, drawn)

    def hazard(self) -> Array:
        """The chance of drawing each time, for those who have joined and not drawn an earlier one."""
        waiting = np.cumsum(self.drawn[::-1])[::-1] - (self.joining.sum() - np.cumsum(self.joining))
        return np.append(np.minimum(self.drawn / np.maximum(waiting, 1e-9), 1)[:-1], 1.0)


@frozen(eq=False)
class Exponential:
    """Follow-up lasts an exponential time from entry."""

    name = EXPONENTIAL
    rate: float
    entry: Array
    unobserved: Flags
    """The subjects censored at time 0. They tell nothing, in the sample or in a replicate."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        times = rng.standard_exponential(shape) if self.rate else np.full(shape, np.inf)
        times /= self.rate or 1
        times[:, self.unobserved] = 0
        return times + self.entry if self.entry.any() else times

    def follow_up(self, subjects: Indices) -> CensoringTimes:
        """The follow-up of some subjects who all enter at time 0."""
        time = np.append(0.0, _TIMES / self.rate if self.rate else np.inf)
        kept, joining = np.zeros((2, time.size))
        kept[0] = np.count_nonzero(self.unobserved[subjects])
        joining[1] = subjects.size - kept[0]
        beyond = np.exp(-np.sqrt(_TIMES[:-1] * _TIMES[1:])) if self.rate else np.empty(0)
        return CensoringTimes(time, kept, joining, -joining[1] * np.diff(np.concatenate([[1, 1], beyond, [0]])))


@frozen(eq=False)
class Conditional:
    """The censored keep their times. The others draw one, given that it comes after their event."""

    name = CONDITIONAL
    time: Array
    event: Flags
    support: Array
    """The censoring times, then the largest observed time for the mass that is left."""
    cumulative: Lookup
    """The cumulative hazard at each censoring time, from the reverse Kaplan–Meier estimate or from Cox's model."""
    reached: Array
    """The same at each event time."""
    relative: Array | float
    """The multiple of that hazard which each subject with an event has."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        levels = self.reached + rng.standard_exponential((shape[0], self.reached.size)) / self.relative
        times = np.repeat(self.time[None], shape[0], axis=0)
        times[:, self.event] = self.support.take(self.cumulative.count(levels))
        return times

    def follow_up(self, subjects: Indices) -> CensoringTimes:
        """The follow-up of some subjects who have the same covariates."""
        event, size = self.event[subjects], self.support.size
        place = np.searchsorted(self.support[:-1], self.time[subjects[~event]])
        first = np.searchsorted(self.support[:-1], self.time[subjects[event]], side="right")
        kept, joining = (np.bincount(each, minlength=size).astype(float) for each in (place, first))
        relative = np.broadcast_to(self.relative, self.reached.size)[np.cumsum(self.event)[subjects[event][:1]] - 1]
        cumulative = (relative.item() if relative.size else 1.0) * np.append(0.0, self.cumulative.values)
        waiting = np.exp(np.logaddexp.accumulate(np.log(joining) + cumulative[:-1]) - cumulative[:-1])
        return CensoringTimes(self.support, kept, joining, -waiting * np.expm1(-np.diff(cumulative)))


Scheme = Exponential | Conditional


def choose_scheme(sample: Sample, name: str) -> str:
    """The scheme that `name` stands for on this sample."""
    for kind in sample.observation.kinds:
        if kind.scheme and name not in (AUTO, kind.scheme):
            raise InputError(f"With {kind.departure}, replicates need --censoring {kind.scheme}. Leave the option out.")
        name = kind.scheme or name
    if name != AUTO:
        return name
    p_value = exponentiality(sample)
    return CONDITIONAL if sample.censoring_risk or (p_value is not None and p_value <= _LEVEL) else EXPONENTIAL


def make_scheme(sample: Sample, name: str) -> Scheme:
    time, entry = sample.followed, sample.seen.entry
    if choose_scheme(sample, name) == EXPONENTIAL:
        censored = np.count_nonzero(~sample.event & (time > 0))
        return Exponential(censored / float(np.sum(time - entry)), entry, time == 0)
    times, counts = np.unique(time[~sample.event], return_counts=True)
    # An event comes before a censoring at the same time, so its subject is no longer at risk of that one.
    at_risk = time.size - np.searchsorted(np.sort(time), times, side="right") + counts
    at_risk -= sample.seen.yet_to_enter(times)
    # Where a risk set empties, a large finite step lets those who enter later still draw.
    cumulative = np.cumsum(-np.log(np.maximum(1 - counts / np.maximum(at_risk, 1), 1e-20)))
    relative: Array | float = 1.0
    if risk := sample.censoring_risk:
        cumulative, relative = risk.cumulative, risk.relative[sample.event]
    reached = np.append(0.0, cumulative)[np.searchsorted(times, time[sample.event], side="right")]
    support = np.append(times, max(time.max(), sample.time.max()))
    return Conditional(time, sample.event, support, Lookup.of(cumulative), reached, relative)


def exponentiality(sample: Sample) -> float | None:
    """The p-value of the likelihood-ratio test of a constant censoring hazard against a power of time.

    None if nobody is censored, or there is no choice of scheme.
    """
    if sample.observation.said("scheme"):
        return None
    duration = sample.followed - sample.seen.entry
    log_duration = np.log(duration[duration > 0] / duration.max())
    censored = ~sample.event[duration > 0]
    count, total = int(censored.sum()), float(log_duration[censored].sum())
    if not count:
        return None

    def profile(shape: float) -> tuple[float, float, float]:
        """The log-likelihood with the rate at its best, and its first two derivatives."""
        weights = np.exp(shape * log_duration)
        exposure = weights.sum()
        mean = weights @ log_duration / exposure
        variance = weights @ (log_duration - mean) ** 2 / exposure
        value = count * math.log(shape / exposure) + shape * total
        return value, count / shape + total - count * mean, -count / shape**2 - count * variance

    # The profile is concave. If everyone is censored at the last time, it rises for ever and p is near 0.
    shape = 1.0
    for _ in range(50):
        value, slope, curvature = profile(shape)
        if -slope * slope / curvature < 1e-12:
            break
        shape = max(shape - slope / curvature, shape / 4)
    return math.erfc(math.sqrt(max(value - profile(1.0)[0], 0.0)))
