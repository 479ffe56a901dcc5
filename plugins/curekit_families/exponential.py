"""The exponential family: S(t) = exp(−rate·t)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import curekit

Array = NDArray[Any]


class Exponential(curekit.Distribution):
    name = "exponential"
    parameters = (curekit.Parameter("rate", curekit.POSITIVE),)
    formula = "EXP(-rate*t)"
    covariate_parameters = ("rate",)
    covariate_ratio = "hazard ratio"

    def log_survival(self, t: Array, rate: Array) -> Array:
        return -rate * t

    def log_density(self, t: Array, rate: Array) -> Array:
        return np.log(rate) - rate * t

    def sample(self, rng: np.random.Generator, size: tuple[int, ...], rate: Array) -> Array:
        return rng.standard_exponential(size) / rate

    def initial(self, event_times: Array) -> dict[str, float]:
        return {"rate": 1 / np.mean(event_times)}

    def survival_derivatives(self, t: Array, log_t: Array, rate: Array) -> curekit.Derivatives:
        log_s = -rate * t
        return curekit.Derivatives(log_s, {"rate": log_s}, {("rate", "rate"): log_s})

    def density_derivatives(self, t: Array, log_t: Array, rate: Array) -> curekit.Derivatives:
        log_s = -rate * t
        return curekit.Derivatives(np.log(rate) + log_s, {"rate": 1 + log_s}, {("rate", "rate"): log_s})

    def quantile(self, probability: Array, rate: Array) -> Array:
        return -np.log1p(-probability) / rate

    def rescale(self, factor: float, rate: Array) -> dict[str, Array]:
        return {"rate": rate / factor}


@curekit.hookimpl
def curekit_distributions() -> list[curekit.Distribution]:
    return [Exponential()]
