"""Replicates of a large sample as counts of a few hundred records, which cost about the same at any size.

Subjects with the same covariates form a stratum, and each stratum's time is cut into bins. Follow-up that ends in a
bin is taken to end at the bin's mean. An event between two such ends falls on one of that gap's two Gauss points, with
equal chances. So a replicate is an exact censored experiment, in which only the events' times are a quadrature.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

from curekit._bootstrap.censoring import CensoringTimes
from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.observations import Observations
from curekit._data.sample import Sample
from curekit._errors import PluginError
from curekit._fit.observed import Fit
from curekit._model.population import Population
from curekit._results.run import Columns, concatenate

_FEWEST_SUBJECTS, _FEWEST_EVENTS = 1000, 50  # the events are those of each cause
_SUBJECTS_PER_CELL = 3  # with fewer, counts save no time
# The bins for each fourth root of n. Their error falls as their number squared, so it keeps pace with a standard error.
_EVENT_BINS, _CENSORING_BINS = 4.0, 1.5
_RARE = 0.02  # towards either end, each bin holds a quarter of the last one's subjects, until so few are expected
_NO_EVENTS, _NO_CHANCE = 1e-3, 1e-12  # a slice that expects fewer events is left out, if anyone is censored
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_FINE_STEP = 0.04  # a step of rounding that holds less than this times √n of the events needs no cell of its own
# A kink shows as a fourth difference of the log-density, on an even grid of log times, that stands out from its
# neighbours. Its size is about the grid's step times the change in slope.
_PROBES, _APART, _KINK, _STANDS_OUT = 1024, 5, 1e-4, 30.0

Lifetimes = Mapping[int, tuple[float, Population]]
"""For each cause, or for the cause 0 if there are none: its share of a stratum, and its distribution of times."""


class _Stratum(NamedTuple):
    """What is drawn of one stratum. Its follow-up has one entry for each bin."""

    follow_up: CensoringTimes
    chance: Array
    """The chance of each slice of the lifetime's distribution, in the order of time."""
    gap: Indices
    """For each slice, the first bin whose follow-up is long enough to see it."""
    column: Indices
    """The record of each slice, and then that of each bin's censored subjects."""

    def draw(self, rng: np.random.Generator, rows: int) -> Indices:
        """The number of subjects in each entry of `column`, (entries, rows)."""
        bins = self.follow_up
        by_then = np.minimum(np.cumsum(np.bincount(self.gap, self.chance, bins.time.size)), 1)
        if not (bins.kept.any() or bins.joining[1:].any()):  # all subjects have the same chances
            ends = bins.drawn / bins.drawn.sum()
            chances = np.append(self.chance * np.cumsum(ends[::-1])[::-1][self.gap], ends * (1 - by_then))
            return rng.multinomial(int(bins.joining[0]), chances / chances.sum(), rows).T
        ending, waiting = np.empty((bins.time.size, rows), np.int64), np.zeros(rows, np.int64)
        for j, hazard in enumerate(bins.hazard()):
            waiting += int(bins.joining[j])
            waiting -= (leaving := rng.binomial(waiting, hazard))
            ending[j] = int(bins.kept[j]) + leaving
        events = rng.binomial(ending, by_then[:, None])
        # Backwards in time, each slice takes its share of those whose event is known to be no later than it.
        slices, earlier, unplaced = np.empty((self.gap.size, rows), np.int64), np.zeros(rows, np.int64), len(events)
        for k, share in reversed(list(enumerate(self.chance / np.cumsum(self.chance)))):
            earlier += events[self.gap[k] : unplaced].sum(axis=0)
            slices[k], unplaced = rng.binomial(earlier, share), self.gap[k]
            earlier -= slices[k]
        return np.concatenate([slices, ending - events])


