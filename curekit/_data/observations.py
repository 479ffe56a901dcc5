"""What was seen of some lifetimes, in the one form that every stage reads, however they were observed."""

from functools import cached_property

import numpy as np
from attrs import asdict, evolve, frozen

from curekit._contract.arrays import Array, Flags, Indices

FEW_AT_RISK = 5
_ENOUGH_ENTERED = 20


@frozen(eq=False, slots=False)
class Observations:
    """Each subject is watched from `entry` until an exit that lies between `opening` and `closing`.

    Arrays are (subjects,) for one sample and (rows, subjects) for a block. `entry` is always (subjects,).
    """

    opening: Array
    closing: Array
    event: Flags
    """Whether the exit is the event. If not, the subject is censored."""
    entry: Array
    exact: bool = True
    """Whether the two ends are the same for everyone. Where they are, an event contributes a density."""
    inspected: bool = False
    """Whether the ends are visits, which may be so far apart that the middle says little about an event's time."""
    weight: Array | None = None
    """Sampling weights with a mean of 1, (subjects,)."""
    background: Array | None = None
    """What other causes add to an event's likelihood, as a multiple of the survival at its opening: their hazard
    for an exact time, and otherwise the chance that they strike within the interval."""
    cause: Indices | None = None
    """Which of the competing causes each event has, counted from 1. It is 0 for the censored."""
    counts: Array | None = None
    """For a block of replicates as counts, how many subjects have each record, (rows, records). The other arrays are
    then (records,)."""
    subjects: Indices | None = None
    """For each of those records, a subject of the sample who has its covariates."""
    ranked: bool = False
    """Whether each row of a block has its events first, from the latest, and then the censored, from the earliest."""

    @cached_property
    def exit(self) -> Array:
        """The exact time, or the middle of its interval."""
        return self.closing if self.exact else (self.opening + self.closing) / 2

    @cached_property
    def densities(self) -> Flags:
        """The subjects whose term is a density, and so changes with the unit of time."""
        return self.event if self.exact else self.event & (self.opening == self.closing)

    @cached_property
    def density_count(self) -> Array:
        return self.total(self.densities)

    @property
    def last(self) -> float:
        """When follow-up ends."""
        return float((self.closing if self.inspected else self.exit).max())

    @property
    def weights(self) -> Array:
        """How much each subject counts."""
        return np.ones(self.entry.size) if self.weight is None else self.weight

    @cached_property
    def variance_weights(self) -> Array:
        """The weights as they enter a robust variance, which with the plain ones is too small if a few are heavy.

        Among the events, and among the censored, each is raised for its own pull on the estimate, as in a jackknife,
        and by Student's t for their effective number. Both factors are 1 where those weights are equal.
        """
        from scipy.special import stdtrit

        raised = self.weights.copy()
        for member in (self.event, ~self.event) if self.weight is not None else ():
            if (count := member.sum()) > 1:
                share = raised[member] / raised[member].sum()
                student = stdtrit(1 / (share @ share), 0.975) / stdtrit(count, 0.975)
                raised[member] *= student * (1 - 1 / count) / np.maximum(1 - share, 0.1)
        return raised

    def total(self, values: Array | Flags) -> Array:
        """The sum over subjects, who are on the last axis."""
        if self.counts is not None:
            return self.counts @ values
        if self.weight is not None:
            return values @ self.weight
        if values.dtype == bool:  # flags are counted eight at a time
            return np.bitwise_count(np.packbits(values.view(bool), axis=-1)).sum(axis=-1, dtype=np.intp)
        return values.sum(axis=-1)

    def take(self, rows: slice | Indices) -> "Observations":
        """Some rows of a block. One sample stays as it is."""
        arrays = {name: value for name, value in asdict(self, recurse=False).items() if np.ndim(value) == 2}
        taken = {key: value[rows] for key, value in {id(each): each for each in arrays.values()}.items()}
        return evolve(self, **{name: taken[id(value)] for name, value in arrays.items()})

    def in_rank_order(self) -> "Observations | None":
        """A block with each row `ranked`, which is quick to lay out, if a record is only a time and its status."""
        further = self.weight, self.background, self.cause, self.counts
        if not self.exact or self.truncated or any(each is not None for each in further) or not self.exit.min() > 0:
            return None
        signed = (1 - 2 * self.event.view(np.int8)).astype(float)
        signed *= self.exit
        signed.sort(axis=1)
        event, time = signed < 0, np.abs(signed, out=signed)
        return evolve(self, opening=time, closing=time, event=event, ranked=True)

    def counted(self, counts: Array) -> "Observations":
        """A block with these counts (rows, records) of the records. Those that no row has are left out."""
        used = counts.any(axis=0)
        arrays = {name: value[used] for name, value in asdict(self, recurse=False).items() if np.ndim(value) == 1}
        return evolve(self, **arrays, counts=np.ascontiguousarray(counts[:, used]))

    @cached_property
    def origin(self) -> float:
        """Where curves start. That is the first entry, unless an event among the first few would decide the curve."""
        entries = np.sort(self.entry)
        if self.inspected or not self.truncated:
            return float(entries[min(_ENOUGH_ENTERED, entries.size // 4) if self.inspected else 0])
        at_risk = np.arange(1, entries.size + 1) - np.searchsorted(np.sort(self.closing), entries, side="right")
        enough = entries[np.argmax(at_risk >= min(FEW_AT_RISK, at_risk.max() / 2 + 0.5))]
        return float(enough if (self.closing[self.event] <= enough).any() else entries[0])

    @property
    def truncated(self) -> bool:
        """Whether an early event could have kept anyone out of the sample."""
        return bool(self.entry.any())

    def bounds(self) -> tuple[Array, Array]:
        """The times between which each event lies. The upper one is infinite for the censored."""
        lower = self.exit if self.exact else np.where(self.event, self.opening, self.exit)
        with np.errstate(divide="ignore"):  # a division is quicker than a choice that cannot be predicted
            upper = self.closing / self.event if self.closing.all() else np.where(self.event, self.closing, np.inf)
        return lower, upper

    def at_risk(self, times: Array) -> Indices:
        """How many subjects of one sample have entry < t ≤ exit. Those who enter at 0 are at risk at 0."""
        return self.exit.size - np.searchsorted(np.sort(self.exit), times) - self.yet_to_enter(times)

    def yet_to_enter(self, times: Array) -> Indices:
        late = np.sort(self.entry[self.entry > 0])
        return late.size - np.searchsorted(late, times)

    def exposure(self, until: float) -> float:
        """The time that the subjects of one sample have spent at risk."""
        return float(self.total(np.clip(until, self.entry, self.exit) - self.entry))

    def watched(self, times: Array) -> tuple[Indices, Indices]:
        """For each subject, the first gap between these times in which they are at risk, and the one after the last."""
        return np.searchsorted(times[1:], self.entry, side="right"), np.searchsorted(times, self.exit)
