"""The Weibull family: S(t) = exp(−lam·t^k)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import curekit
from curekit_families.exponential import Exponential

Array = NDArray[Any]


class Weibull(curekit.Distribution):
    name = "weibull"
    parameters = (curekit.Parameter("k", curekit.POSITIVE), curekit.Parameter("lam", curekit.POSITIVE))
    formula = "EXP(-lam*t^k)"
    covariate_parameters = ("lam",)
    covariate_ratio = "hazard ratio"

    def log_survival(self, t: Array, k: Array, lam: Array) -> Array:
        return -np.exp(k * np.log(t) + np.log(lam))

    def log_density(self, t: Array, k: Array, lam: Array) -> Array:
        log_t = np.log(t)
        log_cumulative_hazard = k * log_t + np.log(lam)
        return np.log(k) - log_t + log_cumulative_hazard - np.exp(log_cumulative_hazard)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...], k: Array, lam: Array) -> Array:
        return np.exp((np.log(rng.standard_exponential(size)) - np.log(lam)) / k)

    def initial(self, event_times: Array) -> dict[str, float]:
        # log T has standard deviation π/(k√6), and half of the lifetimes end by the median.
        k = np.pi / np.sqrt(6) / (np.std(np.log(event_times)) or 1.0)
        return {"k": k, "lam": np.log(2) / np.median(event_times) ** k}

    # The rest is optional. Derivatives are taken in log k and log lam.

    def survival_derivatives(self, t: Array, log_t: Array, k: Array, lam: Array) -> curekit.Derivatives:
        log_power = k * log_t
        log_s = -np.exp(log_power + np.log(lam))
        by_k = log_power * log_s
        return curekit.Derivatives(
            log_s,
            first={"k": by_k, "lam": log_s},
            second={("k", "k"): by_k * (1 + log_power), ("k", "lam"): by_k, ("lam", "lam"): log_s},
        )

    def density_derivatives(self, t: Array, log_t: Array, k: Array, lam: Array) -> curekit.Derivatives:
        log_power = k * log_t
        log_cumulative_hazard = log_power + np.log(lam)
        log_s = -np.exp(log_cumulative_hazard)
        mixed = log_power * log_s
        shared = log_power + mixed
        return curekit.Derivatives(
            log_cumulative_hazard + log_s - log_t + np.log(k),
            first={"k": 1 + shared, "lam": 1 + log_s},
            second={("k", "k"): shared + log_power * mixed, ("k", "lam"): mixed, ("lam", "lam"): log_s},
        )

    def quantile(self, probability: Array, k: Array, lam: Array) -> Array:
        return (-np.log1p(-probability) / lam) ** (1 / k)

    def rescale(self, factor: float, k: Array, lam: Array) -> dict[str, Array]:
        return {"k": k, "lam": np.exp(np.log(lam) - k * np.log(factor))}

    def nested(self) -> list[curekit.Nested]:
        return [curekit.Nested(Exponential(), lambda rate: {"k": 1.0, "lam": rate})]


@curekit.hookimpl
def curekit_distributions() -> list[curekit.Distribution]:
    return [Weibull()]
