"""What the families with log T = mu + sigma·W share. They differ only in the law of W."""

from abc import abstractmethod
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

import curekit

Array = NDArray[Any]


class Curve(NamedTuple):
    """A log-density or log-survival of W, with its first two derivatives in w."""

    value: Array
    slope: Array
    curvature: Array


class Law(Protocol):
    """The distribution of W."""

    def log_density(self, w: Array) -> Array: ...
    def log_survival(self, w: Array) -> Array: ...
    def survival_curve(self, w: Array) -> Curve: ...
    def quantile(self, probability: Array) -> Array: ...
    def sample(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array: ...


class LogLocationScale(curekit.Distribution):
    """A family with parameters `mu`, `sigma` and any shapes. The density's derivatives are each family's own."""

    covariate_parameters = ("mu",)
    covariate_ratio = "time ratio"

    @abstractmethod
    def _law(self, *args: Any, **shapes: Any) -> Law:
        """The law of W at these values of the shape parameters."""

    def log_survival(self, t: Array, mu: Array, sigma: Array, **shapes: Array) -> Array:
        return self._law(**shapes).log_survival((np.log(t) - mu) / sigma)

    def log_density(self, t: Array, mu: Array, sigma: Array, **shapes: Array) -> Array:
        log_t = np.log(t)
        return self._law(**shapes).log_density((log_t - mu) / sigma) - log_t - np.log(sigma)

    def sample(
        self, rng: np.random.Generator, size: tuple[int, ...], mu: Array, sigma: Array, **shapes: Array
    ) -> Array:
        return positive_times(mu + sigma * self._law(**shapes).sample(rng, size))

    def initial(self, event_times: Array) -> dict[str, Any]:
        log_times = np.log(event_times)
        return {"mu": np.mean(log_times), "sigma": np.std(log_times) if np.ptp(log_times) else 1.0}

    def survival_derivatives(
        self, t: Array, log_t: Array, mu: Array, sigma: Array, **shapes: Array
    ) -> curekit.Derivatives:
        w = (log_t - mu) / sigma
        return _chain_rule(self._law(**shapes).survival_curve(w), w, sigma)

    def quantile(self, probability: Array, mu: Array, sigma: Array, **shapes: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(mu + sigma * self._law(**shapes).quantile(probability))

    def rescale(self, factor: float, mu: Array, **others: Array) -> dict[str, Array]:
        return {"mu": mu + np.log(factor), **others}


def positive_times(log_times: Array) -> Array:
    """Drawn lifetimes from their logs. One too short for a float becomes the shortest float, not 0."""
    with np.errstate(over="ignore"):
        return np.maximum(np.exp(log_times), np.finfo(float).tiny)


def density_chain_rule(curve: Curve, w: Array, log_t: Array, sigma: Array) -> curekit.Derivatives:
    """From the log-density of W to that of T."""
    of_w = _chain_rule(curve, w, sigma)
    first = {"mu": of_w.first["mu"], "sigma": of_w.first["sigma"] - 1}
    return curekit.Derivatives(of_w.value - log_t - np.log(sigma), first, of_w.second)


def _chain_rule(curve: Curve, w: Array, sigma: Array) -> curekit.Derivatives:
    """The derivatives in mu and log sigma of a function of w = (log t − mu)/sigma."""
    inverse = 1 / sigma
    with np.errstate(over="ignore", invalid="ignore"):
        shared = curve.slope + w * curve.curvature
        return curekit.Derivatives(
            curve.value,
            first={"mu": curve.slope * -inverse, "sigma": -w * curve.slope},
            second={
                ("mu", "mu"): curve.curvature * inverse**2,
                ("mu", "sigma"): shared * inverse,
                ("sigma", "sigma"): shared * w,
            },
        )
