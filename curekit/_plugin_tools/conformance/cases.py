"""The parameter values and the times at which a plugin is tried, and how it is called there."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from attrs import evolve, field, frozen

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution, overrides
from curekit._errors import CurekitError
from curekit._fit.exploring import free_limits, natural_scale
from curekit._model.calls import to_free, to_natural
from curekit._model.defective import defective_point

# The median of each set of event times, and the power of time in its cumulative hazard. The last is in days.
_DATA = ((2.7, 1.6), (0.45, 0.85), (420.0, 2.6))
_SHARES = (np.arange(1, 61) * 37 % 61) / 61  # evenly spread, and not sorted
EVENT_TIMES = [median * (-np.log2(_SHARES)) ** (1 / shape) for median, shape in _DATA]
# Moves from the family's own guess, in transformed units. Each parameter reads a row from its own column
# on, so that any two of them move both together and apart.
_MOVES = np.array(
    [
        [0.37, -0.29, 0.23, 0.41, -0.33],
        [-0.53, -0.43, 0.61, -0.31, 0.47],
        [0.93, 0.71, -0.83, -0.67, 0.59],
        [-0.97, 0.89, -0.73, 0.79, -0.87],
    ]
)
# Cumulative hazards: the early tail, the body in steps of about 2.5% and the late tail.
LEVELS = np.concatenate(
    [np.geomspace(1e-6, 6e-3, 8), -np.log1p(-np.linspace(0.013, 0.981, 39)), np.geomspace(4.7, 100, 14)]
)
DECADES = 10.0 ** np.linspace(-40, 40, 161)


class Broken(Exception):
    """A check does not hold. The message says how."""


@contextmanager
def where(circumstance: str) -> Iterator[None]:
    """Say in which circumstance a check did not hold."""
    try:
        yield
    except Broken as error:
        raise Broken(f"{circumstance}, {error}") from error


def invoke(owner: object, method: str, /, *args: Any, **parameters: Any) -> Any:
    """Call a method on copies of its arrays, so that one fault does not spread to other checks."""

    def own(value: Any) -> Any:
        return value.copy() if isinstance(value, np.ndarray) else value

    try:
        return getattr(owner, method)(*map(own, args), **{key: own(parameters[key]) for key in parameters})
    except Exception as error:
        raise Broken(f"{method} raised {type(error).__name__}: {error}") from error


def numbers(method: str, result: Any, shape: tuple[int, ...]) -> Array:
    """What a method returned, once it is known to be real numbers of the right shape."""
    values = np.asarray(result)
    if values.dtype.kind not in "fiu" or values.shape != shape:
        found = f"{values.dtype} of shape {values.shape}" if values.ndim else repr(result)
        raise Broken(f"{method} returned {found}, not real numbers of shape {shape}")
    return values.astype(float)


@frozen(eq=False, slots=False)
class Case:
    """A family at one value of its parameters. A structure's case differs only in how the plugin is called."""

    variable: ClassVar[str] = "t"
    """What the first argument of its methods is called."""
    plain_methods: ClassVar = {"density_derivatives": "log_density", "survival_derivatives": "log_survival"}
    optional_methods: ClassVar[tuple[str, ...]] = ("quantile", "rescale")
    plugin: Any
    free: Array
    scale: Array
    """The size of a change that matters, for each transformed parameter."""

    @cached_property
    def parameters(self) -> dict[str, Array]:
        return to_natural(self.plugin, self.free)

    def __str__(self) -> str:
        return ", ".join(f"{name}={float(value):.4g}" for name, value in self.parameters.items())

    @property
    def methods(self) -> list[str]:
        """The plugin's methods that work on each element of their arrays alone."""
        optional = (*self.plain_methods, *self.optional_methods)
        return [*self.plain_methods.values(), *(method for method in optional if overrides(self.plugin, method))]

    def arguments(self, method: str, x: Array, parameters: Mapping[str, Any]) -> tuple[list[Any], Mapping[str, Any]]:
        """The arguments and keywords of a call at `x`. A method that takes no time gets something of its own kind."""
        others: dict[str, list[Any]] = {"rescale": [2.5], "quantile": [np.linspace(0.1, 0.9, x.size).reshape(x.shape)]}
        return others.get(method, [x, np.log(x)] if method in self.plain_methods else [x]), parameters

    def call(self, method: str, x: Array, parameters: Mapping[str, Any] | None = None) -> Any:
        """What the method returns at `x`, with the case's own parameters unless others are given."""
        args, keywords = self.arguments(method, x, parameters or self.parameters)
        return invoke(self.plugin, method, *args, **keywords)

    def at(self, method: str, x: Array, parameters: Mapping[str, Any] | None = None) -> Array:
        """As `call`, for a method that must return a number for each element of `x`."""
        return numbers(method, self.call(method, x, parameters), x.shape)

    def survival(self, t: Array) -> Array:
        return np.exp(self.at("log_survival", t))

    def moved(self, name: str, step: float) -> Self:
        """The case with one transformed parameter changed by `step` times its scale."""
        return evolve(self, free=self.free + step * self.scale * [each == name for each in self.parameters])

    @cached_property
    def level_times(self) -> Array:
        """The times at which the cumulative hazard reaches LEVELS, or NaN. Only log_survival is trusted."""
        reached = np.fmax.accumulate(np.append(0, -self.at("log_survival", DECADES)))[1:]
        index = np.searchsorted(reached, LEVELS)
        lower, upper = DECADES[np.maximum(index - 1, 0)], DECADES[np.minimum(index, DECADES.size - 1)]
        inside = lower < upper
        for _ in range(38):
            middle = np.sqrt(lower * upper)
            before = -self.at("log_survival", middle) < LEVELS
            lower, upper = np.where(before, middle, lower), np.where(before, upper, middle)
        return np.where(inside, lower, np.nan)

    def times(self, first: float = 0.0, last: float = np.inf) -> Array:
        """Times at which the cumulative hazard is between `first` and `last`."""
        t = self.level_times[(first <= LEVELS) & (last >= LEVELS)]
        return t[~np.isnan(t)] if not np.isnan(t).all() else np.array([0.5, 2.0])

    @cached_property
    def body(self) -> Array:
        """Times at which even a naive formula keeps its digits."""
        return self.times(1e-3, 7)

    @cached_property
    def centre(self) -> float:
        return float(np.median(self.body))


