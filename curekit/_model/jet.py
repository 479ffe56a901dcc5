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

    A channel is a linear predictor: a transformed parameter, the cure fraction's, or a stretch of time.
    """

    value: Any
    first: dict[int, Any] = field(factory=dict)
    second: dict[Pair, Any] = field(factory=dict)

    def __add__(self, other: "Jet") -> "Jet":
        return Jet(self.value + other.value, _sum(self.first, other.first), _sum(self.second, other.second))

    def __neg__(self) -> "Jet":
        return self.map(np.negative)

    def __sub__(self, other: "Jet") -> "Jet":
        return self + -other

    def __mul__(self, other: "Jet") -> "Jet":
        left, right = self.map(lambda x: x * other.value), other.map(lambda x: x * self.value)
        second = _sum(left.second, right.second)
        for j, by_j in self.first.items():
            for k, by_k in other.first.items():
                second = _sum(second, {(min(j, k), max(j, k)): by_j * by_k * (2 if j == k else 1)})
        return Jet(left.value, _sum(left.first, right.first), second)

    def map(self, linear: Callable[[Any], Any]) -> "Jet":
        """The same linear operation applied to the value and every derivative."""
        return Jet(
            linear(self.value),
            {key: linear(entry) for key, entry in self.first.items()},
            {key: linear(entry) for key, entry in self.second.items()},
        )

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
                    entry += slope * self.second[j, k]
        return Jet(value, {j: slope * entry for j, entry in self.first.items()}, second)


@define(eq=False)
class Composition:
    """f(inner) + offset, with the chain rule still to be applied.

    A sum over subjects can then take each product as it adds, without an array for every derivative.
    """

    value: Array
    inner: Jet
    slope: Any
    curvature: Any
    offset: Jet

    def __sub__(self, other: Jet) -> "Composition":
        return Composition(self.value - other.value, self.inner, self.slope, self.curvature, self.offset - other)

    def expand(self) -> Jet:
        jet = self.inner.compose(self.value, self.slope, self.curvature)
        return Jet(self.value, _sum(jet.first, self.offset.first), _sum(jet.second, self.offset.second))


def _sum(left: dict[Any, Any], right: dict[Any, Any]) -> dict[Any, Any]:
    return left | {key: left[key] + entry if key in left else entry for key, entry in right.items()}


def exp(x: Jet) -> Jet:
    value = np.exp(x.value)
    return x.compose(value, value, value)


def expm1(x: Jet) -> Jet:
    value = np.expm1(x.value)
    return x.compose(value, value + 1, value + 1) if x.first else Jet(value)


def log(x: Jet) -> Jet:
    return x.compose(np.log(x.value), 1 / x.value, -1 / x.value**2)


def log1p_exp(x: Jet) -> Jet:
    """log(1 + e^x)."""
    value, slope, curvature = _log1p_exp(x)
    return x.compose(value, slope, curvature)


def deferred_log1p_exp(x: Jet) -> Composition:
    value, slope, curvature = _log1p_exp(x)
    return Composition(value, x, slope, curvature, Jet(0.0))


def _log1p_exp(x: Jet) -> tuple[Array, Any, Any]:
    if np.maximum.reduce(x.value, axis=None) < 700:
        odds = np.exp(x.value)
        value = np.log1p(odds)
    else:
        odds = np.exp(np.minimum(x.value, 700))
        value = np.logaddexp(0, x.value)
    if not x.first:
        return value, None, None
    total = 1 + odds
    share = odds / total
    return value, share, share / total


def log1m_exp(x: Jet) -> Jet:
    """log(1 − e^x), for negative x."""
    value = np.log(-np.expm1(x.value))
    if not x.first:
        return Jet(value)
    slope = -1 / np.expm1(-x.value)
    return x.compose(value, slope, slope * (1 - slope))
