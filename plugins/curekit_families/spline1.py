"""Royston and Parmar's spline with one inner knot, by default at the median of the log event times."""

import curekit
from curekit_families._spline import Spline


class Spline1(Spline):
    name = "spline1"
    _inner = 1


@curekit.hookimpl
def curekit_distributions() -> list[curekit.Distribution]:
    return [Spline1()]
