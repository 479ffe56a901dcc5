"""The ways of observing a lifetime, a file for each, and the object that combines those of one sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags
from curekit._data.kinds.background import ExitHazard, LifeTableHazard
from curekit._data.kinds.base import Columns, Curve, Kind, OtherCauses, Words
from curekit._data.kinds.competing import Competing
from curekit._data.kinds.intervals import Intervals
from curekit._data.kinds.late_entry import LateEntry
from curekit._data.kinds.right_censored import RightCensored
from curekit._data.kinds.rounded import Exact, Rounded
from curekit._data.kinds.weighted import Counted, Sampled
from curekit._data.observations import Observations
from curekit._options.analysis import RECORDING

KINDS: tuple[type[Kind], ...] = (
    RightCensored,
    Exact,
    Rounded,
    Intervals,
    LateEntry,
    Counted,
    Sampled,
    LifeTableHazard,
    ExitHazard,
    Competing,
)
"""In the order in which they make sense of a record. They draw a replicate in the opposite order."""


@frozen(eq=False)
class ObservationScheme:
    """How some subjects were observed. It holds for their replicates too."""

    kinds: tuple[Kind, ...]
    given: Mapping[str, Any]
    """The options that it was made from."""

    @classmethod
    def of(cls, columns: Columns, options: Mapping[str, Any]) -> "ObservationScheme":
        return cls(tuple(filter(None, (kind.of(columns, options) for kind in KINDS))), options)

    def columns(self) -> dict[str, Array]:
        return {name: column for kind in self.kinds for name, column in kind.columns().items()}

    def options(self) -> dict[str, Any]:
        unused = dict.fromkeys(option.name for option in RECORDING)
        return unused | {name: value for kind in self.kinds for name, value in kind.options().items()}

    def see(self, time: Array, event: Flags, **drawn: Array) -> Observations:
        """What the recorded times and events of one sample, or of a block, tell about the lifetimes."""
        seen = Observations(time, time, event, np.zeros(time.shape[-1]))
        for kind in self.kinds:
            seen = kind.see(seen, drawn)
        return seen

    def record(self, lifetime: Array, censoring: Array) -> tuple[Array, Flags]:
        """The times and event indicators that these draws would leave, with subjects on the last axis."""
        outcome = np.minimum(lifetime, censoring), lifetime <= censoring
        for kind in self.kinds:
            outcome = kind.record(*outcome)
        return outcome

    def replicate(self, rng: np.random.Generator, sample: Observations, **drawn: Array) -> dict[str, Any]:
        """The records of a block of replicates, for `see`, from the model's `lifetime` and the scheme's `censoring`."""
        for kind in reversed(self.kinds):
            drawn |= kind.draw(rng, sample, drawn)
        time, event = self.record(drawn.pop("lifetime"), drawn.pop("censoring"))
        return {"time": time, "event": event, **drawn}

    def steps(self, seen: Observations, until: float) -> Array | None:
        """The rising times at which a record changes, or None if subjects cannot be counted together."""
        found = [kind.steps(seen, until) for kind in self.kinds]
        known = [each for each in found if each is not None]
        return np.unique(np.concatenate(known)) if len(known) == len(found) else None

    def recorded_as(self, sample: Observations, time: Array, event: Flags) -> dict[str, Array]:
        columns = {"time": time}
        for kind in self.kinds:
            columns |= kind.recorded_as(sample, columns["time"], event)
        return columns

    @property
    def competing(self) -> Competing | None:
        return next((kind for kind in self.kinds if isinstance(kind, Competing)), None)

    def said(self, what: str) -> list[str]:
        """The kinds' values of one of their texts, such as "advice"."""
        return [text for kind in self.kinds if (text := getattr(kind, what))]

    def curve(self, seen: Observations) -> Curve:
        return next(filter(None, (kind.curve(seen) for kind in reversed(self.kinds))))

    def other_causes(self, seen: Observations, curve: Curve, times: Array) -> OtherCauses | None:
        return next(filter(None, (kind.other_causes(seen, curve, times) for kind in self.kinds)), None)


def words(options: Mapping[str, Any]) -> list[Words]:
    """What there is to say of the way in which a run's data were observed."""
    return list(filter(None, (kind.words(options) for kind in KINDS)))