@frozen(eq=False)
class ReplicateCells:
    """The records that a replicate under one null can have, and how to draw their counts."""

    seen: Observations
    strata: list[_Stratum]

    @property
    def size(self) -> int:
        return self.seen.event.size

    def draw(self, rng: np.random.Generator, rows: int) -> Array:
        """The number of subjects with each record, (rows, records)."""
        counts = np.zeros((self.size, rows))
        for stratum in self.strata:
            for record, drawn in zip(stratum.column, stratum.draw(rng, rows), strict=True):
                counts[record] += drawn
        return counts.T


def countable_strata(sample: Sample) -> list[Indices] | None:
    """The subjects of each stratum. It is None if the sample is small, or if its subjects differ in too many ways."""
    seen, frame = sample.seen, sample.covariates
    events = sample.events if seen.cause is None else np.bincount(seen.cause)[1:].min()
    if sample.n < _FEWEST_SUBJECTS or events < _FEWEST_EVENTS or sample.observation.steps(seen, 0.0) is None:
        return None
    if frame is None or frame.empty:
        return [np.arange(sample.n)]
    groups = frame.groupby(list(frame.columns), observed=True, sort=False)
    if groups.ngroups * _SUBJECTS_PER_CELL * _EVENT_BINS * sample.n**0.25 > sample.n:
        return None
    return sorted((np.asarray(each) for each in groups.indices.values()), key=lambda members: members[0])


def make_cells(sample: Sample, strata: Mapping[int, CensoringTimes], null: Fit, jumps: Array) -> ReplicateCells | None:
    """The cells of the strata, each of which is known by one of its subjects. It is None if they would be too many.

    `jumps` are the times at which any of the fits has a jump or a kink.
    """
    drawn, records, first = [], [], 0
    for subject, follow_up in strata.items():
        lifetimes = _lifetimes(sample, null, subject)
        bins, edges = _bins_and_gaps(sample, lifetimes, follow_up, jumps)
        slices = _slices(lifetimes, edges, _NO_CHANCE if sample.event.all() else _NO_EVENTS / sample.n)
        gap = np.searchsorted(bins.time, np.asarray(slices["end"]))
        time, event = np.append(slices["time"], bins.time), np.arange(gap.size + bins.time.size) < gap.size
        own: Columns = sample.observation.recorded_as(sample.seen, time, event)
        own |= {"event": event, "cause": np.pad(slices["cause"], (0, bins.time.size))}
        _, distinct, column = np.unique(np.column_stack([*own.values()]), True, True, axis=0)
        column = column.ravel()  # NumPy 2.0.0 gives it a second axis
        # Slices of one gap that leave the same record need only one draw.
        _, one, merged = np.unique(gap * distinct.size + column[: gap.size], return_index=True, return_inverse=True)
        column = np.append(column[one], column[gap.size :]) + first
        drawn.append(_Stratum(bins, np.bincount(merged, slices["chance"]).astype(float), gap[one], column))
        own["subject"] = np.full(time.size, subject)
        records.append({name: values[distinct] for name, values in own.items()})
        first += distinct.size
    columns = concatenate(records)
    if first * _SUBJECTS_PER_CELL > sample.n or not np.isfinite(columns["time"]).all():
        return None
    subjects = columns.pop("subject")
    return ReplicateCells(evolve(sample.observation.see(**columns), subjects=subjects), drawn)


def _lifetimes(sample: Sample, fit: Fit, subject: int) -> Lifetimes:
    point, competing = fit.point[:, 0], sample.observation.competing
    population = fit.model.of_subjects(np.array([subject])).population(point)
    if competing is None:
        return {0: (1.0, population)}
    causes = population.by_cause()
    return {cause: (np.exp(causes[cause - 1][0]).item(), causes[cause - 1][1]) for cause in competing.order}


def _levels(bins: float, n: int) -> Array:
    """Chebyshev points between 0 and 1, with further ones towards each end."""
    count = int(bins * n**0.25)
    body = np.sin(np.pi / 2 * np.arange(1, count) / count) ** 2
    tail = body[0] / 4.0 ** np.arange(1, np.log(body[0] * n / _RARE) / np.log(4) + 1)
    return np.concatenate([tail[::-1], body, 1 - tail])


