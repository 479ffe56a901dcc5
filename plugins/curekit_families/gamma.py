"""The gamma family: density proportional to t^(shape − 1)·exp(−rate·t)."""

import numpy as np
import scipy

import curekit
from curekit_families._location_scale import Array, positive_times
from curekit_families._log_f import LogF
from curekit_families.exponential import Exponential


class Gamma(curekit.Distribution):
    name = "gamma"
    parameters = (curekit.Parameter("shape", curekit.POSITIVE), curekit.Parameter("rate", curekit.POSITIVE))
    formula = "1 - GAMMA.DIST(rate*t, shape, 1, TRUE)"
    covariate_parameters = ("rate",)
    covariate_ratio = "rate ratio"

    # With q = 1/√shape, log(T / mean)/q has the generalised gamma's law, which holds in the far tails.

    def log_survival(self, t: Array, shape: Array, rate: Array) -> Array:
        law, w = _standardised(np.log(t), shape, rate)
        return law.log_survival(w)

    def log_density(self, t: Array, shape: Array, rate: Array) -> Array:
        return _log_density(np.log(t), shape, rate)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...], shape: Array, rate: Array) -> Array:
        q = 1 / np.sqrt(shape)
        return positive_times(np.log(shape / rate) + q * LogF(q).sample(rng, size))

    def initial(self, event_times: Array) -> dict[str, float]:
        mean = np.mean(event_times)
        shape = 1 / np.var(event_times / mean) if np.ptp(event_times) else 1.0
        return {"shape": shape, "rate": shape / mean}

    def survival_derivatives(self, t: Array, log_t: Array, shape: Array, rate: Array) -> curekit.Derivatives:
        law, w = _standardised(log_t, shape, rate)
        value, slope, curvature = law.survival_curve(w)
        return curekit.Derivatives(value, {"rate": slope * np.sqrt(shape)}, {("rate", "rate"): curvature * shape})

    def density_derivatives(self, t: Array, log_t: Array, shape: Array, rate: Array) -> curekit.Derivatives:
        minus_scaled_time = -rate * t
        by_shape = shape * (log_t + (np.log(rate) - scipy.special.digamma(shape)))
        return curekit.Derivatives(
            _log_density(log_t, shape, rate),
            first={"shape": by_shape, "rate": shape + minus_scaled_time},
            second={
                ("shape", "shape"): by_shape - shape**2 * scipy.special.zeta(2, shape),
                ("shape", "rate"): shape,
                ("rate", "rate"): minus_scaled_time,
            },
        )

    def quantile(self, probability: Array, shape: Array, rate: Array) -> Array:
        q = 1 / np.sqrt(shape)
        return np.exp(np.log(shape / rate) + q * LogF(q).quantile(probability))

    def rescale(self, factor: float, shape: Array, rate: Array) -> dict[str, Array]:
        return {"shape": shape, "rate": rate / factor}

    def nested(self) -> list[curekit.Nested]:
        return [curekit.Nested(Exponential(), lambda rate: {"shape": 1.0, "rate": rate})]


def _standardised(log_t: Array, shape: Array, rate: Array) -> tuple[LogF, Array]:
    root = np.sqrt(shape)
    return LogF(1 / root), (log_t + np.log(rate / shape)) * root


def _log_density(log_t: Array, shape: Array, rate: Array) -> Array:
    law, w = _standardised(log_t, shape, rate)
    return law.log_density(w) - log_t + 0.5 * np.log(shape)


@curekit.hookimpl
def curekit_distributions() -> list[curekit.Distribution]:
    return [Gamma()]
