"""With competing causes: each one's cumulative incidence by Aalen and Johansen, and under each fit."""

from collections.abc import Iterator

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array
from curekit._curves.risk_groups import Averaging
from curekit._data.risk_sets import RiskSets, limits
from curekit._data.sample import Sample
from curekit._fit.estimates import spread
from curekit._fit.observed import Fit
from curekit._results.run import Columns

_STEP = 1e-3  # standard errors, for the slopes of a fitted curve


@frozen(eq=False)
class Incidence:
    """Of one cause, at rising times."""

    cause: str
    time: Array
    incidence: Array
    lower: Array
    upper: Array

    @classmethod
    @np.errstate(divide="ignore", invalid="ignore")
    def of(cls, cause: str, time: Array, incidence: Array, variance: Array) -> "Incidence":
        ends = limits(incidence, np.sqrt(variance) / incidence)
        return cls(cause, time, incidence, *(np.where(incidence > 0, end, 0.0) for end in ends))

    def table(self) -> Columns:
        columns = {"time": self.time, "incidence": self.incidence, "lower": self.lower, "upper": self.upper}
        return {"cause": np.full(self.time.size, self.cause, dtype=object), **columns}


def aalen_johansen(sample: Sample) -> list[Incidence]:
    """At the times of the sample's curve. There are none without competing causes."""
    if not (competing := sample.observation.competing):
        return []
    sets = RiskSets.of(sample.seen)
    return [
        Incidence.of(label, sets.time, *sets.incidence(np.equal(competing.cause, position)))
        for position, label in enumerate(competing.labels, start=1)
    ]


def fitted_incidence(fit: Fit, sample: Sample, times: Array) -> Array:
    """(causes, times), given survival to the first, and averaged over the subjects as survival is."""
    return _incidence(Averaging.of(fit, sample), fit.point[:, 0], times)


def fitted_with_limits(fit: Fit, sample: Sample, times: Array) -> Iterator[Incidence]:
    """By the delta method. A parameter on a boundary is held fixed."""
    competing, averaging, point = sample.observation.competing, Averaging.of(fit, sample), fit.point[:, 0]
    assert competing
    incidence = _incidence(averaging, point, times)
    moved = (_incidence(averaging, point + _STEP * move, times) for move in spread(fit)[0].T)
    variance = sum((((each - incidence) / _STEP) ** 2 for each in moved), np.zeros_like(incidence))
    for label, own, own_variance in zip(competing.labels, incidence, variance, strict=True):
        yield Incidence.of(label, times, own, own_variance)


@np.errstate(all="ignore")
def _incidence(averaging: Averaging, point: Array, times: Array) -> Array:
    population = averaging.population(point)
    log_survival = np.atleast_2d(population.log_survival(times))
    weight = averaging.weights(times, log_survival)
    steps = []
    for log_share, own in population.by_cause():
        to_come = np.atleast_2d(log_share + own.log_survival(times))
        chance = np.exp(to_come[:, :-1] - log_survival[:, :-1]) - np.exp(to_come[:, 1:] - log_survival[:, :-1])
        steps.append(np.nan_to_num(averaging.mean(chance, weight)))
    free = np.cumprod(np.append(1.0, 1 - np.sum(steps, axis=0)))[:-1]
    return np.cumsum(np.pad(steps * free, ((0, 0), (1, 0))), axis=1)
