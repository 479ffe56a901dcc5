"""The law of W for arguments of any shapes that broadcast."""

from collections.abc import Callable
from math import prod

import numpy as np

from curekit_families._location_scale import Array, Curve
from curekit_families._log_f.by_shape import shape_derivatives
from curekit_families._log_f.density import drop, drop_curve
from curekit_families._log_f.inverse import point_with_tail
from curekit_families._log_f.shape import Shape
from curekit_families._log_f.tails import log_tail, tail

_Formula = Callable[[Shape, Array], tuple[Array, ...]]

# Keeps the coefficients of the rows in the processor's cache.
_MOST_ROWS = 1200

# Below this log-survival, hazard − slope loses half its digits. The density's curvature is right to as many.
_FAR_LOG_SURVIVAL = -1e8

# From this gamma shape on, Wilson and Hilferty's cube is nearer to exact than a rounded gamma variate.
_CUBE_FROM_SHAPE = 1e11


class LogF:
    """Prentice's standardised log-F law: log-gamma at p = 0, and normal at q = p = 0."""

    def __init__(self, q: Array | float, p: Array | float = 0.0) -> None:
        self._q, self._p = np.broadcast_arrays(np.asarray(q, dtype=float), np.asarray(p, dtype=float))

    def log_density(self, w: Array) -> Array:
        return self._by_rows(lambda shape, w: (shape.log_peak - drop(shape, shape.sign * w),), w)[0]

    def log_survival(self, w: Array) -> Array:
        return self._by_rows(lambda shape, w: (log_tail(shape, shape.sign * w, shape.sign > 0),), w)[0]

    def density_surface(self, w: Array, *, with_p: bool) -> list[Array]:
        """The three arrays of the log-density's `Curve`, and then those of `shape_derivatives`."""

        def formula(shape: Shape, w: Array) -> tuple[Array, ...]:
            x = shape.sign * w
            fall = drop_curve(shape, x)
            curve = Curve(shape.log_peak - fall.value, -shape.sign * fall.slope, -fall.curvature)
            return *curve, *shape_derivatives(shape, x, fall, with_p=with_p)

        return self._by_rows(formula, w)

    def survival_curve(self, w: Array) -> Curve:
        return Curve(*self._by_rows(_survival_curve, w))

    def quantile(self, probability: Array) -> Array:
        return self._by_rows(_quantile, probability)[0]

    def sample(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        shape = Shape.of(self._q, self._p)
        log_ratio = _log_gamma_over_mean(rng, size, shape.alpha * shape.delta)
        if shape.beta.any():
            log_ratio -= _log_gamma_over_mean(rng, size, shape.beta * shape.delta)
        return shape.sign * log_ratio / shape.delta

    def _by_rows(self, formula: _Formula, values: Array) -> list[Array]:
        """Apply `formula` to `values` laid out as (rows, m), with q and p constant along each row."""
        full = np.broadcast_shapes(np.shape(values), self._q.shape)
        padded = (1,) * (len(full) - self._q.ndim) + self._q.shape
        split = max((axis + 1 for axis, length in enumerate(padded) if length != 1), default=0)
        leading = full[:split] + padded[split:]
        q, p = (np.broadcast_to(constant, leading).reshape(-1, 1) for constant in (self._q, self._p))
        table = np.broadcast_to(values, full).reshape(len(q), prod(full[split:]))

        chunks = [slice(start, start + _MOST_ROWS) for start in range(0, max(len(q), 1), _MOST_ROWS)]
        # Each method also runs on values outside its range, and those results are discarded.
        with np.errstate(all="ignore"):
            parts = [formula(Shape.of(q[rows], p[rows]), table[rows]) for rows in chunks]
        results = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        return [result.reshape(full) for result in results]


def _survival_curve(shape: Shape, w: Array) -> Curve:
    x = shape.sign * w
    fall, slope, curvature = drop_curve(shape, x)
    log_survival, hazard = tail(shape, x, shape.sign > 0, fall)
    exact = hazard * (shape.sign * slope - hazard)
    return Curve(log_survival, -hazard, np.where(log_survival < _FAR_LOG_SURVIVAL, -curvature, exact))


def _quantile(shape: Shape, probability: Array) -> tuple[Array]:
    late = probability > 0.5
    log_smaller_tail = np.log(np.where(late, 1 - probability, probability))
    return (shape.sign * point_with_tail(shape, log_smaller_tail, late == (shape.sign > 0)),)


def _log_gamma_over_mean(rng: np.random.Generator, size: tuple[int, ...], inverse_shape: Array) -> Array:
    """Draws of log(G/s), where G is gamma with shape s = 1/inverse_shape."""
    s = 1 / np.maximum(inverse_shape, 1 / _CUBE_FROM_SHAPE)
    # G(s) is G(s + 1)·U^(1/s). In logs, that cannot underflow however small s is.
    draws = (
        np.log(rng.standard_gamma(np.squeeze(s + 1) if s.size == 1 else s + 1, size) / s)
        - rng.standard_exponential(size) / s
    )
    huge = inverse_shape < 1 / _CUBE_FROM_SHAPE
    if not huge.any():
        return draws
    # The normal variates come from the same draws, so that one seed gives nearby shapes nearby samples.
    drawn_spread, spread = np.sqrt(1 / s) / 3, np.sqrt(np.where(huge, inverse_shape, 0)) / 3
    normal = np.expm1(draws / 3) / drawn_spread + drawn_spread
    return np.where(huge, 3 * np.log1p(spread * (normal - spread)), draws)
