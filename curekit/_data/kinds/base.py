"""What a way of observing lifetimes has to say. A kind overrides the members that concern it, and no others."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

from attrs import frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.seen import Seen


@frozen(eq=False)
class Curve:
    """A non-parametric estimate of survival, with a row for time 0 and for each distinct time.

    It holds from its row's time to the next. The interval is NaN once the estimate is 0.
    """

    time: Array
    at_risk: Indices
    events: Indices
    censored: Indices
    survival: Array
    lower: Array
    upper: Array


class Words(NamedTuple):
    """A kind's sentences in a report."""

    name: str
    account: str
    """For the account of the data."""
    method: str
    replicates: str


class Kind:
    """The kinds of a sample act in turn, each on what those before it gave."""

    advice: ClassVar[str] = ""
    """What to try if every model is rejected."""

    @classmethod
    def of(cls, columns: Mapping[str, Array], options: Mapping[str, Any]) -> Self | None:
        """None unless the further columns of the data, or the options, ask for this kind."""
        return cls()

    @classmethod
    def words(cls, options: Mapping[str, Any]) -> Words | None:
        """From the stored settings of a run."""
        return None

    def columns(self) -> dict[str, Array]:
        """Its values for each subject. They are stored with the data, and `of` gets them back."""
        return {}

    def options(self) -> dict[str, Any]:
        """The options that it was made from, as they are stored."""
        return {}

    def checked(self, time: Array, event: Flags) -> tuple[Array, Iterable[str]]:
        """The recorded times as they are to be used, and any warnings. It raises an InputError for impossible ones."""
        return time, ()

    def see(self, seen: Seen) -> Seen:
        """What a record really tells, and so each subject's term in the likelihood."""
        return seen

    def record(self, time: Array, event: Flags) -> tuple[Array, Flags]:
        """What would be recorded of drawn outcomes."""
        return time, event

    def curve(self, seen: Seen) -> Curve | None:
        """The estimate that fits are set against. The last kind that gives one is used."""
        return None

    def doubts(self, seen: Seen, curve: Curve) -> Iterable[str]:
        """Warnings about that estimate."""
        return ()
