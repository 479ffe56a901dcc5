"""The contract of a family of lifetime distributions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from attrs import field, frozen

from curekit._contract.arrays import Array
from curekit._contract.parameter import Parameter

_LOG_TIME_RANGE = 700.0  # exp of it is still a float
_LOG_TIME_TOLERANCE = 1e-12


@frozen(eq=False)
class Derivatives:
    """A log-density or log-survival with its derivatives in the *transformed* parameters.

    `first` is keyed by parameter name, and `second` by a pair of names in either order. Every entry
    broadcasts against `value`. A parameter left out of `first` is differentiated numerically. A pair of
    parameters that are both in `first`, left out of `second`, is zero.
    """

    value: Array
    first: Mapping[str, Any]
    second: Mapping[tuple[str, str], Any] = field(factory=dict)


@frozen
class Nested:
    """A family that is a special or limiting case of another, or a structure that is one of another structure.

    `family` is an instance or a registered name. `embed` takes its parameters by name and returns those
    of the larger one. A limiting case returns the end of a range, such as 0 for a positive parameter.
    """

    family: Any
    """A family or a structure, or its name."""
    embed: Callable[..., Mapping[str, Any]]


class Configurable(ABC):  # noqa: B024
    """What families and structures share: fixed values that the user may choose."""

    if TYPE_CHECKING:  # so that an attribute and a property may both override it

        @property
        def settings(self) -> Mapping[str, Any]:
            """The fixed, unestimated values that define this instance, as its constructor's keywords.

            They are stored as JSON, so they are numbers, text and lists of those.
            """

    else:
        settings = {}

    def with_settings(self, **settings: Any) -> Self:
        """A copy with some of its settings replaced."""
        return type(self)(**{**self.settings, **settings}) if settings else self

    def __repr__(self) -> str:
        settings = ", ".join(f"{key}={value!r}" for key, value in self.settings.items())
        return f"{type(self).__name__}({settings})"


class Distribution(Configurable):
    """The lifetime distribution of the susceptible. curekit adds the cure fraction.

    Set `name` and `parameters`, and write `log_survival`, `log_density`, `sample` and `initial`. The rest
    is optional. Parameters arrive by name, as arrays that broadcast against `t` or `size`. Times are
    positive and finite. No method may change its arguments. Survival may level off above 0, and `sample` then gives
    infinity to those who never have the event.
    """

    name: str
    parameters: tuple[Parameter, ...]

    covariate_parameters: tuple[str, ...] = ()
    """The parameters that covariates shift together, on the transformed scale. With none, covariates
    stretch time (an accelerated failure time effect)."""

    covariate_ratio: str | None = None
    """What exp(coefficient) means for `covariate_parameters`, such as "hazard ratio"."""

    usual_structure: str | None = None
    """The name of the structure that it has when the user names none, if not the mixture."""

    if TYPE_CHECKING:  # so that an attribute and a property may both override it

        @property
        def formula(self) -> str | None:
            """The survival as a spreadsheet would compute it, in `t` and the parameters' names, for `curekit export`.

            It uses Excel's functions and `^`, and has the settings written in as numbers.
            """

    else:
        formula = None

    # `*args: Any, **kwargs: Any` is how a type checker is told that overrides choose their own arguments.

    @abstractmethod
    def log_survival(self, t: Array, /, *args: Any, **parameters: Any) -> Array:
        """log P(T > t)."""

    @abstractmethod
    def log_density(self, t: Array, /, *args: Any, **parameters: Any) -> Array:
        """The log of the density at t."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: tuple[int, ...], /, *args: Any, **parameters: Any) -> Array:
        """An array of lifetimes of shape `size`, drawn from `rng` alone."""

    @abstractmethod
    def initial(self, event_times: Array, /) -> Mapping[str, Any]:
        """A rough value of every parameter, inside its range, from the observed event times."""

    def density_derivatives(self, t: Array, log_t: Array, /, *args: Any, **parameters: Any) -> Derivatives:
        """`log_density` with the derivatives that have a closed form. By default, none."""
        return Derivatives(self.log_density(t, **parameters), {})

    def survival_derivatives(self, t: Array, log_t: Array, /, *args: Any, **parameters: Any) -> Derivatives:
        """`log_survival` with the derivatives that have a closed form. By default, none."""
        return Derivatives(self.log_survival(t, **parameters), {})

    def quantile(self, probability: Array, /, *args: Any, **parameters: Any) -> Array:
        """The time by which `probability` have had the event. By default it is found numerically."""
        with np.errstate(divide="ignore"):
            return solve_log_survival(self.log_survival, np.log1p(-np.asarray(probability)), parameters)

    def rescale(self, factor: float, /, *args: Any, **parameters: Any) -> Mapping[str, Any] | None:
        """The parameters of the distribution of `factor` × T, or None if the family does not say.

        A family that says is fitted in units of the median event time.
        """
        return None

    def nested(self) -> Sequence[Nested]:
        """The families directly inside this one. Their fits are starts for its own."""
        return ()

    def choose_settings(self, event_times: Array, /) -> Mapping[str, Any]:
        """The settings to take from the observed sample. They stay fixed across its replicates.

        With sampling weights, `event_times` are evenly spaced weighted quantiles of the event times.
        """
        return {}

    def choose_settings_until(self, event_times: Array, follow_up: float, /) -> Mapping[str, Any]:
        """`choose_settings` for a family that also needs the last time at which anyone was seen."""
        return self.choose_settings(event_times)

    def rescale_settings(self, factor: float, /) -> Mapping[str, Any]:
        """The settings that change when time is multiplied by `factor`."""
        return {}


def overrides(plugin: object, member: str) -> bool:
    """Whether a family or a structure has its own version of an optional method."""
    function = getattr(getattr(plugin, member), "__func__", None)
    return getattr(function, "__globals__", {}).get("__package__") != __package__


def solve_log_survival(log_survival: Callable[..., Array], target: Any, parameters: Mapping[str, Any]) -> Array:
    """The times at which `log_survival` equals `target`, which broadcasts against the parameters."""
    from scipy.optimize.elementwise import bracket_root, find_root

    target, *values = np.broadcast_arrays(np.asarray(target, dtype=float), *parameters.values())
    times = np.where(target == 0, 0.0, np.where(target == -np.inf, np.inf, np.nan))
    inside = (target < 0) & (target > -np.inf)
    if not inside.any():
        return times

    def excess(log_t: Array, log_target: Array, *columns: Array) -> Array:
        # The log cumulative hazard is nearly straight in log time, so few steps are needed.
        t = np.exp(np.clip(log_t, -_LOG_TIME_RANGE, _LOG_TIME_RANGE))
        cumulative_hazard = -log_survival(t, **dict(zip(parameters, columns, strict=True)))
        return np.log(np.clip(cumulative_hazard, 1e-320, 1e300)) - log_target

    with np.errstate(all="ignore"):
        args = (np.log(-target[inside]), *(value[inside] for value in values))
        bracket = bracket_root(excess, -1.0, 1.0, args=args, maxiter=10)
        root = find_root(excess, bracket.bracket, args=args, tolerances={"xatol": _LOG_TIME_TOLERANCE})
        at_one = excess(np.zeros_like(args[0]), *args)
        beyond_floats = np.where(at_one > 0, 0.0, np.where(at_one < 0, np.inf, np.nan))
        times[inside] = np.where(bracket.success, np.exp(root.x), beyond_floats)
    return times
