"""What a way of observing lifetimes has to say. A kind overrides the members that concern it, and no others."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.observations import Observations

Columns = Mapping[str, Array]


@frozen(eq=False)
class Curve:
    """A non-parametric estimate of survival, with a row for time 0 and for each distinct time.

    It holds from its row's time to the next. The interval is NaN once the estimate is 0, or if there is none.
    """

    time: Array
    at_risk: Indices
    events: Indices | Array
    censored: Indices
    survival: Array
    lower: Array
    upper: Array


class Words(NamedTuple):
    """A kind's sentences in a report."""

    name: str
    account: str
    """The sentence for the account of the data."""
    method: str
    replicates: str
    curve_limits: str = ""
    """How the intervals of its non-parametric estimate are formed, if it has its own."""


@frozen(eq=False)
class OtherCauses:
    """What deaths from other causes do to a sample, at rising times."""

    time: Array
    expected: Array
    """The survival of the general population, matched to the subjects."""
    survival: Array
    lower: Array
    upper: Array
    """The sample's net survival, which it would have if nobody died of them, with its interval."""
    all_causes: Callable[[Array, Indices], Array] | None = None
    """Where it is not known who is at risk: the subjects' survival, from the log net survival of some groups at
    these times and each subject's group."""


class Kind:
    """The kinds of a sample act in turn, each on what those before it gave."""

    advice: ClassVar[str] = ""
    """What to try if every model is rejected."""
    departure: ClassVar[str] = ""
    """What it is called, if methods that are made for right-censored data alone do not allow for it."""
    estimator: ClassVar[str] = ""
    """The name of its non-parametric estimate, if it has its own."""
    scheme: ClassVar[str] = ""
    """The one censoring scheme that its replicates can have, if it is particular."""
    untestable: ClassVar[str] = ""
    """Why it has no replicates, if that is so."""

    @classmethod
    def of(cls, columns: Columns, options: Mapping[str, Any]) -> Self | None:
        """The kind, or None if neither the columns nor the options ask for it. There may be no columns yet."""
        return cls()

    @classmethod
    def words(cls, options: Mapping[str, Any]) -> Words | None:
        """The kind's sentences, if the stored settings of a run show that it was used."""
        return None

    def columns(self) -> dict[str, Array]:
        """Its values for each subject. They are stored with the data, and `of` gets them back."""
        return {}

    def readable(self) -> Mapping[str, Any]:
        """Its columns as a user is shown them, with labels in place of codes."""
        return self.columns()

    def sort_keys(self) -> list[Array]:
        """What orders the subjects whose times are equal."""
        return list(self.columns().values())

    def unfit(self, time: Array) -> str | None:
        """Why no model can be fitted to a sample with these recorded times, if that is so."""
        return None

    def options(self) -> dict[str, Any]:
        """The options that it was made from, as they are stored."""
        return {}

    def checked(self, time: Array, event: Flags) -> tuple[Array, Iterable[str]]:
        """The recorded times as they are to be used, and any warnings. It raises an InputError for impossible ones."""
        return time, ()

    def see(self, seen: Observations, drawn: Columns) -> Observations:
        """What a record really tells, and so each subject's term in the likelihood.

        For a block of replicates, `drawn` holds the further columns that `draw` gave.
        """
        return seen

    def followed(self, seen: Observations, time: Array) -> Array:
        """How long each subject's follow-up is known to have lasted. The censoring schemes draw from these."""
        return time

    def draw(self, rng: np.random.Generator, sample: Observations, drawn: Columns) -> Columns:
        """Its changes and additions to the `lifetime` and `censoring` of a block of the sample's replicates."""
        return {}

    def record(self, time: Array, event: Flags) -> tuple[Array, Flags]:
        """What would be recorded of drawn outcomes."""
        return time, event

    def steps(self, seen: Observations, until: float) -> Array | None:
        """The times at which what is recorded of an outcome changes, for replicates that are drawn as counts.

        It is None if that differs between subjects, so that they cannot be counted together.
        """
        return None if self.columns() else np.empty(0)

    def recorded_as(self, sample: Observations, time: Array, event: Flags) -> Columns:
        """For such replicates, the `time` and any further columns that would be recorded of these outcomes."""
        return {"time": self.record(time, event)[0]}

    def curve(self, seen: Observations) -> Curve | None:
        """The estimate that fits are set against. The last kind that gives one is used."""
        return None

    def doubts(self, seen: Observations, curve: Curve) -> Iterable[str]:
        """Warnings about that estimate."""
        return ()

    def other_causes(self, seen: Observations, curve: Curve, times: Array) -> OtherCauses | None:
        """What other causes do to the sample, if the model is not the only cause of events."""
        return None

    def other_hazard(self, t: Array) -> Array | float | None:
        """The cumulative hazard of those other causes, with subjects on the last axis. None if it is not known."""
        return 0.0
