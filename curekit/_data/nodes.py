"""A block of samples boiled down to a few weighted times each, on which a pass costs the same at any n.

A part of the log-likelihood is the sum of one function of time over its subjects. Where that function is smooth, it
is all but equal to the polynomial that interpolates it at some Chebyshev nodes, and the sum of that polynomial is a
weighted sum over the nodes. The weights depend on the sample alone, so they serve every family and every pass.

Some weights are negative, and nothing here knows whether a function is smooth. The search checks what it finds.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from attrs import evolve

from curekit._contract.arrays import Array, Indices
from curekit._data.arranging import Members
from curekit._data.batch import Batch, Part, Role, make_part, row_chunks
from curekit._data.clouds import cloud


class _Spacing(NamedTuple):
    """How many nodes a part has, and where they are densest."""

    rough: int
    fine: int
    """A multiple of _ROOT."""
    focus: float
    breadth: float
    """They are densest within this many standard deviations of the log event times to either side of a point, which
    is `focus` of them above their mean."""


# A density bends throughout the events. A survival bends most sharply among the late ones, onto its plateau.
# On real data, rough nodes are typically within 0.01 of a log-likelihood, and fine ones within 1e-6.
_OF_EVENTS, _OF_SURVIVORS = _Spacing(12, 24, 1.7, 2.3), _Spacing(12, 36, 1.3, 0.8)
# Each polynomial is the product of one from each of two small sets, so one matrix product gives all their sums.
# Uneven sets need higher powers, whose rounding errors show where a late entry's term cancels an exit's.
_ROOT = 6
_SURVEYED = 16  # the rows from which that mean and standard deviation are taken
_NO_SPREAD = 1e-6  # in log time: the times are all the same
_SAVING = 0.7  # a batch is worth having if it has at most this share of the columns of the next finer one
_SLIGHT_SAVING = 0.95  # or this, if it keeps the events, and so costs nothing more to make
_CACHED_VALUES = 16_000  # a dozen arrays of this size stay in the processor's cache


def coarser(batch: Batch, strata: Indices | None, breaks: Array) -> list[Batch]:
    """Cheaper stand-ins for the batch, the coarsest first. There are none for a small sample.

    They are rough nodes, fine nodes, and fine nodes for all but the events, since a density is less smooth than its
    integral. Each of the subjects' `strata`, and each stretch of time between `breaks`, has nodes of its own.
    Terms that depend on more than one time have a rough stand-in (`clouds.py`), and no fine one.
    """
    few = slice(None, None, 1 + len(batch.rows) // _SURVEYED)
    surveyed = [np.broadcast_arrays(part.log_t[few], part.weight[few]) for part in batch.events]
    log_t, weight = (np.concatenate(arrays, axis=None) for arrays in zip(*surveyed, strict=True))
    mean = weight @ log_t / weight.sum()
    sd = np.sqrt(weight @ (log_t - mean) ** 2 / weight.sum())
    groups = (1 if strata is None else strata.max() + 1) * (breaks.size + 1)
    if not sd > _NO_SPREAD or groups * _OF_EVENTS.rough > _SAVING * batch.columns:
        return []
    rough, fine = zip(
        *(
            _condense(part, strata, breaks, mean, sd) if part.single else (cloud(part, strata), part)
            for part in batch.parts
        ),
        strict=True,
    )
    own_events = tuple(part if part.holds_events else nodes for part, nodes in zip(batch.parts, fine, strict=True))
    batches = [batch]
    for parts, share in ((own_events, _SLIGHT_SAVING), (fine, _SAVING), (rough, _SAVING)):
        if (candidate := evolve(batch, parts=parts)).columns <= share * batches[0].columns:
            batches.insert(0, candidate)
    return batches[:-1]


def _condense(part: Part, strata: Indices | None, breaks: Array, mean: float, sd: float) -> Iterator[Part]:
    """The part on rough nodes, and on fine ones. A group with fewer times than nodes keeps its times."""
    rough, fine, focus, breadth = _OF_EVENTS if part.role is Role.EXACT else _OF_SURVIVORS
    centre, width = mean + focus * sd, breadth * sd
    groups = [
        (group, _fine_weights(group, fine, centre, width) if group.columns > rough else None)
        for group in _groups(part, strata, breaks)
    ]
    for size in (rough, fine):
        times, weights, subjects = [], [], []
        for group, found in groups:
            t, weight = group.t.T, group.weight.T
            if found is not None and group.columns > size:
                ends, (low, high), weight = found
                weight = weight if size == fine else _from_fine(fine, size).T @ weight
                t = np.exp(_unwarp(low + (high - low) * (0.5 + 0.5 * _nodes(size)[:, None]), centre, width))
                # Rounding must not carry a node across a break.
                t = np.clip(t, *ends) if breaks.size else t
            times.append(np.broadcast_to(t, weight.shape))
            weights.append(weight)
            subjects.append(np.full(len(weight), 0 if group.subjects is None else group.subjects[0, 0]))
        # Stored by columns, so that NumPy's inner loops run along the long side.
        t, weight = (np.ascontiguousarray(np.concatenate(arrays)).T for arrays in (times, weights))
        yield make_part(part.role, part.cause, t, weight, None if strata is None else np.concatenate(subjects)[None])


def _groups(part: Part, strata: Indices | None, breaks: Array) -> Iterator[Part]:
    """The part split by stratum and at the breaks. One subject stands for all of a group's."""
    if strata is None and not breaks.size:
        yield part
        return
    count = (1 if strata is None else strata.max() + 1) * (breaks.size + 1)
    kind, counted = np.min_scalar_type(count), part.weight != 0
    labels = np.zeros(part.weight.shape, kind)
    if strata is not None and part.subjects is not None:
        labels += (strata * (breaks.size + 1)).astype(kind).take(part.subjects, mode="clip")
    for time in breaks:
        labels += part.t > time
    for label in range(count):
        if (member := (labels == label) & counted).any():
            cells, used = Members.of(member).packed()
            own = cells if len(part.t) == len(cells) else cells % part.columns
            subject = None if part.subjects is None else part.subjects.take([[member.argmax()]], mode="wrap")
            weight = part.weight.take(cells) * used  # a surplus column has a time of the group
            yield Part(
                part.role, part.cause, part.t.take(own), part.log_t.take(own), weight, weight.sum(axis=1), subject
            )


