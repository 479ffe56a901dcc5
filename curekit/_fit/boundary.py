"""Telling a maximum on a boundary from a search that merely stalled near one.

On the transformed scale the gradient vanishes towards every boundary, whether or not the likelihood is
highest there. So a flat direction counts as a boundary only if the likelihood falls on moving inward.
"""

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._fit.newton import End, Search, solve
from curekit._fit.problem import Problem, Space

# A curvature of z² belongs to a maximum z standard errors from the boundary: here 0.01, or 0.00005 in
# log-likelihood.
_FLAT = 1e-4
# The probes' distances from the anchor, towards the point. The last is close enough to the boundary to
# show the slope there.
_PROBES = np.array([2.0, 9.0, 15.0])
_RISE = 1e-6  # in log-likelihood: more than rounding, or than a search leaves
_APART = 1e-3 * _FLAT  # unequal curvatures up to this keep flat coordinates from being mixed into one direction
_WEAK = 1.0  # on a ridge, the least curved direction is the ridge if its curvature is below this
_FAR_OUT = 10.0  # a stretch that only the far end of a ridge gives


@frozen(eq=False)
class Directions:
    """The principal directions of the information at some points."""

    vectors: Array
    """The eigenvectors, (rows, size, directions)."""
    curvatures: Array
    """The eigenvalues in rising order, (rows, directions)."""
    flat: Flags
    """Which directions the data do not determine, (rows, directions)."""
    levelled: Flags
    """Which coordinates are flat on their own, (size, rows)."""


def principal_directions(search: Search, space: Space) -> Directions:
    """Coordinates that are flat on their own, or at a limit, are kept apart as directions of their own."""
    size, stretch = len(search.x), space.stretch(search.x)
    information = (space.bulk.T @ search.information.T @ space.bulk).T
    information *= stretch * stretch[:, None]
    levelled = np.abs(information.diagonal().T) < _FLAT
    apart = levelled | space.at_limit(search.x)
    distinct = np.eye(size)[:, :, None] * apart * (_APART * np.arange(1, size + 1) / size)[:, None]
    information = information * ~(apart | apart[:, None]) + distinct
    curvatures, vectors = np.linalg.eigh(information.transpose(2, 0, 1))
    flat = curvatures < _FLAT
    # A search that crept to a halt was on a ridge, however its curvature came out.
    weakest = np.arange(len(flat)), np.minimum(apart.sum(axis=0), size - 1)
    flat[weakest] |= ((search.end == End.RIDGE) | (stretch.max(axis=0) > _FAR_OUT)) & (curvatures[weakest] < _WEAK)
    return Directions(space.bulk @ (vectors * stretch.T[:, :, None]), curvatures, flat, levelled)


def on_boundary(search: Search, space: Space) -> Flags:
    """Which rows ended with a flat direction or at a limit."""
    result = np.zeros(len(search.value), dtype=bool)
    suspects = _suspects(search, space) | (search.found & space.at_limit(search.x).any(axis=0))
    if (rows := np.flatnonzero(suspects)).size:
        result[rows] = principal_directions(search.take(rows), space.take(rows)).flat.any(axis=1)
    return result


def settle(search: Search, observed: Search | None, space: Space) -> Array:
    """The points of replicates, rid of what only shows where each search happened to stop.

    A coordinate that has levelled off at a finite end of its range is put at that end. Along any other
    direction that an `observed` fit on a boundary leaves flat, every point is moved level with that fit.
    """
    x, side = search.x, space.nearer_end(search.x)
    if observed:
        directions = principal_directions(observed, space)
        flat = directions.vectors[0][:, directions.flat[0]]
        has_end = directions.levelled & (space.nearer_end(observed.x) * observed.x > 0)
        endless = flat[:, ~(np.abs(flat) * has_end).any(axis=0)]
        x = x - endless @ np.linalg.pinv(endless) @ (x - observed.x)
    arrived = (np.abs(search.curvature) < _FLAT) & (side * (x - space.anchor) > _PROBES[1])
    return np.where(arrived, side * np.inf, x) * space.scale


def probe(problem: Problem, search: Search) -> tuple[Indices, Array]:
    """The rows whose likelihood rises on moving inward along a flat direction, and the highest point of each."""
    space = problem.space
    suspects = np.flatnonzero(_suspects(search, space))
    if not suspects.size:
        return suspects, search.x[:, :0]
    directions = principal_directions(search.take(suspects), space.take(suspects))
    which, direction = np.nonzero(directions.flat)
    if not which.size:
        return which, search.x[:, :0]
    rows, vector = suspects[which], directions.vectors[which, :, direction].T
    vector = vector / np.linalg.norm(vector, axis=0)
    inward = (vector * (space.anchor / space.scale - search.x)[:, rows]).sum(axis=0)
    # A point that is already near the anchor may be a saddle, which a short move reveals.
    moves = np.copysign(np.maximum(np.abs(inward) - _PROBES[:, None], 1 / _PROBES[:, None]), inward)
    trials = (search.x[:, None, rows] + moves * vector[:, None]).reshape(len(vector), -1)
    rows = np.tile(rows, _PROBES.size)
    rises = problem.take(rows).value(trials) - search.value[rows]
    order = np.argsort(-rises)[: np.count_nonzero(rises > _RISE)]
    risen, first = np.unique(rows[order], return_index=True)
    return risen, trials[:, order[first]]


def _suspects(search: Search, space: Space) -> Flags:
    """The rows that may have a flat direction. This is cheaper than finding the directions."""
    size = len(search.x)
    lessened = search.within(space)[1] - size * _FLAT * np.eye(size)[:, :, None]
    return search.found & (~solve(lessened, lessened[:, :0])[1] | (search.end == End.RIDGE))
