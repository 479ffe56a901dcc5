"""Times that are recorded in whole steps, such as months, and those that are taken as exact."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._data.kinds.base import Columns, Kind, Words
from curekit._data.kinds.intervals import has_intervals
from curekit._data.observations import Observations
from curekit._errors import InputError
from curekit._options import settle
from curekit._options.analysis import RECORDING

# How far below a recorded time its interval opens, in steps.
_OFFSETS = {"down": 0.0, "nearest": 0.5, "up": 1.0}
_OFF_GRID = 0.1  # of a step. Months written as years with two decimals are up to 0.06 from their grid
_MOST_STEPS = 100_000  # later ones each hold too few events to matter to a replicate
_DISTANCES = np.linspace(0, 0.5, 11)  # from a multiple, in steps


@frozen
class Exact(Kind):
    advice = "If the times were rounded, to the month for example, say so with --resolution."
    resolution: float | None = None
    """0 if the user has said that the times are exact."""

    @classmethod
    def of(cls, columns: Columns, options: Mapping[str, Any]) -> Self | None:
        step = settle(RECORDING, options)["resolution"]
        return None if step or has_intervals(columns) else cls(step)

    def options(self) -> dict[str, Any]:
        return {"resolution": self.resolution}

    def checked(self, time: Array, event: Flags) -> tuple[Array, list[str]]:
        least = float(np.min(time, where=time > 0, initial=np.inf))
        return moved_from_zero(time, event, least / 2, "half the smallest positive time")


@frozen
class Rounded(Kind):
    """An event contributes the probability of its interval, and a censored subject the survival at its middle."""

    step: float
    rounding: str = "down"

    @classmethod
    def of(cls, columns: Columns, options: Mapping[str, Any]) -> Self | None:
        step, rounding = settle(RECORDING, options).values()
        if not step and rounding != "down":
            raise InputError(f"--rounding {rounding} needs the step that times are rounded to: add --resolution.")
        return cls(step, rounding) if step else None

    @classmethod
    def words(cls, options: Mapping[str, Any]) -> Words | None:
        if not (kind := cls.of({}, options)):
            return None
        way = "to the nearest" if kind.rounding == "nearest" else f"{kind.rounding} to a"
        return Words(
            "rounded times",
            f"Times are taken as rounded {way} multiple of {kind.step:.4g}.",
            f"Times were taken as recorded in steps of {kind.step:.4g} (rounding: {kind.rounding}), so an event "
            "contributed the probability of its interval, and a censored subject the survival at its "
            "interval's middle.",
            "Replicates were rounded as the data were.",
        )

    def options(self) -> dict[str, Any]:
        return {"resolution": self.step, "rounding": self.rounding}

    def checked(self, time: Array, event: Flags) -> tuple[Array, list[str]]:
        """The times are placed exactly on the grid."""
        steps = np.rint(time / self.step)
        if (astray := np.abs(time / self.step - steps) > _OFF_GRID).any():
            raise InputError(
                f"{astray.sum()} of {time.size} times, such as {time[astray][0]:g}, are not whole multiples of "
                f"the resolution {self.step:g}. Give --resolution in the unit of the times (a month is 1/12 "
                "if they are in years), or leave it out if they are exact."
            )
        if self.rounding != "up":
            return steps * self.step, []
        return moved_from_zero(steps * self.step, event, self.step, "the first step")

    def onto_grid(self, time: Array, event: Flags, entry: Array | float = 0.0) -> Array:
        """A time in a heap around a multiple of the step goes to that multiple, and any other is rounded."""
        steps = time / self.step
        distance = np.abs(steps - np.rint(steps))
        reach = np.where(event, _reach_of_heaps(distance[event]), _reach_of_heaps(distance[~event]))
        placed = np.where(distance <= reach, np.rint(steps) * self.step, self.record(time, event)[0])
        # The interval of an exit must close after the subject's entry.
        return placed + self.step * ((self.ends(placed)[1] <= entry) & (time > entry))

    def ends(self, time: Array) -> tuple[Array, Array]:
        """The opening and the closing of the interval that each recorded time stands for."""
        steps = np.rint(time / self.step) - _OFFSETS[self.rounding]
        return np.maximum(steps * self.step, 0.0), (steps + 1) * self.step

    def see(self, seen: Observations, drawn: Columns) -> Observations:
        opening, closing = self.ends(seen.closing)
        return evolve(seen, opening=opening, closing=closing, exact=False)

    def followed(self, seen: Observations, time: Array) -> Array:
        """The exits of each set of equal records are spread evenly over their interval."""
        # The sample is sorted by time and then by event, so such a set is a run.
        key = 2 * np.unique(time, return_inverse=True)[1] + ~seen.event
        first, last = np.searchsorted(key, key), np.searchsorted(key, key, side="right")
        return seen.opening + (seen.closing - seen.opening) * (np.arange(key.size) - first + 0.5) / (last - first)

    def steps(self, seen: Observations, until: float) -> Array:
        return (np.arange(min(until // self.step + 1, _MOST_STEPS)) + 1 - _OFFSETS[self.rounding] % 1) * self.step

    def record(self, time: Array, event: Flags) -> tuple[Array, Flags]:
        if self.rounding == "up":
            return np.ceil(time / self.step) * self.step, event
        return np.floor(time / self.step + _OFFSETS[self.rounding]) * self.step, event


def _reach_of_heaps(distance: Array) -> float:
    """The distance from a multiple of the step at which times have thinned out to their lowest, within chance."""
    counts = np.histogram(distance, _DISTANCES)[0]
    return float(_DISTANCES[np.argmax(counts <= counts.min() + 4 * np.sqrt(counts.min()))]) + 1e-6


def moved_from_zero(time: Array, event: Flags, to: float, where: str) -> tuple[Array, list[str]]:
    """No family has an event at time 0."""
    at_zero = event & (time == 0)
    if not (at_zero.any() and time.any()):
        return time, []
    count = f"{at_zero.sum()} events at time 0 were" if at_zero.sum() > 1 else "1 event at time 0 was"
    return np.where(at_zero, to, time), [f"{count} moved to {to:g}, {where}."]
