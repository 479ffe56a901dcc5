"""How simulated subjects are censored, how their times are recorded, and what the fits are told of that."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import frozen

from curekit import _values as values
from curekit._contract.arrays import Array
from curekit._data.kinds import ObservationScheme
from curekit._errors import InputError
from curekit._results.document import plain
from curekit._study.simple_distributions import TIME_KINDS, SimpleDistribution, parse_distribution
from curekit._study.visits import VisitPattern, parse_visits

# What the fits are told of the data, or not told, with its words in a label.
_SWITCHES = {
    "ignore_resolution": "taken as exact",
    "known_visits": "schedule known",
    "ignore_intervals": "midpoints taken as exact",
    "ignore_life_table": "life table ignored",
    "ignore_weights": "weights ignored",
}
_ROUNDING = ("resolution", "rounding")
_KEYS = (*TIME_KINDS, *_ROUNDING, "visits", *_SWITCHES, "label")


@frozen(eq=False)
class FollowUp:
    label: str
    distributions: tuple[SimpleDistribution, ...]
    """Follow-up lasts from entry until the first of these times. With none, it never ends."""
    observation: ObservationScheme
    """How the times are recorded."""
    rounding: Mapping[str, Any]
    """Its 'resolution' and 'rounding', which are None for exact times."""
    visits: VisitPattern | None
    written: Mapping[str, Any]
    """The table as the user gave it."""
    ignore_resolution: bool
    known_visits: bool
    ignore_intervals: bool
    ignore_life_table: bool
    ignore_weights: bool

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return np.min([np.full(n, np.inf), *(each.draw(rng, n) for each in self.distributions)], axis=0)

    def as_analysed(self, last_time: float) -> dict[str, Any]:
        """The options that tell the fits how the times were recorded."""
        if self.visits:
            return {"visits": self.visits.schedule(last_time)} if self.known_visits else {}
        return {} if self.ignore_resolution or not self.rounding["resolution"] else dict(self.rounding)

    def censoring(self) -> dict[str, Any]:
        return {kind: value for each in self.distributions for kind, value in each.content().items()}

    def recording(self) -> dict[str, Any]:
        """How times are recorded. Newer keys appear only if they are used, so that older studies still resume."""
        used = {key: True for key in _SWITCHES if getattr(self, key)}
        visits = {"visits": self.visits.content()} if self.visits else {}
        return {**self.rounding, "ignore_resolution": False} | visits | used


def parse_follow_up(given: Any, resolution: Any = None, rounding: Any = None) -> FollowUp:
    """Check a follow-up's table. `resolution` and `rounding`, if given, replace the table's own."""
    keys = values.table(given, "'follow_up'", _KEYS)
    keys |= values.table({"resolution": resolution, "rounding": rounding}, "the options")
    distributions = tuple(parse_distribution({kind: keys[kind]}, "'follow_up'") for kind in TIME_KINDS if kind in keys)
    observation = ObservationScheme.of({}, {key: keys.get(key) for key in _ROUNDING})
    rounded = {key: observation.options()[key] or None for key in _ROUNDING}
    step, rounding = rounded.values()
    visits = parse_visits(keys["visits"]) if "visits" in keys else None
    switches = {key: values.flag(keys.get(key, False), f"'{key}'") for key in _SWITCHES}
    _require_sense(switches, step, visits)
    words = [" and ".join(map(str, distributions)) or ("" if visits else "no censoring"), str(visits or "")]
    if step is not None:
        keys["resolution"] = keys["resolution"] if isinstance(keys["resolution"], str) else step
        words.append(f"step {_step(step)} {rounding}")
    if visits:
        keys["visits"] = keys["visits"] if isinstance(keys["visits"], Mapping | list) else list(visits.at)
    label = ", ".join(filter(None, [*words, *(said for key, said in _SWITCHES.items() if switches[key])]))
    label = values.label(keys.get("label", label))
    return FollowUp(label, distributions, observation, rounded, visits, plain(keys), **switches)


def _require_sense(switches: Mapping[str, bool], step: float | None, visits: VisitPattern | None) -> None:
    if switches["ignore_resolution"] and step is None:
        raise InputError("'ignore_resolution' needs a 'resolution' to round the times to.")
    if visits and step is not None:
        raise InputError("'visits' and 'resolution' both say how times are recorded. Keep one.")
    if switches["ignore_intervals"] and not visits:
        raise InputError("'ignore_intervals' needs the 'visits' that give the intervals.")
    if switches["known_visits"] and not (visits and visits.scheduled):
        raise InputError("'known_visits' needs 'visits' on a schedule: a list of times, or one with 'every'.")
    if switches["known_visits"] and switches["ignore_intervals"]:
        raise InputError("With 'ignore_intervals' the fits have no use for 'known_visits'. Keep one.")


def _step(step: float) -> str:
    parts = round(1 / step) if step > 1e-6 else 0
    return f"1/{parts}" if parts > 1 and 1 / parts == step else f"{step:.12g}"
