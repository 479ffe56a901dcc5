"""The visits at which simulated subjects are examined, so that an event is known only to lie between two."""

from collections.abc import Iterator, Mapping
from itertools import count, pairwise, takewhile
from typing import Any

import numpy as np
from attrs import fields, frozen

from curekit import _values as values
from curekit._contract.arrays import Array
from curekit._errors import InputError
from curekit._study.simple_distributions import SimpleDistribution, parse_distribution

_PATTERNS = ("at", "every", "gaps", "once")
_MOST_VISITS = 100_000


def _times(given: Any, what: str) -> tuple[float, ...]:
    times = values.several(given, what)
    times = times[1:] if len(times) > 1 and times[0] == 0 else times  # a visit at entry can show nothing
    return tuple(values.step(time, "A time in 'visits'") for time in times)


@frozen(eq=False)
class VisitPattern:
    """When visits take place, counted from entry. One of the first four fields gives the pattern."""

    at: tuple[float, ...] = ()
    every: float | None = None
    gaps: SimpleDistribution | None = None
    once: SimpleDistribution | None = None
    growth: float = 1.0
    """With `every`, each gap is this many times the one before."""
    jitter: float = 0.0
    """A visit is early or late by up to this much, uniformly."""
    missed: float = 0.0

    def __attrs_post_init__(self) -> None:
        if sum(bool(getattr(self, key)) for key in _PATTERNS) != 1:
            raise InputError(f"'visits' needs exactly one of {', '.join(_PATTERNS)}, as in {{every = 0.5}}.")
        shortest = self.every or min((later - earlier for earlier, later in pairwise((0.0, *self.at))), default=None)
        if shortest is not None and shortest <= 0:
            raise InputError("The times in 'visits' must rise. Sort them, and give each once.")
        if self.growth != 1 and not (self.every and 1 <= self.growth <= 100):
            raise InputError("'growth' multiplies each gap of 'every' to give the next. It needs that, and 1 to 100.")
        if self.jitter and shortest is None:
            raise InputError("'jitter' moves the visits of 'at' or 'every'. These are random already, so leave it out.")
        if shortest and not 0 <= self.jitter <= shortest / 2 * (1 + 1e-9):
            raise InputError(
                f"'jitter' must lie between 0 and half the shortest gap, {shortest / 2:g}, so that visits keep their "
                "order."
            )
        if not 0 <= self.missed < 1:
            raise InputError(f"'missed' is the chance of missing a visit: at least 0 and below 1, not {self.missed:g}.")

    @property
    def scheduled(self) -> bool:
        """Whether everyone has the same appointments."""
        return bool(self.at or self.every)

    @property
    def endless(self) -> bool:
        return bool(self.every or self.gaps)

    def schedule(self, until: float) -> list[float]:
        """The appointments that a subject who was last seen at this time may have kept."""
        return list(self.at or takewhile(lambda time: time <= until + self.jitter, self._appointments()))

    def examine(self, rng: np.random.Generator, lifetime: Array, end: Array) -> tuple[Array, Array]:
        """Each subject's last visit without the event (or 0) and first with it (or infinity), up to `end`."""
        lower, upper, due = np.zeros(end.size), np.full(end.size, np.inf), np.zeros(end.size)
        followed, appointments = np.arange(end.size), self._appointments()
        for _ in range(1 if self.once else len(self.at) or _MOST_VISITS):
            gaps = self.once or self.gaps
            due[followed] = due[followed] + gaps.draw(rng, followed.size) if gaps else next(appointments)
            time = due[followed] + rng.uniform(-self.jitter, self.jitter, followed.size)
            in_time = time <= end[followed]
            attended = in_time & (rng.random(followed.size) >= self.missed)
            found = attended & (lifetime[followed] <= time)
            upper[followed[found]], lower[followed[attended & ~found]] = time[found], time[attended & ~found]
            followed = followed[in_time & ~found]
            if not followed.size:
                break
        if followed.size and self.endless:
            raise InputError(
                f"A subject has more than the limit of {_MOST_VISITS:,} visits. Give 'visits' in the unit of the "
                "other times, or end follow-up sooner."
            )
        return lower, upper

    def _appointments(self) -> Iterator[float]:
        yield from self.at
        for number in count(1) if self.every else ():
            steps = number if self.growth == 1 else (self.growth**number - 1) / (self.growth - 1)
            yield float(f"{steps * (self.every or 0):.12g}")  # or the thirtieth of 0.1 would come after time 3

    def content(self) -> dict[str, Any]:
        """The keys of a study file that give it, without those that are at their defaults."""
        keys = {each.name: value for each in fields(type(self)) if (value := getattr(self, each.name)) != each.default}
        return keys | {key: keys[key].content() for key in ("gaps", "once") if key in keys}

    def __str__(self) -> str:
        if self.gaps or self.once:
            pattern = f"visits after gaps of {self.gaps}" if self.gaps else f"one visit at {self.once}"
        elif self.every:
            pattern = f"visits every {self.every:.6g}"
        else:
            pattern = "visits at " + " ".join(f"{time:.6g}" for time in self.at)
        more = (f"{key} {value:.6g}" for key, value in self.content().items() if key not in _PATTERNS)
        return ", ".join([pattern, *more])


def parse_visits(given: Any) -> VisitPattern:
    """Check the 'visits' of a follow-up. A list of times stands for {at = list}."""
    if isinstance(given, int | float | str):
        raise InputError(f"'visits' is a list of times, or a table such as {{every = 0.5}}, not {given!r}.")
    checks: dict[str, Any] = {"at": _times, "every": values.step}
    checks |= dict.fromkeys(("gaps", "once"), parse_distribution)
    checks |= dict.fromkeys(("growth", "jitter", "missed"), values.number)
    return VisitPattern(**values.checked(given if isinstance(given, Mapping) else {"at": given}, "'visits'", checks))
