"""Draws from a likelihood that is far from normal.

One coordinate leads: the cure fraction, or else the one that the data say least about. The *path* is its profile. At
each node the lead is held and the others are at their maximum, and a node's *signed root* is the root of twice its fall
in log-likelihood, negative below the estimate. A draw takes the place on the path whose signed root is a normal number,
so the lead's quantiles are its profile-likelihood limits. The other coordinates are then drawn around that place, as
far out as the likelihood itself allows.
"""

import numpy as np
from attrs import astuple, evolve, field, frozen

from curekit._contract.arrays import Array, Indices
from curekit._data.nodes import coarser
from curekit._data.sample import Sample
from curekit._fit.newton import Effort, Search
from curekit._fit.outset import observed_batch
from curekit._fit.problem import Problem
from curekit._fit.search import Ladder, maximise
from curekit._fit.starts import cold_starts, make_space
from curekit._model.likelihood import Likelihood
from curekit._model.model import Model

_EFFORT = Effort(shortcut=1e-2, creep=1e-3, passes=40)
_ROOTS = np.arange(-7, 8) / 2  # the signed roots at which nodes are wanted
# The first places of the lead: in standard errors from its estimate, and in the optimiser's units from the anchor.
_AROUND_ESTIMATE, _AROUND_ANCHOR = np.array([-4, -2, 0, 2, 4]), np.array([-20, -7, -4, -3, -2, -1, 0, 1, 3, 7])
_ENDS_OF_CURE = np.array([1e-8, 1 - 1e-8])
_REFINEMENTS = 2
_GAP = 0.6  # in signed roots: nodes that are further apart get another between them
_REACH = 3.0  # from the anchor: how far a coordinate is drawn of which the data say nothing
_FLAT = 0.9 * _REACH**2  # a variance that is all the pull's, and says nothing of where to look
_SPIKE = 1.0  # in log-likelihood, above the fit
_CLOSE, _RESOLVED = 0.1, 0.01  # in standard errors, and in log-likelihood
_MOST_STRETCH, _MOST_TRIALS = 2.0, 8


@frozen(eq=False)
class _Held(Problem):
    """The log-likelihood with the lead held wherever each row starts.

    A faint pull towards the anchor keeps the others off their boundaries, where the likelihood has no curvature to
    draw by. It costs a coordinate that is on a boundary about 0.15 in log-likelihood, and hardly moves any other.
    """

    lead: int = field(kw_only=True)
    ceiling: float = field(kw_only=True)
    """The fit has passed over whatever is higher, as a spike or as rounding error, so it counts as impossible."""

    def take(self, rows: Indices) -> "_Held":
        return self  # every row has the one sample

    def away(self, x: Array) -> Array:
        distance = x - self.space.anchor / self.space.scale
        distance[self.lead] = 0
        return distance

    def pull(self, x: Array) -> Array:
        return np.log1p((self.away(x) / _REACH) ** 2).sum(axis=0) / 2

    def value(self, x: Array) -> Array:
        value = super().value(x)
        return np.where(value < self.ceiling, value - self.pull(x), -np.inf)

    def derivatives(self, x: Array, curvature: Array | None = None) -> tuple[Array, Array, Array]:
        (value, gradient, information), away, lead = super().derivatives(x, curvature), self.away(x), self.lead
        stiffness = 1 / (_REACH**2 + away**2)
        gradient, information = gradient - stiffness * away, information + np.eye(len(x))[:, :, None] * stiffness
        gradient[lead] = information[lead] = information[:, lead] = 0
        information[lead, lead] = self.likelihood.n
        return np.where(value < self.ceiling, value - self.pull(x), -np.inf), gradient, information