Group = tuple[Case, ...]
"""Cases of one instance of a plugin, around its own guess, which comes first."""


@frozen(eq=False)
class Tested:
    """The plugin under test. A family has a group of cases for each of EVENT_TIMES, and a structure has one."""

    plugin: Any
    groups: list[Group]
    notes: list[str] = field(factory=list)

    @property
    def cases(self) -> list[Case]:
        return [case for group in self.groups for case in group]


def family_cases(family: Distribution, event_times: Array) -> Group:
    """The cases of the family with the settings that it takes from these event times."""
    chosen: Mapping[str, Any] = invoke(family, "choose_settings", event_times)
    if chosen:
        family = invoke(family, "with_settings", **chosen)
    size = len(family.parameters)
    free: Array = np.zeros(size)
    scale: Array = np.ones(size)
    # A faulty guess or transform has its own check, and should not keep the others from running.
    with suppress(Broken, CurekitError, TypeError, ValueError):
        guess = np.array(to_free(family, "initial", invoke(family, "initial", event_times))).reshape(size)
        free = np.where(np.isfinite(guess), guess, 0.0)
    with suppress(Broken, CurekitError, TypeError, ValueError):
        scale = natural_scale(family, free, Case(family, free, scale).times(0.05, 3))
    near = moves(size) * (1 if event_times.max() < 100 else 0.8)
    lower, upper = free_limits(family)
    cases = [Case(family, np.clip(free + move * scale, lower, upper), scale) for move in [0, *near]]
    with suppress(CurekitError, TypeError, ValueError):
        if (levelling := defective_point(family, free, scale)) is not None:
            cases.append(Case(family, levelling, scale))
    return cases[0], *filter(_within_reason, cases[1:])


def _within_reason(case: Case) -> bool:
    try:
        return 1e-12 < case.centre < 1e12
    except Broken:
        return True


def moves(size: int) -> Array:
    """Steps away from a guess, (moves, size), for that many transformed parameters."""
    return _MOVES[:, np.arange(size) % _MOVES.shape[1]]
