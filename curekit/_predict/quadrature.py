"""The area under survival curves, for many subjects and horizons at once."""

import numpy as np
from numpy.polynomial import Legendre

from curekit._contract.arrays import Array
from curekit._predict.cohort import Cohort, Linear, log_survival

# Lobatto's rule has nodes at a panel's ends, so no fall of a monotone curve can hide between the nodes.
_ORDER = 7
_POLYNOMIAL = Legendre.basis(_ORDER - 1)
_ROOTS = np.array([-1, *_POLYNOMIAL.deriv().roots().real, 1])  # NumPy 2.5 gives even real roots a complex type
_NODES, _WEIGHTS = (_ROOTS + 1) / 2, 1 / (_ORDER * (_ORDER - 1) * _POLYNOMIAL(_ROOTS) ** 2)

_TOLERANCE = 1e-9
_MOST_HALVINGS = 50


def log_mean_survival(cohort: Cohort, horizons: Array) -> Linear:
    """The log of the mean of S from 0 to each of the rising `horizons`."""
    edges = _edges(cohort, horizons)
    widths = np.diff(edges)
    log_s = cohort.linear(log_survival, _nodes(edges[:-1], widths))

    def integral(values: Array) -> Array:
        panels = np.einsum(
            "rpn...,n,p->rp...", values.reshape(len(values), -1, _ORDER, *values.shape[2:]), _WEIGHTS, widths
        )
        return panels.cumsum(axis=1)[:, np.searchsorted(edges[1:], horizons)]

    survival = np.exp(log_s.value)
    lived, lost = integral(survival), integral(-np.expm1(log_s.value))
    value = np.where(lost < lived, np.log1p(-lost / horizons), np.log(lived / horizons))
    moves = np.where(survival[..., None] > 0, survival[..., None] * log_s.slopes, 0.0)
    slopes = integral(moves) / lived[..., None]
    return Linear(np.where(horizons > 0, value, 0.0), np.where(horizons[:, None] > 0, slopes, 0.0))


def _nodes(starts: Array, widths: Array) -> Array:
    return (starts[:, None] + widths[:, None] * _NODES).reshape(1, -1)


def _edges(cohort: Cohort, horizons: Array) -> Array:
    """Panels that grow geometrically, each halved until its area is settled for every subject."""

    def area(starts: Array, widths: Array) -> Array:
        survival = np.exp(cohort.value(log_survival, _nodes(starts, widths)))
        return survival.reshape(len(survival), -1, _ORDER) @ _WEIGHTS * widths

    positive = horizons[horizons > 0] if horizons.any() else np.array([cohort.unit])
    first, last = np.log([min(cohort.unit, positive[0]), positive[-1]])
    edges = np.unique([0.0, *np.exp(np.arange(first - 10, last, 1.0)), *positive])
    starts, widths = edges[:-1], np.diff(edges)
    whole = area(starts, widths)
    allowed = _TOLERANCE * whole.cumsum(axis=1)
    found = [edges]
    for _ in range(_MOST_HALVINGS):
        widths = widths / 2
        left, right = area(starts, widths), area(starts + widths, widths)
        rough = (np.abs(left + right - whole) > allowed).any(axis=0)
        if not rough.any():
            break
        found.append((starts + widths)[rough])
        starts, widths = np.append(starts[rough], found[-1]), np.tile(widths[rough], 2)
        whole, allowed = np.hstack([left[:, rough], right[:, rough]]), np.tile(allowed[:, rough], 2)
    return np.unique(np.concatenate(found))
