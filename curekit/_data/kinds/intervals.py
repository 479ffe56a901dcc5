"""Events that are found at visits, so that each is known to lie between two of them."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from attrs import evolve, field, frozen

from curekit._contract.arrays import Array, Flags
from curekit._data.kinds.base import Columns, Curve, Kind, Words
from curekit._data.observations import Observations
from curekit._data.turnbull import turnbull
from curekit._data.visits import Visits


def has_intervals(columns: Columns) -> bool:
    """Whether any event lies in an interval. If none does, the times are exact, however they were given."""
    return "lower" in columns and bool((columns["lower"] < columns["time"]).any())


@frozen(eq=False)
class Intervals(Kind):
    """An event lies after `lower` and no later than the recorded time, or at it if they are equal.

    A censored subject's time is their last visit.
    """

    departure = "interval censoring"
    estimator = "Turnbull"
    scheme = "conditional"
    lower: Array
    schedule: Array | None = None
    _visits: list[Visits] = field(factory=list, init=False)
    """The process of visits, which is estimated at the first draw and kept for the others."""

    @classmethod
    def of(cls, columns: Columns, options: Mapping[str, Any]) -> Self | None:
        if not has_intervals(columns):
            return None
        return cls(columns["lower"], None if options.get("visits") is None else np.array(options["visits"], float))

    @classmethod
    def words(cls, options: Mapping[str, Any]) -> Words | None:
        others = "followed the given schedule" if options.get("visits") else "were drawn from the intervals seen"
        words = Words(
            "interval censoring",
            "Events lie between two visits.",
            "An event that was found at a visit contributed the probability of the interval since the visit before.",
            f"In a replicate, each subject kept the visits on record, and any others {others}.",
            "Turnbull's estimate has no intervals, since it does not converge at the usual rate.",
        )
        return words if options.get("lower") else None

    def columns(self) -> dict[str, Array]:
        return {"lower": self.lower}

    def checked(self, time: Array, event: Flags) -> tuple[Array, list[str]]:
        if not (at_zero := event & (time == 0)).any():
            return time, []
        first = float(time[time > 0].min())
        said = f"Events at time 0 ({at_zero.sum():,}) were taken to lie before {first:g}, the first positive time."
        return np.where(at_zero, first, time), [said]

    def see(self, seen: Observations, drawn: Columns) -> Observations:
        return evolve(seen, opening=drawn.get("lower", self.lower), exact=False, inspected=True)

    def followed(self, seen: Observations, time: Array) -> Array:
        """Whoever had an event was followed beyond the visit before it, and the next may have been the last."""
        return np.where(seen.event & ~seen.densities, np.nextafter(seen.opening, np.inf), time)

    def draw(self, rng: np.random.Generator, sample: Observations, drawn: Columns) -> Columns:
        if not self._visits:
            self._visits.append(Visits.of(sample, self.schedule))
        lower, upper = self._visits[0].around(rng, drawn["lifetime"], drawn["censoring"])
        # Whoever is never found to have had the event is censored at the last visit.
        return {"lifetime": upper, "censoring": np.where(upper == np.inf, lower, np.inf), "lower": lower}

    def steps(self, seen: Observations, until: float) -> Array | None:
        """The visits, if all subjects had the same ones and none was missed."""
        visits = np.unique([seen.closing, np.where(seen.event, seen.opening, 0)])
        visits = np.union1d(visits, [0.0] if self.schedule is None else np.append(0.0, self.schedule))
        before = visits[np.searchsorted(visits, seen.closing[seen.event]) - 1]
        return visits if np.array_equal(before, seen.opening[seen.event]) else None

    def recorded_as(self, sample: Observations, time: Array, event: Flags) -> Columns:
        visits = self.steps(sample, np.inf)
        assert visits is not None
        following = np.searchsorted(visits, time)
        return {"time": visits[following], "lower": visits[following - event]}

    def curve(self, seen: Observations) -> Curve:
        return turnbull(seen)
