"""Times that are recorded in whole steps, such as months, and those that are taken as exact."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._data.kinds.base import Columns, Kind, Words
from curekit._data.kinds.intervals import has_intervals
from curekit._data.patterns import OFF_GRID, coarse_step
from curekit._data.seen import Seen
from curekit._errors import InputError
from curekit._options import settle
from curekit._options.analysis import RECORDING

# How far below a recorded time its interval opens, in steps.
_OFFSETS = {"down": 0.0, "nearest": 0.5, "up": 1.0}


class Exact(Kind):
    advice = "If the times were rounded, to the month for example, say so with --resolution."

    @classmethod
    def of(cls, columns: Columns, options: Mapping[str, Any]) -> Self | None:
        return cls() if options.get("resolution") is None and not has_intervals(columns) else None

    def checked(self, time: Array, event: Flags) -> tuple[Array, list[str]]:
        warnings = []
        if step := coarse_step(time, time[event]):
            parts = round(1 / step)
            option = f"1/{parts}" if parts > 1 and abs(parts * step - 1) < 0.02 else f"{step:.6g}"
            warnings.append(
                f"The times lie on a grid with a step of {step:.4g}, which is coarse beside the early events. Taken "
                f"as exact, such times can get a right model rejected. If they were rounded, give --resolution "
                f"{option} and say how with --rounding."
            )
        least = float(np.min(time, where=time > 0, initial=np.inf))
        return moved_from_zero(time, event, least / 2, "half the smallest positive time", warnings)


@frozen
class Rounded(Kind):
    """An event contributes the probability of its interval, and a censored subject the survival at its middle."""

    step: float
    rounding: str = "down"

    @classmethod
    def of(cls, columns: Columns, options: Mapping[str, Any]) -> Self | None:
        step, rounding = settle(RECORDING, options).values()
        if step is None and rounding != "down":
            raise InputError(f"--rounding {rounding} needs the step that times are rounded to: add --resolution.")
        return None if step is None else cls(step, rounding)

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
        if (astray := np.abs(time / self.step - steps) > OFF_GRID).any():
            raise InputError(
                f"{astray.sum()} of {time.size} times, such as {time[astray][0]:g}, are not whole multiples of "
                f"the resolution {self.step:g}. Give --resolution in the unit of the times (a month is 1/12 "
                "if they are in years), or leave it out if they are exact."
            )
        time, warnings = steps * self.step, []
        if (step := coarse_step(time, time[event])) and step > 1.5 * self.step:
            warnings.append(
                f"The times lie on a grid with a step of {step:.4g}, which is coarser than the resolution "
                f"{self.step:.4g}. Check that --resolution is in the unit of the times."
            )
        if self.rounding != "up":
            return time, warnings
        return moved_from_zero(time, event, self.step, "the first step", warnings)

    def see(self, seen: Seen, drawn: Columns) -> Seen:
        steps = np.rint(seen.closing / self.step) - _OFFSETS[self.rounding]
        return evolve(seen, opening=np.maximum(steps * self.step, 0.0), closing=(steps + 1) * self.step, exact=False)

    def followed(self, seen: Seen, time: Array) -> Array:
        """The exits of each set of equal records are spread evenly over their interval."""
        # The sample is sorted by time and then by event, so such a set is a run.
        key = 2 * np.unique(time, return_inverse=True)[1] + ~seen.event
        first, last = np.searchsorted(key, key), np.searchsorted(key, key, side="right")
        return seen.opening + (seen.closing - seen.opening) * (np.arange(key.size) - first + 0.5) / (last - first)

    def record(self, time: Array, event: Flags) -> tuple[Array, Flags]:
        if self.rounding == "up":
            return np.ceil(time / self.step) * self.step, event
        return np.floor(time / self.step + _OFFSETS[self.rounding]) * self.step, event


def moved_from_zero(time: Array, event: Flags, to: float, where: str, warnings: list[str]) -> tuple[Array, list[str]]:
    """No family has an event at time 0."""
    at_zero = event & (time == 0)
    if not (at_zero.any() and time.any()):
        return time, warnings
    count = f"{at_zero.sum()} events at time 0 were" if at_zero.sum() > 1 else "1 event at time 0 was"
    return np.where(at_zero, to, time), [*warnings, f"{count} moved to {to:g}, {where}."]
