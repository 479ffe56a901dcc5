"""The visits of a replicate's subjects. A file holds two of each subject's at most, and a replicate needs them all.

Those two are kept. The others are found by walking forward, from the start or from the later of the two, in steps
like those that were seen to begin at about the same time. So a visit that came late is followed by a short gap if
visits keep to a calendar, and by an ordinary one if they come at random.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags
from curekit._data.lookup import Lookup
from curekit._data.observations import Observations

_NEIGHBOURS = 30  # intervals that lend their widths to a step
_WIDTHS = 64  # equally likely values that stand for those
_SHARINGS = 8  # of the events over their intervals. Many more would leave only spikes
_FEW = 0.1  # with no more of the events than this known to come after some visit, a subject has one inspection
_MOST_STARTS = 512  # times with widths of their own
_LONG_WALK, _RUN_UP = 40, 8  # after this many steps a walk skips ahead, to that many short of the event
_DIGITS = 1e9  # steps such as 0.1 are rounded, so that they add up to equal visits

Step = Callable[[np.random.Generator, Array], tuple[Array, Array]]
"""From some visits: the next ones, and how soon after those another can come."""


@frozen(eq=False)
class Visits:
    sample: Observations
    step: Step | None
    """How further visits are drawn, or None if the visits on record are all that there were."""
    exact: tuple[Array, Array] | None
    """Some times, and at each the share of events whose own time is recorded."""

    @classmethod
    def of(cls, sample: Observations, schedule: Array | None) -> "Visits":
        found = sample.event & ~sample.densities
        if schedule is not None:
            step: Step | None = partial(_scheduled, schedule)
        elif (sample.opening > sample.entry)[sample.event].mean() > _FEW:
            step = _Borrowed.of(sample.opening[found], sample.closing[found], sample.weights[found])
        else:
            step = None
        return cls(sample, step, _exact_shares(sample) if sample.densities.any() else None)

    def around(self, rng: np.random.Generator, lifetime: Array, last: Array) -> tuple[Array, Array]:
        """The visits on either side of each lifetime, (rows, subjects). After the `last`, the upper is infinite."""
        sample, found = self.sample, self.sample.event & ~self.sample.densities
        if self.step is None:
            first = np.where(found, sample.opening, sample.entry)
            passed = (lifetime > first).astype(np.intp) + (lifetime > sample.closing)
            visits: list[Any] = [sample.entry, first, sample.closing, np.inf]
            return np.choose(passed, visits), np.choose(passed + 1, visits)
        last = self._last(rng, last, found)
        first, second = np.where(found, sample.opening, 0.0), np.where(found, sample.closing, 0.0)
        early, late, unseen = lifetime <= first, lifetime > second, lifetime > last
        lower = np.where(unseen, last, np.maximum(np.where(late, second, first * ~early), sample.entry))
        upper = np.where(unseen, np.inf, np.where(late, last, np.where(early, first, second)))
        walking = (early | late) & ~unseen
        if self.exact:
            exact = ~unseen & (rng.random(lifetime.shape) < np.interp(lifetime, *self.exact))
            lower[exact] = upper[exact] = lifetime[exact]
            walking &= ~exact
        lower[walking], upper[walking] = self._walk(rng, lifetime[walking], lower[walking], upper[walking])
        return lower, upper

    def _last(self, rng: np.random.Generator, last: Array, found: Flags) -> Array:
        """A last visit that is drawn before the one that found the event, or too soon after it, is that one."""
        assert self.step
        recorded = self.sample.closing
        return np.where(found & (last < recorded + self.step(rng, recorded)[1]), recorded, last)

    def _walk(self, rng: np.random.Generator, lifetime: Array, start: Array, end: Array) -> tuple[Array, Array]:
        """The visits on either side of each lifetime, which lies between the visits `start` and `end`."""
        assert self.step
        lower, upper, active = start.copy(), end.copy(), np.arange(lifetime.size)
        steps = 0
        while active.size:
            if (steps := steps + 1) == _LONG_WALK:
                gap = np.median([self.step(rng, lifetime)[0] - lifetime for _ in range(_RUN_UP + 1)], axis=0)
                start = start + np.nan_to_num(np.maximum((lifetime - start) // gap - _RUN_UP, 0) * gap)
            following, soonest = self.step(rng, start)
            following = np.where(following + soonest > end * (1 + 1 / _DIGITS), end, following)
            short = following < lifetime
            going, there = np.flatnonzero(short), np.flatnonzero(~short)
            done = active[there]
            lower[done], upper[done] = start[there], following[there]
            active, lifetime, start, end = active[going], lifetime[going], following[going], end[going]
        return lower, upper


@frozen(eq=False)
class _Borrowed:
    """Steps as long as the intervals that opened nearest in time."""

    between: Lookup
    """The times halfway between those that have widths."""
    widths: Array
    """The rising widths of the intervals that are drawn from at each time, (times, _WIDTHS)."""
    grain: float

    @classmethod
    def of(cls, opening: Array, closing: Array, weight: Array) -> "_Borrowed":
        order = np.argsort(opening, kind="stable")
        opening, closing = opening[order], closing[order]
        width = closing - opening
        # An interval is on record because an event fell in it, so one that holds more events stands for fewer.
        chance = weight[order] / _events_within(opening, closing)
        starts = np.unique(np.quantile(opening, np.linspace(0, 1, _MOST_STARTS), method="nearest"))
        count, levels = min(_NEIGHBOURS, opening.size), (np.arange(_WIDTHS) + 0.5) / _WIDTHS
        widths = np.empty((starts.size, _WIDTHS))
        for row, start in enumerate(starts):
            middle = np.searchsorted(opening, start)
            reach = np.sort(np.abs(opening[max(middle - count, 0) : middle + count] - start))[count - 1]
            reach = reach * (1 + 1 / _DIGITS) * (np.count_nonzero(opening == start) < count / 3)
            near = slice(np.searchsorted(opening, start - reach), np.searchsorted(opening, start + reach, side="right"))
            widths[row] = np.quantile(width[near], levels, weights=chance[near], method="inverted_cdf")
        grain = 10.0 ** np.floor(np.log10(width.min())) / _DIGITS
        return cls(Lookup.of((starts[:-1] + starts[1:]) / 2), widths, float(grain))

    def __call__(self, rng: np.random.Generator, visits: Array) -> tuple[Array, Array]:
        row = self.between.count(visits) * _WIDTHS
        following = visits + self.widths.take(row + rng.integers(_WIDTHS, size=visits.size, dtype=np.uint8))
        return np.maximum(np.rint(following / self.grain) * self.grain, visits * (1 + 1e-12)), self.widths.take(row)


def _events_within(opening: Array, closing: Array) -> Array:
    """How many events each interval holds, by a few steps from an even spread towards Turnbull's estimate."""
    ends, place = np.unique([opening, closing], return_inverse=True)
    (first, last), mass = place.reshape(2, -1), np.diff(ends)
    for _ in range(_SHARINGS):
        cumulative = np.append(0.0, np.cumsum(mass))
        within = np.maximum(cumulative[last] - cumulative[first], 1e-12 * cumulative[-1])
        mass = (
            mass * np.cumsum(np.bincount(first, 1 / within, ends.size) - np.bincount(last, 1 / within, ends.size))[:-1]
        )
    return np.maximum(within, 1.0)


def _scheduled(schedule: Array, rng: np.random.Generator, visits: Array) -> tuple[Array, Array]:
    """A visit stands for the nearest one of the schedule, or for the start."""
    times = np.append(0.0, schedule)
    following = np.searchsorted((times[:-1] + times[1:]) / 2, visits) + 1
    gaps = np.diff(times)
    return np.append(times, np.inf)[following], gaps[np.minimum(following, gaps.size - 1)] / 2


def _exact_shares(sample: Observations) -> tuple[Array, Array]:
    order = np.argsort(sample.exit[sample.event], kind="stable")
    runs = np.array_split(order, max(order.size // _NEIGHBOURS, 1))
    times, exact = sample.exit[sample.event], sample.densities[sample.event]
    return np.array([times[run].mean() for run in runs]), np.array([exact[run].mean() for run in runs])
