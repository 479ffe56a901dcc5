"""What can be learnt by trying a plugin that says little about itself. Points are transformed parameters."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from curekit._contract.arrays import Array, Flags
from curekit._contract.distribution import Distribution
from curekit._contract.parameter import POSITIVE, REAL, UNIT
from curekit._contract.structure import Structure
from curekit._errors import PluginError
from curekit._model.calls import call, shaped, to_natural
from curekit._model.structure import LinkedStructure

# A guess is kept unless a move gains this much log-density for each event.
_WORTH_MOVING = 0.5
# A formula that is inconsistent nearer to the guess than the first of these is wrong, not short of digits.
_DISTANCES = np.arange(8.0, 41)
_STEP = 1e-5  # of a time, for the slope of the log-survival
OFF_TIMES = 0.99873  # moves times off the observed ones, at which a hazard may jump
_STRETCHES = np.arange(-30, 30, 0.25)  # logs of the factors that a guess's times are tried with: seconds to millennia
_LEAPS, _MOST_LEAPS = np.array([1.0, 2, 4, 8, 16]), 12
_ORDERS = 10.0 ** np.array([-4, -3, -2, -1, 1, 2, 3])  # factors for a parameter that is not on a log scale
_SIZES = 2.0 ** np.arange(-40, 41)  # the scales that a parameter may have
# A slope is judged where survival and hazard leave it digits, and is wrong if it is off by more than these.
_LOWEST_SURVIVAL, _STEEPEST, _RELATIVE, _ABSOLUTE = -5, 100, 1e-4, 1e-7
_MOST_COMBINED = 5  # parameters: with more, their 3^n joint moves are too many to try
# Between these distances from the guess, a log-density that has levelled off changes by less than this.
_TOWARDS_END, _LEVELLED = np.array([9.0, 12.0]), 0.05
# Where a structure's parameters start. It avoids 0 and 1, at which a formula is often 0/0.
_STRUCTURE_GUESS = 0.3
_LOG_S, _LOGIT = -np.geomspace(0.02, 4, 12), -0.6  # where a structure is tried


def rescue(family: Distribution, free: Array, times: Array) -> Array:
    """Mend a guess that is far off, such as one made for another unit of time. A fair one is kept."""
    if (direction := _stretch(family, free, times)) is not None:
        # This moves the guess without changing its shape, so the unit of time hardly matters.
        points = free[:, None] + np.outer(direction, np.append(0, _STRETCHES))
        scores = _scores(family, points, times)
        if scores.max() > scores[0] + _WORTH_MOVING:
            free = points[:, scores.argmax()]
    found = _leap(family, free, times)
    # A leap may land deep in a flat region, near a boundary. Its edge is a better place to start from.
    for j in np.flatnonzero(found != free).tolist():
        points = _along(found, j, np.linspace(0, free[j] - found[j], 33))
        scores = _scores(family, points, times)
        found = points[:, np.flatnonzero(scores >= scores[0] - _WORTH_MOVING / 10)[-1]]
    return found


def _leap(family: Distribution, free: Array, times: Array) -> Array:
    """Change one parameter at a time, by long moves, for as long as that is worth it."""
    for _ in range(_MOST_LEAPS):
        trials = [free[:, None]]
        for j, parameter in enumerate(family.parameters):
            trials.append(_along(free, j, np.append(_LEAPS, -_LEAPS)))
            if parameter.transform == REAL:
                trials.append(_along(free, j, free[j] * (_ORDERS - 1)))
        points = np.concatenate(trials, axis=1)
        scores = _scores(family, points, times)
        # Of the moves that are about as good as the best, the shortest stays furthest from a boundary.
        good = scores >= scores.max() - _WORTH_MOVING
        if good[0]:
            break
        free = points[:, np.argmin(np.where(good, np.abs(points - free[:, None]).sum(axis=0), np.inf))]
    return free


def natural_scale(family: Distribution, free: Array, times: Array) -> Array:
    """For each parameter, the power of two that changes a typical log-density by about 1."""
    centre = _evaluate(family, "log_density", free[:, None], times)
    scale = np.ones(free.size)
    for j, parameter in enumerate(family.parameters):
        if parameter.transform in (POSITIVE, UNIT):
            continue
        moved = _evaluate(family, "log_density", _along(free, j, _SIZES), times)
        large = ~(np.sqrt(np.mean((moved - centre) ** 2, axis=1)) < 1)
        if large.any() and not large[0]:
            scale[j] = _SIZES[np.argmax(large) - 1]
        if np.isfinite(parameter.transform.from_real(np.array([-np.inf, np.inf]))).any():
            scale[j] = min(scale[j], 1.0)
    return scale


def reliable_range(is_inconsistent: Callable[[Array], Flags], free: Array, scale: Array) -> tuple[Array, Array]:
    """How far down and up each parameter can go before a plugin's formulas run out of digits.

    A formula such as (exp(x·t) − 1)/x rounds to 0 as x → 0. Survival then stops falling while the density
    stays, and a search would take that error for a higher likelihood.
    """
    ends = np.outer([-1, 1], np.full(free.size, np.inf))
    for j in range(free.size):
        for side, sign in enumerate((-1, 1)):
            points = _along(free, j, sign * scale[j] * _DISTANCES)
            if first := int(np.argmax(is_inconsistent(points))):
                ends[side, j] = points[j, first - 1]
    return ends[0], ends[1]


def faces(log_density: Callable[[Array], Array], free: Array, finite_ends: Flags) -> Array:
    """1 or −1 for each parameter whose density levels off towards its lower or upper end, and else 0.

    `finite_ends`, (2, parameters), says which ends to try.
    """
    inward, ends = np.zeros(free.size), np.argwhere(finite_ends)[::-1].tolist()
    if ends:
        found = log_density(np.hstack([_along(free, j, (2 * side - 1) * _TOWARDS_END) for side, j in ends]))
        for (side, j), change in zip(ends, np.abs(found[1::2] - found[::2]).max(axis=1), strict=True):
            inward[j] = 1 - 2 * side if change < _LEVELLED else inward[j]
    return inward


def family_density(family: Distribution, times: Array, points: Array) -> Array:
    return _evaluate(family, "log_density", points, times)


def family_is_inconsistent(family: Distribution, times: Array, points: Array) -> Flags:
    times = np.unique(times) * OFF_TIMES
    return _inconsistent(
        partial(_evaluate, family, "log_survival", points), family_density(family, times, points), times
    )


def structure_guess(structure: LinkedStructure) -> Array:
    lower, upper = free_limits(structure.plugin)
    room = np.minimum((upper - lower) / 2, 1)
    return np.clip(_STRUCTURE_GUESS, lower + room, upper - room)


def structure_density(structure: LinkedStructure, points: Array) -> Array:
    """The log-density of the structure over a standard exponential family."""
    return _structure_at(structure, "slope", points, -_LOG_S) + _LOG_S


def structure_is_inconsistent(structure: LinkedStructure, points: Array) -> Flags:
    return _inconsistent(
        partial(_structure_at, structure, "survival", points), structure_density(structure, points), -_LOG_S
    )


def free_limits(plugin: Distribution | Structure) -> tuple[Array, Array]:
    """The lower and the upper limit of each transformed parameter."""
    lower, upper = np.full(len(plugin.parameters), -np.inf), np.full(len(plugin.parameters), np.inf)
    for j, parameter in enumerate(plugin.parameters):
        transform = parameter.transform
        for side, limit in enumerate(parameter.limits):
            if limit is not None:
                rising = transform.from_real(np.float64(1)) > transform.from_real(np.float64(0))
                (upper if side == rising else lower)[j] = transform.to_real(np.float64(limit))
    return lower, upper


def _structure_at(structure: LinkedStructure, kind: str, points: Array, times: Array) -> Array:
    logits = np.full((points.shape[1], 1), _LOGIT)
    try:
        return structure.at(kind, -times, logits, *points[:, :, None]).value
    except PluginError:
        return logits * times * np.nan


def _inconsistent(log_survival: Callable[[Array], Array], log_density: Array, times: Array) -> Flags:
    """For each row, whether the density and the slope of the survival function differ at many times."""
    earlier, log_s, later = np.split(log_survival(np.outer([1 - _STEP, 1, 1 + _STEP], times).ravel()), 3, axis=1)
    slope = times * np.exp(log_density - log_s)
    error = np.abs((earlier - later) / (2 * _STEP) - slope)
    judged = (log_s > _LOWEST_SURVIVAL) & (slope < _STEEPEST)
    return (judged & (error > _RELATIVE * slope + _ABSOLUTE)).sum(axis=1) > max(2, times.size / 4)


def _stretch(family: Distribution, free: Array, times: Array) -> Array | None:
    """The move that only multiplies time by e, if some parameters are plain scales or rates."""
    size = free.size
    moves = np.array(list(product([0.0, 1, -1], repeat=size))).T if size <= _MOST_COMBINED else np.eye(size)
    free = free + 0.1 + 0.07 * np.arange(size)  # at a shape of 1, other moves may seem to do so
    times = np.append(times, times / np.median(times))[::3]
    original = _evaluate(family, "log_density", free[:, None], times)[0]
    usable = np.isfinite(original)
    if not usable.any():
        return None
    stretched = _evaluate(family, "log_density", free[:, None] + moves, np.exp(1) * times) + 1
    agreement = np.isclose(stretched, original)[:, usable].mean(axis=1)
    return moves[:, agreement.argmax()] if agreement.max() > 0.9 else None


def _along(free: Array, position: int, moves: Array) -> Array:
    """Points (parameters, moves) that differ from `free` in one position."""
    return free[:, None] + np.outer(np.arange(free.size) == position, moves)


def _scores(family: Distribution, points: Array, times: Array) -> Array:
    log_f = _evaluate(family, "log_density", points, times)
    return np.nan_to_num(log_f, nan=-1e300, neginf=-1e300, posinf=-1e300).mean(axis=1)


def _evaluate(family: Distribution, method: str, points: Array, times: Array) -> Array:
    """For points (parameters, rows), the method's values (rows, times). NaN where the family raises."""
    shape = (points.shape[1], times.size)
    try:
        found = call(family, method, np.broadcast_to(times, shape), **to_natural(family, points[:, :, None]))
        return shaped(family, method, found, shape)
    except PluginError:
        if shape[0] == 1:
            return np.full(shape, np.nan)
        return np.concatenate([_evaluate(family, method, point[:, None], times) for point in points.T])
