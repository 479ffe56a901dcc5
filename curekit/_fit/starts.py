"""Where to look for a model's maximum."""

from contextlib import suppress

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution, overrides
from curekit._contract.parameter import UNIT
from curekit._data.sample import Sample
from curekit._errors import PluginError
from curekit._fit.exploring import faces, natural_scale, reliable_range, rescue
from curekit._fit.problem import Problem, Space
from curekit._model.calls import call, fault, to_free
from curekit._model.model import Basis, Model

_GUESSES = 8  # calls of a family's `initial` for one block
_KNEE = 0.7  # inward of the guess: twice its distance from the face, where a cure fraction's is at a half
_LOWEST_PLATEAU = 0.05  # a start any lower would be too near the boundary to leave it
# The other readings of a plateau: events this many times later, and the cure fraction these shares of the last
# Kaplan–Meier value.
_LATER, _LOWER_PLATEAUS = 2.0, (0.6, 0.1)
# Half the side of the cube of scattered starts. With many parameters and no nested fits to start from, maxima hide
# far out on the ridges.
_NEAR, _WIDE, _WIDEST = 1.0, 2.0, 4.0
_OUTLYING = 30.0  # a covariate this many median distances from its median is an outlier
_SAME_VALUE = 1e-12  # of a column's range: a difference that is only rounding


def make_space(model: Model, sample: Sample) -> Space:
    """The scale, anchor and limits of the search for a model's maximum."""
    family, times = model.family, sample.event_times * model.factor
    free = _initial(family, times)
    own_scale: Array = np.ones(model.shapes)
    if not (overrides(family, "rescale") and model.factor == 1 / sample.unit):
        # In the user's unit of time, nothing says that a guess is near or that 1 is a sensible step.
        free = rescue(family, free, _few(times))
        own_scale = natural_scale(family, free, _few(times))
    layout, own = model.layout, model.layout.family
    scale, anchor = np.ones(model.size), np.zeros(model.size)
    scale[own], anchor[own] = own_scale, free
    anchor[layout.cure] = model.structure.link.to_real(_plateau(sample))
    if layout.shifted:
        scale[layout.latency_terms] = scale[layout.shifted[0]]
    lower, upper = np.full(model.size, -np.inf), np.full(model.size, np.inf)
    lower[own], upper[own] = free_limits(family)
    declared = (lower[:, None].copy(), upper[:, None].copy())
    if not overrides(family, "survival_derivatives"):
        # A family that has worked out its derivatives is trusted to have worked out its limiting cases.
        lowest, highest = reliable_range(family, free, own_scale, _few(times))
        lower[own], upper[own] = np.maximum(lower[own], lowest), np.minimum(upper[own], highest)
    finite = np.zeros((2, model.size, 1), dtype=bool)
    reached = np.isfinite([each.transform.from_real(np.array([-np.inf, np.inf])) for each in family.parameters])
    finite[:, own, 0], finite[:, layout.cure] = reached.T & (own_scale == 1), model.structure.link is UNIT
    # In a non-mixture the logit is minus the total hazard once that is large, and only ratios of it count.
    proportional = model.cure and not model.structure.mixes
    logits = (*layout.cure, *range(model.size)[layout.cure_terms]) if proportional else ()
    ends = (finite[0], finite[1])
    inward, knee = np.zeros((2, model.size, 1))
    inward[own, 0] = faces(family, free, finite[:, own, 0], _few(times))
    knee[own] = free[:, None] + _KNEE * inward[own]
    inward[layout.cure] = model.structure.mixes and not model.cure
    bulk = np.eye(model.size)
    for basis, intercepts, terms in model.regressions:
        bulk[intercepts, terms], bulk[terms, terms] = _typical_moves(basis)
    bulk *= scale / scale[:, None]
    return Space(
        scale[:, None], anchor[:, None], lower[:, None], upper[:, None], declared, ends, inward, knee, bulk, logits
    )


