"""Defective families, whose survival levels off above 0. They are known by what they do, so none has to say so."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution
from curekit._errors import PluginError
from curekit._model.calls import call, shaped, to_natural

_FAR_TIMES = 10.0 ** np.array([2, 6, 12, 25, 50, 100, 150])
_VANISHED = np.log(1e-12)  # below this, a formula that stops falling has only run out of digits
_LEVEL = 1e-12  # a relative change in log S that is only rounding. A heavy tail is slow, but falls by more
_MOVES = np.outer([1, -1], [0.0, 0.5, 1, 2, 4, 8]).ravel()
_ORDINARY = 0.3  # a limit that is far from both 0 and 1


@np.errstate(all="ignore")
def log_limit(family: Distribution, parameters: Mapping[str, Any]) -> Array:
    """The log of the value at which the family's survival levels off, which is −∞ where it falls to 0.

    It is read at ever later times, for as long as the family's formula holds out.
    """
    shape = np.broadcast_shapes((1,), *map(np.shape, parameters.values()))
    lowest, limit = np.zeros(shape), np.full(shape, -np.inf)
    with suppress(PluginError):
        for time in _FAR_TIMES:
            log_s = shaped(
                family, "log_survival", call(family, "log_survival", np.full(shape, time), **parameters), shape
            )
            sound, level = log_s <= lowest * (1 - _LEVEL), log_s >= lowest * (1 + _LEVEL)
            limit = np.where(sound, np.where(level & (log_s > _VANISHED) & (log_s < 0), log_s, -np.inf), limit)
            lowest = np.where(sound, log_s, lowest)
            if (lowest < _VANISHED).all():
                break
    return limit.reshape(np.broadcast_shapes(*map(np.shape, parameters.values())))


def defective_point(family: Distribution, free: Array, scale: Array) -> Array | None:
    """Transformed parameters near `free` at which the family levels off, if moving one of them leads to any."""
    points = free[:, None] + (np.diag(scale)[:, :, None] * _MOVES).reshape(free.size, -1)
    with np.errstate(all="ignore"):
        limits = np.exp(log_limit(family, to_natural(family, points)))
    return points[:, np.where(limits > 0, np.abs(limits - _ORDINARY), np.inf).argmin()] if limits.any() else None
