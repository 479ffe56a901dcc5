"""Royston and Parmar's spline with two inner knots, by default at the tertiles of the log event times."""

import curekit
from curekit_families._spline import Spline


class Spline2(Spline):
    name = "spline2"
    _inner = 2


@curekit.hookimpl
def curekit_distributions() -> list[curekit.Distribution]:
    return [Spline2()]
