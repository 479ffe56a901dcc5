"""The area under a survival curve, by adaptive quadrature or on the curve's grid."""

from functools import cache

import numpy as np
from numpy.polynomial import Legendre

from curekit._contract.arrays import Array
from curekit._curves.survival_curve import Linear, SurvivalCurve, from_zero, log_survival

# Many horizons make thin panels, which need fewer nodes each.
_NODES, _NODES_IF_THIN, _MANY_HORIZONS = 7, 4, 100
_NODES_IF_ROUGH = 3
_LOG_WIDTHS = {_NODES: 1.0, _NODES_IF_THIN: 0.2, _NODES_IF_ROUGH: 0.08}  # of the first panels, so that few need halving
_TOLERANCE = 1e-9
_MOST_HALVINGS = 50
_CLEAR_OF_JUMPS = 1e-7  # of a panel's width
_BEYOND_GRID = 0.25  # the width of further panels, in the log of time


def area_under(curve: SurvivalCurve, horizons: Array) -> tuple[Linear, Array]:
    """The area from 0 to each of the rising `horizons`, as the log of its share of the area under the ceiling.

    The area under the ceiling comes second.
    """
    if curve.grid is not None:
        return _on_grid(curve, curve.grid, horizons)
    order = (
        _NODES_IF_ROUGH
        if curve.is_rough
        else _NODES
        if horizons.size + curve.jumps.size < _MANY_HORIZONS
        else _NODES_IF_THIN
    )
    edges = _edges(curve, horizons, order)
    widths = np.diff(edges)
    inset = _CLEAR_OF_JUMPS * widths if curve.jumps.size else 0.0
    t = _nodes(edges[:-1] + inset, widths - 2 * inset, order)
    log_s, log_ceiling = curve.linear(log_survival, t), curve.log_ceiling(t)

    def integral(values: Array) -> Array:
        by_panel = values.reshape(len(values), widths.size, order, *values.shape[2:])
        panels = np.einsum("rpn...,n,p->rp...", by_panel, _lobatto(order)[1], widths)
        return panels.cumsum(axis=1)[:, np.searchsorted(edges[1:], horizons)]

    survival, ceiling = np.exp(log_s.value), np.exp(log_ceiling)
    whole = integral(ceiling) * (horizons > 0) if log_ceiling.any() else horizons[None]
    lived, lost = integral(survival), integral(np.where(ceiling > 0, ceiling * -np.expm1(log_s.value - log_ceiling), 0))
    value = np.where(lost < lived, np.log1p(-lost / whole), np.log(lived / whole))
    slopes = integral(log_s.exp().slopes) / lived[..., None]
    return Linear(np.where(horizons > 0, value, 0.0), np.where(horizons[:, None] > 0, slopes, 0.0)), whole


def _on_grid(curve: SurvivalCurve, grid: Array, horizons: Array) -> tuple[Linear, Array]:
    """This is exact if the hazard is constant between the times of the grid, and gives no slopes."""
    further = np.exp(np.arange(np.log(grid[-1]), np.log(max(grid[-1], horizons[-1])), _BEYOND_GRID))
    edges = np.concatenate([grid, further, curve.breaks])
    edges = np.union1d(edges[edges < horizons[-1]], horizons)

    def integral(log_s: Array) -> Array:
        fall = np.fmax(-np.diff(log_s), np.finfo(float).tiny)
        panels = np.exp(log_s[:, :-1]) * (-np.expm1(-fall) / fall) * np.diff(edges)
        return from_zero(panels)[:, np.searchsorted(edges, horizons)]

    lived, whole = integral(curve.value(log_survival, edges[None])), integral(curve.log_ceiling(edges[None]))
    return Linear.known(np.where(horizons > 0, np.log(lived / whole), 0.0)), whole


@cache
def _lobatto(order: int) -> tuple[Array, Array]:
    """Nodes and weights on (0, 1). The rule has nodes at the ends, so no fall of a curve can hide between nodes."""
    polynomial = Legendre.basis(order - 1)
    roots = np.array([-1, *polynomial.deriv().roots().real, 1])  # NumPy 2.5 gives even real roots a complex type
    return (roots + 1) / 2, 1 / (order * (order - 1) * polynomial(roots) ** 2)


def _nodes(starts: Array, widths: Array, order: int) -> Array:
    return (starts[:, None] + widths[:, None] * _lobatto(order)[0]).reshape(1, -1)


def _edges(curve: SurvivalCurve, horizons: Array, order: int) -> Array:
    """Panels that grow geometrically and end at a life table's steps, each halved until its area is settled."""

    def area(starts: Array, widths: Array) -> Array:
        t = _nodes(starts, widths, order)
        survival = np.exp(np.vstack([curve.value(log_survival, t), curve.log_ceiling(t)]))
        return survival.reshape(len(survival), -1, order) @ _lobatto(order)[1] * widths

    positive = horizons[horizons > 0] if horizons.any() else np.array([curve.unit])
    first, last = np.log([min(curve.unit, positive[0]), positive[-1]])
    steps = curve.breaks
    edges = np.unique(
        np.concatenate(
            [[0.0], np.exp(np.arange(first - 10, last, _LOG_WIDTHS[order])), positive, steps[steps < positive[-1]]]
        )
    )
    if curve.jumps.size:  # halving never settles a step
        return np.union1d(edges, curve.jumps[curve.jumps < positive[-1]])
    if curve.is_rough:  # halving would chase every kink
        return edges
    starts, widths = edges[:-1], np.diff(edges)
    whole = area(starts, widths)
    allowed = _TOLERANCE * whole.cumsum(axis=1)
    found = [edges]
    for _ in range(_MOST_HALVINGS):
        widths = widths / 2
        left, right = np.hsplit(area(np.append(starts, starts + widths), np.tile(widths, 2)), 2)
        rough = (np.abs(left + right - whole) > allowed).any(axis=0)
        if not rough.any():
            break
        found.append((starts + widths)[rough])
        starts, widths = np.append(starts[rough], found[-1]), np.tile(widths[rough], 2)
        whole, allowed = np.hstack([left[:, rough], right[:, rough]]), np.tile(allowed[:, rough], 2)
    return np.unique(np.concatenate(found))
