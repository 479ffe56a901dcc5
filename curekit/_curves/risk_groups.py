"""Groups of subjects whom a fit treats alike, so that an average over millions costs no more than over thousands."""

from collections.abc import Sequence

import numpy as np

from curekit._contract.arrays import Array, Indices
from curekit._model.predictors import combinations

_MOST_GROUPS = 4096


def risk_groups(effects: Sequence[Array], most: int | None = None) -> Indices:
    """Each subject's group, from their linear predictors. These are put in narrow bins only if very many differ."""
    most = most or _MOST_GROUPS
    group = combinations(effects)
    if group.max() < most:
        return group
    # Half of the edges follow the subjects and half the range, so both bulk and tails are resolved.
    shares = np.linspace(0, 1, max(round(most ** (1 / len(effects))) // 2, 3))
    edges = [np.union1d(np.quantile(effect, shares), effect.min() + shares * np.ptp(effect)) for effect in effects]
    return combinations(map(np.searchsorted, edges, effects))


def group_means(group: Indices, design: Array) -> Array:
    """Each group's mean row, (groups, columns), of a design (subjects, columns)."""
    return np.column_stack([np.bincount(group, column) / np.bincount(group) for column in design.T])
