"""Groups of subjects whom a fit treats alike, so that an average over millions costs no more than over thousands."""

from collections.abc import Sequence

import numpy as np

from curekit._contract.arrays import Array, Indices

_MOST_GROUPS = 4096


def risk_groups(effects: Sequence[Array], most: int | None = None) -> Indices:
    """Each subject's group, from their linear predictors. These are put in narrow bins only if very many differ."""
    most = most or _MOST_GROUPS
    group = _joint([np.unique(effect, return_inverse=True)[1] for effect in effects])
    if group.max() < most:
        return group
    # Half of the edges follow the subjects and half the range, so both bulk and tails are resolved.
    shares = np.linspace(0, 1, max(round(most ** (1 / len(effects))) // 2, 3))
    edges = [np.union1d(np.quantile(effect, shares), effect.min() + shares * np.ptp(effect)) for effect in effects]
    return _joint([np.searchsorted(ends, effect) for ends, effect in zip(edges, effects, strict=True)])


def group_means(group: Indices, design: Array) -> Array:
    """Each group's mean row, (groups, columns), of a design (subjects, columns)."""
    return np.column_stack([np.bincount(group, column) / np.bincount(group) for column in design.T])


def _joint(codes: Sequence[Indices]) -> Indices:
    """Number the combinations of codes that occur."""
    joint = np.zeros_like(codes[0])
    for code in codes:
        joint = np.unique(joint * (code.max() + 1) + code, return_inverse=True)[1]
    return joint
