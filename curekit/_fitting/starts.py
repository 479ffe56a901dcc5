"""Where to look for a model's maximum."""

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution, overrides
from curekit._contract.parameter import POSITIVE, REAL, UNIT
from curekit._errors import PluginError
from curekit._fitting.problem import Space
from curekit._model.calls import call, fault, shaped, to_free, to_natural
from curekit._model.model import Model
from curekit._sample.risk import risk_table
from curekit._sample.sample import Sample


def make_space(model: Model, sample: Sample) -> Space:
    """The scale, anchor and limits of the search for a model's maximum."""
    family, times = model.family, sample.event_times * model.factor
    free = _initial(family, times)
    own_scale = np.ones(model.shapes)
    if not (overrides(family, "rescale") and model.factor == 1 / sample.unit):
        # In the user's unit of time, nothing says that a guess is near or that 1 is a sensible step.
        few = np.quantile(times, np.linspace(0.02, 0.98, 25))
        free = _rescue(family, free, few)
        own_scale = _natural_scale(family, free, few)
    scale, anchor = np.ones(model.size), np.zeros(model.size)
    scale[: model.shapes], anchor[: model.shapes] = own_scale, free
    if model.acted_on:
        scale[model.latency_slice] = own_scale[model.acted_on[0]]
    if model.structure.has_cure:
        anchor[model.shapes] = model.structure.link.to_real(_plateau(sample))
    lower, upper = np.full(model.size, -np.inf), np.full(model.size, np.inf)
    for j, parameter in enumerate(family.parameters):
        rising = parameter.transform.from_real(np.float64(1)) > parameter.transform.from_real(np.float64(0))
        for ends, limit in zip((lower, upper) if rising else (upper, lower), parameter.limits, strict=True):
            if limit is not None:
                ends[j] = parameter.transform.to_real(np.float64(limit))
    return Space(scale[:, None], anchor[:, None], lower[:, None], upper[:, None])


def cold_starts(model: Model, sample: Sample, space: Space) -> Array:
    """Points (size, starts) that owe nothing to a fit.

    The first reads the survival curve's last value as the cure fraction. The others put the plateau
    lower and later, because short follow-up often gives the likelihood a second maximum there.
    """
    starts = np.repeat(space.anchor, 3, axis=1)
    times, plateau = sample.event_times * model.factor, _plateau(sample)
    everyone = sample.point_time[sample.point_time > 0] * model.factor
    own = _initial(model.family, times)
    for column, (slower, share) in enumerate([(2 * times, 0.6), (2 * everyone, 0.1)], start=1):
        try:
            starts[: model.shapes, column] += _initial(model.family, slower) - own
        except PluginError:
            pass
        if model.structure.has_cure:
            starts[model.shapes, column] = model.structure.link.to_real(plateau * share)
    return starts


def scattered_starts(model: Model, space: Space, centres: Array, count: int) -> Array:
    """Points (size, count) spread evenly and repeatably around the `centres`, in the family's parameters."""
    # Multiples of the powers of this root fill a cube of any dimension evenly.
    root = 2.0
    for _ in range(20):
        root = (1 + root) ** (1 / (model.shapes + 1))
    spread = (0.5 + np.outer(root ** -np.arange(1.0, model.shapes + 1), np.arange(1, count + 1))) % 1
    starts = centres[:, np.arange(count) % centres.shape[1]]
    width = 1.0 if overrides(model.family, "nested") else 2.0
    starts[: model.shapes] += width * (2 * spread - 1) * space.scale[: model.shapes]
    return starts


def _plateau(sample: Sample) -> float:
    _, events, at_risk = risk_table(sample.point_time, sample.event, sample.entry)
    return float(np.clip(np.prod(1 - events / at_risk), 0.05, 1 - 0.5 / sample.n))


def _initial(family: Distribution, times: Array) -> Array:
    guess = call(family, "initial", times)
    free = to_free(family, "initial", guess)
    if any(np.size(value) != 1 or not np.isfinite(value).all() for value in free):
        raise fault(family, f"returned {dict(guess)} from initial; each must be one number inside its range")
    return np.array([value.item() for value in free])


def _log_densities(family: Distribution, free: Array, times: Array) -> Array:
    """For points (parameters, rows), the log-densities (rows, times). NaN where the family raises."""
    shape = (free.shape[1], times.size)
    try:
        found = call(
            family, "log_density", np.broadcast_to(times, shape), **to_natural(family, free[:, :, None])
        )
        return shaped(family, "log_density", found, shape)
    except PluginError:
        if shape[0] == 1:
            return np.full(shape, np.nan)
        return np.concatenate([_log_densities(family, point[:, None], times) for point in free.T])


def _rescue(family: Distribution, free: Array, times: Array) -> Array:
    """Mend a guess that is far off, such as one made for another unit of time. A fair one is kept."""
    moves = np.array([1.0, 2, 4, 8, 16])
    for _ in range(12):
        trials = [free]
        for j, parameter in enumerate(family.parameters):
            values = [*(free[j] + moves), *(free[j] - moves)]
            if parameter.transform is REAL:
                values += [*(free[j] * 10.0 ** np.array([-4, -3, -2, -1, 1, 2, 3]))]
            trials += [np.where(np.arange(free.size) == j, value, free) for value in values]
        points = np.array(trials).T
        scores = np.nan_to_num(_log_densities(family, points, times), nan=-1e300, neginf=-1e300).mean(axis=1)
        # Of the moves that are about as good as the best, the shortest stays furthest from a boundary.
        good = scores >= scores.max() - 0.5
        if good[0]:
            break
        free = points[:, np.argmin(np.where(good, np.abs(points - free[:, None]).sum(axis=0), np.inf))]
    return free


def _natural_scale(family: Distribution, free: Array, times: Array) -> Array:
    """For each parameter, the power of two that changes a typical log-density by about 1."""
    sizes = 2.0 ** np.arange(-40, 41)
    centre = _log_densities(family, free[:, None], times)
    scale = np.ones(free.size)
    for j, parameter in enumerate(family.parameters):
        if parameter.transform in (POSITIVE, UNIT):
            continue
        moved = free[:, None] + np.outer(np.arange(free.size) == j, sizes)
        change = np.sqrt(np.mean((_log_densities(family, moved, times) - centre) ** 2, axis=1))
        large = ~(change < 1)
        if large.any() and not large[0]:
            scale[j] = sizes[np.argmax(large) - 1]
        if (
            parameter.transform is not REAL
            and np.isfinite(parameter.transform.from_real(np.array([-np.inf, np.inf]))).any()
        ):
            scale[j] = min(scale[j], 1.0)
    return scale
