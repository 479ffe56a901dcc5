"""Subjects whom a fit treats alike, so that an average over millions costs no more than over thousands."""

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Indices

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
        shares = np.linspace(0, 1, round(_MOST_GROUPS ** (1 / len(effects))) // 2)
        edges = [np.union1d(np.quantile(effect, shares), effect.min() + shares * np.ptp(effect)) for effect in effects]
        return cls._joint([np.searchsorted(ends, effect) for ends, effect in zip(edges, effects, strict=True)])

    @classmethod
    def _joint(cls, codes: list[Indices]) -> "RiskGroups":
        joint = np.ravel_multi_index(codes, [code.max() + 1 for code in codes])
        return cls(*np.unique(joint, return_inverse=True, return_counts=True)[1:])

    def means(self, columns: Array) -> Array:
        """Each group's mean, (groups, count), of values given as (count, subjects)."""
        totals = [np.bincount(self.member, column) for column in columns]
        return np.reshape(totals, (len(columns), self.size.size)).T / self.size[:, None]
