"""The parts from which a fit's intervals and its exported draws are made."""

import hashlib
import json
from statistics import NormalDist

import numpy as np

from curekit._contract.arrays import Array
from curekit._data.risk_sets import LEVEL
from curekit._data.sample import Sample
from curekit._errors import PluginError
from curekit._fit.outset import observed_batch
from curekit._fit.path import Path
from curekit._model.likelihood import Likelihood
from curekit._model.model import Model

Z = NormalDist().inv_cdf(0.5 + LEVEL / 2)
_MOST_SKEW = 0.2  # the relative error of a distance of two standard errors
_MOST_PIN, _NONE = 1.25, 1e-4  # the most by which a path is lengthened or shortened, and a cure fraction taken as 0


def stream(seed: int, group: str | None, model: str) -> np.random.Generator:
    """Random numbers that are independent for each group and model, whichever others are drawn."""
    digest = hashlib.sha256(json.dumps([group, model]).encode()).digest()
    return np.random.default_rng([int.from_bytes(digest), seed])


def hypercube(size: int, count: int, rng: np.random.Generator) -> Array:
    """Standard normal numbers (size, count), of which each row has one in each of `count` equal strata."""
    from scipy.special import ndtri

    strata = rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1)
    return ndtri((strata + rng.random(strata.shape)) / count)


def is_parabolic(model: Model, sample: Sample, point: Array, spread: Array) -> bool:
    """Whether the log-likelihood falls as a parabola does, for two standard errors along each direction."""
    likelihood = Likelihood.of(model, observed_batch(sample, model.factor))
    top = likelihood.value(point[:, None])
    for direction in spread.T[spread.any(axis=0)]:
        # The short steps give the parabola, whose width under sampling weights is not the standard error.
        try:
            falls = top - likelihood.value(point[:, None] + np.outer(direction, [-2, 2, -0.1, 0.1]))
        except PluginError:
            return False
        if not np.abs(np.sqrt(falls[:2] / (400 * falls[2:].mean())) - 1).max() < _MOST_SKEW:
            return False
    return True


def pin(path: Path, normal: Array, cure: Array, limits: tuple[float, float]) -> None:
    """Adjust a path so that its draws meet the profile limits of the mean cure fraction.

    They miss them by a little wherever that mean is not the lead itself. `cure` is its value in the trial draws that
    these `normal` numbers give.
    """
    direction = np.sign(cure @ normal[path.lead])
    for side, limit in zip((-1, 1), limits, strict=True):
        beyond = np.mean(side * cure >= side * max(limit, _NONE))
        factor = -NormalDist().inv_cdf(np.clip(beyond, 1e-9, 0.5)) / Z
        path.extend(side * direction, np.clip(factor, 1 / _MOST_PIN if 0 < limit < 1 else 1, _MOST_PIN))
