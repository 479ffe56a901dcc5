"""Sparing a plugin the work that it would repeat at one point, that is, at one value of its parameters."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from curekit._contract.arrays import Array

_REMEMBERED = 2**14  # points: enough for the finite differences around every row of a block
_PADDED = 1.3  # the values that a table may hold, for each one that was asked for


class once_per_point(np.vectorize):
    """Decorate a function or a method that turns single numbers into one number, such as a solver for a rate.

    It then takes arrays that broadcast, and runs only for arguments that it has not met recently.
    """

    def __init__(self, function: Callable[..., float]) -> None:
        super().__init__(lru_cache(_REMEMBERED)(function), otypes=[float])
        self._function = function

    def __get__(self, instance: object, owner: type | None = None) -> Callable[..., Array]:
        return self if instance is None else partial(self, instance)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._function,)  # a cache cannot be sent to another process


def grouped_by_point(function: Callable[..., Any], x: Array, parameters: Sequence[Any]) -> Any:
    """Evaluate the elementwise `function(x, *parameters)` without repeating equal parameters.

    Subjects with the same covariates share a point, and so do finite differences in `x`. Their values of `x` are put
    side by side in a table (lines, width), and the function gets parameters of shape (lines, 1).
    """
    shape, given = np.shape(x), np.broadcast(*parameters)
    if given.size < 2 or given.shape not in (shape, (*shape[:-1], 1)):
        return function(x, *parameters)
    points = np.reshape(np.broadcast_arrays(*parameters), (len(parameters), -1))
    order = np.argsort(np.pi ** np.arange(len(points)) @ points)  # any key brings equal points together
    points = points.take(order, axis=1)
    first = np.flatnonzero(np.append(True, (points[:, 1:] != points[:, :-1]).any(axis=0)))
    counts = np.diff(first, append=given.size)
    width = counts.max()
    while (lines := -(-counts // width)).sum() * width > _PADDED * given.size:
        width = width * 2 // 3
    if width == 1:
        return function(x, *parameters)
    # A point fills as many lines as it needs, and the last of them is padded with its last value.
    starts = np.repeat(first - width * (lines.cumsum() - lines), lines) + width * np.arange(lines.sum())
    taken = order[np.minimum(starts[:, None] + np.arange(width), np.repeat(first + counts - 1, lines)[:, None])]
    values = np.reshape(x, (given.size, -1))
    table = values[taken].reshape(starts.size, -1)
    found = np.empty(values.shape)
    found[taken] = np.broadcast_to(function(table, *points[:, starts, None]), table.shape).reshape(*taken.shape, -1)
    return found.reshape(shape)
