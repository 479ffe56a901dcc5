"""Fewer points that draw the same line."""

import numpy as np
from numpy.typing import NDArray

from curekit._contract.arrays import Array

_SLICES = 400


def visible(x: Array, y: Array) -> NDArray[np.intp]:
    """The positions of the first, last, lowest and highest point in each narrow slice of the sorted `x`.

    So no peak is lost, as it could be by taking every tenth point.
    """
    if x.size <= 2 * _SLICES or x[-1] == x[0]:
        return np.arange(x.size)
    slices = np.floor((x - x[0]) / (x[-1] - x[0]) * _SLICES)
    first = np.flatnonzero(np.diff(slices, prepend=-1))
    last = np.append(first[1:], x.size) - 1
    by_height = np.lexsort((y, slices))
    return np.unique(np.concatenate([first, last, by_height[first], by_height[last]]))
