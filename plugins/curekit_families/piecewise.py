"""The piecewise exponential family: a constant hazard on each piece (a, b] between cut points."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

import curekit
from curekit_families.exponential import Exponential

Array = NDArray[Any]

_DEFAULT_PIECES = 3
# Chosen cuts that agree to this share differ by rounding only, and could merge in another unit of time.
_SAME_TIME = 1e-12


class Piecewise(curekit.Distribution):
    """Hazards h1, h2, … between `cuts`. Without cuts, a fit takes the tertiles of the event times."""

    name = "piecewise"
    covariate_ratio = "hazard ratio"

    def __init__(self, cuts: float | Iterable[float] | None = None) -> None:
        self._cuts = None if cuts is None else _sorted_cuts(cuts)
        pieces = _DEFAULT_PIECES if self._cuts is None else len(self._cuts) + 1
        self._names = tuple(f"h{piece + 1}" for piece in range(pieces))
        self.parameters = tuple(curekit.Parameter(name, curekit.POSITIVE) for name in self._names)
        self.covariate_parameters = self._names

    def log_survival(self, t: Array, **hazards: Array) -> Array:
        return _total(self._log_survival_by_piece(t, hazards).values())

    def log_density(self, t: Array, **hazards: Array) -> Array:
        return self._log_hazard(t, hazards) + self.log_survival(t, **hazards)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...], **hazards: Array) -> Array:
        return self._time_at(rng.standard_exponential(size), hazards)

    def initial(self, event_times: Array) -> dict[str, float]:
        # Half an event at the overall rate keeps a piece without events, or without exposure, off zero.
        start: dict[str, float] = {}
        for name, lower, upper in self._pieces():
            events = np.count_nonzero((event_times > lower) & (event_times <= upper))
            exposure = np.sum(np.clip(event_times, lower, upper) - lower)
            start[name] = (events + 0.5) / (exposure + 0.5 * np.mean(event_times))
        return start

    def survival_derivatives(self, t: Array, log_t: Array, **hazards: Array) -> curekit.Derivatives:
        terms = self._log_survival_by_piece(t, hazards)
        return curekit.Derivatives(_total(terms.values()), terms, {(name, name): term for name, term in terms.items()})

    def density_derivatives(self, t: Array, log_t: Array, **hazards: Array) -> curekit.Derivatives:
        survival = self.survival_derivatives(t, log_t, **hazards)
        first = {name: survival.first[name] + ((t > lower) & (t <= upper)) for name, lower, upper in self._pieces()}
        return curekit.Derivatives(self._log_hazard(t, hazards) + survival.value, first, survival.second)

    def quantile(self, probability: Array, **hazards: Array) -> Array:
        with np.errstate(divide="ignore"):
            return self._time_at(-np.log1p(-probability), hazards)

    def rescale(self, factor: float, **hazards: Array) -> dict[str, Array]:
        return {name: hazard / factor for name, hazard in hazards.items()}

    def nested(self) -> list[curekit.Nested]:
        return [curekit.Nested(Exponential(), lambda rate: dict.fromkeys(self._names, rate))]

    @property
    def formula(self) -> str | None:
        if self._cuts is None:
            return None
        ends = (
            (name, lower, "t" if upper == np.inf else f"MIN(t, {upper!r})") for name, lower, upper in self._pieces()
        )
        return f"EXP(-({' + '.join(f'{name}*MAX({end} - {lower!r}, 0)' for name, lower, end in ends)}))"

    @property
    def settings(self) -> dict[str, list[float] | None]:
        return {"cuts": None if self._cuts is None else list(self._cuts)}

    def choose_settings(self, event_times: Array) -> dict[str, list[float]]:
        return {"cuts": _default_cuts(event_times)} if self._cuts is None else {}

    def rescale_settings(self, factor: float) -> dict[str, list[float]]:
        return {} if self._cuts is None else {"cuts": [cut * factor for cut in self._cuts]}

    def _pieces(self) -> list[tuple[str, float, float]]:
        """The name of each piece's hazard, with the piece's ends."""
        if self._cuts is None:
            raise curekit.InputError(
                "The piecewise family has no cut points yet: only a fit to data chooses them. Give them as "
                "`cuts = [1, 2]` in the model's settings, or as Piecewise(cuts=[1, 2]) in Python."
            )
        return list(zip(self._names, (0.0, *self._cuts), (*self._cuts, np.inf), strict=True))

    def _log_survival_by_piece(self, t: Array, hazards: Mapping[str, Array]) -> dict[str, Array]:
        return {name: hazards[name] * (lower - np.clip(t, lower, upper)) for name, lower, upper in self._pieces()}

    def _log_hazard(self, t: Array, hazards: Mapping[str, Array]) -> Array:
        with np.errstate(divide="ignore"):
            log_hazard = np.log(hazards["h1"])
            for name, lower, _ in self._pieces()[1:]:
                log_hazard = np.where(t > lower, np.log(hazards[name]), log_hazard)
        return log_hazard

    def _time_at(self, cumulative_hazard: Array, hazards: Mapping[str, Array]) -> Array:
        """The first time at which `cumulative_hazard` is reached: infinity if it never is."""
        time, left = np.where(cumulative_hazard >= 0, 0.0, np.nan), cumulative_hazard
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            for name, lower, upper in self._pieces():
                time = np.where(left > 0, np.minimum(lower + np.divide(left, hazards[name]), upper), time)
                left = left - hazards[name] * (upper - lower)
        return time


def _total(terms: Iterable[Array]) -> Array:
    first, *rest = terms
    return sum(rest, first)


def _sorted_cuts(given: Any) -> tuple[float, ...]:
    if isinstance(given, np.ndarray):
        given = given.tolist()
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    cuts = sorted(_positive_time(cut) for cut in (given if is_list else [given]))
    for earlier, later in pairwise(cuts):
        if earlier == later:
            raise curekit.InputError(f"The piecewise `cuts` hold {later:g} twice. Give each cut once.")
    return tuple(cuts)


def _positive_time(cut: Any) -> float:
    if isinstance(cut, bool) or not isinstance(cut, Real):
        raise curekit.InputError(
            f"The piecewise `cuts` hold {cut!r}, which is not a number. Give times, such as cuts = [1, 2.5]."
        )
    if not 0 < float(cut) < np.inf:
        raise curekit.InputError(
            f"The piecewise `cuts` hold {cut}. Give only positive, finite times: the first piece starts at 0 "
            "and the last has no end."
        )
    return float(cut)


def _default_cuts(event_times: Array) -> list[float]:
    """The distinct tertiles that lie below the last event time."""
    times = np.sort(np.asarray(event_times, dtype=float))
    cuts: list[float] = []
    for piece in range(1, _DEFAULT_PIECES):
        # In integers, as a cut a rounding error below an event time would put that event in the next piece.
        index, remainder = divmod(piece * (len(times) - 1), _DEFAULT_PIECES)
        cut = float(times[index])
        if remainder:
            cut += float(times[index + 1] - cut) * remainder / _DEFAULT_PIECES
        if max(cuts, default=0.0) < cut * (1 - _SAME_TIME) and cut < times[-1] * (1 - _SAME_TIME):
            cuts.append(cut)
    return cuts


@curekit.hookimpl
def curekit_distributions() -> list[curekit.Distribution]:
    return [Piecewise()]
