"""Andersson and others' cure model: a spline of the log cumulative hazard that is flat from its last knot on."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

import curekit
from curekit_families._spline import Array, Spline, checked_times, default_knots
from curekit_families._spline_curve import FlatteningSpline

_SHARES = np.array([0.25, 0.5, 0.75, 0.95])  # the late knot lets the hazard last for as long as the data say
_FEWEST_KNOTS = 3
# The hazard is 0 at the last knot, so that lies a little beyond the follow-up if an event is at its very end.
_CLEARANCE = 1.01


class CureSpline(Spline):
    """`lam` is the cumulative hazard from the last knot on, so the cure fraction is exp(−lam). `k1`, `k2`, … are a
    Weibull shape for each piece between knots but the last, in which the hazard dies away.

    `knots` are all the knots, as times. A fit without them takes the first event, four centiles of the events, and the
    end of follow-up.
    """

    name = "curespline"
    usual_structure = "nocure"

    def __init__(self, knots: Iterable[float] | None = None) -> None:
        self._knots = checked_times(self.name, "knots", knots)
        if self._knots is not None and not _FEWEST_KNOTS <= len(set(np.log(self._knots))) == len(self._knots):
            raise curekit.InputError(
                f"The `knots` of '{self.name}' must be three or more different times, not {self._knots}. They include "
                "the first knot and the last, at which the hazard ends."
            )
        self._name_parameters(len(self._knots) - 2 if self._knots else _SHARES.size)

    def initial(self, event_times: Array) -> dict[str, Any]:
        return dict.fromkeys(self._shapes, 1 / max(float(np.log(event_times).std()), 0.1) / 2) | {"lam": 1.0}

    def nested(self) -> list[curekit.Nested]:
        return []

    @property
    def settings(self) -> dict[str, list[float] | None]:
        return {"knots": self._knots and list(self._knots)}

    def choose_settings(self, event_times: Array) -> dict[str, list[float]]:
        return self.choose_settings_until(event_times, float(np.max(event_times)))

    def choose_settings_until(self, event_times: Array, follow_up: float) -> dict[str, list[float]]:
        if self._knots:
            return {}
        times = np.asarray(event_times, dtype=float)
        ends = [float(times.min()), max(follow_up, _CLEARANCE * float(times.max()))]
        return {"knots": [ends[0], *default_knots(times, ends, _SHARES), ends[1]]}

    @property
    def formula(self) -> str | None:
        # Past the last knot the cubes cancel, which a spreadsheet would do only up to rounding.
        return self._formula(f"LN(MIN(t,{self._knots[-1]:.17G}))") if self._knots else None

    @cached_property
    def _curve(self) -> FlatteningSpline:
        if not self._knots:
            raise curekit.InputError(
                f"'{self.name}' lacks knots, which only a fit to data chooses. Give `knots = [0.1, 1, 3, 10]`, with "
                "times of your own, in the model's settings or as a keyword of CureSpline() in Python."
            )
        return FlatteningSpline(np.log(self._knots))


@curekit.hookimpl
def curekit_distributions() -> list[curekit.Distribution]:
    return [CureSpline()]
