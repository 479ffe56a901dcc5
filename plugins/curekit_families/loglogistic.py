"""The log-logistic family: S(t) = 1 / (1 + lam·t^k)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import curekit

Array = NDArray[Any]


def _odds_terms(log_odds: Array) -> tuple[Array, Array, Array]:
    """The odds of the event, which stop at e^200, their sum with 1, and −log S to an absolute error of 1e-16.

    All else follows from these by arithmetic, which is several times faster than `log1p`, `expm1` and `tanh`.
    """
    odds = np.exp(log_odds.clip(-np.inf, 200.0))
    total = 1 + odds
    return odds, total, np.maximum(np.log(total), log_odds)


def _log_survival(odds: Array, total: Array, cumulative_hazard: Array) -> Array:
    """This puts back what was rounded off the total, so that a survival near 1 keeps its digits."""
    return (total - 1 - odds) / total - cumulative_hazard


class LogLogistic(curekit.Distribution):
    name = "loglogistic"
    parameters = (curekit.Parameter("k", curekit.POSITIVE), curekit.Parameter("lam", curekit.POSITIVE))
    formula = "1/(1 + lam*t^k)"
    covariate_parameters = ("lam",)
    covariate_ratio = "odds ratio"

    def log_survival(self, t: Array, k: Array, lam: Array) -> Array:
        return _log_survival(*_odds_terms(k * np.log(t) + np.log(lam)))

    def log_density(self, t: Array, k: Array, lam: Array) -> Array:
        log_t = np.log(t)
        log_odds = k * log_t + np.log(lam)
        return np.log(k) - log_t + log_odds - 2 * _odds_terms(log_odds)[2]

    def sample(self, rng: np.random.Generator, size: tuple[int, ...], k: Array, lam: Array) -> Array:
        uniform = rng.random(size)
        return np.exp((np.log(uniform / (1 - uniform)) - np.log(lam)) / k)

    def initial(self, event_times: Array) -> dict[str, float]:
        # log T has standard deviation π/(k√3), and the odds of the event are 1 at the median.
        k = np.pi / np.sqrt(3) / (np.std(np.log(event_times)) or 1.0)
        return {"k": k, "lam": np.median(event_times) ** -k}

    def survival_derivatives(self, t: Array, log_t: Array, k: Array, lam: Array) -> curekit.Derivatives:
        log_power = k * log_t
        odds, total, _ = terms = _odds_terms(log_power + np.log(lam))
        by_lam = -odds / total
        curvature = by_lam / total
        by_k, mixed = log_power * by_lam, log_power * curvature
        return curekit.Derivatives(
            _log_survival(*terms),
            first={"k": by_k, "lam": by_lam},
            second={("k", "k"): by_k + log_power * mixed, ("k", "lam"): mixed, ("lam", "lam"): curvature},
        )

    def density_derivatives(self, t: Array, log_t: Array, k: Array, lam: Array) -> curekit.Derivatives:
        log_power = k * log_t
        log_odds = log_power + np.log(lam)
        _, total, cumulative_hazard = _odds_terms(log_odds)
        by_lam = 2 / total - 1
        curvature = 0.5 * by_lam * by_lam - 0.5
        shared, mixed = log_power * by_lam, log_power * curvature
        return curekit.Derivatives(
            log_odds - 2 * cumulative_hazard - log_t + np.log(k),
            first={"k": 1 + shared, "lam": by_lam},
            second={("k", "k"): shared + log_power * mixed, ("k", "lam"): mixed, ("lam", "lam"): curvature},
        )

    def quantile(self, probability: Array, k: Array, lam: Array) -> Array:
        return (probability / (1 - probability) / lam) ** (1 / k)

    def rescale(self, factor: float, k: Array, lam: Array) -> dict[str, Array]:
        return {"k": k, "lam": np.exp(np.log(lam) - k * np.log(factor))}


@curekit.hookimpl
def curekit_distributions() -> list[curekit.Distribution]:
    return [LogLogistic()]
