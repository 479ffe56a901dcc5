"""Subjects who come under observation after time 0, and are in the sample only because they lived until then."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array
from curekit._data.kinds.base import Columns, Curve, Kind, Words
from curekit._data.observations import FEW_AT_RISK, Observations
from curekit._errors import InputError


@frozen(eq=False)
class LateEntry(Kind):
    """Each term, and each draw of a replicate, is conditional on survival to entry."""

    departure = "delayed entry"
    entry: Array

    @classmethod
    def of(cls, columns: Columns, options: Mapping[str, Any]) -> Self | None:
        entry = np.nan_to_num(columns.get("entry", 0.0))  # in a stored table, a group without any has blanks
        return cls(entry) if entry.any() else None

    @classmethod
    def words(cls, options: Mapping[str, Any]) -> Words | None:
        words = Words(
            "entry times",
            "Subjects are at risk from their entry times.",
            "To allow for delayed entry, each subject's contribution was conditioned on survival to entry.",
            "Replicates kept the subjects' entry times.",
        )
        return words if options.get("entry") else None

    def columns(self) -> dict[str, Array]:
        return {"entry": self.entry}

    def see(self, seen: Observations, drawn: Columns) -> Observations:
        if seen.exact:
            return evolve(seen, entry=self.entry)
        if seen.closing.ndim == 1 and (late := (self.entry > 0) & (self.entry >= seen.closing)).any():
            raise InputError(
                f"{late.sum()} subjects enter at or after their exit, such as one with entry {self.entry[late][0]:g} "
                f"whose exit is no later than {seen.closing[late][0]:g}. Correct those rows or leave them out."
            )
        return evolve(seen, opening=np.maximum(seen.opening, self.entry), entry=self.entry)

    def doubts(self, seen: Observations, curve: Curve) -> Iterator[str]:
        if not seen.event.any():
            return
        if seen.origin > self.entry.min() or seen.origin > 0.05 * np.median(seen.exit[seen.event]):
            who = "Nobody is" if seen.origin == self.entry.min() else "Few are"
            yield (
                f"{who} observed before {seen.origin:.4g}, so the observed curve and those set against it are "
                "conditional on surviving to that time. Estimates and predictions extrapolate back to time 0."
            )
        most_to_come = np.maximum.accumulate(curve.at_risk[::-1])[::-1]
        thin = (
            (np.diff(curve.survival, prepend=1.0) < 0)
            & (curve.at_risk < FEW_AT_RISK)
            & (most_to_come >= 2 * FEW_AT_RISK)
        )
        if thin.any():
            yield (
                f"The event at {curve.time[thin][0]:.4g} has only {curve.at_risk[thin][0]} at risk, between "
                "two waves of entry, so the observed curve has wide limits from then on. The fits do not use it."
            )