class Path:
    """The path through a fit's `point`, whose covariance is the product of `spread` with its transpose."""

    def __init__(self, model: Model, sample: Sample, point: Array, spread: Array) -> None:
        space, batch = make_space(model, sample), observed_batch(sample, model.factor)
        self.space, likelihood = evolve(space, inward=0 * space.inward), Likelihood.of(model, batch)
        top, spread = Search.at(Problem(likelihood, space), point[:, None] / space.scale), spread / space.scale
        information = top.information[..., 0]
        # Sampling weights make the variances this many times those that the likelihood implies (Rao and Scott).
        self.inflation = 1.0 if batch.weight is None else np.diag(spread.T @ information @ spread).mean()
        variances = np.abs(np.linalg.pinv(information + np.eye(model.size) / _REACH**2).diagonal())
        self.lead = lead = next((j for j in model.layout.cure if j not in model.fixed), int(variances.argmax()))
        self.held = _Held(likelihood, self.space, lead=lead, ceiling=top.value[0] + _SPIKE * self.inflation)
        self.ladder = Ladder.of(self.held, coarser(batch, model.strata, model.breaks))

        near = top.x[lead] + np.sqrt(variances[lead]) * _AROUND_ESTIMATE * (variances[lead] < _FLAT)
        places = np.append(near, (space.anchor / space.scale)[lead] + _AROUND_ANCHOR)
        if lead in model.layout.cure:
            ends = np.append(model.structure.link.transform.to_real(_ENDS_OF_CURE), top.x[lead])
            places = places.clip(ends.min(), ends.max())
        starts = np.hstack([top.x, cold_starts(model, sample, space)[:, [0, -1]] / space.scale])
        self.top, self.nodes, self.roots = top, top.take([]), np.empty(0)
        self._add(np.unique(places), starts[..., None])
        for _ in range(_REFINEMENTS):
            gaps = np.diff(self.roots, prepend=self.roots[0], append=self.roots[-1])
            if (wanted := _ROOTS[gaps[np.searchsorted(self.roots, _ROOTS)] > _GAP]).size:
                between, after = self._at(wanted), np.searchsorted(self.roots, wanted)
                self._add(between[lead], np.stack([between, self.nodes.x[:, after - 1], self.nodes.x[:, after]], 1))
        # Where the path has levelled off, a further node would only take some level's cure fraction to 1 as a float.
        count = np.searchsorted(self.roots, self.roots[-1] - _CLOSE / 5) + 1 if model.cure_varies else self.roots.size
        self.nodes, self.roots = self.nodes.take(np.arange(count)), self.roots[:count]

    def extend(self, side: float, factor: float) -> None:
        """Let the draws go this many times as far along the path, below the estimate (−1) or above it (1)."""
        self.roots[self.roots * side > 0] /= factor

    def points(self, normal: Array) -> Array:
        """Turn standard normal numbers (size, count) into points (size, count)."""
        nodes, roots, problem = self.nodes, normal[self.lead], self._cheapest()
        centres, nearest = self._at(roots), np.abs(self.roots[:, None] - roots).argmin(axis=0)
        heights = problem.value(centres)
        # Between nodes that lie on different hills, the nearer node stands in.
        astray = ~(heights > np.interp(roots, self.roots, nodes.value) - self.inflation / 2)
        centres[:, astray], heights[astray] = nodes.x[:, nearest[astray]], nodes.value[nearest[astray]]
        free = np.delete(np.arange(len(normal)), [self.lead, *self.space.fixed])
        curvatures, vectors = np.linalg.eigh(nodes.information[np.ix_(free, free)].T)
        errors = np.sqrt(self.inflation / np.maximum(np.abs(curvatures), _REACH**-2))
        factors, moves = (vectors * errors[:, None]) @ vectors.swapaxes(1, 2), np.zeros_like(normal)
        moves[free] = np.einsum("dij,jd->id", factors[nearest], normal[free])
        stretch = self._stretch(problem, centres, heights, moves, np.linalg.norm(normal[free], axis=0))
        return self.space.confine(centres + stretch * moves) * self.space.scale

    def _add(self, places: Array, starts: Array) -> None:
        """Add a node at each place of the lead, from the best of some starts (size, starts, places).

        A node is left out if one further from the top is higher, since an interval then reaches that one.
        """
        starts = starts + np.zeros(places.size)
        starts[self.lead] = places
        search = maximise(self.ladder, starts.reshape(len(starts), -1), _EFFORT)
        best = np.where(search.found, search.value, -np.inf).reshape(-1, places.size).argmax(axis=0)
        new = search.take(best * places.size + np.arange(places.size))
        nodes = Search(*(np.concatenate(pair, -1) for pair in zip(astuple(self.nodes), astuple(new), strict=True)))
        nodes = (
            nodes.take([j for j in np.argsort(nodes.x[self.lead]) if nodes.found[j]]) if nodes.found.any() else self.top
        )
        loglik = nodes.value + self.held.pull(nodes.x)
        before, after = np.maximum.accumulate(loglik), np.maximum.accumulate(loglik[::-1])[::-1]
        kept = np.flatnonzero(loglik >= np.minimum(before, after))
        self.nodes, falls = nodes.take(kept), loglik.max() - loglik[kept]
        self.roots = np.sign(kept - loglik.argmax()) * np.sqrt(2 * falls / self.inflation)

    def _at(self, roots: Array) -> Array:
        return np.array([np.interp(roots, self.roots, each) for each in self.nodes.x])

    def _cheapest(self) -> Problem:
        """The first rung of the ladder that resolves the likelihood all along the path."""
        x = self.nodes.x[:, np.abs(self.roots) <= _ROOTS[-1]]
        exact = self.held.value(x)
        return next((rung for rung in self.ladder.rungs if np.abs(rung.value(x) - exact).max() < _RESOLVED), self.held)

    def _stretch(self, problem: Problem, centres: Array, heights: Array, moves: Array, lengths: Array) -> Array:
        """What share of each move makes the likelihood fall as a normal one does at that many standard errors."""
        low, share, rows = np.zeros(lengths.size), np.ones(lengths.size), np.arange(lengths.size)
        high = np.clip(_REACH / np.abs(moves).max(axis=0), 1, _MOST_STRETCH)  # a flat direction would stretch for ever
        for _ in range(_MOST_TRIALS):
            value = problem.value(self.space.confine(centres[:, rows] + share[rows] * moves[:, rows]))
            distance = np.sqrt(2 * np.maximum(heights[rows] - value, 0) / self.inflation)
            is_within = distance < lengths[rows] + _CLOSE
            low[rows[is_within]], high[rows[~is_within]] = share[rows[is_within]], share[rows[~is_within]]
            left = ~(np.abs(distance - lengths[rows]) < _CLOSE) & (high[rows] - low[rows] > _CLOSE * high[rows])
            rows, guess = rows[left], (share[rows] * lengths[rows] / distance)[left]
            if not rows.size:
                break
            share[rows] = np.where((low[rows] < guess) & (guess < high[rows]), guess, (low[rows] + high[rows]) / 2)
        return low
