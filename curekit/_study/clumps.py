"""Finding the runs whose estimates lie apart from the others, as when a mixture's components swap.

A skewed estimate thins out gradually and a bounded one piles up on its boundary, so neither is taken for a clump.
"""

import math

import numpy as np

from curekit._contract.arrays import Array, Flags

_FEWEST = 6
# Each pair is for runs whose intervals exclude the others', and for runs without that evidence.
_THINNER = 4, 30  # how many times thinner the estimates lie in a valley than on either side of it
_FURTHER = 2.5, 10  # how many times further out a stray is than the next run
_WILD = 100  # times the usual reach. A run beyond is a stray even if others lead up to it


def apart(errors: Array, limits: Array, inside: Flags) -> Flags:
    """Which runs lie outside the clump that is nearest to the truth.

    Args:
        errors: Each estimate less its true value, (runs,).
        limits: The limits less the true value, (2, runs). They are NaN where there are none.
        inside: Which estimates are not on a boundary. Only those show where the clumps are.
    """
    found, inside = np.zeros(errors.size, dtype=bool), inside & np.isfinite(errors)
    while (used := inside & ~found).sum() >= _FEWEST:
        if (cut := _valley(errors[used], limits[:, used])) is None:
            return found | _strays(np.where(found, np.nan, errors), limits, used)
        found |= errors > cut if cut > 0 else errors < cut
    return found


def _valley(errors: Array, limits: Array) -> float | None:
    """A value between two clumps, if there is one. Where estimates lie thin, a stretch of neighbours is long."""
    ordered, step = np.sort(errors), math.isqrt(errors.size) // 2 + 1
    lengths = ordered[step:] - ordered[:-step]
    if lengths.size <= 2 * step:
        return None
    below, above = np.minimum.accumulate(lengths), np.minimum.accumulate(lengths[::-1])[::-1]
    with np.errstate(all="ignore"):
        thinness = np.nan_to_num(lengths[step:-step] / np.maximum(below[: -2 * step], above[2 * step :]), posinf=0)
    stretch = ordered[step + thinness.argmax() :][: step + 1]
    cut = float(stretch[np.diff(stretch).argmax() :][:2].mean())
    excluded = _quantile(limits[1, errors < cut], 0.75) < _quantile(limits[0, errors > cut], 0.25)
    return cut if thinness.max() > _THINNER[0 if excluded else 1] else None


def _strays(errors: Array, limits: Array, used: Flags) -> Flags:
    """The runs beyond the first great leap in distance from the median of those that are `used`."""
    distances = np.abs(errors - np.median(errors[used]))
    # Both are about two standard deviations of a normal estimate, and the second is longer for a skewed one.
    reach = np.fmax(3 * np.median(distances[used]), _quantile(limits[1, used] - limits[0, used], 0.5) / 2)
    if not reach:
        return np.zeros(errors.size, dtype=bool)
    excluded = (limits[0] > _quantile(limits[1, used], 0.75)) | (limits[1] < _quantile(limits[0, used], 0.25))
    order = np.argsort(distances)
    nearer = np.maximum(np.r_[0, distances[order][:-1]], reach)
    leaps = distances[order] > np.minimum(np.where(excluded[order], *_FURTHER) * nearer, _WILD * reach)
    return distances >= distances[order][leaps].min(initial=np.inf)


def _quantile(values: Array, share: float) -> float:
    known = values[np.isfinite(values)]
    return float(np.quantile(known, share)) if known.size else math.nan
