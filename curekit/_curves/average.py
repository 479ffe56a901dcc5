"""Several models' survival, averaged with Akaike weights."""

from collections.abc import Mapping, Sequence

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags
from curekit._curves.survival_curve import Linear, LogQuantity, SurvivalCurve, log_mean

_HALVINGS = 60
_LINEAR_BELOW = 1e-100


def akaike_weights(aic: Mapping[str, float]) -> dict[str, float]:
    values = np.array(list(aic.values()))
    support = np.exp((values.min() - values) / 2)
    return dict(zip(aic, map(float, support / support.sum()), strict=True))


def pooled_limit(estimates: Array, limits: Array, weights: Array, z: float, is_open: Flags) -> Array:
    """The upper limit of an average, from its models' along the first axis. It lies between theirs.

    It leaves as much of their pooled uncertainty above it as each leaves above its own. A model's is taken as normal,
    with the spread that its limit implies. Where that limit `is_open`, at the end of the range, half of it lies there.
    """
    from scipy.special import ndtr

    used = weights > 0
    spreads = np.where(is_open & (limits > estimates), np.inf, (limits - estimates) / z)
    least, most = np.where(used, limits, np.inf).min(axis=0), np.where(used, limits, -np.inf).max(axis=0)

    def is_short(x: Array) -> Flags:
        above = np.where(spreads > 0, ndtr((estimates - x) / spreads), estimates > x)
        return np.where(used, weights * above, 0).sum(axis=0) > ndtr(-z)

    # The limits may differ by many orders of magnitude, so the bracket is halved on a scale like the log.
    low, high = start, end = np.arcsinh(np.clip([least, most], -1e200, 1e200) / _LINEAR_BELOW)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = np.where(is_short(np.sinh(middle) * _LINEAR_BELOW), (middle, high), (low, middle))
    return np.select([high - start < 1e-9, end - low < 1e-9], [least, most], np.sinh(high) * _LINEAR_BELOW)


@frozen(eq=False)
class Average(SurvivalCurve):
    """Its variance is Σ w·(se² + d²), where d is a model's distance from the average.

    Each √w·d is one more independent direction, so whatever is derived from the curve has that variance too.
    """

    members: Sequence[SurvivalCurve]
    weights: Array

    @property
    def parts(self) -> Sequence[SurvivalCurve]:
        return self.members

    @property
    def rank(self) -> int:
        return sum(member.rank + 1 for member in self.members)

    @property
    def fitted(self) -> SurvivalCurve:
        return Average([member.fitted for member in self.members], self.weights)

    def drawn(self) -> SurvivalCurve:
        return Average([member.drawn() for member in self.members], self.weights)

    def batches(self, size: int) -> Sequence[SurvivalCurve]:
        parts = zip(*(member.batches(size // len(self.members) + 1) for member in self.members), strict=True)
        return [Average(members, self.weights) for members in parts]

    def read(self, quantity: LogQuantity, t: Array, *, slopes: bool) -> Linear:
        each = [member.read(quantity, t, slopes=slopes) for member in self.members]
        value = log_mean(np.array([part.value for part in each]), self.weights)
        if not slopes or self.grid is not None:
            return Linear.known(value)
        errors, flat = [], []
        for member, weight, part in zip(self.members, self.weights, each, strict=True):
            apart = np.where(np.isinf(value), 0.0, part.value - value)[..., None]
            moves = np.where(np.exp(apart) > 0, np.exp(apart) * part.slopes, 0.0)
            errors += [np.sqrt(weight) * moves[..., : member.rank], np.sqrt(weight) * np.expm1(apart)]
            flat.append(weight * moves[..., member.rank :])
        return Linear(value, np.concatenate(errors + flat, axis=-1))
