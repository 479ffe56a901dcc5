"""Events of several causes, of which a subject can have only the first."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array
from curekit._data.kinds.base import Columns, Kind, Words
from curekit._data.seen import Seen

FEWEST_TIMES = 3
"""Of each cause's events, in a sample that is to be fitted."""


@frozen(eq=False)
class Competing(Kind):
    advice = "Give each cause its own family, as in --models A+B, and a more flexible one to a cause that is misfitted."
    estimator = "Aalen–Johansen"
    labels: tuple[str, ...]
    cause: Array
    order: tuple[int, ...]
    """The causes, counted from 1, in an order that depends on their events alone. So their labels, and the order in
    which they were named, do not change what a seed draws."""

    @classmethod
    def of(cls, columns: Columns, options: Mapping[str, Any]) -> Self | None:
        if "cause" not in columns:
            return None
        labels, cause = tuple(options["causes"]), columns["cause"]
        times = {position: np.sort(columns["time"][cause == position]) for position in range(1, len(labels) + 1)}
        return cls(labels, cause, tuple(sorted(times, key=lambda each: (times[each].size, times[each].tolist()))))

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
        return {"cause": self.cause}

    def readable(self) -> Mapping[str, Any]:
        return {"cause": np.array([None, *self.labels], dtype=object)[self.cause.astype(np.intp)]}

    def sort_keys(self) -> list[Array]:
        return [np.argsort([0, *self.order])[self.cause.astype(np.intp)].astype(float)]

    def see(self, seen: Seen, drawn: Columns) -> Seen:
        return evolve(seen, cause=drawn.get("cause", self.cause).astype(np.intp) * seen.event)

    def unfit(self, time: Array) -> str | None:
        for position, label in enumerate(self.labels if len(self.labels) > 1 else (), start=1):
            own = time[self.cause == position]
            if np.unique(own).size < FEWEST_TIMES:
                found = f"only {own.size} event{'s' * (own.size > 1)}" if own.size else "no events"
                tied = " at fewer times" * (own.size >= FEWEST_TIMES)
                return (
                    f"The cause '{label}' has {found}{tied}, and a distribution needs events at {FEWEST_TIMES} or more "
                    "different times. Recode it as part of another cause, or leave its rows out with --where."
                )
        return None
