"""Competing causes as one family: Larson and Dinse's mixture, with a lifetime for each cause and a share for each.

So the likelihood, the optimiser and the structures see an ordinary family, whose parameters are those of its causes'
families, as `k[1]`, and then the log odds of each later cause against the first. Code that has to tell the causes
apart goes through `lifetimes`, for which an ordinary family is a single cause.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution, Nested, overrides
from curekit._contract.parameter import REAL, Parameter
from curekit._model.calls import call, shaped
from curekit._registry import registry

JOIN = "+"
STRETCH = "time"
"""Names a further value that a cause's lifetime may be given: the log of a stretch of its time by covariates."""


class Lifetime(NamedTuple):
    family: Distribution
    own: slice
    """Where its parameters stand among those of the whole."""
    cause: int = 0
    """Counted from 1. With 0, it is the time to any event."""
    tag: str = ""
    """What follows the names of its parameters and settings."""

    def untagged(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {parameter.name: values[parameter.name + self.tag] for parameter in self.family.parameters}

    def tagged(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name + self.tag: value for name, value in values.items()}


def lifetimes(family: Distribution) -> Sequence[Lifetime]:
    return family.lifetimes if isinstance(family, Causes) else [Lifetime(family, slice(0, len(family.parameters)))]


def only_causes(family: Distribution, labels: Sequence[str]) -> Distribution:
    """The family for a group in which only these of its causes occur. It keeps its name."""
    if not isinstance(family, Causes) or family.labels == tuple(labels):
        return family
    fewer = Causes([family.families[family.labels.index(label)] for label in labels], labels)
    fewer.name = family.name
    return fewer


def tag(label: str) -> str:
    """A colon would make a parameter's name look like a coefficient's."""
    return f"[{label.replace(':', ';')}]"


class Causes(Distribution):
    """The time to the first event of any cause, among those who will have one."""

    def __init__(self, families: Sequence[Distribution], labels: Sequence[str]) -> None:
        self.families, self.labels = tuple(families), tuple(labels)
        names = [family.name for family in families]
        self.name = names[0] if len(set(names)) == 1 else JOIN.join(names)
        ends = np.cumsum([0, *(len(family.parameters) for family in families)]).tolist()
        self.lifetimes = [
            Lifetime(family, slice(ends[place], ends[place + 1]), place + 1, tag(label))
            for place, (family, label) in enumerate(zip(families, labels, strict=True))
        ]
        own = [evolve(p, name=p.name + each.tag) for each in self.lifetimes for p in each.family.parameters]
        self.odds = [f"log_odds{each.tag}" for each in self.lifetimes[1:]]
        self.parameters = (*own, *(Parameter(name, REAL) for name in self.odds))

    def log_shares(self, parameters: Mapping[str, Any]) -> list[Array]:
        """The log of each cause's share among the subjects who will have an event."""
        odds = [0.0, *(parameters[name] for name in self.odds)]
        total = reduce(np.logaddexp, odds)
        return [np.subtract(each, total) for each in odds]

    def log_survival(self, t: Array, /, **parameters: Any) -> Array:
        return np.minimum(self._mixed("log_survival", t, parameters), 0)

    def log_density(self, t: Array, /, **parameters: Any) -> Array:
        return self._mixed("log_density", t, parameters)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...], /, **parameters: Any) -> Array:
        level, times = rng.random(size), np.zeros(size)
        for each, log_share in zip(self.lifetimes, self.log_shares(parameters), strict=True):
            drawn = call(each.family, "sample", rng, size, **each.untagged(parameters))
            times = np.where(level >= 0, drawn * np.exp(parameters.get(STRETCH + each.tag, 0.0)), times)
            level = level - np.exp(log_share)
        return times

    def initial(self, event_times: Array, /) -> Mapping[str, Any]:
        return self._joined(
            [call(family, "initial", event_times) for family in self.families], dict.fromkeys(self.odds, 0)
        )

    def rescale(self, factor: float, /, **parameters: Any) -> Mapping[str, Any] | None:
        found = [call(each.family, "rescale", factor, **each.untagged(parameters)) for each in self.lifetimes]
        return None if any(each is None for each in found) else self._joined(found, parameters)

    def nested(self) -> Sequence[Nested]:
        """Every cause steps down at once. One at a time, the fits to start from would multiply with each cause."""
        inner = zip_longest(*(call(family, "nested") for family in self.families))
        return [
            self.containing([each or Nested(own, dict) for each, own in zip(row, self.families, strict=True)])
            for row in inner
        ]

    def containing(self, parts: Sequence[Nested]) -> Nested:
        """The nested model that has one of these nested families for each cause."""
        inner = Causes([registry().family(part.family) for part in parts], self.labels)

        def embed(**parameters: Any) -> dict[str, Any]:
            found = [part.embed(**each.untagged(parameters)) for part, each in zip(parts, inner.lifetimes, strict=True)]
            return self._joined(found, parameters)

        return Nested(inner, embed)

    @property
    def settings(self) -> Mapping[str, Any]:
        return self._joined([family.settings for family in self.families], {})

    def with_settings(self, **settings: Any) -> "Causes":
        families = []
        for each in self.lifetimes:
            own = {key.removesuffix(each.tag): value for key, value in settings.items() if key.endswith(each.tag)}
            families.append(call(each.family, "with_settings", **own) if own else each.family)
        return Causes(families, self.labels)

    def rescale_settings(self, factor: float, /) -> Mapping[str, Any]:
        return self._joined([call(family, "rescale_settings", factor) or {} for family in self.families], {})

    def _joined(self, parts: Sequence[Mapping[str, Any]], odds: Mapping[str, Any]) -> dict[str, Any]:
        tagged = [each.tagged(part) for each, part in zip(self.lifetimes, parts, strict=True)]
        return reduce(dict.__or__, tagged) | {name: odds[name] for name in self.odds if name in odds}

    def _mixed(self, method: str, t: Array, parameters: Mapping[str, Any]) -> Array:
        terms = []
        for each, log_share in zip(self.lifetimes, self.log_shares(parameters), strict=True):
            stretch = parameters.get(STRETCH + each.tag, 0.0)
            own = t * np.exp(-stretch)
            found = shaped(each.family, method, call(each.family, method, own, **each.untagged(parameters)), own.shape)
            terms.append(found + log_share - stretch * (method == "log_density"))
        return reduce(np.logaddexp, terms)


def all_override(family: Distribution, member: str) -> bool:
    """Whether each cause's family has its own version of an optional method."""
    return all(overrides(each.family, member) for each in lifetimes(family))
