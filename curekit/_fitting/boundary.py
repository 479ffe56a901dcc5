"""Telling a maximum on a boundary from a search that merely stalled near one.

On the transformed scale the gradient vanishes towards every boundary, whether or not the likelihood is
highest there. So a flat direction counts as a boundary only if the likelihood falls on moving inward.
"""

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags
from curekit._fitting.newton import Effort, End, Guess, Search, maximise
from curekit._fitting.problem import Problem, Space

# A curvature of z² belongs to a maximum z standard errors from the boundary: here 0.01, or 0.00005 in
# log-likelihood.
_FLAT = 1e-4
# The probes' distances from the anchor, towards the point. The last is close enough to the boundary to
# show the slope there.
_PROBES = (2.0, 9.0, 15.0)
_RISE = 1e-6


@frozen(eq=False)
class Directions:
    """The principal directions of the information at some points."""

    vectors: Array
    """(rows, size, directions)."""
    curvatures: Array
    """(rows, directions), rising."""
    flat: Flags
    """(rows, directions): those that the data do not determine."""
    levelled: Flags
    """(size, rows): the coordinates that are flat on their own."""


def principal_directions(search: Search, space: Space) -> Directions:
    """Coordinates that are flat on their own, or at a limit, are kept apart as directions of their own."""
    size, stretch = len(search.x), space.stretch(search.x)
    information = search.information * (stretch * stretch[:, None])
    levelled = np.abs(information.diagonal().T) < _FLAT
    apart = levelled | space.at_limit(search.x)
    distinct = np.eye(size)[:, :, None] * apart * (1e-3 * _FLAT * np.arange(1, size + 1) / size)[:, None]
    information = information * ~(apart | apart[:, None]) + distinct
    curvatures, vectors = np.linalg.eigh(information.transpose(2, 0, 1))
    flat = curvatures < _FLAT
    # A search that crept to a halt was on a ridge, however its curvature came out.
    weakest = np.arange(len(flat)), np.minimum(apart.sum(axis=0), size - 1)
    flat[weakest] |= ((search.end == End.RIDGE) | (stretch.max(axis=0) > 10)) & (curvatures[weakest] < 1)
    return Directions(vectors * stretch.T[:, :, None], curvatures, flat, levelled)


def on_boundary(search: Search, space: Space) -> Flags:
    """Which rows ended with a flat direction or at a limit."""
    result = np.zeros(len(search.value), dtype=bool)
    suspects = _suspects(search) | (search.found & space.at_limit(search.x).any(axis=0))
    if suspects.any():
        result[suspects] = principal_directions(search.take(suspects), space).flat.any(axis=1)
    return result


def settle(search: Search, observed: Search, space: Space) -> Array:
    """The points of replicates, rid of what only shows where each search happened to stop.

    A coordinate that has levelled off at a finite end of its range is put at that end. Along any other
    direction that the observed sample leaves flat, every point is moved level with the observed one.
    """
    x, side = search.x, space.nearer_end(search.x)
    if on_boundary(observed, space)[0]:
        directions = principal_directions(observed, space)
        flat = directions.vectors[0][:, directions.flat[0]]
        has_end = directions.levelled & (space.nearer_end(observed.x) * observed.x > 0)
        endless = flat[:, ~(np.abs(flat) * has_end).any(axis=0)]
        x = x - endless @ np.linalg.pinv(endless) @ (x - observed.x)
    arrived = (np.abs(search.information.diagonal().T) < _FLAT) & (side * (x - space.anchor) > _PROBES[1])
    return np.where(arrived, side * np.inf, x) * space.scale


def climb(problem: Problem, start: Array, effort: Effort, guess: Guess | None = None) -> Search:
    """Maximise, and resume from inside wherever a boundary proves not to be the maximum."""
    search = maximise(problem, start, effort, guess=guess)
    rows = np.flatnonzero(_suspects(search))
    for _ in range(3):
        if not rows.size:
            break
        restart, risen = _probe(problem.take(rows), search.take(rows))
        rows = rows[risen]
        if rows.size:
            search.put(rows, maximise(problem.take(rows), restart[:, risen], effort, leap=False))
            rows = rows[_suspects(search)[rows]]
    return search


def _suspects(search: Search) -> Flags:
    return search.found & ((search.variance * len(search.x) > 1 / _FLAT) | (search.end == End.RIDGE))


def _probe(problem: Problem, search: Search) -> tuple[Array, Flags]:
    """The best point found by moving inward along each flat direction, and whether it is higher."""
    directions = principal_directions(search, problem.space)
    inward = problem.space.anchor / problem.space.scale - search.x
    best, highest = search.x.copy(), search.value + _RISE
    risen = np.zeros(len(highest), dtype=bool)
    for d in np.flatnonzero(directions.flat.any(axis=0)):
        rows = np.flatnonzero(directions.flat[:, d])
        vector = directions.vectors[rows, :, d].T
        vector = vector / np.linalg.norm(vector, axis=0)
        distance = (vector * inward[:, rows]).sum(axis=0)
        vector, distance = vector * np.where(distance < 0, -1, 1), np.abs(distance)
        part = problem if rows.size == len(risen) else problem.take(rows)
        for short_of in _PROBES:
            # A point that is already near the anchor may be a saddle, which a short move reveals.
            move = np.maximum(distance - short_of, 1 / short_of)
            trial = search.x[:, rows] + move * vector
            value = part.value(trial)
            better = value > highest[rows]
            chosen = rows[better]
            best[:, chosen], highest[chosen], risen[chosen] = trial[:, better], value[better], True
    return best, risen
