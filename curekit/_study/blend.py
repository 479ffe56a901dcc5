"""True lifetimes that no single family gives: a weighted blend of families, each of which may start late."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import frozen

from curekit import _values as values
from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution
from curekit._errors import InputError
from curekit._model.calls import call, shaped
from curekit._model.candidate import resolve_candidates
from curekit._model.structure import linked_structure
from curekit._results.document import plain
from curekit._study.causes import parse_causes
from curekit._study.parameters import family_settings, parse_parameters


@frozen(eq=False)
class Component:
    family: Distribution
    parameters: Mapping[str, float]
    share: float
    shift: float
    """This time is added to each of the family's lifetimes."""

    def content(self) -> dict[str, Any]:
        own = {"parameters": dict(self.parameters), "share": self.share, "shift": self.shift}
        return {"model": self.family.name, **plain(self.family.settings), **own}

    def log_term(self, method: str, t: Array, before_start: float) -> Array:
        """The log of its weighted survival or density, which is `before_start` until it starts."""
        started = t > self.shift
        found = call(self.family, method, np.where(started, t - self.shift, 1.0), **self.parameters)
        return np.log(self.share) + np.where(started, shaped(self.family, method, found, t.shape), before_start)


class Blend(Distribution):
    """A blend is never fitted, so it has no parameters, and covariates stretch its time."""

    parameters = ()

    def __init__(self, components: Sequence[Component]) -> None:
        self.components = tuple(components)
        self.name = " + ".join(f"{each.share:g} {each.family.name}" for each in components)

    def content(self) -> list[dict[str, Any]]:
        """The components, as a study file gives them."""
        return [each.content() for each in self.components]

    def log_survival(self, t: Array, /) -> Array:
        return np.minimum(np.logaddexp.reduce([each.log_term("log_survival", t, 0.0) for each in self.components]), 0)

    def log_density(self, t: Array, /) -> Array:
        return np.logaddexp.reduce([each.log_term("log_density", t, -np.inf) for each in self.components])

    def sample(self, rng: np.random.Generator, size: tuple[int, ...], /) -> Array:
        shares = np.array([each.share for each in self.components])
        drawn = [
            each.shift + shaped(each.family, "sample", call(each.family, "sample", rng, size, **each.parameters), size)
            for each in self.components
        ]
        return np.take_along_axis(np.array(drawn), rng.choice(shares.size, (1, *size), p=shares / shares.sum()), 0)[0]

    def initial(self, event_times: Array, /) -> Mapping[str, Any]:
        return {}


def parse_blend(tables: Sequence[Any]) -> Blend:
    components = []
    for position, given in enumerate(values.several(tables, "'model'"), start=1):
        with values.within(f"component {position} of 'model'"):
            components.append(_component(values.table(given, "A component")))
    if abs((total := sum(each.share for each in components)) - 1) > 1e-6:
        raise InputError(f"The shares of the components of 'model' add up to {total:g}. They must add up to 1.")
    if len(components) == 1 and not components[0].shift:
        raise InputError("A single component without a 'shift' is its family. Give the family's name as 'model'.")
    return Blend(components)


def _component(keys: Mapping[str, Any]) -> Component:
    if parse_causes(keys.get("model"), None):
        raise InputError("A component of a blend cannot have competing causes. Give it one family.")
    own = family_settings(keys.get("model"), None, keys, "a component", ("model", "parameters", "share", "shift"))
    [candidate] = resolve_candidates([{key: keys[key] for key in keys if key in ("model", *own)}])
    if not candidate.structure.same(linked_structure()):
        raise InputError("A component has no structure of its own. Give 'structure' beside 'model'.")
    share, shift = values.number(keys.get("share", 1), "'share'"), values.number(keys.get("shift", 0), "'shift'")
    if share <= 0 or shift < 0:
        raise InputError("'share' must be positive, and 'shift' cannot be negative.")
    return Component(candidate.family, parse_parameters(keys.get("parameters", {}), candidate), share, shift)
