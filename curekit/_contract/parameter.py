"""Parameters, and the transforms that free them of their constraints."""

from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import field, frozen

from curekit._contract.arrays import Array


@frozen
class Transform:
    """A smooth one-to-one map between a parameter's range and the real line.

    Fits are searched, intervals are formed and covariates act on the real line.
    """

    to_real: Callable[[Any], Array] = field(repr=False)
    from_real: Callable[[Any], Array] = field(repr=False)
    name: str = "custom"

    @classmethod
    def between(cls, lower: float, upper: float) -> "Transform":
        """The transform of a parameter in the open interval (lower, upper). One end may be infinite."""
        if not lower < upper or (np.isinf(lower) and np.isinf(upper)):
            raise ValueError(f"({lower}, {upper}) must be an interval with at least one finite end.")
        name = f"in ({lower:g}, {upper:g})"
        if np.isinf(upper):
            return cls(lambda value: np.log(value - lower), lambda free: lower + np.exp(free), name)
        if np.isinf(lower):
            return cls(lambda value: -np.log(upper - value), lambda free: upper - np.exp(-free), name)
        width = upper - lower
        return cls(lambda value: _logit((value - lower) / width), lambda free: lower + width * _expit(free), name)


def _logit(share: Any) -> Array:
    return np.log(share) - np.log1p(-share)


def _expit(free: Any) -> Array:
    return np.exp(-np.logaddexp(0.0, -free))


def _same(value: Any) -> Array:
    return np.asarray(value, dtype=float)


POSITIVE = Transform(np.log, np.exp, "positive")
REAL = Transform(_same, _same, "real")
UNIT = Transform(_logit, _expit, "in (0, 1)")


@frozen
class Parameter:
    """A named parameter of a family or a structure.

    `limits` keeps the search within (lower, upper), on the natural scale; None leaves an end open. It is
    for a shape parameter along which the family degenerates. A fit that stops at a limit is reported as
    a boundary, and is chosen only if no start reaches a maximum inside.
    """

    name: str
    transform: Transform
    limits: tuple[float | None, float | None] = field(default=(None, None), kw_only=True)
