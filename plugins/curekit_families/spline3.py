"""Royston and Parmar's spline with three inner knots, by default at the quartiles of the log event times."""

import numpy as np

import curekit
from curekit_families._spline import Array, Spline
from curekit_families.spline1 import Spline1


class Spline3(Spline):
    name = "spline3"
    _inner = 3

    def nested(self) -> list[curekit.Nested]:
        inner = Spline1(self._knots and self._knots[1], self._ends)

        def embed(lam: Array, **shapes: Array) -> dict[str, Array]:
            knots = self._curve.knots
            ends = [inner._curve_at(knot, shapes)[1] for knot in knots]
            middles = [inner._curve_at(x, shapes)[1] for x in (knots[:-1] + knots[1:]) / 2]
            bends = [2 * middles[j] - (ends[j] + ends[j + 1]) / 2 for j in (1, 2)]
            found = self._curve.shapes([shapes["k1"], *bends, shapes["k2"]])
            level = lam * np.exp(inner._curve_at(knots[-2], shapes)[0])
            return dict(zip(self._shapes, found, strict=True)) | {"lam": level}

        return [*super().nested(), curekit.Nested(inner, embed)]


@curekit.hookimpl
def curekit_distributions() -> list[curekit.Distribution]:
    return [Spline3()]
