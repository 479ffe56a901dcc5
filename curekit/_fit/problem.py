"""A likelihood as the optimiser sees it: well scaled, bounded, and safe from a family that raises."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.batch import Role, row_chunks
from curekit._errors import PluginError, Reason
from curekit._model.jet import log1p_exp
from curekit._model.likelihood import Likelihood

# Finite-difference steps, in units in which one subject's curvature is 1. The largest is reached where
# the likelihood is flat, so that rounding noise does not pass for curvature there.
_STEP, _SMALLEST_STEP, _LARGEST_STEP = 1e-4, 1e-8, 0.03
# Evaluated together: enough to spread NumPy's cost for each call, and few enough to stay in the processor's cache.
# Coefficients need more arrays. Values without derivatives need fewer, and many shapes make many more calls.
_FEWER_AT_ONCE, _VALUES_AT_ONCE, _MORE_AT_ONCE = 64_000, 90_000, 200_000
_STEEP = 60.0  # such as the log of a rate, whose shape is then about a hundred
_FAR_BELOW = -10.0  # a logit from which it is minus a total hazard, to four digits

Evaluation = Callable[..., Sequence[Array]]


@frozen(eq=False, slots=False)
class Space:
    """Where a model's points are searched. Arrays are (size, 1), but in a stack each row has its own `position`."""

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
    inward: Array
    """1 or −1 for a coordinate with a face at −∞ or +∞, and 0 for the others. A face is an end of a parameter's
    range at which the model is still a model, such as a cure fraction of 0."""
    knee: Array
    """The x at which a coordinate with a face turns from the log of its distance from it into that distance."""
    bulk: Array
    """The moves (size, size) that each change a typical subject's predictors by about 1. They are the coordinates
    themselves, unless an outlying covariate has set those coordinates' scale."""
    proportional: tuple[int, ...] = ()
    """Coordinates that matter only in proportion to the first of them, once that is far below 0."""
    fixed: list[int] = field(factory=list)
    """The coordinates that stay at the anchor."""
    coefficients: slice = field(factory=lambda: slice(0))

    @cached_property
    def box(self) -> tuple[Array, Array] | None:
        """The limits in the optimiser's coordinates, if there are any."""
        bounded = np.isfinite(self.lower).any() or np.isfinite(self.upper).any()
        return (self.lower / self.scale, self.upper / self.scale) if bounded else None

    @cached_property
    def unscaled(self) -> bool:
        return bool((self.scale == 1).all())

    @cached_property
    def position(self) -> Array:
        """What differs between the samples of one model, as one array."""
        return np.array([self.anchor, self.knee, self.lower, self.upper])

    def placed(self, position: Array) -> "Space":
        anchor, knee, lower, upper = position
        return evolve(self, anchor=anchor, knee=knee, lower=lower, upper=upper)

    def take(self, rows: Indices) -> "Space":
        return self if self.anchor.shape[1] == 1 else self.placed(self.position.take(rows, axis=-1))

    def ordinary_point(self) -> Array:
        """A point (size, 1) near the anchor with every coefficient in use, which a fit's own point need not have."""
        return self.anchor + 0.1 * self.scale * np.cos(np.arange(len(self.anchor)))[:, None]

    def at_limit(self, x: Array) -> Flags:
        return (x <= self.lower / self.scale) | (x >= self.upper / self.scale)

    def degenerate(self, x: Array, within: float = 0.0) -> Flags:
        """Which coordinates are at a limit that the family declares."""
        return (x <= self.declared[0] / self.scale + within) | (x >= self.declared[1] / self.scale - within)

    def stretch(self, x: Array) -> Array:
        """How many times longer than usual a move in each coordinate must be to matter at `x`."""
        factors = np.ones_like(x)
        if self.proportional:
            factors[list(self.proportional)] = np.maximum(x[self.proportional[0]] / _FAR_BELOW, 1)
        return factors

    def confine(self, x: Array) -> Array:
        x = np.minimum(np.maximum(x, self.box[0]), self.box[1]) if self.box else x.copy()
        if self.fixed:
            x[self.fixed] = (self.anchor / self.scale)[self.fixed]
        return x

    def straight(self, x: Array) -> Array:
        """Coordinates in which each face is at 0. For a mixture's cure fraction it is −log(1 − cure), so the ridge
        on which fewer susceptible subjects make up for a higher hazard is straight."""
        return np.where(self.inward == 0, x, log1p_exp(self.inward * (x - self.knee)))

    def nearer_end(self, x: Array) -> Array:
        """−1 or 1 for the side on which each coordinate's range has its nearer finite end, or else 0."""
        below, above = self.finite_ends
        return np.where(below & above, np.sign(x), 1.0 * above - below)


