"""A block of samples boiled down to a few weighted times each, on which a pass costs the same at any n.

A part of the log-likelihood is the sum of one function of time over its subjects. Where that function is smooth, it
is all but equal to the polynomial that interpolates it at some Chebyshev nodes, and the sum of that polynomial is a
weighted sum over the nodes. The weights depend on the sample alone, so they serve every family and every pass.

Some weights are negative, and nothing here knows whether a function is smooth. The search checks what it finds.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from attrs import evolve

from curekit._contract.arrays import Array, Indices
from curekit._data.batch import Batch, Members, Part, make_part, row_chunks
from curekit._data.clouds import cloud

# The polynomials of degree below _FINE are products of two sets of _ROOT, so one matrix product gives their sums.
# On real data, rough nodes are typically within 1e-4 of a log-likelihood, and fine ones within 1e-8.
_ROOT = 6
_ROUGH, _FINE = 16, _ROOT * _ROOT
# Nodes are densest among the late events, where a survival curve bends most sharply onto its plateau: this many
# standard deviations of the log event times above their mean, and for about _BREADTH of them to either side.
_FOCUS, _BREADTH = 1.3, 1.1
_SURVEYED = 16  # the rows from which that mean and standard deviation are taken
_NO_SPREAD = 1e-6  # in log time: the times are all the same
_SAVING = 0.7  # a batch is worth having if it has at most this share of the columns of the next finer one
_CACHED_VALUES = 12_000  # the 2·_ROOT arrays of this size stay in the processor's cache


def coarser(batch: Batch, strata: Indices | None, breaks: Array, pieces: Batch | None = None) -> list[Batch]:
    """Cheaper stand-ins for the batch, the coarsest first. There are none for a small sample.

    They are rough nodes, fine nodes, and fine nodes for all but the events, since a density is less smooth than its
    integral. Each of the subjects' `strata`, and each stretch of time between `breaks`, has nodes of its own.
    Terms that depend on more than one time have a rough stand-in (`clouds.py`), and no fine one.
    Without breaks, the same nodes follow at little cost from `pieces`, which are fine nodes with some.
    """
    few = slice(None, None, 1 + len(batch.rows) // _SURVEYED)
    surveyed = [np.broadcast_arrays(part.log_t[few], part.weight[few]) for part in batch.events]
    log_t, weight = (np.concatenate(arrays, axis=None) for arrays in zip(*surveyed, strict=True))
    mean = weight @ log_t / weight.sum()
    sd = np.sqrt(weight @ (log_t - mean) ** 2 / weight.sum())
    groups = (1 if strata is None else strata.max() + 1) * (breaks.size + 1)
    if not sd > _NO_SPREAD or groups * _ROUGH > _SAVING * batch.columns:
        return []
    rough, fine = zip(
        *(
            _condense(part, strata, breaks, mean + _FOCUS * sd, _BREADTH * sd)
            if part.single
            else (cloud(part, strata), part)
            for part in (pieces or batch).parts
        ),
        strict=True,
    )
    own_events = tuple(part if part.holds_events else nodes for part, nodes in zip(batch.parts, fine, strict=True))
    batches = [batch]
    for parts in (own_events, fine, rough):
        if (candidate := evolve(batch, parts=parts)).columns <= _SAVING * batches[0].columns:
            batches.insert(0, candidate)
    return batches[:-1]


def fine_among(rungs: list[Batch]) -> Batch | None:
    """The fine nodes among what `coarser` gave, unless some rung was not worth having."""
    match rungs:
        case [_rough, fine, _own_events]:
            return fine
    return None


def _condense(part: Part, strata: Indices | None, breaks: Array, centre: float, width: float) -> Iterator[Part]:
    """The part on rough nodes, and on fine ones. A group with fewer times than nodes keeps its times."""
    groups = [
        (group, _fine_weights(group, centre, width) if group.columns > _ROUGH else None)
        for group in _groups(part, strata, breaks)
    ]
    for size in (_ROUGH, _FINE):
        times, weights, subjects = [], [], []
        for group, found in groups:
            t, weight = group.t, group.weight
            if found is not None and group.columns > size:
                ends, weight = found[0], found[1] @ _from_fine(size)
                low, high = _warp(np.log(ends), centre, width)
                # The clip keeps rounding from carrying an end across a break.
                t = np.clip(np.exp(_unwarp(low + (high - low) * (1 + _nodes(size)) / 2, centre, width)), *ends)
            times.append(np.broadcast_to(t, weight.shape).T)
            weights.append(weight.T)
            subjects.append(np.full(weight.shape[1], 0 if group.subjects is None else group.subjects[0, 0]))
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
    if strata is not None:
        labels += (strata * (breaks.size + 1)).astype(kind)[part.subjects]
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


def _fine_weights(part: Part, centre: float, width: float) -> tuple[Array, Array]:
    """Each row's first and last time, (2, rows, 1), and the weights of the fine nodes that span them."""
    ends = np.array([part.t.min(axis=1), part.t.max(axis=1)])[:, :, None]
    low, high = _warp(np.log(ends), centre, width)
    middle, stretch = (low + high) / 2, 2 / np.maximum(high - low, _NO_SPREAD)
    if len(part.t) < len(part.weight):
        return ends, part.weight @ _products((_warp(part.log_t, centre, width) - middle) * stretch) @ _from_moments()
    moments = np.empty((len(part.t), _ROOT, _ROOT))
    for rows in row_chunks(len(part.t), part.columns, _CACHED_VALUES):
        own = rows, slice(None if part.used is None else part.used[rows].max())
        u = _warp(part.log_t[own], centre, width)
        u -= middle[rows]
        u *= stretch[rows]
        slow, fast = _factors(u, part.weight[own])
        np.matmul(slow.transpose(1, 0, 2), fast.transpose(1, 2, 0), out=moments[rows])
    return ends, moments.reshape(-1, _FINE) @ _from_moments()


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


def _factors(u: Array, weight: Array | float) -> Array:
    """weight·u^j and T(u)^j for j below _ROOT, where T is the Chebyshev polynomial of that degree."""
    slow, fast = factors = np.empty((2, _ROOT, *u.shape))
    slow[0], fast[0] = weight, 1
    # T(u) = 32·u²·(u² − ¾)² − 1, in place.
    square = np.square(u, out=fast[2])
    np.square(np.subtract(square, 0.75, out=fast[1]), out=fast[1])
    square *= 32
    fast[1] *= square
    fast[1] -= 1
    for j in range(1, _ROOT):
        np.multiply(slow[j - 1], u, out=slow[j])
    for j in range(2, _ROOT):
        np.multiply(fast[j - 1], fast[1], out=fast[j])
    return factors


def _products(u: Array) -> Array:
    """The basis of the polynomials at each value, (values, _FINE)."""
    return np.einsum("iv,jv->vij", *_factors(u.ravel(), 1.0)).reshape(-1, _FINE)


@cache
def _nodes(size: int) -> Array:
    """Chebyshev nodes on [−1, 1]. They include the ends, so that an impossible first or last time shows."""
    return -np.cos(np.linspace(0, np.pi, size))


@cache
def _from_moments() -> Array:
    return np.linalg.inv(_products(_nodes(_FINE)))


@cache
def _from_fine(size: int) -> Array:
    """The matrix that turns the fine nodes' weights into those of `size` nodes."""
    fine, own = (np.polynomial.chebyshev.chebvander(_nodes(count), size - 1) for count in (_FINE, size))
    return fine @ np.linalg.inv(own)
