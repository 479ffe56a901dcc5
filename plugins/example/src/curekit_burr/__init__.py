"""The Burr XII family: S(t) = (1 + (t/scale)^c)^(−k)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import curekit

Array = NDArray[Any]


class Burr(curekit.Distribution):
    name = "burr"
    parameters = (
        curekit.Parameter("c", curekit.POSITIVE),
        curekit.Parameter("k", curekit.POSITIVE),
        curekit.Parameter("scale", curekit.POSITIVE),
    )
    covariate_parameters = ("scale",)
    covariate_ratio = "time ratio"

    def log_survival(self, t: Array, c: Array, k: Array, scale: Array) -> Array:
        return -k * np.logaddexp(0, c * np.log(t / scale))

    def log_density(self, t: Array, c: Array, k: Array, scale: Array) -> Array:
        z = c * np.log(t / scale)
        return np.log(c * k / t) - np.logaddexp(0, -z) - k * np.logaddexp(0, z)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...], **parameters: Array) -> Array:
        return self.quantile(rng.random(size), **parameters)

    def initial(self, event_times: Array) -> dict[str, float]:
        # At k = 1, log T is logistic with standard deviation π/(c√3).
        spread = np.std(np.log(event_times)) or 1.0
        return {"c": np.pi / np.sqrt(3) / spread, "k": 1.0, "scale": np.median(event_times)}

    # The rest is optional. Derivatives are taken in log c, log k and log scale.

    def survival_derivatives(self, t: Array, log_t: Array, c: Array, k: Array, scale: Array) -> curekit.Derivatives:
        z = c * (log_t - np.log(scale))
        rising, falling = _softplus(z)
        share = np.exp(-falling)
        log_s, slope = -k * rising, -k * share
        return _chain(log_s, log_s, slope, slope, slope * (1 - share), z, c)

    def density_derivatives(self, t: Array, log_t: Array, c: Array, k: Array, scale: Array) -> curekit.Derivatives:
        z = c * (log_t - np.log(scale))
        rising, falling = _softplus(z)
        share, rest = np.exp(-falling), np.exp(-rising)
        log_s, slope = -k * rising, -k * share
        value = np.log(c * k) - log_t - falling + log_s
        part = _chain(value, log_s, slope, rest + slope, (slope - share) * rest, z, c)
        first = {**part.first, "c": part.first["c"] + 1, "k": log_s + 1}  # the ones come from log(c·k)
        return curekit.Derivatives(value, first, part.second)

    def quantile(self, probability: Array, c: Array, k: Array, scale: Array) -> Array:
        rising = -np.log1p(-probability) / k
        return scale * np.exp((rising + np.log(-np.expm1(-rising))) / c)

    def rescale(self, factor: float, c: Array, k: Array, scale: Array) -> dict[str, Array]:
        return {"c": c, "k": k, "scale": scale * factor}

    def nested(self) -> list[curekit.Nested]:
        return [curekit.Nested("loglogistic", lambda k, lam: {"c": k, "k": 1.0, "scale": lam ** (-1 / k)})]


def _softplus(z: Array) -> tuple[Array, Array]:
    """log(1 + e^z) and log(1 + e^−z)."""
    small = np.log1p(np.exp(-np.abs(z)))
    return small + np.maximum(z, 0), small + np.maximum(-z, 0)


def _chain(
    value: Array, log_s: Array, log_s_by_z: Array, by_z: Array, twice_by_z: Array, z: Array, c: Array
) -> curekit.Derivatives:
    """The derivatives of a function of z = c·log(t/scale) into which k enters through log S alone."""
    bend = by_z + z * twice_by_z
    return curekit.Derivatives(
        value,
        first={"c": z * by_z, "k": log_s, "scale": -c * by_z},
        second={
            ("c", "c"): z * bend,
            ("c", "k"): z * log_s_by_z,
            ("c", "scale"): -c * bend,
            ("k", "k"): log_s,
            ("k", "scale"): -c * log_s_by_z,
            ("scale", "scale"): c**2 * twice_by_z,
        },
    )


@curekit.hookimpl
def curekit_distributions() -> list[curekit.Distribution]:
    return [Burr()]
