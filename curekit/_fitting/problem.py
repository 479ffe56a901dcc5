"""A likelihood as the optimiser sees it: well scaled, bounded, and safe from a family that raises."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from attrs import field, frozen

from curekit._contract.arrays import Array, Flags
from curekit._errors import PluginError
from curekit._model.likelihood import Likelihood

# Finite-difference steps, in units in which one subject's curvature is 1. The largest is reached where
# the likelihood is flat, so that rounding noise does not pass for curvature there.
_STEP, _LARGEST_STEP = 1e-4, 0.03


@frozen(eq=False, slots=False)
class Space:
    """Where a model's points are searched. Each array is (size, 1)."""

    scale: Array
    """A change of about this size matters to one subject. The optimiser works in point / scale."""
    anchor: Array
    """An ordinary point, well inside: the direction of "inward"."""
    lower: Array
    upper: Array
    """The limits: the family's own, or where its formulas run out of digits."""
    declared: tuple[Array, Array]
    """The family's own lower and upper limits, beyond which it degenerates."""
    finite_ends: tuple[Flags, Flags]
    """Whether the natural value has a finite limit as the coordinate falls, and as it rises."""
    proportional: tuple[int, ...] = ()
    """Coordinates that matter only in proportion to the first of them, once that is far below 0."""

    @cached_property
    def box(self) -> tuple[Array, Array] | None:
        """The limits in the optimiser's coordinates, if there are any."""
        bounded = np.isfinite(self.lower).any() or np.isfinite(self.upper).any()
        return (self.lower / self.scale, self.upper / self.scale) if bounded else None

    @cached_property
    def unscaled(self) -> bool:
        return bool((self.scale == 1).all())

    def at_limit(self, x: Array) -> Flags:
        return (x <= self.lower / self.scale) | (x >= self.upper / self.scale)

    def degenerate(self, x: Array) -> Flags:
        """Which coordinates are at a limit that the family declares."""
        return (x <= self.declared[0] / self.scale) | (x >= self.declared[1] / self.scale)

    def stretch(self, x: Array) -> Array:
        """How many times longer than usual a move in each coordinate must be to matter at `x`."""
        factors = np.ones_like(x)
        if self.proportional:
            factors[list(self.proportional)] = np.maximum(-x[self.proportional[0]] / 10, 1)
        return factors

    def confine(self, x: Array) -> Array:
        return np.clip(x, *self.box) if self.box else x

    def nearer_end(self, x: Array) -> Array:
        """−1 or 1 for the side on which each coordinate's range has its nearer finite end, or else 0."""
        below, above = self.finite_ends
        return np.where(below & above, np.sign(x), 1.0 * above - below)


@frozen(eq=False)
class Problem:
    """Its arguments `x` are points divided by the space's scale, (size, rows)."""

    likelihood: Likelihood
    space: Space
    faults: list[str] = field(factory=list)
    """What the family raised. The rows concerned were given a log-likelihood of NaN."""

    def take(self, rows: Any) -> "Problem":
        return Problem(self.likelihood.take(rows), self.space, self.faults)

    def value(self, x: Array) -> Array:
        (value,) = self._isolated(lambda likelihood, rows: [likelihood.value(x[:, rows] * self.space.scale)], x, [()])
        return value

    def pointwise(self, x: Array) -> Array:
        """Each subject's log-likelihood, (rows, subjects)."""

        def evaluate(likelihood: Likelihood, rows: slice) -> list[Array]:
            return [likelihood.pointwise(x[:, rows] * self.space.scale).T]

        return self._isolated(evaluate, x, [(self.likelihood.n,)])[0].T

    def derivatives(self, x: Array, curvature: Array | None = None) -> tuple[Array, Array, Array]:
        """The value, gradient and information. `curvature` is the information's diagonal at a nearby point."""
        scale, steps = self.space.scale, self.steps(x, curvature)

        def evaluate(likelihood: Likelihood, rows: slice) -> Any:
            return likelihood.derivatives(x[:, rows] * scale, steps[:, rows])

        value, gradient, information = self._isolated(evaluate, x, [(), (len(x),), (len(x), len(x))])
        if self.space.unscaled:
            return value, gradient, information
        return value, gradient * scale, information * (scale * scale.T)[:, :, None]

    def steps(self, x: Array, curvature: Array | None = None) -> Array:
        """Finite-difference steps for the unscaled points."""
        if curvature is None:
            return np.repeat(_STEP * self.space.scale, x.shape[1], axis=1)
        adapted = _STEP * np.sqrt(self.likelihood.n / np.abs(curvature))
        return np.fmax(np.fmin(adapted, _LARGEST_STEP), 1e-8) * self.space.scale

    def _isolated(self, evaluate: Callable[[Likelihood, slice], Any], x: Array, shapes: list[tuple[int, ...]]) -> Any:
        """Evaluate all rows. If the family raises, halve the block until the rows at fault stand alone."""

        def attempt(start: int, stop: int) -> Any:
            rows = slice(start, stop)
            try:
                return evaluate(self.likelihood if stop - start == x.shape[1] else self.likelihood.take(rows), rows)
            except PluginError as error:
                self.faults[:] = [str(error)]
            if stop - start == 1:
                return [np.full((*shape, 1), np.nan) for shape in shapes]
            middle = (start + stop) // 2
            halves = zip(attempt(start, middle), attempt(middle, stop), strict=True)
            return [np.concatenate(pair, axis=-1) for pair in halves]

        return attempt(0, x.shape[1])
