"""One group's survival data, in a canonical order."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Flags, Indices
from curekit._data.censoring_risk import CensoringRisk, censoring_risk
from curekit._data.kinds import ObservationScheme
from curekit._data.kinds.base import Curve
from curekit._data.kinds.weighted import Counted
from curekit._data.observations import Observations
from curekit._data.patterns import Heaps, find_heaps
from curekit._data.risk_sets import RiskSets

if TYPE_CHECKING:
    import pandas as pd

COVARIATE = "covariate."
"""Leads a covariate's name in a table, so that none can clash with the other columns."""
_ENOUGH_TIMES = 2000


@frozen(eq=False, slots=False)
class Sample:
    """The times and events as they were recorded, each (subjects,). `seen` is what they tell."""

    time: Array
    event: Flags
    observation: ObservationScheme
    covariates: "pd.DataFrame | None" = None
    warnings: tuple[str, ...] = ()
    rows: Indices | None = None
    """Each subject's position in the arrays that the sample was made from."""

    @property
    def n(self) -> int:
        return self.time.size

    @cached_property
    def events(self) -> int:
        return int(self.event.sum())

    @cached_property
    def seen(self) -> Observations:
        return self.observation.see(self.time, self.event)

    @cached_property
    def records(self) -> Indices:
        """A rising number for each subject, which they share with their neighbours who are alike in every column."""
        is_new = np.logical_or.reduce([column[1:] != column[:-1] for column in self.table().values()])
        return np.append(0, is_new.cumsum())

    @property
    def is_repetitive(self) -> bool:
        """Whether it has far fewer records than subjects."""
        return bool(2 * self.records[-1] < self.n)

    @cached_property
    def curve(self) -> Curve:
        return self.observation.curve(self.seen)

    @cached_property
    def incidences(self) -> list[Array]:
        """Each competing cause's cumulative incidence and its variance, (2, times), at the times of the curve."""
        sets, competing = RiskSets.of(self.seen), self.observation.competing
        assert competing
        rows = np.searchsorted(sets.time, self.curve.time, side="right") - 1
        cause = np.asarray(self.seen.cause)
        return [np.array(sets.incidence(cause == each))[:, rows] for each in range(1, len(competing.labels) + 1)]

    @cached_property
    def event_times(self) -> Array:
        times = self.seen.exit[self.event]
        times.flags.writeable = False  # plugins see it
        return times

    def times_of(self, cause: int) -> Array:
        """The event times of one competing cause, or with 0 of all."""
        return self.seen.exit[self.seen.cause == cause] if cause else self.event_times

    def typical_times(self, cause: int) -> Array:
        """Enough of those times to guess a family's parameters from. They rise, from the first to the last."""
        return thinned(self.times_of(cause))

    @cached_property
    def last_survival(self) -> float:
        """Where a plain product-limit estimate ends."""
        times, events = np.unique(self.event_times, return_counts=True)
        return float(np.prod(1 - events / self.seen.at_risk(times)))

    @cached_property
    def unit(self) -> float:
        """The median event time."""
        return float(np.median(self.event_times))

    @cached_property
    def heaps(self) -> Heaps | None:
        return None if self.seen.inspected else find_heaps(self.time[self.event])

    @cached_property
    def followed(self) -> Array:
        """How long each subject's follow-up is known to have lasted."""
        time = self.time
        for kind in self.observation.kinds:
            time = kind.followed(self.seen, time)
        return time

    @cached_property
    def censoring_risk(self) -> CensoringRisk | None:
        """How follow-up depends on the covariates. It is None unless a test at the 5% level finds that it does."""
        if self.covariates is None or self.covariates.empty or self.event.all():
            return None
        found = censoring_risk(self.followed, self.event, self.seen.entry, self.covariates)
        return found if found.p_value <= 0.05 else None

    @property
    def mean_weight(self) -> float:
        """What turns a log-likelihood under the weights of `seen` into one under the user's."""
        return float(np.mean(self.observation.columns().get("weight", 1.0)))

    def subset(self, kept: Flags) -> "Sample":
        """Some of the subjects, without their covariates."""
        columns = {name: column[kept] for name, column in (self.observation.columns() | {"time": self.time}).items()}
        return Sample(self.time[kept], self.event[kept], ObservationScheme.of(columns, self.observation.given))

    def table(self, *, readable: bool = False) -> dict[str, Any]:
        """The columns that a run stores, or that a user is shown."""
        covariates = {} if self.covariates is None else self.covariates
        named = {COVARIATE + name: column.to_numpy() for name, column in covariates.items()}
        own = self.observation.columns()
        for kind in self.observation.kinds if readable else ():
            own |= kind.readable()
        return {"time": self.time, "event": self.event, **own, **named}

    @classmethod
    def from_table(cls, table: "pd.DataFrame", options: Mapping[str, Any]) -> "Sample":
        covariates = table.filter([name for name in table if name.startswith(COVARIATE)])
        columns = {name: table[name].to_numpy(dtype=float) for name in table.columns.drop(["group", *covariates])}
        covariates = covariates.rename(columns=lambda name: name.removeprefix(COVARIATE)).reset_index(drop=True)
        observation = ObservationScheme.of(columns, options)
        return cls(columns["time"], columns["event"] > 0, observation, None if covariates.empty else covariates)


