"""The one description of a fit's uncertainty, from which both its intervals and its exported draws come."""

import hashlib
import json
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._curves import bands
from curekit._curves.survival_curve import DRAWS, log_cure
from curekit._data.risk_sets import LEVEL
from curekit._errors import PluginError
from curekit._fit.observed import observed_batch
from curekit._fit.path import Path
from curekit._model.binding import for_subjects
from curekit._model.likelihood import Likelihood

if TYPE_CHECKING:
    from curekit._curves.fitted_model import FittedModel

_Z = NormalDist().inv_cdf(0.5 + LEVEL / 2)
_MOST_GAP, _MOST_SHARE = 0.02, 0.1  # between the limits of cure by the two methods, and as a share of the width
_MOST_SKEW = 0.2  # the relative error of a distance of two standard errors
_MOST_PIN, _NONE = 1.25, 1e-4  # the most by which a path is lengthened or shortened, and a cure fraction taken as 0
_MOST_REDRAWS = 20
_RISE = 1e-9


def stream(seed: int, group: str | None, model: str) -> np.random.Generator:
    """Random numbers that are independent for each group and model, whichever others are drawn."""
    digest = hashlib.sha256(json.dumps([group, model]).encode()).digest()
    return np.random.default_rng([int.from_bytes(digest), seed])


@frozen(eq=False, slots=False)
class Uncertainty:
    fit: "FittedModel"

    @cached_property
    @np.errstate(all="ignore")
    def is_normal(self) -> bool:
        """Whether the fit is regular: inside its range, with a likelihood that falls as its standard errors say."""
        fit = self.fit
        if fit.model.candidate.is_cox:  # it has no parametric likelihood to follow
            return True
        if fit.on_boundary:
            return False
        if fit.cure_limits:
            (least, most), delta = fit.cure_limits, bands.survival(fit.average(), np.array([np.inf]), _Z)
            gap = np.abs([delta.lower.item() - least, delta.upper.item() - most]).max()
            if not gap <= min(_MOST_GAP, _MOST_SHARE * (most - least)) + 1e-6:
                return False
        likelihood = Likelihood.of(fit.model, observed_batch(fit.sample, fit.model.factor))
        top = likelihood.value(fit.point[:, None])
        for direction in fit.spread.T[fit.spread.any(axis=0)]:
            # The short steps give the parabola, whose width under sampling weights is not the standard error.
            try:
                falls = top - likelihood.value(fit.point[:, None] + np.outer(direction, [-2, 2, -0.1, 0.1]))
            except PluginError:
                return False
            if not np.abs(np.sqrt(falls[:2] / (400 * falls[2:].mean())) - 1).max() < _MOST_SKEW:
                return False
        return True

    @cached_property
    def draws(self) -> Array:
        """The points (size, DRAWS) from which intervals come. They need no seed."""
        return self.draw(DRAWS, stream(0, self.fit.group, self.fit.model.label))

    @np.errstate(all="ignore")
    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Points (size, count). One whose curve rises, as a plugin's may, is drawn again."""
        if not count:
            return np.empty((self.fit.model.size, 0))
        points = self._points(self._hypercube(count, rng))
        for _ in range(_MOST_REDRAWS):
            if not (rising := self._rises(points)).any():
                return points
            points[:, rising] = self._points(rng.standard_normal((len(points), rising.sum())))
        return np.where(self._rises(points), self.fit.point[:, None], points)

    def _points(self, normal: Array) -> Array:
        if self.is_normal:
            return self.fit.point[:, None] + self.fit.spread @ normal[: self.fit.spread.shape[1]]
        path, from_path = self._path
        return from_path @ path.points(normal)

    @cached_property
    def _path(self) -> tuple[Path, Array]:
        """The path, and the matrix that turns its points into the fit's. A stored fit has the formulas' own columns,
        and a search needs them orthogonal."""
        fit = self.fit
        searched = evolve(fit.model, bases=for_subjects(fit.model.candidate, fit.factors).bases)
        to_path = np.linalg.solve(searched.to_coefficients, fit.model.to_coefficients)
        path = Path(searched, fit.sample, to_path @ fit.point, to_path @ fit.spread)
        from_path = np.linalg.inv(to_path)
        if fit.cure_limits and fit.cure_limits[1]:
            self._pin(path, from_path, fit.cure_limits)
        return path, from_path

    def _pin(self, path: Path, from_path: Array, limits: tuple[float, float]) -> None:
        """Adjust the path by a trial of its draws, so that they meet the profile limits of the mean cure fraction.

        Without that they miss them by a little, wherever that mean is not the lead itself.
        """
        normal = self._hypercube(DRAWS, stream(0, self.fit.group, self.fit.model.label))
        cure = np.exp(self.fit.average().at(from_path @ path.points(normal)).value(log_cure, np.ones((1, 1))))[:, 0]
        direction = np.sign(cure @ normal[path.lead])
        for side, limit in zip((-1, 1), limits, strict=True):
            beyond = np.mean(side * cure >= side * max(limit, _NONE))
            factor = -NormalDist().inv_cdf(np.clip(beyond, 1e-9, 0.5)) / _Z
            path.extend(side * direction, np.clip(factor, 1 / _MOST_PIN if 0 < limit < 1 else 1, _MOST_PIN))

    def _hypercube(self, count: int, rng: np.random.Generator) -> Array:
        """Standard normal numbers (size, count), of which each row has one in each of `count` equal strata."""
        from scipy.special import ndtri

        strata = rng.permuted(np.tile(np.arange(count), (self.fit.model.size, 1)), axis=1)
        return ndtri((strata + rng.random(strata.shape)) / count)

    def _rises(self, points: Array) -> Flags:
        survival = self.fit.central_survival(self.fit.sample.unit * np.geomspace(1e-2, 1e2, 50)[None], points)
        return np.asarray(~(np.diff(survival, prepend=1.0) <= _RISE).all(axis=1))
