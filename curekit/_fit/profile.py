"""The profile-likelihood interval for a cure fraction.

Where the cure fraction is one of the model's coordinates, that is held at each trial value. Otherwise, as for a mean
over subjects or the limit of a defective family, a stiff spring ties it to that value.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from statistics import NormalDist

import numpy as np
from attrs import evolve, field, frozen

from curekit._contract.arrays import Array, Indices
from curekit._contract.parameter import UNIT
from curekit._fit.edge import edge_points
from curekit._fit.estimates import covariance
from curekit._fit.mean_cure import MeanCure
from curekit._fit.newton import Effort, Search
from curekit._fit.outset import climb, observed_batch, observed_nodes
from curekit._fit.problem import Problem
from curekit._fit.search import Ladder, confirmed, maximise
from curekit._fit.stack import join_key, joined
from curekit._model.likelihood import Likelihood
from curekit._model.predictors import TargetKind

_EFFORT = Effort(shortcut=1e-3, creep=1e-5, passes=120)
_NONE = 1e-8  # a cure fraction that stands for 0
_REGULAR = 0.4  # below this standard error on the link's scale, the profile is near its parabola
_CLOSE = 3e-3  # in standard errors. The Newton step from there leaves about its square
_SHARP, _CLOSE_IF_SHARP = 0.05, 0.03  # below that standard error, the distance is so straight that this is as close
_SURELY_OUT = 1.0  # in log-likelihood, below the interval's level
_MOST_STEPS = 40
_STIFFNESS = 4.0  # for each subject: sixteen times the most information that one can have about a logit
_STIFFER = 64.0  # fixed values can say more than any subjects, so with those it is at least this over the variance
_LEAST_SE = 5e-3  # a spring that is made for a smaller standard error stalls the search


@frozen(eq=False)
class _Point:
    """The best fit with the cure fraction held at one value."""

    x: Array
    """The point (size, 1), in the optimiser's coordinates."""
    distance: float
    """The root of twice the fall in log-likelihood: the distance from the estimate in standard errors."""
    slope: float
    """The slope of the log-likelihood in the cure fraction, on the link's scale."""


class _Unreachable(Exception):
    """The family gives no finite likelihood at a value that the interval may hold."""


@np.errstate(all="ignore")
def cure_limits(cures: Sequence[MeanCure], level: float) -> list[tuple[float, float] | None]:
    """For each, the smallest and the largest cure fraction that a likelihood-ratio test keeps.

    None if a search fails, or with sampling weights, under which that test has no known distribution.
    """
    z = NormalDist().inv_cdf(0.5 + level / 2)
    profiles = {cure: _Profile(cure, z) for cure in cures if cure.fit.score_spread is None}
    alike = defaultdict[Hashable, list[_Profile]](list)
    for each in profiles.values():
        if each.determined and not each.fine:  # a large sample is left to the search, which visits its subjects less
            alike[join_key(each.problem) or each].append(each)
    for own in alike.values():
        _find_edges(own)
    return [profiles[cure].limits() if cure in profiles else None for cure in cures]


def _find_edges(profiles: Sequence["_Profile"]) -> None:
    """Give the profiles the limits that are found without a search, near where a parabola would have them."""
    problem = joined([each.problem for each in profiles]) if join_key(profiles[0].problem) else profiles[0].problem
    owner, sides = np.arange(len(profiles)).repeat(2), np.tile([-1, 1], len(profiles))
    levels = np.array([each.fit.search.value[0] - each.z**2 / 2 for each in profiles])
    starts = np.hstack([each.fit.search.x + each.follow * each.z * each.se * [-1, 1] for each in profiles])

    def outward(x: Array, rows: Indices) -> Array:
        return np.transpose([profiles[j].slope_at(at) for j, at in zip(owner[rows], x.T, strict=True)]) * sides[rows]

    points = edge_points(problem.take(owner), levels[owner], starts, outward)
    for row in np.flatnonzero(np.isfinite(points[0])):
        profiles[owner[row]].keep_edge(int(sides[row]), points[:, [row]])


