"""Values that carry their first two derivatives, so that the chain rule is written once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import define, field

from curekit._contract.arrays import Array

Pair = tuple[int, int]


@define(eq=False)  # never changed, but a frozen class is too slow to build in the inner loop
class Jet:
    """A value, with derivatives keyed by channel and by ordered pair of channels. A missing key is zero.

    A channel is a linear predictor: a transformed parameter, the cure fraction, or a stretch of time.
    """

    value: Any
    first: dict[int, Any] = field(factory=dict)
    second: dict[Pair, Any] = field(factory=dict)

    def __add__(self, other: "Jet") -> "Jet":
        return Jet(self.value + other.value, _sum(self.first, other.first), _sum(self.second, other.second))

    def __neg__(self) -> "Jet":
        return self.map(np.negative)

    def __sub__(self, other: "Jet") -> "Jet":
        return Jet(self.value - other.value, _less(self.first, other.first), _less(self.second, other.second))

    def entries(self) -> list[tuple[Any, Any]]:
        """Every derivative, with its channel or its pair of channels."""
        return [*self.first.items(), *self.second.items()]

    def map(self, linear: Callable[[Any], Any]) -> "Jet":
        """The same linear operation applied to the value and every derivative."""
        every = (self.value, *self.first.values(), *self.second.values())
        mapped = {key: linear(entry) for key, entry in {id(each): each for each in every}.items()}  # some are one array
        return Jet(
            mapped[id(self.value)],
            {key: mapped[id(entry)] for key, entry in self.first.items()},
            {key: mapped[id(entry)] for key, entry in self.second.items()},
        )

    def in_channels(self, channels: list[int]) -> "Jet":
        """The same jet with channel j renumbered as `channels[j]`. Those numbers must rise."""
        first = {channels[j]: entry for j, entry in self.first.items()}
        return Jet(self.value, first, {(channels[j], channels[k]): entry for (j, k), entry in self.second.items()})

    def through(self, channel: int, slope: Any, bend: Any) -> "Jet":
        """Change the variable of one channel to x, given the old variable's first and second derivatives in x."""
        second = {pair: entry * slope ** pair.count(channel) for pair, entry in self.second.items() if channel in pair}
        second[channel, channel] = second.get((channel, channel), 0.0) + self.first[channel] * bend
        return Jet(self.value, self.first | {channel: self.first[channel] * slope}, self.second | second)

    def only(self, where: Any) -> "Jet":
        """The jet with its value and derivatives set to 0 outside `where`."""
        return self.map(lambda entry: np.where(where, entry, 0.0))

    def compose(self, value: Array, slope: Array, curvature: Array) -> "Jet":
        """f(self), given f, f′ and f″ at this value."""
        second = {}
        channels = sorted(self.first)
        for position, j in enumerate(channels):
            # In this order a vanished curvature cancels two derivatives whose product would overflow.
            bent = curvature * self.first[j]
            for k in channels[position:]:
                entry = second[j, k] = bent * self.first[k]
                if (j, k) in self.second:
                    second[j, k] = entry + slope * self.second[j, k]
        return Jet(value, {j: slope * entry for j, entry in self.first.items()}, second)


@define(eq=False)
class Composition:
    """f(inner) + offset, with the chain rule and the addition still to be done.

    A sum over subjects can then take each product as it adds, without an array for every derivative.
    """

    inner: Jet
    outer: Array
    """f(inner)."""
    slope: Any
    curvature: Any
    """f′ and f″. They are None if f is the identity, or if there are no derivatives."""
    offset: Jet
    cross: dict[int, Any] = field(factory=dict)
    """Where f depends on later channels too: the derivatives of f′ in them. Those of f itself are in `offset`."""

    @property
    def value(self) -> Array:
        return self.outer + self.offset.value

    def expand(self) -> Jet:
        if self.slope is None or self.curvature is None:
            return Jet(self.outer, self.inner.first, self.inner.second) + self.offset
        jet = self.inner.compose(self.outer, self.slope, self.curvature)
        jet.second |= {(j, k): by_j * by_k for j, by_j in self.inner.first.items() for k, by_k in self.cross.items()}
        return jet + self.offset


def expanded(term: Jet | Composition) -> Jet:
    return term.expand() if isinstance(term, Composition) else term


def first_order(term: Jet | Composition) -> Jet:
    """The term without its second derivatives, which cost most."""
    if isinstance(term, Jet):
        return Jet(term.value, term.first)
    first = {j: entry if term.slope is None else term.slope * entry for j, entry in term.inner.first.items()}
    return Jet(term.value, _sum(first, term.offset.first))


def _sum(left: dict[Any, Any], right: dict[Any, Any]) -> dict[Any, Any]:
    return left | {key: left[key] + entry if key in left else entry for key, entry in right.items()}


def _less(left: dict[Any, Any], right: dict[Any, Any]) -> dict[Any, Any]:
    return left | {key: left[key] - entry if key in left else -entry for key, entry in right.items()}


def plus(x: Jet, offset: Jet) -> Composition:
    return Composition(x, x.value, None, None, offset)


def log1m_exp_plus(x: Jet, offset: Jet) -> Composition:
    """log(1 − e^x) + offset, for negative x."""
    rest = -np.expm1(x.value)
    if not x.first:
        return Composition(x, np.log(rest), None, None, offset)
    slope = 1 - 1 / rest
    return Composition(x, np.log(rest), slope, slope / rest, offset)


def log1p_exp(x: Any) -> Array:
    """log(1 + e^x), several times faster than by `np.logaddexp`. Beyond 40, it is x to rounding."""
    return np.maximum(np.log1p(np.exp(np.minimum(x, 40.0))), x)


def log_add(x: Jet, y: Jet) -> Jet:
    """log(e^x + e^y). Either may be −∞."""
    top = np.maximum(np.maximum(x.value, y.value), -np.finfo(float).max)
    left, right = np.exp(x.value - top), np.exp(y.value - top)
    total = left + right
    value = np.log(total) + top
    if not (x.first or y.first):
        return Jet(value)
    left, right = left / total, right / total
    if not (left.min() > 0 and right.min() > 0):
        # A term that has vanished may have derivatives that are no numbers.
        x, y = x.only(left > 0), y.only(right > 0)
    apart = {j: x.first.get(j, 0.0) - y.first.get(j, 0.0) for j in sorted(x.first.keys() | y.first.keys())}
    second = _sum(
        *({key: share * entry for key, entry in each.second.items()} for each, share in ((x, left), (y, right)))
    )
    first = {j: left * entry for j, entry in apart.items()}
    for j in apart:
        bent = right * first[j]
        second = _sum(second, {(j, k): bent * entry for k, entry in apart.items() if k >= j})
    return Jet(value, _sum(first, y.first), second)
