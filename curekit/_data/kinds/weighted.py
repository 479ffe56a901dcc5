"""Rows that stand for several subjects: counts of equal records, or a sample that was drawn with unequal chances."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Indices
from curekit._data.kinds.base import Columns, Kind, Words
from curekit._data.observations import Observations

FREQUENCY, SAMPLING = "frequency", "sampling"


class Counted(Kind):
    """The rows are repeated before a sample is made, so nothing is left to do for the figures to be those of the
    repeated rows."""

    @classmethod
    def of(cls, columns: Columns, options: Mapping[str, Any]) -> None:
        return None

    @classmethod
    def words(cls, options: Mapping[str, Any]) -> Words | None:
        if options.get("weight_kind") != FREQUENCY:
            return None
        account = "The weights are frequency weights: a row stands for that many subjects."
        return Words("", account, "Each row was counted as often as its frequency weight says.", "")

    @staticmethod
    def repeats(columns: Columns, options: Mapping[str, Any]) -> Indices | None:
        """The row of each subject."""
        if options.get("weight_kind") != FREQUENCY or "weight" not in columns:
            return None
        return np.repeat(np.arange(columns["weight"].size), np.rint(columns["weight"]).astype(np.intp))


@frozen(eq=False)
class Sampled(Kind):
    """Each term of the likelihood is weighted, and standard errors come from the sandwich."""

    departure = "sampling weights"
    untestable = (
        "The tests cannot be made with sampling weights, which may depend on the outcome in a way that replicates "
        "cannot copy. Use `fit`, which gives sandwich standard errors and each model's gap to the weighted curve. "
        "If the weights count identical subjects, give whole numbers and --weight-kind frequency."
    )
    weight: Array

    @classmethod
    def of(cls, columns: Columns, options: Mapping[str, Any]) -> Self | None:
        return cls(columns["weight"]) if options.get("weight_kind") == SAMPLING and "weight" in columns else None

    @classmethod
    def words(cls, options: Mapping[str, Any]) -> Words | None:
        words = Words(
            "sampling weights",
            "The weights are sampling weights, so standard errors are from the sandwich, and AIC and BIC are for the "
            "effective number of subjects.",
            "Each subject's term was multiplied by a sampling weight, which was taken as known, and standard errors "
            "are sandwich estimates, with a small-sample correction for unequal weights. For AIC and BIC the weights "
            "were scaled to add up to Kish's effective sample size.",
            "",
            curve_limits="The Kaplan–Meier estimate is weighted, with a robust variance on the log(−log) scale.",
        )
        return words if options.get("weight_kind") == SAMPLING else None

    def columns(self) -> dict[str, Array]:
        return {"weight": self.weight}

    def see(self, seen: Observations, drawn: Columns) -> Observations:
        # The search's tolerances are for a log-likelihood that grows by about 1 for each subject.
        return evolve(seen, weight=self.weight / self.weight.mean())


def representative_times(seen: Observations, cause: int) -> Array:
    """The event times of one competing cause, or with 0 of all, as a sample without weights would have them.

    With sampling weights they are evenly spaced weighted quantiles, as many as there are events, from the first event
    to the last. So a plugin's plain quantiles of them are weighted ones.
    """
    events = np.flatnonzero(seen.cause == cause if cause else seen.event)
    if seen.weight is None:
        return seen.exit[events]
    events = events[np.argsort(seen.exit[events])]
    cumulative = np.cumsum(seen.weight[events])
    chosen = np.searchsorted(cumulative, (np.arange(events.size) + 0.5) / events.size * cumulative[-1])
    chosen[[0, -1]] = 0, -1
    return seen.exit[events[chosen]]