@frozen(eq=False)
class _Tied(Problem):
    """The log-likelihood, less the energy of a spring between the logit of the cure fraction and `target`."""

    cure: MeanCure = field(kw_only=True)
    target: float = field(kw_only=True)
    stiffness: float = field(kw_only=True)

    def stretch(self, x: Array) -> Array:
        return np.array([self.cure.logit(point) for point in x.T]) - self.target

    def energy(self, x: Array) -> Array:
        return self.stiffness / 2 * self.stretch(x) ** 2

    def take(self, rows: Indices) -> "_Tied":
        return self  # every row has the one sample

    def value(self, x: Array) -> Array:
        return super().value(x) - self.energy(x)

    def pointwise(self, x: Array) -> tuple[Array, Array]:
        values, sums = super().pointwise(x)
        return values, sums - self.energy(x)

    def derivatives(self, x: Array, curvature: Array | None = None) -> tuple[Array, Array, Array]:
        (value, gradient, information), fixed = super().derivatives(x), self.space.fixed
        for row, stretch in enumerate(self.stretch(x)):
            slope, bend = self.cure.derivatives(x[:, row])
            slope[fixed] = bend[fixed] = bend[:, fixed] = 0
            value[row] -= self.stiffness / 2 * stretch**2
            gradient[:, row] -= self.stiffness * stretch * slope
            information[:, :, row] += self.stiffness * (np.outer(slope, slope) + stretch * bend)
        return value, gradient, information


