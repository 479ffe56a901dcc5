"""Royston and Parmar's families: the log cumulative hazard is a natural cubic spline in log time."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import combinations_with_replacement
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

import curekit
from curekit_families._spline_curve import RisingSpline, combine
from curekit_families.weibull import Weibull

Array = NDArray[Any]

_TIED = 1e-4  # knots coincide if they are closer than this share of the range of the log event times
_ONE_TIME = 1e-6  # a range of the log event times that leaves no room for knots


class Spline(curekit.Distribution):
    """`k1`, `k2`, … are a Weibull shape for each piece between knots, and `lam` is the cumulative hazard at the last
    inner knot. Any positive values give a cumulative hazard that rises at all times.

    `knots` are the inner knots and `boundary_knots` the two outer ones, all as times. A fit takes those that are
    not given from the event times.
    """

    covariate_parameters = ("lam",)
    covariate_ratio = "hazard ratio"
    _inner: int

    def __init__(
        self, knots: float | Iterable[float] | None = None, boundary_knots: Iterable[float] | None = None
    ) -> None:
        self._name_parameters(self._inner + 1)
        self._knots = self._checked("knots", knots, self._inner)
        self._ends = self._checked("boundary_knots", boundary_knots, 2)
        if self._knots and self._ends and not self._ends[0] < self._knots[0] <= self._knots[-1] < self._ends[1]:
            raise curekit.InputError(
                f"The `knots` of '{self.name}' ({_listed(self._knots)}) must lie strictly between its "
                f"`boundary_knots` ({_listed(self._ends)}), which by default are the first and last event times. "
                "Give knots as times in the unit of the data, not as their logs, or give wider `boundary_knots`."
            )

    def log_survival(self, t: Array, lam: Array, **shapes: Array) -> Array:
        return -np.exp(np.log(lam) + self._curve_at(np.log(t), shapes)[0])

    def log_density(self, t: Array, lam: Array, **shapes: Array) -> Array:
        log_t = np.log(t)
        rise, slope = self._curve_at(log_t, shapes)
        log_cumulative_hazard = np.log(lam) + rise
        return _log(slope) - log_t + log_cumulative_hazard - np.exp(log_cumulative_hazard)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...], lam: Array, **shapes: Array) -> Array:
        return self._time_at(rng.standard_exponential(size), lam, shapes)

    def initial(self, event_times: Array) -> dict[str, Any]:
        median = np.median(event_times)
        k = Weibull().initial(event_times / median)["k"]
        # Knots that were given may lie so far from the events that the Weibull's cumulative hazard overflows there.
        rise = np.clip(k * (self._curve.knots[-2] - np.log(median)), -600, 600)
        return dict.fromkeys(self._shapes, k) | {"lam": np.log(2) * np.exp(rise)}

    def survival_derivatives(self, t: Array, log_t: Array, lam: Array, **shapes: Array) -> curekit.Derivatives:
        rise, first, second = self._curve.derivatives(self._curve.basis(log_t)[0], self._ordered(shapes))
        log_s = -np.exp(np.log(lam) + rise)
        return self._derivatives(log_s, log_s, log_s, first, second)

    def density_derivatives(self, t: Array, log_t: Array, lam: Array, **shapes: Array) -> curekit.Derivatives:
        (rise, first, second), (slope, slope_first, slope_second) = (
            self._curve.derivatives(basis, self._ordered(shapes)) for basis in self._curve.basis(log_t)
        )
        log_cumulative_hazard = np.log(lam) + rise
        log_s = -np.exp(log_cumulative_hazard)
        value = _log(slope) - log_t + log_cumulative_hazard + log_s
        found = self._derivatives(value, 1 + log_s, log_s, first, second)
        names, shares = self._shapes, [entry / slope for entry in slope_first]
        by_one, by_two = dict(found.first), dict(found.second)
        for i, j in combinations_with_replacement(range(len(names)), 2):
            by_two[names[i], names[j]] = by_two[names[i], names[j]] - shares[i] * shares[j]
        for (i, j), entry in slope_second.items():
            by_two[names[i], names[j]] += entry / slope
        for name, share in zip(names, shares, strict=True):
            by_one[name] = by_one[name] + share
        return curekit.Derivatives(value, by_one, by_two)

    def quantile(self, probability: Array, lam: Array, **shapes: Array) -> Array:
        with np.errstate(divide="ignore"):
            return self._time_at(-np.log1p(-probability), lam, shapes)

    def rescale(self, factor: float, **parameters: Array) -> dict[str, Array]:
        return parameters  # the knots carry the unit

    def nested(self) -> list[curekit.Nested]:
        def embed(k: Array, lam: Array) -> dict[str, Array]:
            return dict.fromkeys(self._shapes, k) | {"lam": np.exp(np.log(lam) + k * self._curve.knots[-2])}

        return [curekit.Nested(Weibull(), embed)]

    @property
    def settings(self) -> dict[str, list[float] | None]:
        return {"knots": self._knots and list(self._knots), "boundary_knots": self._ends and list(self._ends)}

    def choose_settings(self, event_times: Array) -> dict[str, list[float]]:
        times = np.asarray(event_times, dtype=float)
        ends, shares = self._ends or _default_ends(times), np.arange(1, self._inner + 1) / (self._inner + 1)
        chosen = {"knots": self._knots or default_knots(times, ends, shares), "boundary_knots": ends}
        return {key: value for key, value in chosen.items() if self.settings[key] is None}

    def rescale_settings(self, factor: float) -> dict[str, list[float]]:
        return {key: [time * factor for time in times] for key, times in self.settings.items() if times}

    @property
    def formula(self) -> str | None:
        return self._formula("LN(t)") if self._knots and self._ends else None

    def gammas(self, lam: float, **shapes: float) -> Array:
        """The same curve in Royston and Parmar's basis: gamma0, gamma1, … of R's flexsurvspline."""
        gammas = np.array(self._curve.controls(self._ordered(shapes))) @ self._curve.truncated_powers()
        return np.array([np.log(lam) + gammas[0], gammas[1], *gammas[3:-1]])

    @cached_property
    def _curve(self) -> RisingSpline:
        if not (self._knots and self._ends):
            knots = list(range(2, self._inner + 2))
            raise curekit.InputError(
                f"'{self.name}' lacks knots, which only a fit to data chooses. Give both `knots = {knots}` and "
                f"`boundary_knots = [0.1, 10]`, with times of your own, in the model's settings or as keywords of "
                f"{type(self).__name__}() in Python."
            )
        return RisingSpline(np.log([self._ends[0], *self._knots, self._ends[1]]))

    def _name_parameters(self, shapes: int) -> None:
        self._shapes = tuple(f"k{piece + 1}" for piece in range(shapes))
        self.parameters = tuple(curekit.Parameter(name, curekit.POSITIVE) for name in (*self._shapes, "lam"))

    def _formula(self, log_t: str) -> str:
        powers = ["", f"*{log_t}", *(f"*MAX({log_t}{-knot:+.17G},0)^3" for knot in self._curve.knots)]
        terms = []
        for control, row in zip(
            self._curve.control_formulas(self._shapes), self._curve.truncated_powers(), strict=True
        ):
            basis = "".join(f"{a:+.17G}{power}" for a, power in zip(row, powers, strict=True) if a)
            terms.append(f"{control}*({basis.removeprefix('+')})")
        # A spreadsheet has no infinity, and the survival is 0 long before the exponential overflows.
        return f"EXP(-lam*EXP(MIN({'+'.join(terms)},600)))"

    def _ordered(self, shapes: Mapping[str, Any]) -> list[Array]:
        return [shapes[name] for name in self._shapes]

    def _curve_at(self, log_t: Array, shapes: Mapping[str, Array]) -> tuple[Array, Array]:
        """The log cumulative hazard less log lam, and its slope in log time."""
        controls, (values, slopes) = self._curve.controls(self._ordered(shapes)), self._curve.basis(log_t)
        return combine(controls, values), combine(controls, slopes)

    def _derivatives(
        self, value: Array, slope: Array, curvature: Array, first: list[Array], second: Mapping[tuple[int, int], Array]
    ) -> curekit.Derivatives:
        """Of a function with this `slope` and `curvature` in the log cumulative hazard, from the spline's own."""
        names, bent = self._shapes, [curvature * entry for entry in first]
        by_two = {(name, "lam"): entry for name, entry in zip(names, bent, strict=True)} | {("lam", "lam"): curvature}
        for i, j in combinations_with_replacement(range(len(names)), 2):
            by_two[names[i], names[j]] = bent[i] * first[j]
        for (i, j), entry in second.items():
            by_two[names[i], names[j]] += slope * entry
        by_one = {name: slope * entry for name, entry in zip(names, first, strict=True)}
        return curekit.Derivatives(value, by_one | {"lam": slope}, by_two)

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def _time_at(self, cumulative_hazard: Array, lam: Array, shapes: Mapping[str, Array]) -> Array:
        return np.exp(self._curve.solve(np.log(cumulative_hazard) - np.log(lam), self._ordered(shapes)))

    def _checked(self, key: str, given: Any, count: int) -> list[float] | None:
        """A setting as `count` rising times."""
        times = checked_times(self.name, key, given)
        if times is not None and not len(times) == len(set(np.log(times))) == count:
            way_out = " The number in a spline's name counts its inner knots." * (key == "knots")
            raise curekit.InputError(
                f"The `{key}` of '{self.name}' must be {'one time' if count == 1 else f'{count} different times'}, "
                f"not [{_listed(times)}].{way_out}"
            )
        return times


