"""A fit's curves, averaged over its sample so that they are what the non-parametric curves estimate.

As a rule that is the mean of the subjects' curves. But with delayed entry the sample holds only those who lived to
enter, and deaths from other causes thin out some subjects more than others. Then each step of a curve is averaged over
those who were at risk during it.

The times rise from the sample's origin, and every curve is conditional on survival to the first of them.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from attrs import evolve

from curekit._contract.arrays import Array, Indices
from curekit._curves.cohort import Cohort
from curekit._curves.survival_curve import Linear, log_density, log_incidence, log_survival
from curekit._data.observations import Observations
from curekit._model.population import Population


def survival_and_hazard(
    cohort: Cohort, seen: Observations, times: Array, rows: Indices, *, among_at_risk: bool
) -> tuple[Array, Array]:
    """The survival at all the times, and the hazard at those in `rows`. The hazard at 0 is NaN."""
    among_at_risk &= cohort.shares is not None
    curve = evolve(cohort, shares=None) if among_at_risk else cohort
    log_s, positive = curve.value(log_survival, times[None]), times[rows] > 0
    log_f = curve.value(log_density, np.where(positive, times[rows], times[-1])[None])
    hazard = np.where(positive, np.exp(log_f - log_s[:, rows]), np.nan)
    if not among_at_risk:
        return np.exp(log_s[0] - log_s[0, 0]), hazard[0]
    shares = _shares_at_risk(cohort, seen, times)
    steps = np.where(shares > 0, shares * np.diff(log_s), 0.0).sum(axis=0)
    shares = shares[:, np.maximum(rows - 1, 0)]
    return np.exp(np.cumsum([0.0, *steps])), np.where(shares == 0, 0.0, shares * hazard).sum(axis=0)


def log_incidences(
    cohort: Cohort, seen: Observations, times: Array, causes: Sequence[str], *, slopes: bool
) -> list[Linear]:
    """The log of each competing cause's cumulative incidence."""
    if not seen.truncated:
        return [cohort.read(partial(log_incidence, cause), times[None], slopes=slopes) for cause in causes]
    weights = np.ones((1, times.size - 1))
    if cohort.shares is not None:  # these weights turn the cohort's average into one over those at risk
        weights = _shares_at_risk(cohort, seen, times) / cohort.shares[:, None]

    def log_chance(position: int, population: Population, ends: Array) -> Array:
        """The log of the chance of an event of one cause in each gap, for a subject who is at risk at its start."""
        first, last = np.searchsorted(times, ends[0, [0, -1]])
        edges, gaps = times[None, first - 1 : last + 1], slice(first - 1, last)
        to_come = [np.exp(log_share + own.log_survival(edges)) for log_share, own in population.by_cause()]
        survival = sum(to_come, np.exp(population.log_cure()))
        return np.log(np.fmax(-np.diff(to_come[position]) / survival[:, :-1] * weights[:, gaps], 0))

    chances = [cohort.read(partial(log_chance, j), times[None, 1:], slopes=slopes).exp() for j in range(len(causes))]
    of_any = sum(chances[1:], chances[0])
    log_free = Linear(1 - of_any.value, -of_any.slopes).log().cumulative()[:-1]
    return [(each.log() + log_free).exp().cumulative().log() for each in chances]


def _shares_at_risk(cohort: Cohort, seen: Observations, times: Array) -> Array:
    """Each group's share of those at risk in each gap between the times, (groups, gaps). It is NaN if nobody is."""
    first, beyond = seen.watched(times)
    changes = np.zeros((cohort.values.shape[1], times.size))
    np.add.at(changes, (cohort.group, first), seen.weights)
    np.add.at(changes, (cohort.group, beyond), -seen.weights)
    at_risk = changes.cumsum(axis=1)[:, :-1].round(9)  # an empty group is 0, whatever rounding leaves
    return at_risk / at_risk.sum(axis=0)