def _typical_moves(basis: Basis) -> tuple[Array, Array]:
    """The moves of the intercept and of the basis's coordinates that make up the basis of its columns with their
    outliers drawn in. One age of 99999 would otherwise make every real effect of age look like a flat direction."""
    columns = np.linalg.solve(basis.to_coefficients.T, basis.vectors)
    drawn_in = columns.copy()
    for column in drawn_in:
        middle = np.median(column)
        distance = np.abs(column - middle)
        reach = _OUTLYING * np.median(distance[distance > _SAME_VALUE * distance.max()])
        np.clip(column, middle - reach, middle + reach, out=column)
    if np.array_equal(drawn_in, columns):
        return np.zeros(len(columns)), np.eye(len(columns))
    centre = drawn_in.mean(axis=1)
    coefficients = np.linalg.pinv(np.linalg.qr((drawn_in.T - centre) / np.sqrt(columns.shape[1]), mode="r"), rcond=0)
    return -centre @ coefficients, np.linalg.solve(basis.to_coefficients, coefficients)


def free_limits(family: Distribution) -> tuple[Array, Array]:
    """The lower and the upper limit of each of the family's transformed parameters."""
    lower, upper = np.full(len(family.parameters), -np.inf), np.full(len(family.parameters), np.inf)
    for j, parameter in enumerate(family.parameters):
        transform = parameter.transform
        for side, limit in enumerate(parameter.limits):
            if limit is not None:
                rising = transform.from_real(np.float64(1)) > transform.from_real(np.float64(0))
                (upper if side == rising else lower)[j] = transform.to_real(np.float64(limit))
    return lower, upper


def cold_starts(model: Model, sample: Sample, space: Space) -> Array:
    """Points (size, starts) that owe nothing to a fit.

    The first reads the survival curve's last value as the cure fraction. The others put the plateau
    lower and later, because short follow-up often gives the likelihood a second maximum there.
    """
    starts = np.repeat(space.anchor, 3, axis=1)
    times, plateau = sample.event_times * model.factor, _plateau(sample)
    everyone = sample.seen.exit[sample.seen.exit > 0] * model.factor
    own = _initial(model.family, times)
    for column, (read, share) in enumerate(zip((times, everyone), _LOWER_PLATEAUS, strict=True), start=1):
        with suppress(PluginError):
            starts[model.layout.family, column] += _initial(model.family, _LATER * read) - own
        starts[model.layout.cure, column] = model.structure.link.to_real(plateau * share)
    return starts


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
    model, space, batch = problem.likelihood.model, problem.space, problem.likelihood.batch
    parts = [np.broadcast_arrays(part.t, part.weight) for part in batch.events]
    chosen = slice(None) if problem.rows is None else problem.rows
    times, counts = (np.hstack([values[chosen] for values in each]) for each in zip(*parts, strict=True))
    starts = np.repeat(space.anchor, len(times), axis=1)
    for rows in np.array_split(np.argsort((times * (counts > 0)).max(axis=1)), min(len(times), _GUESSES)):
        with suppress(PluginError):
            events = np.repeat(times[rows[-1]], np.ceil(counts[rows[-1]]).astype(int))
            starts[model.layout.family, rows] = _initial(model.family, events)[:, None]
    return starts / space.scale


def scattered_starts(model: Model, space: Space, centres: Array, count: int) -> Array:
    """Points (size, count) spread evenly and repeatably around the `centres`, in the family's parameters."""
    # Multiples of the powers of this root fill a cube of any dimension evenly.
    root = 2.0
    for _ in range(20):
        root = (1 + root) ** (1 / (model.shapes + 1))
    spread = (0.5 + np.outer(root ** -np.arange(1.0, model.shapes + 1), np.arange(1, count + 1))) % 1
    starts = centres[:, np.arange(count) % centres.shape[1]]
    widths = [_NEAR] if overrides(model.family, "nested") else [_WIDE, _WIDEST] if model.many_shapes else [_WIDE]
    width = np.resize(widths, count)
    starts[model.layout.family] += width * (2 * spread - 1) * space.scale[model.layout.family]
    return starts


def _few(times: Array) -> Array:
    """Enough of the times to try a family on."""
    return np.quantile(times, np.linspace(0.02, 0.98, 25))


def _plateau(sample: Sample) -> float:
    times, events = np.unique(sample.event_times, return_counts=True)
    return float(np.clip(np.prod(1 - events / sample.seen.at_risk(times)), _LOWEST_PLATEAU, 1 - 0.5 / sample.n))


def _initial(family: Distribution, times: Array) -> Array:
    guess = call(family, "initial", times)
    free = to_free(family, "initial", guess)
    if any(np.size(value) != 1 or not np.isfinite(value).all() for value in free):
        raise fault(family, f"returned {dict(guess)} from initial; each must be one number inside its range")
    return np.array([value.item() for value in free])
