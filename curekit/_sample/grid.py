"""Times that are recorded in whole steps, such as months."""

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array
from curekit._errors import InputError
from curekit._options import RECORDING, settle

# How far below a recorded time its interval opens, in steps.
_OFFSETS = {"down": 0.0, "nearest": 0.5, "up": 1.0}
# Months written as years with two decimals are up to 0.06 of a step from the grid.
_TOLERANCE = 0.1


@frozen
class Grid:
    """The step to which times are recorded, and the way in which they are rounded."""

    step: float
    rounding: str = "down"

    @property
    def slack(self) -> float:
        """How far an exact time may lie beyond its record."""
        return self.step * (1 - _OFFSETS[self.rounding])

    def index(self, recorded: Array) -> Array:
        """The whole number of steps in each recorded time."""
        return np.rint(recorded / self.step)

    def record(self, exact: Array) -> Array:
        """Exact times as they would be recorded."""
        if self.rounding == "up":
            return np.ceil(exact / self.step) * self.step
        return np.floor(exact / self.step + _OFFSETS[self.rounding]) * self.step

    def interval(self, recorded: Array, entry: Array | None = None) -> tuple[Array, Array]:
        """The ends of the interval in which each exact time lies. It opens no earlier than entry."""
        opening = self.index(recorded) - _OFFSETS[self.rounding]
        return np.maximum(opening * self.step, 0.0 if entry is None else entry), (opening + 1) * self.step

    def snap(self, time: Array) -> Array:
        """Recorded times placed exactly on the grid. Times that are not on it are refused."""
        steps = self.index(time)
        astray = np.abs(time / self.step - steps) > _TOLERANCE
        if astray.any():
            raise InputError(
                f"{astray.sum()} of {time.size} times, such as {time[astray][0]:g}, are not whole multiples of "
                f"the resolution {self.step:g}. Give --resolution in the unit of the times (a month is 1/12 "
                "if they are in years), or leave it out if they are exact."
            )
        return steps * self.step


def make_grid(resolution: float | str | None, rounding: str | None = None) -> Grid | None:
    """The grid that the options describe. `resolution` may be a fraction such as "1/12"."""
    step, way = settle(RECORDING, {"resolution": resolution, "rounding": rounding}).values()
    if step is None and way != "down":
        raise InputError(f"--rounding {rounding} needs the step that times are rounded to: add --resolution.")
    return step and Grid(step, way)


def coarse_step(time: Array, event_times: Array) -> float | None:
    """The step of a grid that the times lie on, if it is coarse beside the early events."""
    levels = np.unique(time)
    if levels.size < 4 or np.unique(event_times).size > 0.9 * event_times.size:
        return None
    gaps = np.diff(levels)
    usual = np.median(gaps[: max(3, gaps.size // 4)])
    steps = np.rint(gaps / usual)
    if not (steps == 1).any():
        return None
    step = float(gaps[steps == 1].mean())
    # A few odd values, such as zeros that were replaced by hand, do not hide a grid.
    on_grid = (np.abs(gaps / step - np.rint(gaps / step)) < 2 * _TOLERANCE) & (steps > 0)
    early = np.quantile(event_times, 0.25)
    return step if on_grid.mean() >= 0.85 and step > early / 20 else None