def _fine_weights(part: Part, size: int, centre: float, width: float) -> tuple[Array, Array, Array]:
    """Each row's first and last time, (2, rows), the same warped, and the weights (size, rows) of the nodes between."""
    ends = part.ends()
    low, high = span = _warp(np.log(ends), centre, width)
    middle, stretch = (low + high)[:, None] / 2, 2 / np.maximum(high - low, _NO_SPREAD)[:, None]
    if len(part.t) < len(part.weight):
        u = (_warp(part.log_t, centre, width) - middle) * stretch
        return ends, span, (_products(u, size) @ _from_moments(size)).T @ part.weight.T
    moments = np.empty((len(part.t), _ROOT, size // _ROOT))
    for rows in row_chunks(len(part.t), part.columns, _CACHED_VALUES):
        own = rows, slice(None if part.used is None else part.used[rows].max())
        u = _warp(part.log_t[own], centre, width)
        u -= middle[rows]
        u *= stretch[rows]
        slow, fast = _factors(u, part.weight[own], size)
        np.matmul(slow.transpose(1, 0, 2), fast.transpose(1, 2, 0), out=moments[rows])
    return ends, span, _from_moments(size).T @ moments.reshape(-1, size).T


def _warp(log_t: Array, centre: float, width: float) -> Array:
    """Log time squeezed into (−1, 1), the more the further it is from the centre."""
    z = log_t - centre
    divisor = z * z
    divisor += width * width
    np.sqrt(divisor, out=divisor)
    divisor += width
    return np.divide(z, divisor, out=z)


def _unwarp(u: Array, centre: float, width: float) -> Array:
    return centre + 2 * width * u / (1 - u * u)


def _factors(u: Array, weight: Array | float, size: int) -> tuple[Array, Array]:
    """weight·u^j for j < _ROOT, and T(u)^j for j < size / _ROOT. T is the Chebyshev polynomial of degree _ROOT."""
    slow, fast = np.empty((_ROOT, *u.shape)), np.empty((size // _ROOT, *u.shape))
    slow[0], fast[0] = weight, 1
    # T(u) = 32·u²·(u² − ¾)² − 1, in place.
    square = np.square(u, out=fast[2])
    np.square(np.subtract(square, 0.75, out=fast[1]), out=fast[1])
    square *= 32
    fast[1] *= square
    fast[1] -= 1
    for j in range(1, _ROOT):
        np.multiply(slow[j - 1], u, out=slow[j])
    for j in range(2, len(fast)):
        np.multiply(fast[j - 1], fast[1], out=fast[j])
    return slow, fast


def _products(u: Array, size: int) -> Array:
    """The basis of the polynomials at each value, (values, size)."""
    return np.einsum("iv,jv->vij", *_factors(u.ravel(), 1.0, size)).reshape(-1, size)


@cache
def _nodes(size: int) -> Array:
    """Chebyshev nodes on [−1, 1]. They include the ends, so that an impossible first or last time shows."""
    return -np.cos(np.linspace(0, np.pi, size))


@cache
def _from_moments(size: int) -> Array:
    return np.linalg.inv(_products(_nodes(size), size))


@cache
def _from_fine(fine: int, size: int) -> Array:
    """The matrix that turns the weights of `fine` nodes into those of `size` nodes."""
    given, own = (np.polynomial.chebyshev.chebvander(_nodes(count), size - 1) for count in (fine, size))
    return given @ np.linalg.inv(own)
