"""Several models' survival, averaged with Akaike weights."""

from collections.abc import Mapping, Sequence

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array
from curekit._predict.background import Background
from curekit._predict.outlook import Linear, LogQuantity, Outlook, log_mean


def akaike_weights(aic: Mapping[str, float]) -> dict[str, float]:
    values = np.array(list(aic.values()))
    support = np.exp((values.min() - values) / 2)
    return dict(zip(aic, map(float, support / support.sum()), strict=True))


@frozen(eq=False)
class Average(Outlook):
    """Its variance is Σ w·(se² + d²), where d is a model's distance from the average.

    Each √w·d is one more independent direction, so whatever is derived from the curve has that variance too.
    """

    members: Sequence[Outlook]
    weights: Array

    @property
    def rows(self) -> int:
        return self.members[0].rows

    @property
    def unit(self) -> float:
        return self.members[0].unit

    @property
    def rank(self) -> int:
        return sum(member.rank + 1 for member in self.members)

    @property
    def has_cure(self) -> bool:
        return any(member.has_cure for member in self.members)

    @property
    def fitted(self) -> Outlook:
        return Average([member.fitted for member in self.members], self.weights)

    @property
    def background(self) -> Background | None:
        return self.members[0].background

    def batches(self, size: int) -> Sequence[Outlook]:
        parts = zip(*(member.batches(size // len(self.members) + 1) for member in self.members), strict=True)
        return [Average(members, self.weights) for members in parts]

    def log_ceiling(self, t: Array) -> Array:
        return self.members[0].log_ceiling(t)

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        each = [member.read(quantity, t, slopes=slopes) for member in self.members]
        value = log_mean(np.array([part.value for part in each]), self.weights)
        if not slopes:
            return Linear(value, each[0].slopes)
        errors, flat = [], []
        for member, weight, part in zip(self.members, self.weights, each, strict=True):
            apart = np.where(np.isinf(value), 0.0, part.value - value)[..., None]
            moves = np.where(np.exp(apart) > 0, np.exp(apart) * part.slopes, 0.0)
            errors += [np.sqrt(weight) * moves[..., : member.rank], np.sqrt(weight) * np.expm1(apart)]
            flat.append(weight * moves[..., member.rank :])
        return Linear(value, np.concatenate(errors + flat, axis=-1))
