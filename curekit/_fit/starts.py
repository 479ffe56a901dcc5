"""Where to look for a model's maximum."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution, overrides
from curekit._contract.structure import Structure
from curekit._data.sample import Sample, thinned
from curekit._errors import PluginError
from curekit._fit import exploring
from curekit._fit.problem import Problem, Space
from curekit._model.calls import call, fault, to_free
from curekit._model.causes import Lifetime, all_override
from curekit._model.link import LOGIT, RIDGE
from curekit._model.model import Model
from curekit._model.predictors import TargetKind

_ENOUGH_EVENTS = 10_000  # for a guess: larger counts are scaled down
_GUESSES = 4  # calls of a family's `initial` for one block
_KNEE = 0.7  # inward of the guess: twice its distance from the face, where a cure fraction's is at a half
_LOWEST_PLATEAU = 0.05  # a start any lower would be too near the boundary to leave it
# The other readings of a plateau: events this many times later, and the cure fraction these shares of the last
# Kaplan–Meier value.
_LATER, _LOWER_PLATEAUS = 2.0, (0.6, 0.1)
# Half the side of the cube of scattered starts. With many parameters and no nested fits to start from, maxima hide
# far out on the ridges.
_NEAR, _WIDE, _WIDEST = 1.0, 2.0, 4.0
_FEW_LEVELS = np.linspace(0.02, 0.98, 25)
_PLAIN_LOGITS = np.array([[-300.0], [20.0]])  # beyond these, a formula in the cure fraction itself has too few digits

_first_guesses = WeakKeyDictionary[Sample, dict[object, tuple[Distribution, Array]]]()


def make_space(model: Model, sample: Sample) -> Space:
    """The scale, anchor and limits of the search for a model's maximum."""
    layout, size = model.layout, model.size
    scale, (anchor, inward, knee) = np.ones(size), np.zeros((3, size))
    declared, limits = np.outer([-1, 1], np.full(size, np.inf)), np.outer([-1, 1], np.full(size, np.inf))
    finite = np.zeros((2, size), dtype=bool)

    def explore(plugin: Distribution | Structure, own: slice, free: Array, density: Any, is_inconsistent: Any) -> None:
        anchor[own] = free
        declared[:, own] = limits[:, own] = exploring.free_limits(plugin)
        if not overrides(plugin, "survival_derivatives"):
            # A plugin that has worked out its derivatives is trusted to have worked out its limiting cases.
            lowest, highest = exploring.reliable_range(is_inconsistent, free, scale[own])
            limits[:, own] = np.maximum(declared[0, own], lowest), np.minimum(declared[1, own], highest)
        reached = np.isfinite([each.transform.from_real(np.array([-np.inf, np.inf])) for each in plugin.parameters])
        finite[:, own] = reached.T & (scale[own] == 1)
        inward[own] = exploring.faces(density, free, finite[:, own])
        knee[own] = free + _KNEE * inward[own]

    for family, own, cause, _ in model.lifetimes:
        free, few = first_guess(family, sample, cause, model.factor), _few(sample.typical_times(cause) * model.factor)
        if not (overrides(family, "rescale") and model.factor == 1 / sample.unit):
            # In the user's unit of time, nothing says that a guess is near or that 1 is a sensible step.
            free = exploring.rescue(family, free, few)
            scale[own] = exploring.natural_scale(family, free, few)
        trials = (partial(each, family, few) for each in (exploring.family_density, exploring.family_is_inconsistent))
        explore(family, own, free, *trials)
    structure = model.structure
    if structure.plugin.parameters:
        probes = (
            partial(each, structure) for each in (exploring.structure_density, exploring.structure_is_inconsistent)
        )
        explore(structure.plugin, layout.structure, exploring.structure_guess(structure), *probes)
    anchor[model.odds] = _log_odds([sample.times_of(each.cause).size for each in model.lifetimes])
    anchor[layout.cure] = structure.link.transform.to_real(_plateau(sample))
    finite[:, layout.cure] = structure.link is not RIDGE
    inward[layout.cure] = structure.mixes and not model.cure_varies
    if not (structure.has_derivatives or structure.mixes):
        limits[:, layout.cure] = np.sort(structure.link.from_logit(_PLAIN_LOGITS), axis=0)
    # With a proportional structure the logit is minus the total hazard once that is large, and only its ratios count.
    on_cure = model.on(TargetKind.CURE) if structure.proportional and structure.link is LOGIT else []
    logits = tuple(j for each in on_cure for j in (*layout.cure, *range(size)[each.terms]))
    bulk, fixed, coefficients = np.eye(size), list(model.fixed), slice(layout.structure.stop, size)
    for target, basis, terms in model.predictors:
        scale[terms] = scale[target.positions[0]] if target.positions else 1
        if not fixed:
            bulk[target.positions, terms], bulk[terms, terms] = basis.typical_moves
    model.hold(anchor)
    inward[fixed], finite[:, fixed] = 0, False
    declared[:, fixed] = limits[:, fixed] = [[-np.inf], [np.inf]]
    bulk *= scale / scale[:, None]
    scale, anchor, inward, knee, lower, upper = (each[:, None] for each in (scale, anchor, inward, knee, *limits))
    own_limits, ends = ((pair[0, :, None], pair[1, :, None]) for pair in (declared, finite))
    return Space(scale, anchor, lower, upper, own_limits, ends, inward, knee, bulk, logits, fixed, coefficients)


def _log_odds(shares: Any) -> Array:
    return np.log(shares[1:]) - np.log(shares[0])


