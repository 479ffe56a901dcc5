"""A family's log-density or log-survival as a jet, with finite differences where it gives no formula."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import combinations
from operator import itemgetter
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Derivatives, Distribution, overrides
from curekit._contract.structure import Structure
from curekit._model.calls import call, fault, shaped, to_natural
from curekit._model.jet import Jet, Pair

# Up to this many values, a stencil's points go to the plugin in one call, which costs less than several.
_STACKED_VALUES = 50_000
_VANISHED = -1e100  # above this log-survival, the product of two of its derivatives is finite


def family_jet(
    family: Distribution,
    kind: str,
    times: Array,
    log_times: Array,
    channels: Sequence[Array],
    steps: Sequence[Array] | None,
    lacking: dict[str, list[int]],
) -> Jet:
    """The family's log-`kind` ("density" or "survival") at the times, (rows, columns).

    `channels` are its transformed parameters, followed by the log of a stretch of time if there is one.
    `steps` holds the finite-difference step of each channel, (rows, 1); with None, only the value is found.
    `lacking` remembers by kind which channels had no formula, so that a point and its neighbours can share a call.
    """
    rows, columns = len(channels[0]), times.shape[1]
    method = f"{kind}_derivatives"
    analytic = steps is not None and overrides(family, method)

    def evaluate(at: Sequence[Array]) -> Jet:
        t, log_t, stretch, shape = times, log_times, None, (len(at[0]), columns)
        if 1 < len(t) < shape[0]:
            t, log_t = (np.concatenate([each] * (shape[0] // rows)) for each in (t, log_t))  # keeps their layout
        if len(at) > len(family.parameters):
            stretch = at[-1]
            t, log_t = t * np.exp(-stretch), log_t - stretch
        elif len(t) != shape[0]:
            t, log_t = t.repeat(shape[0], axis=0), log_t.repeat(shape[0], axis=0)
        natural = to_natural(family, at[: len(family.parameters)])
        if analytic:
            jet = as_jet(family, method, call(family, method, t, log_t, **natural), shape)
        else:
            jet = Jet(shaped(family, f"log_{kind}", call(family, f"log_{kind}", t, **natural), shape))
        return jet - Jet(stretch) if stretch is not None and kind == "density" else jet

    evaluate_each = partial(evaluate_stacked, evaluate, rows, columns)
    if steps is None:
        return evaluate(channels)
    expected = lacking.get(kind, [])
    jets = evaluate_each([channels, *stencil(channels, steps, expected)]) if expected else iter([evaluate(channels)])
    jet = next(jets)
    missing = lacking[kind] = [j for j in range(len(channels)) if j not in jet.first]
    if missing:
        jet = complete(
            jet, jets if missing == expected else evaluate_each(stencil(channels, steps, missing)), missing, steps
        )
    if not jet.value.min() > _VANISHED:
        # Beside a cure fraction, a survival that has vanished has no influence, but its derivatives may overflow.
        cleared = jet.only(~(jet.value < _VANISHED))
        jet = Jet(jet.value, cleared.first, cleared.second)
    return jet


def evaluate_stacked(
    evaluate: Callable[[Sequence[Array]], Jet], rows: int, columns: int, points: Sequence[Sequence[Array]]
) -> Iterator[Jet]:
    """The jet (rows, columns) at each of the points, whose arrays all have that many rows."""
    if len(points) == 1 or len(points) * rows * columns > _STACKED_VALUES:
        yield from map(evaluate, points)
        return
    stacked = evaluate([np.concatenate(channel) for channel in zip(*points, strict=True)])
    shape = stacked.value.shape
    stacked = stacked.map(lambda x: x if np.shape(x) == shape else np.broadcast_to(x, shape))
    yield from (stacked.map(itemgetter(slice(first, first + rows))) for first in range(0, shape[0], rows))


def as_jet(
    plugin: Distribution | Structure, method: str, given: Any, shape: tuple[int, ...], leading: Sequence[str] = ()
) -> Jet:
    """A plugin's `Derivatives` as a jet, whose channels are those in `leading` and then its parameters."""
    if not isinstance(given, Derivatives):
        raise fault(plugin, f"returned a {type(given).__name__} from {method}, not curekit.Derivatives")
    single, paired = _channel_keys(*leading, *[parameter.name for parameter in plugin.parameters])
    try:
        first = {single[name]: entry for name, entry in given.first.items()}
        second = {paired[pair]: entry for pair, entry in given.second.items()}
    except KeyError as error:
        raise fault(plugin, f"returned a key from {method} that names no parameter or pair ({error})") from error
    return Jet(shaped(plugin, method, given.value, shape), first, second)


@cache
def _channel_keys(*names: str) -> tuple[dict[str, int], dict[tuple[str, str], Pair]]:
    """A jet's key for each name, and for each pair of them."""
    single = {name: j for j, name in enumerate(names)}
    return single, {(a, b): (min(j, k), max(j, k)) for a, j in single.items() for b, k in single.items()}


def stencil(channels: Sequence[Array], steps: Sequence[Array], missing: list[int]) -> list[list[Array]]:
    """The points on either side in each missing channel, and then in each pair of them."""
    return [
        [x + sign * steps[j] if j in moved else x for j, x in enumerate(channels)]
        for moved in [*combinations(missing, 1), *combinations(missing, 2)]
        for sign in (1, -1)
    ]


def complete(centre: Jet, neighbours: Iterator[Jet], missing: list[int], steps: Sequence[Array]) -> Jet:
    """Add the missing derivatives by central differences over the stencil, all of second order."""
    first, second = dict(centre.first), dict(centre.second)
    twice = 2 * centre.value
    bend = {}
    for j in missing:
        up, down = next(neighbours), next(neighbours)
        bend[j] = up.value + down.value - twice
        first[j] = (up.value - down.value) * (0.5 / steps[j])
        second[j, j] = bend[j] * steps[j] ** -2
        for k in centre.first:
            second[min(j, k), max(j, k)] = (up.first[k] - down.first[k]) * (0.5 / steps[j])
    for j, k in combinations(missing, 2):
        up, down = next(neighbours), next(neighbours)
        second[j, k] = (up.value + down.value - twice - bend[j] - bend[k]) * (0.5 / (steps[j] * steps[k]))
    return Jet(centre.value, first, second)