def checked_times(family: str, key: str, given: Any) -> list[float] | None:
    """A setting as times in order, or None if it was not given."""
    if given is None:
        return None
    given = given.tolist() if isinstance(given, np.ndarray) else given
    times = list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]
    for time in times:
        if isinstance(time, bool) or not isinstance(time, Real) or not 0 < float(time) < np.inf:
            raise curekit.InputError(
                f"The `{key}` of '{family}' hold {time!r}. Give positive, finite times in the unit of the data, not "
                "their logs."
            )
    return sorted(map(float, times))


def _log(slope: Array) -> Array:
    """Where the slope touches 0, rounding may put it just below."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(slope, 0))


def _listed(times: Iterable[float]) -> str:
    return ", ".join(f"{time:g}" for time in times)


def _default_ends(times: Array) -> list[float]:
    first, last = float(times.min()), float(times.max())
    return [first, last] if last > first * (1 + _ONE_TIME) else [first / 2, last * 2]


def default_knots(times: Array, ends: list[float], shares: Array) -> list[float]:
    """These quantiles of the log event times between the ends. If ties make two knots coincide, each distinct time
    counts once."""
    first, last = np.log(ends)
    log_t = np.log(times[(times >= ends[0]) & (times <= ends[1])])
    every = np.sort(np.append(log_t, [first, last]))
    tied = _TIED * (last - first)
    distinct = every[np.diff(every, prepend=-np.inf) > tied]
    for values in (log_t, distinct):
        if values.size and np.diff([first, *(knots := np.quantile(values, shares)), last]).min() > tied:
            break
    else:
        knots = first + shares * (last - first)
    return [float(f"{time:.14g}") for time in np.exp(knots)]  # exp(log(18)) is not quite 18
