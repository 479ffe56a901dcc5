"""The ways of observing a lifetime, a file for each, and the object that combines those of one sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags
from curekit._data.kinds.base import Curve, Kind, Words
from curekit._data.kinds.late_entry import LateEntry
from curekit._data.kinds.right_censored import RightCensored
from curekit._data.kinds.rounded import Exact, Rounded
from curekit._data.seen import Seen
from curekit._options.analysis import RECORDING

KINDS: tuple[type[Kind], ...] = (RightCensored, Exact, Rounded, LateEntry)
"""In the order in which they act."""


@frozen(eq=False)
class Observation:
    """How some subjects were observed. It holds for their replicates too."""

    kinds: tuple[Kind, ...]

    @classmethod
    def of(cls, columns: Mapping[str, Array], options: Mapping[str, Any]) -> "Observation":
        return cls(tuple(filter(None, (kind.of(columns, options) for kind in KINDS))))

    def columns(self) -> dict[str, Array]:
        return {name: column for kind in self.kinds for name, column in kind.columns().items()}

    def options(self) -> dict[str, Any]:
        unused = dict.fromkeys(option.name for option in RECORDING)
        return unused | {name: value for kind in self.kinds for name, value in kind.options().items()}

    def see(self, time: Array, event: Flags) -> Seen:
        """From the records of one sample, or of a block."""
        seen = Seen(time, time, event, np.zeros(time.shape[-1]))
        for kind in self.kinds:
            seen = kind.see(seen)
        return seen

    def record(self, lifetime: Array, censoring: Array) -> tuple[Array, Flags]:
        """The times and event indicators that these draws would leave, with subjects on the last axis."""
        outcome = np.minimum(lifetime, censoring), lifetime <= censoring
        for kind in self.kinds:
            outcome = kind.record(*outcome)
        return outcome

    def curve(self, seen: Seen) -> Curve:
        return next(filter(None, (kind.curve(seen) for kind in reversed(self.kinds))))


def words(options: Mapping[str, Any]) -> list[Words]:
    """What there is to say of the way in which a run's data were observed."""
    return list(filter(None, (kind.words(options) for kind in KINDS)))