def make_sample(
    time: Array,
    event: Flags,
    columns: Mapping[str, Array] | None = None,
    covariates: "pd.DataFrame | None" = None,
    options: Mapping[str, Any] | None = None,
) -> Sample:
    """A sample from valid columns. Its order depends on their content alone, so a seed fixes a result.

    The further `columns` and the `options` say how it was observed.
    """
    columns, options = columns or {}, options or {}
    if (rows := Counted.repeats(columns, options)) is not None:
        time, event, columns = time[rows], event[rows], {name: column[rows] for name, column in columns.items()}
        covariates = None if covariates is None else covariates.iloc[rows]
    observation, warnings = ObservationScheme.of({**columns, "time": time}, options), list[str]()
    for kind in observation.kinds:
        time, said = kind.checked(time, event)
        warnings += said
    observation.see(time, event)  # a kind may refuse what the others make of a record
    own = observation.columns()
    keys: list[Any] = [time, ~event, *(key for kind in observation.kinds for key in kind.sort_keys())]
    keys += () if covariates is None else _covariate_keys(covariates, time)
    order = np.lexsort(keys[::-1])
    return Sample(
        time[order],
        event[order],
        ObservationScheme.of({name: column[order] for name, column in (own | {"time": time}).items()}, options),
        None if covariates is None else covariates.iloc[order].reset_index(drop=True),
        tuple(warnings),
        order if rows is None else rows[order],
    )


def thinned(times: Array) -> Array:
    """The times in rising order, or if there are very many, some of them at even ranks."""
    times = np.sort(times)
    return (
        times[np.linspace(0, times.size - 1, _ENOUGH_TIMES).round().astype(int)]
        if times.size > _ENOUGH_TIMES
        else times
    )


def unfit_reason(sample: Sample) -> str | None:
    """Why no model can be fitted to the sample, if that is so."""
    if sample.events == 0:
        return f"There are no events among the {sample.n} subjects, so no model can be fitted."
    if np.ptp(sample.event_times) == 0 and np.ptp(sample.time[sample.event]) == 0:
        found = "There is only one event" if sample.events == 1 else f"All {sample.events} events are at one time"
        return f"{found}, so no distribution can be estimated. A fit needs events at two or more different times."
    return next(filter(None, (kind.unfit(sample.time) for kind in sample.observation.kinds)), None)


def _covariate_keys(covariates: "pd.DataFrame", time: Array) -> Iterator[Any]:
    """Keys that break ties alike however a covariate is shifted or rescaled, even by a negative factor."""
    time_rank = np.unique(time, return_inverse=True)[1]
    for name in sorted(covariates.columns):
        codes, found = covariates[name].factorize(use_na_sentinel=False)
        values = found.to_numpy() if found.dtype.kind in "fiub" else found.astype(str).to_numpy(dtype=str)
        rank = np.unique(values, return_inverse=True)[1][codes]
        association = rank.size * int(rank @ time_rank) - int(rank.sum()) * int(time_rank.sum())
        yield rank if association >= 0 else -rank
