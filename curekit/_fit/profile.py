"""The profile-likelihood interval for a cure fraction on which no covariate acts."""

from statistics import NormalDist

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array
from curekit._data.sample import Sample
from curekit._fit.estimates import covariance
from curekit._fit.newton import Effort
from curekit._fit.observed import Fit, observed_batch, observed_nodes
from curekit._fit.problem import Problem
from curekit._fit.search import Ladder, confirm, maximise
from curekit._model.likelihood import Likelihood

_EFFORT = Effort(shortcut=1e-3, creep=1e-5, passes=120)
_NONE = 1e-8  # a cure fraction that stands for 0
_REGULAR = 0.4  # below this standard error on the link's scale, the profile is near its parabola
_CLOSE = 3e-3  # in standard errors. The Newton step from there leaves about its square
_MOST_STEPS = 40


@frozen(eq=False)
class _Point:
    """The best fit with the cure fraction held at one value."""

    x: Array
    """(size, 1), in the optimiser's coordinates."""
    distance: float
    """The root of twice the fall in log-likelihood: the distance from the estimate in standard errors."""
    slope: float
    """Of the log-likelihood, in the cure fraction on the link's scale."""


class _Unreachable(Exception):
    """The family gives no finite likelihood at a value that the interval may hold."""


@np.errstate(all="ignore")
def cure_limits(fit: Fit, sample: Sample, level: float) -> tuple[float, float] | None:
    """The smallest and the largest cure fraction that a likelihood-ratio test keeps.

    None if a search fails, or with sampling weights, under which that test has no known distribution.
    """
    if fit.score_spread is not None:
        return None
    profile = _Profile(fit, sample, NormalDist().inv_cdf(0.5 + level / 2))
    try:
        return profile.limit(-1), profile.limit(1)
    except _Unreachable:
        return None


class _Profile:
    def __init__(self, fit: Fit, sample: Sample, z: float) -> None:
        self.fit, self.z, self.link, self.j = fit, z, fit.model.structure.link, fit.model.layout.cure[0]
        self.likelihood = Likelihood.of(fit.model, observed_batch(sample, fit.model.factor))
        self.nodes = observed_nodes(fit.model, self.likelihood.batch)
        spread, flat = covariance(fit)
        self.se = float(np.sqrt(spread[self.j, self.j]))
        self.regular = 0 < self.se < _REGULAR and not fit.rivals.size and not np.abs(flat[self.j]).sum() > 1e-6
        # How the other parameters follow the cure fraction, where the likelihood is a parabola.
        self.follow = spread[:, [self.j]] / self.se**2 / fit.space.scale if self.regular else 0.0
        # A second maximum that is nearly as high belongs to the interval, even if the values between do not.
        peaks = np.hstack([fit.search.x, fit.rivals / fit.space.scale])
        fall = fit.search.value[0] - Problem(self.likelihood, fit.space).value(peaks)
        self.peaks = peaks[:, (2 * fall < z**2) | (np.arange(fall.size) == 0)]

    def limit(self, side: int) -> float:
        """Newton's method on the distance, which is nearly straight in the cure fraction, inside a bracket."""
        j, link = self.j, self.link
        near = self.peaks[:, [np.argmax(side * self.peaks[j])]]
        bottom, top = float(link.to_real(_NONE)), float(link.to_real(1 - _NONE))
        inside, outside = max(float(near[j, 0]), bottom), top if side > 0 else bottom
        if side < 0 and (inside == bottom or (not self.regular and self._at(bottom, near).distance <= self.z)):
            return 0.0
        trial = inside + side * self.z * self.se if self.regular else (inside + outside) / 2
        for _ in range(_MOST_STEPS):
            point, cure = self._at(trial, near), float(link.from_real(trial))
            if point.distance <= self.z:
                inside, near = trial, point.x
            else:
                outside = trial
            stretch = (link.from_real(trial + 1e-4) - link.from_real(trial - 1e-4)) / 2e-4
            following = float(link.to_real(cure + (point.distance - self.z) * point.distance / point.slope * stretch))
            bracketed = min(inside, outside) <= following <= max(inside, outside)
            if bracketed and abs(point.distance - self.z) < _CLOSE:
                return float(link.from_real(following))
            if abs(outside - inside) < 1e-6:
                break
            trial = following if bracketed and following != trial else (inside + outside) / 2
        return 0.0 if outside == bottom else float(link.from_real(outside))

    def _at(self, cure: float, near: Array) -> _Point:
        fit, j = self.fit, self.j
        lower, upper = fit.space.lower.copy(), fit.space.upper.copy()
        lower[j] = upper[j] = cure
        starts = near + self.follow * (cure - near[j])
        if not self.regular:
            starts = np.hstack([starts, fit.cold_starts[:, [0, -1]] / fit.space.scale])
        problem = Problem(self.likelihood, evolve(fit.space, lower=lower, upper=upper))
        search = maximise(Ladder.of(problem, self.nodes), starts, _EFFORT)
        if self.nodes:
            confirm(problem, search, _EFFORT)
        values = np.where(np.isfinite(search.value), search.value, -np.inf)
        best = int(values.argmax())
        if values[best] == -np.inf:
            raise _Unreachable
        distance = np.sqrt(2 * max(fit.search.value[0] - values[best], 0.0))
        return _Point(search.x[:, [best]], distance, search.gradient[j, best])
