"""Natural cubic splines that rise everywhere, each given by positive numbers.

The slope of such a spline is constant outside the knots and a parabola on each piece between them. Its B-spline
coefficients, the *controls*, are one for each piece: the first and last are the slopes outside, and the slope at an
inner knot is a weighted mean of the two controls beside it.

Positive controls give a positive slope, but an inner control can also be a little negative before the slope touches 0.
So a control is a positive *shape*, less the *dip* that the shapes on either side leave room for. A shape of 0 is then
exactly where the slope touches 0, and positive shapes give every rising spline, each once.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_TINY = 1e-300  # between two shapes of 0, the dip is 0 and not 0/0
_SOLVED = 1e-8  # of a piece's width: Newton's step after one this short is below rounding
_MOST_STEPS = 200  # a bound for the two iterations here, which take about 5 and 15


class Dip(NamedTuple):
    """How far below 0 a control can go, with the derivatives in the logs of the shapes before and after it."""

    depth: Array
    by_before: Array
    by_after: Array
    by_both: Array


class RisingSpline:
    """The splines on some knots that are 0 at the last inner knot. With all shapes equal, one is a straight line."""

    def __init__(self, knots: Array) -> None:
        self.knots, self._widths = knots, np.diff(knots)
        self._starts = np.append(knots[0], knots)
        # The share of the later control in the slope at each inner knot.
        self._shares = self._widths[:-1] / (self._widths[:-1] + self._widths[1:])
        self._polynomials = self._basis_polynomials()
        self._units = np.ones(self._widths.size)
        self._units = np.array(self.shapes(list(self._units)))

    def controls(self, shapes: Sequence[Array]) -> list[Array]:
        controls = [unit * shape for unit, shape in zip(self._units, shapes, strict=True)]
        for j in range(1, len(shapes) - 1):
            controls[j] = controls[j] - self._dip(j, shapes).depth
        return controls

    def shapes(self, controls: Sequence[Array]) -> list[Array]:
        """The inverse of `controls`, where those are positive."""
        shapes = list(controls)
        for _ in range(_MOST_STEPS):
            before = shapes.copy()
            for j in range(1, len(shapes) - 1):
                shapes[j] = (controls[j] + self._dip(j, shapes).depth) / self._units[j]
            if not any(np.any(np.abs(new - old) > 1e-15 * new) for new, old in zip(shapes, before, strict=True)):
                break
        return shapes

    def basis(self, x: Array) -> tuple[Array, Array]:
        """What each control adds to the value and to the slope, both (controls, *x.shape)."""
        piece = np.searchsorted(self.knots, x)
        return _cubic(self._polynomials.take(piece, axis=-1), x - self._starts.take(piece))

    def derivatives(
        self, basis: Array, shapes: Sequence[Array]
    ) -> tuple[Array, list[Array], dict[tuple[int, int], Array]]:
        """A value or a slope, from its `basis`, and its derivatives in the log shapes. A pair left out is 0."""
        first = [unit * shape * column for unit, shape, column in zip(self._units, shapes, basis, strict=True)]
        mixed = {}
        for j in range(1, len(shapes) - 1):
            dip = self._dip(j, shapes)
            first[j - 1] = first[j - 1] - dip.by_before * basis[j]
            first[j + 1] = first[j + 1] - dip.by_after * basis[j]
            mixed[j - 1, j + 1] = -dip.by_both * basis[j]
        # Doubling every shape doubles the spline, so the first derivatives add up to the value, and each row of
        # second ones to its first.
        second = {(j, j): entry for j, entry in enumerate(first)} | mixed
        for pair, entry in mixed.items():
            for j in pair:
                second[j, j] = second[j, j] - entry
        return combine(self.controls(shapes), basis), first, second

    def solve(self, value: Array, shapes: Sequence[Array]) -> Array:
        """The x at which the spline has `value`."""
        controls = np.array(np.broadcast_arrays(*self.controls(shapes)))
        splines = np.arange(controls[0].size).reshape(controls[0].shape)
        # (powers, pieces, splines)
        polynomials = np.einsum("pci,cs->pis", self._polynomials, controls.reshape(len(controls), -1))
        piece = np.sum([value > level.take(splines) for level in polynomials[0, 1:]], axis=0)
        shape, cells, piece = piece.shape, (piece * splines.size + splines).ravel(), piece.ravel()
        own = polynomials.reshape(4, -1).take(cells, axis=1)
        own[0] -= np.broadcast_to(value, shape).ravel()
        offset = -own[0] / own[1]
        curved = np.flatnonzero((piece > 0) & (piece < self.knots.size))
        offset[curved] = _root(own.take(curved, axis=1), self._widths.take(piece.take(curved) - 1))
        return (self._starts.take(piece) + offset).reshape(shape)

    def truncated_powers(self) -> Array:
        """For each control, its factors of 1, x, and (x − knot)₊³ for every knot, (controls, 2 + knots)."""
        level, slope = self._polynomials[:2, :, 0]
        return np.column_stack([level - slope * self.knots[0], slope, np.diff(self._polynomials[3])])

    def control_formulas(self, names: Sequence[str]) -> list[str]:
        """`controls` as spreadsheet expressions in the shapes' names."""
        formulas = list(names)
        for j in range(1, len(names) - 1):
            a, b, early, late = self._neighbours(j)
            before, after = names[j - 1], names[j + 1]
            one, other = f"{a * late:.17G}*{after}", f"{b * early:.17G}*{before}"
            root = f"(({one}-{other})^2+{4 * early * late:.17G}*{before}*{after})^0.5"
            dip = f"{2 * early * late:.17G}*{before}*{after}/MAX({one}+{other}+{root},{_TINY:G})"
            formulas[j] = f"({self._units[j]:.17G}*{names[j]}-{dip})"
        return formulas

    def _neighbours(self, j: int) -> tuple[float, float, float, float]:
        """The shares of control j in the slopes at the two ends of its piece, and those of the shapes beside it."""
        a, b = self._shares[j - 1], 1 - self._shares[j]
        return a, b, (1 - a) * self._units[j - 1], (1 - b) * self._units[j + 1]

    def _dip(self, j: int, shapes: Sequence[Array]) -> Dip:
        # A parabola touches 0 where its control is minus the geometric mean of its ends, which gives a quadratic:
        # depth² = (before − a·depth)·(after − b·depth).
        a, b, early, late = self._neighbours(j)
        before, after = early * shapes[j - 1], late * shapes[j + 1]
        root = np.sqrt((a * after - b * before) ** 2 + 4 * before * after) + _TINY
        depth = 2 * before * after / (a * after + b * before + root)
        by_before, by_after = before * (after - b * depth) / root, after * (before - a * depth) / root
        by_both = (before * (after - b * by_after) - by_before * (2 * (1 - a * b) * by_after + a * after)) / root
        return Dip(depth, by_before, by_after, by_both)

    def _basis_polynomials(self) -> Array:
        """The factors (powers, controls, pieces) of the distance from a piece's start, with the straight ends."""
        middle, widths = np.eye(self._widths.size), self._widths
        inner = (1 - self._shares) * middle[:, :-1] + self._shares * middle[:, 1:]
        slopes = np.column_stack([middle[:, 0], inner, middle[:, -1]])
        left, right = slopes[:, :-1], slopes[:, 1:]
        levels = np.cumsum(np.pad((left + middle + right) * widths / 3, ((0, 0), (1, 0))), axis=1)
        at_knots = np.array([levels - levels[:, [-2]], slopes])
        bends = np.array([(middle - left) / widths, (left - 2 * middle + right) / (3 * widths**2)])
        return np.concatenate(
            [np.pad(at_knots, ((0, 0), (0, 0), (1, 0)), mode="edge"), np.pad(bends, ((0, 0), (0, 0), (1, 1)))]
        )