def cold_starts(model: Model, sample: Sample, space: Space) -> Array:
    """Points (size, starts) that owe nothing to a fit.

    The first reads the survival curve's last value as the cure fraction. The others put the plateau
    lower and later, because short follow-up often gives the likelihood a second maximum there. With competing
    causes, any one of them may be the late one that takes the plateau's place.
    """
    plateau, everyone = _plateau(sample), thinned(sample.seen.exit[sample.seen.exit > 0]) * model.factor
    nearer, further = _LOWER_PLATEAUS
    guesses = {cause: first_guess(family, sample, cause, model.factor) for family, _, cause, _ in model.lifetimes}

    def later(late: Sequence[Lifetime], share: float, read: Array | None) -> Array:
        start = space.anchor[:, 0].copy()
        for family, own, cause, _ in late:
            times = sample.typical_times(cause) * model.factor if read is None else read
            with suppress(PluginError):
                start[own] += _initial(family, _LATER * times) - guesses[cause]
        start[model.layout.cure] = model.structure.link.transform.to_real(plateau * share)
        if len(late) < len(model.lifetimes):
            shares = np.array([sample.times_of(each.cause).size for each in model.lifetimes]) / sample.events
            shares[late[0].cause - 1] += plateau * (1 - share) / (1 - plateau)
            start[model.odds] = _log_odds(shares)
        return start

    one_late = [later([each], further, everyone) for each in model.lifetimes if model.odds]
    all_late = later(model.lifetimes, nearer, None), later(model.lifetimes, further, everyone)
    return np.column_stack([space.anchor, all_late[0], *one_late, all_late[1]])


def limit_starts(space: Space) -> Array:
    """Points (size, starts) halfway from the anchor to each limit at which the family degenerates.

    A small sample's likelihood is often highest at such a limit, and the user is told if it is.
    """
    limits = np.hstack(space.declared)
    positions, sides = np.nonzero(np.isfinite(limits))
    starts = np.repeat(space.anchor, positions.size, axis=1)
    starts[positions, np.arange(positions.size)] = (space.anchor[positions, 0] + limits[positions, sides]) / 2
    return starts


def own_starts(problem: Problem) -> Array:
    """For each row of a block, the family's guess from the block's own events, in the optimiser's coordinates.

    Rows whose last events are alike share the guess of the latest among them, whose outlier is the worst.
    """
    members, starts = zip(*((rows, _guesses(member)) for rows, member in problem.by_member()), strict=True)
    return np.hstack(starts)[:, np.argsort(np.concatenate(members))]


def _guesses(problem: Problem) -> Array:
    model, space, batch = problem.likelihood.model, problem.space, problem.likelihood.batch
    chosen = slice(None) if problem.rows is None else problem.rows
    starts = np.repeat(space.anchor, len(batch.rows[chosen]), axis=1)
    for family, own, cause, _ in model.lifetimes:
        parts = [np.broadcast_arrays(part.t, part.weight) for part in batch.events if cause in (0, part.cause)]
        times, counts = (np.hstack([values[chosen] for values in each]) for each in zip(*parts, strict=True))
        for rows in np.array_split(np.argsort((times * (counts > 0)).max(axis=1)), min(len(times), _GUESSES)):
            with suppress(PluginError):
                repeats = counts[rows[-1]] * min(1, _ENOUGH_EVENTS / counts[rows[-1]].sum())
                events = np.repeat(times[rows[-1]], np.ceil(repeats).astype(int))
                starts[own, rows] = _initial(family, events)[:, None]
    return starts / space.scale


def scattered_starts(model: Model, space: Space, centres: Array, count: int) -> Array:
    """Points (size, count) spread evenly and repeatably around the `centres`, in the plugins' parameters."""
    positions = model.plugin_positions
    # Multiples of the powers of this root fill a cube of any dimension evenly.
    root = 2.0
    for _ in range(20):
        root = (1 + root) ** (1 / (len(positions) + 1))
    spread = (0.5 + np.outer(root ** -np.arange(1.0, len(positions) + 1), np.arange(1, count + 1))) % 1
    starts = centres[:, np.arange(count) % centres.shape[1]]
    widths = [_NEAR] if all_override(model.family, "nested") else [_WIDE, _WIDEST] if model.many_shapes else [_WIDE]
    width = np.tile(np.resize(widths, count), (len(positions), 1))
    width[model.layout.family.stop :] = _WIDE
    starts[positions] += width * (2 * spread - 1) * space.scale[positions]
    return starts


def _few(times: Array) -> Array:
    """Enough quantiles of some rising times to try a family on."""
    return np.interp(_FEW_LEVELS * (times.size - 1), np.arange(times.size), times)


def _plateau(sample: Sample) -> float:
    return float(np.clip(sample.last_survival, _LOWEST_PLATEAU, 1 - 0.5 / sample.n))


def first_guess(family: Distribution, sample: Sample, cause: int, factor: float) -> Array:
    """The family's transformed guess from the event times of one cause, or with 0 of all."""
    known, key = _first_guesses.setdefault(sample, {}), (id(family), cause, factor)
    if key not in known:
        known[key] = family, _initial(family, sample.typical_times(cause) * factor)
    return known[key][1].copy()


def _initial(family: Distribution, times: Array) -> Array:
    guess = call(family, "initial", times)
    free = to_free(family, "initial", guess)
    if any(np.size(value) != 1 or not np.isfinite(value).all() for value in free):
        raise fault(family, f"returned {dict(guess)} from initial; each must be one number inside its range")
    return np.array([value.item() for value in free])
