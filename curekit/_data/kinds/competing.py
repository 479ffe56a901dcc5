"""Events of several causes, of which a subject can have only the first."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Flags
from curekit._data.kinds.base import Columns, Kind, Words
from curekit._data.observations import Observations

FEWEST_TIMES = 3
"""Of each cause's events, in a sample that is to be fitted."""


@frozen(eq=False)
class Competing(Kind):
    advice = "Give each cause its own family, as in --models A+B, and a more flexible one to a cause that is misfitted."
    estimator = "Aalen–Johansen"
    named: tuple[str, ...]
    """All of the run's causes."""
    code: Array
    """Each subject's cause as its place in `named`, counted from 1. It is 0 for the censored."""
    labels: tuple[str, ...]
    """The causes that are modelled. One that never occurs in a group has a share of 0 there, and is not among them."""
    cause: Array
    """Each subject's cause as its place in `labels`, counted in the same way."""
    order: tuple[int, ...]
    """The places in `labels`, in an order that depends on the events alone. So the causes' labels, and the order in
    which they were named, do not change what a seed draws."""

    @classmethod
    def of(cls, columns: Columns, options: Mapping[str, Any]) -> Self | None:
        if "cause" not in columns:
            return None
        named, code = tuple(options["causes"]), columns["cause"]
        present = (
            np.unique(code[code > 0]).astype(int) if options.get("by") and code.any() else range(1, len(named) + 1)
        )
        labels = tuple(named[each - 1] for each in present)
        cause = np.searchsorted([0, *present], code).astype(float)
        times = {place: np.sort(columns["time"][cause == place]) for place in range(1, len(labels) + 1)}
        order = sorted(times, key=lambda each: (times[each].size, times[each].tolist()))
        return cls(named, code, labels, cause, tuple(order))

    @classmethod
    def words(cls, options: Mapping[str, Any]) -> Words | None:
        words = Words(
            "competing risks",
            "The causes compete, so survival is the chance of no event of any cause.",
            "The causes were competing risks in Larson and Dinse's mixture: a share of the subjects is bound for each "
            "cause, with its own distribution of times, and the rest are cured.",
            "Each event of a replicate had a cause.",
            "Aalen–Johansen intervals use the infinitesimal jackknife on the log(−log) scale.",
        )
        return words if options.get("causes") else None

    def columns(self) -> dict[str, Array]:
        return {"cause": self.code}

    def readable(self) -> Mapping[str, Any]:
        return {"cause": np.array([None, *self.labels], dtype=object)[self.cause.astype(np.intp)]}

    def sort_keys(self) -> list[Array]:
        return [np.argsort([0, *self.order])[self.cause.astype(np.intp)].astype(float)]

    def checked(self, time: Array, event: Flags) -> tuple[Array, list[str]]:
        absent = (label for label in self.named if label not in self.labels)
        return time, [
            f"The cause '{label}' never occurs in this group, so the models give it no share." for label in absent
        ]

    def see(self, seen: Observations, drawn: Columns) -> Observations:
        return evolve(seen, cause=drawn.get("cause", self.cause).astype(np.intp) * seen.event)

    def steps(self, seen: Observations, until: float) -> Array:
        return np.empty(0)

    def unfit(self, time: Array) -> str | None:
        for position, label in enumerate(self.labels if len(self.labels) > 1 else (), start=1):
            own = time[self.cause == position]
            if np.unique(own).size < FEWEST_TIMES:
                found = {0: "no events", 1: "only 1 event"}.get(own.size, f"only {own.size} events")
                tied = " at fewer times" if own.size >= FEWEST_TIMES else ""
                return (
                    f"The cause '{label}' has {found}{tied}, and a distribution needs events at {FEWEST_TIMES} or more "
                    "different times. Recode it as part of another cause."
                )
        return None