class _Profile:
    def __init__(self, cure: MeanCure, z: float) -> None:
        fit, model, scale = cure.fit, cure.fit.model, cure.fit.space.scale
        self.cure, self.fit, self.z = cure, fit, z
        self.held = model.layout.cure[0] if not model.cure_varies and cure.defective_start is None else None
        self.link = UNIT if self.held is None else model.structure.link.transform
        self.problem = Problem(Likelihood.of(model, observed_batch(cure.sample, model.factor)), fit.space)
        self.nodes = observed_nodes(model, self.problem.likelihood.batch)
        self.fine = Likelihood.of(model, self.nodes[1]) if len(self.nodes) > 1 else None
        slope = self.slope_at(fit.search.x[:, 0])
        spread, flat = covariance(fit)
        together = spread / scale / scale.T @ slope
        self.se = float(np.sqrt(slope @ together))
        self.stiffness = _STIFFNESS * int(np.count_nonzero(cure.weights))
        if model.fixed:
            self.stiffness = max(self.stiffness, _STIFFER / max(_LEAST_SE, self.se) ** 2)
        # A level whose cure fraction is at 0 adds nothing to the slope, though the interval must let it rise.
        of_cure = [
            *model.layout.cure,
            *(j for each in model.on(TargetKind.CURE) for j in range(model.size)[each.terms]),
        ]
        undetermined = np.abs(slope @ (flat / scale)).sum() + np.abs(flat / scale)[of_cure].sum()
        self.determined = self.se > 0 and not undetermined > 1e-6
        self.regular = self.determined and not fit.rivals.size and self.se < _REGULAR
        # How the other parameters follow the cure fraction, where the likelihood is a parabola.
        self.follow = together[:, None] / self.se**2
        self.edges: dict[int, Array] = {}
        self.other_starts = fit.cold_starts[:, [0, -1]] / scale
        if cure.defective_start is not None:
            self.other_starts = np.column_stack([self.other_starts, cure.defective_start])

    @cached_property
    def peaks(self) -> list[Array]:
        """A second maximum that is nearly as high belongs to the interval, even if the values between do not."""
        peaks = np.hstack([self.fit.search.x, self.fit.rivals / self.fit.space.scale])
        fall = self.fit.search.value[0] - self.problem.value(peaks)
        return [each[:, None] for each in peaks.T[(2 * fall < self.z**2) | (np.arange(fall.size) == 0)]]

    def keep_edge(self, side: int, x: Array) -> None:
        if 0.5 < side * (self._cure_at(x) - self._cure_at(self.fit.search.x)) / (self.z * self.se) < 2:
            self.edges[side] = x

    def limits(self) -> tuple[float, float] | None:
        try:
            return self.limit(-1), self.limit(1)
        except _Unreachable:
            return None

    def limit(self, side: int) -> float:
        """Newton's method on the distance, which is nearly straight in the cure fraction, inside a bracket."""
        if self.regular and side in self.edges:
            return float(self.link.from_real(self._cure_at(self.edges[side])))
        link, near = self.link, max(self.peaks, key=lambda peak: side * self._cure_at(peak))
        bottom, top = float(link.to_real(_NONE)), float(link.to_real(1 - _NONE))
        inside, outside = min(max(self._cure_at(near), bottom), top), top if side > 0 else bottom
        if inside == outside or (side < 0 and not self.regular and self._holds(bottom, near)):
            return float(side > 0)
        if inside == bottom and self.held is None and not self._holds(bottom, near):
            return 0.0
        reach = self.z * self.se if self.determined else np.inf
        trial = inside + side * (reach if self.regular else min(reach, 1.0, abs(outside - inside) / 2))
        trial = (inside + outside) / 2 if inside == bottom else trial
        if side in self.edges and min(inside, outside) < self._cure_at(self.edges[side]) < max(inside, outside):
            near, trial = self.edges[side], self._cure_at(self.edges[side])  # other starts may still find a higher one
        close = _CLOSE_IF_SHARP if self.regular and self.se < _SHARP else _CLOSE
        for _ in range(_MOST_STEPS):
            point, cure = self._at(trial, near), float(link.from_real(trial))
            if self.regular and not self.z / 2 < point.distance < 2 * self.z:
                self.regular = False  # the profile is no parabola after all, so one start is not enough
                return self.limit(side)
            if point.distance <= self.z:
                inside, near = trial, point.x
            else:
                outside = trial
            stretch = (link.from_real(trial + 1e-4) - link.from_real(trial - 1e-4)) / 2e-4
            following = float(link.to_real(cure + (point.distance - self.z) * point.distance / point.slope * stretch))
            bracketed = min(inside, outside) <= following <= max(inside, outside)
            if bracketed and abs(point.distance - self.z) < close:
                return float(link.from_real(following))
            if abs(outside - inside) < 1e-6:
                break
            trial = following if bracketed and following != trial else (inside + outside) / 2
        return 0.0 if outside == bottom else float(link.from_real(outside))

    def _cure_at(self, x: Array) -> float:
        """The cure fraction at a point, on the link's scale."""
        return float(self.cure.logit(x[:, 0]) if self.held is None else x[self.held, 0])

    def slope_at(self, x: Array) -> Array:
        return self.cure.derivatives(x)[0] if self.held is None else np.eye(x.size)[self.held]

    def _holds(self, cure: float, near: Array) -> bool:
        """Whether the interval holds this value. How far outside it is need not be found."""
        return self._at(cure, near, self.fit.search.value[0] - self.z**2 / 2 - _SURELY_OUT).distance <= self.z

    def _at(self, cure: float, near: Array, least: float | None = None) -> _Point:
        starts = (
            near + self.follow * (cure - self._cure_at(near)) if self.regular else np.hstack([near, self.other_starts])
        )
        if self.held is not None:
            lower, upper = self.fit.space.lower.copy(), self.fit.space.upper.copy()
            lower[self.held] = upper[self.held] = cure
            best = self._best(
                evolve(self.problem, space=evolve(self.fit.space, lower=lower, upper=upper)), starts, least
            )
            return _Point(best.x, self._distance(best.value[0]), best.gradient[self.held, 0])
        tied = _Tied(self.problem.likelihood, self.fit.space, cure=self.cure, target=cure, stiffness=self.stiffness)
        best = self._best(tied, starts, least)
        # The point lies on the profile, though a little short of the target, and the spring's pull is the slope there.
        stretch, distance = float(tied.stretch(best.x)[0]), self._distance(best.value[0] + tied.energy(best.x)[0])
        slope = tied.stiffness * stretch
        further = distance + slope * stretch / max(distance, 0.1)
        return _Point(best.x, further, slope * further / max(distance, 0.1))

    def _best(self, problem: Problem, starts: Array, least: float | None) -> Search:
        if self.regular and self.fine:  # the one start is all but at its top, so rough nodes would be a detour
            search = maximise(Ladder([evolve(problem, likelihood=self.fine)]), starts, _EFFORT)
            if (search := confirmed(problem, search, _EFFORT)).found[0]:
                return search
        search = climb(problem, self.nodes, starts, _EFFORT, least)
        values = np.where(np.isfinite(search.value), search.value, -np.inf)
        if values.max() == -np.inf:
            raise _Unreachable
        return search.take([int(values.argmax())])

    def _distance(self, loglik: float) -> float:
        return np.sqrt(2 * max(self.fit.search.value[0] - loglik, 0.0))
