"""How simulated subjects are censored, and how their times are recorded."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import frozen

from curekit import _values as values
from curekit._contract.arrays import Array
from curekit._data.kinds import Observation
from curekit._errors import InputError
from curekit._results.document import plain
from curekit._study.simple_distributions import TIME_KINDS, SimpleDistribution, parse_distribution

_KEYS = (*TIME_KINDS, "resolution", "rounding", "ignore_resolution", "label")


@frozen(eq=False)
class FollowUp:
    label: str
    distributions: tuple[SimpleDistribution, ...]
    """Follow-up lasts from entry until the first of these times. With none, it never ends."""
    observation: Observation
    """How the times are recorded."""
    ignore_resolution: bool
    """Whether the fits take the rounded times as exact."""
    written: Mapping[str, Any]
    """The table as the user gave it."""

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return np.min([np.full(n, np.inf), *(each.draw(rng, n) for each in self.distributions)], axis=0)

    def as_analysed(self) -> dict[str, Any]:
        """The options that the fits are given."""
        return {} if self.ignore_resolution else self.observation.options()

    def censoring(self) -> dict[str, Any]:
        return {kind: value for each in self.distributions for kind, value in each.content().items()}

    def recording(self) -> dict[str, Any]:
        return self.observation.options() | {"ignore_resolution": self.ignore_resolution}


def parse_follow_up(given: Any, resolution: Any = None, rounding: Any = None) -> FollowUp:
    """`resolution` and `rounding`, if given, replace the table's own."""
    keys = values.table(given, "'follow_up'", _KEYS)
    keys |= values.table({"resolution": resolution, "rounding": rounding}, "the options")
    distributions = tuple(
        parse_distribution({kind: keys[kind]}, "'follow_up'", TIME_KINDS) for kind in TIME_KINDS if kind in keys
    )
    observation = Observation.of({}, keys)
    step, rounding = observation.options().values()
    ignored = values.flag(keys.get("ignore_resolution", False), "'ignore_resolution'")
    if ignored and step is None:
        raise InputError("'ignore_resolution' needs a 'resolution' to round the times to.")
    words = [" and ".join(map(str, distributions)) or "no censoring"]
    if step is not None:
        keys["resolution"] = keys["resolution"] if isinstance(keys["resolution"], str) else step
        words += [f"step {_step(step)} {rounding}", *["taken as exact"] * ignored]
    return FollowUp(values.label(keys.get("label", ", ".join(words))), distributions, observation, ignored, plain(keys))


def _step(step: float) -> str:
    parts = round(1 / step) if step > 1e-6 else 0
    return f"1/{parts}" if parts > 1 and 1 / parts == step else f"{step:.12g}"
