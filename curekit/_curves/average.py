"""Several models' survival, averaged with Akaike weights."""

from collections.abc import Mapping, Sequence

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array
from curekit._curves.survival_curve import DRAWS, EVERY, Linear, LogQuantity, SurvivalCurve, log_mean


def akaike_weights(aic: Mapping[str, float]) -> dict[str, float]:
    values = np.array(list(aic.values()))
    support = np.exp((values.min() - values) / 2)
    return dict(zip(aic, map(float, support / support.sum()), strict=True))


@frozen(eq=False)
class Average(SurvivalCurve):
    """Its variance is Σ w·(se² + d²), where d is a model's distance from the average.

    Each √w·d is one more independent direction, so whatever is derived from the curve has that variance too.
    """

    parts: Sequence[SurvivalCurve]
    weights: Array

    @property
    def rank(self) -> int:
        return sum(member.rank + 1 for member in self.parts) if self.grid is None else 0

    @property
    def is_normal(self) -> bool:
        return False

    def drawn(self, draws: slice = EVERY) -> SurvivalCurve:
        """Each draw is of one model. The weights seed their order, so that groups choose independently."""
        counts = np.diff(np.round(DRAWS * self.weights.cumsum()), prepend=0).astype(int)
        members = [member.drawn(draws) for member, count in zip(self.parts, counts, strict=True) if count]
        chosen = np.repeat(np.eye(len(members)), counts[counts > 0], axis=1)
        rng = np.random.default_rng(np.round(DRAWS**2 * self.weights).astype(int))
        return _Chosen(members, rng.permutation(chosen, axis=1)[:, draws])

    def batches(self, size: int) -> Sequence[SurvivalCurve]:
        return super().batches(size // len(self.parts) + 1)

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        each = [member.read(quantity, t, slopes=slopes) for member in self.parts]
        value = log_mean(np.array([part.value for part in each]), self.weights)
        if not slopes or self.grid is not None:
            return Linear.known(value)
        errors, flat = [], []
        for member, weight, part in zip(self.parts, self.weights, each, strict=True):
            apart = np.where(np.isinf(value), 0.0, part.value - value)[..., None]
            moves = np.where(np.exp(apart) > 0, np.exp(apart) * part.slopes, 0.0)
            errors += [np.sqrt(weight) * moves[..., : member.rank], np.sqrt(weight) * np.expm1(apart)]
            flat.append(weight * moves[..., member.rank :])
        return Linear(value, np.concatenate(errors + flat, axis=-1))


@frozen(eq=False)
class _Chosen(Average):
    """Each row is that of one member. The `weights` (members, rows) are 1 for it and 0 for the others."""

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        each = np.array([member.value(quantity, t) for member in self.parts])
        return Linear.known(each[self.weights.argmax(axis=0), np.arange(self.rows)])
