"""True lifetimes that no single family gives: a weighted blend of families, each of which may start late."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution
from curekit._model.calls import call, shaped
from curekit._results.document import plain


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
