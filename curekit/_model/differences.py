"""A family's log-density or log-survival as a jet, with finite differences where it gives no formula."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from operator import itemgetter
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Derivatives, Distribution, overrides
from curekit._model.calls import call, fault, shaped, to_natural
from curekit._model.jet import Jet
from curekit._sample.batch import Part

# Up to this many values, a stencil's points go to the family in one call, which costs less than several.
_STACKED_VALUES = 20_000
_HUGE = 1e120  # the product of two numbers below this is finite


def family_jet(
    family: Distribution, kind: str, part: Part, channels: Sequence[Array], steps: Sequence[Array] | None
) -> Jet:
    """The family's log-`kind` ("density" or "survival") at the part's times, (rows, columns).

    `channels` are its transformed parameters, followed by the log of a stretch of time if there is one.
    `steps` holds the finite-difference step of each channel, (rows, 1); with None, only the value is found.
    """
    rows, columns = len(channels[0]), part.t.shape[1]
    method = f"{kind}_derivatives"
    analytic = steps is not None and overrides(family, method)

    def evaluate(at: Sequence[Array]) -> Jet:
        t, log_t, stretch, shape = part.t, part.log_t, None, (len(at[0]), columns)
        if 1 < len(t) < shape[0]:
            t, log_t = (np.tile(times, (shape[0] // rows, 1)) for times in (t, log_t))
        if len(at) > len(family.parameters):
            stretch = at[-1]
            t, log_t = t * np.exp(-stretch), log_t - stretch
        elif len(t) != shape[0]:
            t, log_t = t.repeat(shape[0], axis=0), log_t.repeat(shape[0], axis=0)
        natural = to_natural(family, at)
        if analytic:
            jet = _as_jet(family, method, call(family, method, t, log_t, **natural), shape)
        else:
            jet = Jet(shaped(family, f"log_{kind}", call(family, f"log_{kind}", t, **natural), shape))
        return jet - Jet(stretch) if stretch is not None and kind == "density" else jet

    def evaluate_each(points: Sequence[Sequence[Array]]) -> Iterator[Jet]:
        if len(points) * rows * columns > _STACKED_VALUES:
            yield from map(evaluate, points)
            return
        stacked = evaluate([np.concatenate(channel) for channel in zip(*points, strict=True)])
        shape = stacked.value.shape
        apart = Jet(stacked.value, stacked.first).map(lambda x: np.broadcast_to(x, shape).reshape(-1, rows, columns))
        yield from (apart.map(itemgetter(position)) for position in range(len(points)))

    jet = evaluate(channels)
    if steps is None:
        return jet
    if len(jet.first) < len(channels):
        jet = _complete(jet, evaluate_each, channels, steps)
    if not jet.value.min() > -_HUGE:
        # Beside a cure fraction, a survival that has vanished has no influence, but its derivatives may overflow.
        vanished = jet.value < -500
        cleared = jet.map(lambda entry: np.where(vanished & ~(np.abs(entry) < _HUGE), 0.0, entry))
        jet = Jet(jet.value, cleared.first, cleared.second)
    return jet


def _as_jet(family: Distribution, method: str, given: Any, shape: tuple[int, ...]) -> Jet:
    if not isinstance(given, Derivatives):
        raise fault(family, f"returned a {type(given).__name__} from {method}, not curekit.Derivatives")
    channel = {parameter.name: j for j, parameter in enumerate(family.parameters)}
    try:
        first = {channel[name]: entry for name, entry in given.first.items()}
        second = {
            (min(channel[a], channel[b]), max(channel[a], channel[b])): entry for (a, b), entry in given.second.items()
        }
    except (KeyError, ValueError) as error:
        raise fault(family, f"returned a key from {method} that names no parameter or pair ({error})") from error
    return Jet(shaped(family, method, given.value, shape), first, second)


def _complete(
    centre: Jet,
    evaluate_each: Callable[[Sequence[Sequence[Array]]], Iterator[Jet]],
    channels: Sequence[Array],
    steps: Sequence[Array],
) -> Jet:
    """Add the missing derivatives by central differences, all of second order."""
    missing = [j for j in range(len(channels)) if j not in centre.first]
    pairs = list(combinations(missing, 2))
    neighbours = evaluate_each(
        [
            [x + sign * steps[j] if j in moved else x for j, x in enumerate(channels)]
            for moved in [*((j,) for j in missing), *pairs]
            for sign in (1, -1)
        ]
    )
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
    for j, k in pairs:
        up, down = next(neighbours), next(neighbours)
        second[j, k] = (up.value + down.value - twice - bend[j] - bend[k]) * (0.5 / (steps[j] * steps[k]))
    return Jet(centre.value, first, second)
