"""The schemes by which replicates are censored, and what is then observed of them."""

import math

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags
from curekit._data.lookup import Lookup
from curekit._data.sample import Sample
from curekit._errors import InputError
from curekit._options.analysis import SCHEMES

AUTO, EXPONENTIAL, CONDITIONAL = SCHEMES
_LEVEL = 0.05  # at which `auto` tests for exponential censoring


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
        times += self.entry
        return times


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