def _bins_and_gaps(
    sample: Sample, lifetimes: Lifetimes, follow_up: CensoringTimes, jumps: Array
) -> tuple[CensoringTimes, Array]:
    """One stratum's follow-up in bins, and the edges of the gaps in which its events fall."""
    last, levels = follow_up.time[-1:], _levels(_EVENT_BINS, sample.n)
    if np.isinf(last):  # nobody is censored, so follow-up is taken to end once every event has come
        levels = np.append(levels, 1 - _NO_CHANCE)
    quantiles = [own.time_at(np.log1p(levels * np.expm1(own.log_survival(last)))) for _, own in lifetimes.values()]
    edges = np.unique(np.concatenate([[0.0], *quantiles, follow_up.quantiles(_levels(_CENSORING_BINS, sample.n))]))
    horizon = edges[np.isfinite(edges)].max()
    steps = _steps(sample, lifetimes, horizon)
    bins = follow_up.binned(np.union1d(edges, steps), horizon)
    # A bin in which some follow-up ends gives its mean as an edge, in place of its own.
    empty = np.diff(np.searchsorted(bins.time, edges, side="right")) == 0
    edges = np.unique(np.concatenate([[0.0], bins.time, edges[1:][empty], steps, jumps]))
    return bins, edges[edges <= bins.time[-1]]


def _slices(lifetimes: Lifetimes, edges: Array, least: float) -> Columns:
    """Two slices of each gap for each cause, with their `chance`, `time` and `cause`, and the `end` of their gap."""
    parts = []
    for cause, (share, own) in lifetimes.items():
        log_s = own.log_survival(edges)
        fall = -np.expm1(np.diff(log_s))
        chance = share * np.exp(log_s[:-1]) * fall / 2
        gaps = np.flatnonzero(chance > least)
        times = own.time_at(log_s[gaps] + np.log1p(-_GAUSS[:, None] * fall[gaps]))
        for time in np.clip(times, np.nextafter(edges[gaps], np.inf), edges[gaps + 1]):
            parts.append(
                {"chance": chance[gaps], "time": time, "cause": np.full(gaps.size, cause), "end": edges[gaps + 1]}
            )
    return concatenate(parts)


def _steps(sample: Sample, lifetimes: Lifetimes, until: float) -> Array:
    """The times at which a record changes, where that matters to the counts."""
    steps = sample.observation.steps(sample.seen, until)
    assert steps is not None
    if sample.seen.inspected or not steps.size:
        return steps
    to_come = sum(share * np.exp(own.log_survival(np.append(0.0, steps))) for share, own in lifetimes.values())
    heavy = -np.diff(to_come) > _FINE_STEP / np.sqrt(sample.n)
    return steps[heavy | np.append(heavy[1:], False)]


def known_jumps(sample: Sample, subjects: list[int], fits: Mapping[str, Fit]) -> Array | None:
    """The times at which the fits' settings allow a jump or a kink. It is None if one of them has another.

    Quadrature cannot follow that one, since it may move with the estimates.
    """
    jumps = np.unique(np.concatenate([fit.model.breaks / fit.model.factor for fit in fits.values()]))
    first, last = np.quantile(sample.event_times, [0.001, 0.999])
    times = np.geomspace(first, last, _PROBES)
    crossed = np.searchsorted(jumps, times[4:] * 1.0001) > np.searchsorted(jumps, times[:-4] * 0.9999)
    try:
        kinks = [each for fit in fits.values() for subject in subjects for each in _kinks(sample, fit, subject, times)]
    except PluginError:
        return None  # single subjects tell which replicates that spoils
    return None if (np.array(kinks) & ~crossed).any() else jumps


def _kinks(sample: Sample, fit: Fit, subject: int, times: Array) -> Iterator[Flags]:
    for _, own in _lifetimes(sample, fit, subject).values():
        rough = np.abs(np.diff(own.log_density(times), 4))
        around = np.pad(rough, _APART, mode="reflect")
        yield ~(rough < np.maximum(_KINK, _STANDS_OUT * np.minimum(around[: -2 * _APART], around[2 * _APART :])))