@frozen(eq=False)
class Problem:
    """The function that is maximised. Its arguments `x` are points divided by the space's scale, (size, rows)."""

    likelihood: Likelihood
    space: Space
    faults: list[Reason] = field(factory=list)
    """What the family raised. The rows concerned were given a log-likelihood of NaN."""
    rows: Indices | None = None
    """The likelihood's row for each column of x, if they differ. Rows may repeat, so they are not copied."""
    trail: list[Array] | None = None
    """If there is a list, searches leave in it the points (size, rows) that they pass every few steps."""

    @property
    def bounded(self) -> bool:
        """Whether no event has an exact time, so that the likelihood is a probability."""
        return all(part.role is not Role.EXACT for part in self.likelihood.batch.parts)

    def steep(self, x: Array) -> Flags:
        """The rows whose family is so far from its guess that its curve is all but one step."""
        own = self.likelihood.model.layout.family
        return np.abs(x[own] - (self.space.anchor / self.space.scale)[own]).max(axis=0) > _STEEP

    def take(self, rows: Indices) -> "Problem":
        space, held = self.space.take(rows), len(self.likelihood.batch.rows)
        if self.rows is not None:
            rows = self.rows[rows]
        same = len(rows) == held and np.array_equal(rows, np.arange(held))
        return Problem(self.likelihood, space, self.faults, None if same else rows, self.trail)

    def by_member(self) -> Iterator[tuple[Indices, "Problem"]]:
        """The problems whose own batches hold the rows, each with its places among them. Only a stack has several."""
        yield np.arange(len(self.likelihood.batch.rows if self.rows is None else self.rows)), self

    def value(self, x: Array) -> Array:
        return self._evaluate(lambda likelihood, points: [likelihood.value(points)], [()], x * self.space.scale)[0]

    def pointwise(self, x: Array) -> tuple[Array, Array]:
        """Each subject's log-likelihood, (rows, subjects), and each row's."""

        def evaluate(likelihood: Likelihood, points: Array) -> tuple[Array, Array]:
            values = likelihood.pointwise(points)
            return values.T, likelihood.batch.total(values)

        values, sums = self._evaluate(evaluate, [(self.likelihood.width,), ()], x * self.space.scale)
        return values.T, sums

    def scores(self, x: Array, curvature: Array) -> Array:
        """Each subject's gradient, (rows, size, subjects)."""
        scale, shape = self.space.scale, (self.likelihood.width, len(x))
        [values] = self._evaluate(lambda *given: [Likelihood.scores(*given).T], [shape], *self._moving(x, curvature))
        values[:, self.space.fixed] = 0
        return values.T * scale

    def value_scores(self, x: Array, curvature: Array) -> Array:
        """The derivatives of each subject's log-likelihood in their own values, (rows, values, subjects)."""
        shapes, arguments = [(self.likelihood.width, len(self.likelihood.model.acting))], self._moving(x, curvature)
        return self._evaluate(lambda *given: [Likelihood.value_scores(*given).T], shapes, *arguments)[0].T

    def derivatives(self, x: Array, curvature: Array | None = None) -> tuple[Array, Array, Array]:
        """The value, gradient and information. `curvature` is the information's diagonal at a nearby point."""
        scale, shapes, evaluate = self.space.scale, [(), (len(x),), (len(x), len(x))], type(self.likelihood).derivatives
        value, gradient, information = self._evaluate(evaluate, shapes, *self._moving(x, curvature))
        if fixed := self.space.fixed:
            # To a search, a fixed coordinate looks as if it were at its top, well determined and unrelated to the rest.
            gradient[fixed] = information[fixed] = information[:, fixed] = 0
            information[fixed, fixed] = self.likelihood.n / scale[fixed] ** 2
        if self.space.unscaled:
            return value, gradient, information
        return value, gradient * scale, information * (scale * scale.T)[:, :, None]

    def steps(self, x: Array, curvature: Array | None = None) -> Array:
        """Finite-difference steps for the unscaled points."""
        if curvature is None:
            return np.repeat(_STEP * self.space.scale, x.shape[1], axis=1)
        adapted = np.sqrt(_STEP**2 * self.likelihood.n / np.abs(curvature))
        return np.fmax(np.fmin(adapted, _LARGEST_STEP), _SMALLEST_STEP) * self.space.scale

    def _moving(self, x: Array, curvature: Array | None) -> tuple[Array, Array]:
        return x * self.space.scale, self.steps(x, curvature)

    def _evaluate(self, function: Evaluation, shapes: Sequence[tuple[int, ...]], *arguments: Array) -> Sequence[Array]:
        """What a function of the likelihood gives for the points, and for derivatives their steps, a chunk at a time.

        One row's results have these `shapes`. Rows are on the last axis.
        """
        model = self.likelihood.model
        usual = _FEWER_AT_ONCE if model.predictors else _VALUES_AT_ONCE
        at_once = _MORE_AT_ONCE if len(arguments) == 1 or model.many_shapes else usual
        chunks = row_chunks(arguments[0].shape[1], self.likelihood.batch.columns, at_once)
        return _side_by_side([self._of_rows(function, shapes, arguments, chunk) for chunk in chunks])

    def _of_rows(
        self, function: Evaluation, shapes: Sequence[tuple[int, ...]], arguments: Sequence[Array], rows: slice
    ) -> Sequence[Array]:
        """If the family raises, the rows are halved until those at fault stand alone. They get NaN."""
        likelihood, count = self.likelihood, rows.stop - rows.start
        # NumPy would sum the nodes of a lone row in another order, and so give it other last digits.
        chosen: Any = [rows.start] * 2 if count == 1 and likelihood.batch.parts[-1].by_columns else rows
        if (held := len(likelihood.batch.rows)) > 1 and (self.rows is not None or count < held):
            likelihood = likelihood.take(chosen if self.rows is None else self.rows[chosen])
        try:
            found = function(likelihood, *(each[:, chosen] for each in arguments))
            return found if chosen is rows else [each[..., :1] for each in found]
        except PluginError as error:
            self.faults[:] = [Reason.of(error)]
        if count == 1:
            return [np.full((*shape, 1), np.nan) for shape in shapes]
        halves = slice(rows.start, middle := rows.start + count // 2), slice(middle, rows.stop)
        return _side_by_side([self._of_rows(function, shapes, arguments, half) for half in halves])


def _side_by_side(chunks: Sequence[Sequence[Array]]) -> Sequence[Array]:
    return chunks[0] if len(chunks) == 1 else [np.concatenate(each, axis=-1) for each in zip(*chunks, strict=True)]