class FlatteningSpline(RisingSpline):
    """The splines that rise to 0 at the last knot and stay there. The last piece has no shape, since its control is 0.

    The piece before it then has no room to dip, so its control is its shape, as the first piece's is.
    """

    def __init__(self, knots: Array) -> None:
        super().__init__(knots)
        self._polynomials = self._polynomials[:, :-1]
        self._polynomials[0] -= self._polynomials[0, :, -1:]
        self._units = np.ones(knots.size - 2)
        self._units = np.array(self.shapes(list(self._units)))

    def basis(self, x: Array) -> tuple[Array, Array]:
        return super().basis(np.minimum(x, self.knots[-1] + 1))  # or an infinite x would meet a slope of 0


def combine(controls: Sequence[Array], basis: Array) -> Array:
    first, *rest = (control * column for control, column in zip(controls, basis, strict=True))
    return sum(rest, first)


def _cubic(factors: Array, x: Array) -> tuple[Array, Array]:
    """The value and the slope."""
    highest = factors[3] * x
    bend = highest + factors[2]
    chord = bend * x + factors[1]
    return chord * x + factors[0], chord + (bend + highest) * x


def _root(factors: Array, width: Array) -> Array:
    """Where each rising cubic (4, count) is 0 between 0 and `width`: Newton's method, bisecting where it strays."""
    rows: Array = np.arange(width.size)
    roots, low, high = np.empty_like(width), np.zeros_like(width), width
    x = np.fmin(width * factors[0] / (factors[0] - _cubic(factors, width)[0]), width)
    for _ in range(_MOST_STEPS):
        value, slope = _cubic(factors, x)
        low, high = np.where(value <= 0, x, low), np.where(value >= 0, x, high)
        step = value / slope
        x = x - step
        strayed = ~((x >= low) & (x <= high))
        roots[rows] = x = np.where(strayed, (low + high) / 2, x)
        going = np.flatnonzero(np.where(strayed, (high - low) / _SOLVED / 10, np.abs(step)) > _SOLVED * width)
        if not going.size:
            break
        if 2 * going.size < rows.size:
            rows, factors, width, low, high, x = (a.take(going, axis=-1) for a in (rows, factors, width, low, high, x))
    return roots
