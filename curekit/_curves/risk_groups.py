"""Subjects whom a fit treats alike, so that an average over millions costs no more than over thousands."""

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Indices
from curekit._data.sample import Sample
from curekit._fit.observed import Fit
from curekit._model.model import Model
from curekit._model.population import Population

_MOST_GROUPS = 4096


@frozen(eq=False)
class RiskGroups:
    member: Indices
    """Each subject's group, (subjects,)."""
    size: Indices
    """How many subjects each group has."""

    @classmethod
    def of(cls, *effects: Array) -> "RiskGroups":
        """From each subject's linear predictors. They are put in narrow bins only if very many differ."""
        groups = cls._joint([np.unique(effect, return_inverse=True)[1] for effect in effects])
        if groups.size.size <= _MOST_GROUPS:
            return groups
        # Half of the edges follow the subjects and half the range, so both bulk and tails are resolved.
        shares = np.linspace(0, 1, max(round(_MOST_GROUPS ** (1 / len(effects))) // 2, 3))
        edges = [np.union1d(np.quantile(effect, shares), effect.min() + shares * np.ptp(effect)) for effect in effects]
        return cls._joint([np.searchsorted(ends, effect) for ends, effect in zip(edges, effects, strict=True)])

    @classmethod
    def _joint(cls, codes: list[Indices]) -> "RiskGroups":
        joint = codes[0]
        for code in codes[1:]:
            joint = np.unique(joint, return_inverse=True)[1] * (code.max() + 1) + code
        return cls(*np.unique(joint, return_inverse=True, return_counts=True)[1:])

    def means(self, columns: Array) -> Array:
        """Each group's mean, (groups, count), of values given as (count, subjects)."""
        totals = [np.bincount(self.member, column) for column in columns]
        return np.reshape(totals, (len(columns), self.size.size)).T / self.size[:, None]


@frozen(eq=False)
class Averaging:
    """How a fit's curves are averaged over a sample, so that they are what its non-parametric curve estimates.

    That is the mean of the subjects' curves. But with delayed entry the sample holds only those who lived to enter,
    and with deaths from other causes these thin out some subjects more than others. Then the hazard is averaged over
    those who were at risk at each time.
    """

    model: Model
    sample: Sample
    groups: RiskGroups | None
    """None without covariates."""

    @classmethod
    def of(cls, fit: Fit, sample: Sample) -> "Averaging":
        effects = fit.model.effects(fit.point[:, 0])
        return cls(fit.model, sample, RiskGroups.of(*effects) if effects else None)

    def population(self, point: Array) -> Population:
        """With a row for each group."""
        groups = self.groups
        return self.model.population(point, [groups.means(each[None]) for each in self.model.effects(point) if groups])

    def weights(self, times: Array, log_survival: Array, *, at_risk: bool = False) -> Array:
        """Of each group in each gap between the times, (groups, gaps)."""
        seen, groups = self.sample.seen, self.groups
        if groups is None:
            return np.ones((1, times.size - 1))
        if not (seen.truncated or at_risk):
            return np.exp(log_survival[:, :-1]) * np.bincount(groups.member, seen.weights)[:, None]
        first, beyond = seen.watched(times)
        changes = np.zeros((groups.size.size, times.size))
        np.add.at(changes, (groups.member, first), seen.weights)
        np.add.at(changes, (groups.member, beyond), -seen.weights)
        return changes.cumsum(axis=1)[:, :-1].round(9)  # an empty group is 0, whatever rounding leaves

    @staticmethod
    def mean(values: Array, weight: Array) -> Array:
        return np.where(weight > 0, values * weight, 0.0).sum(axis=0) / weight.sum(axis=0)
