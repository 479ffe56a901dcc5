"""Families that are right, written as their authors would: minimal, naive or unusual."""

import numpy as np
from scipy import special

import curekit
from curekit import POSITIVE, REAL, UNIT, Parameter, Transform


def positive(*names):
    return tuple(Parameter(name, POSITIVE) for name in names)


class Careless(curekit.Distribution):
    """Starts at 1, whatever the data."""

    def initial(self, event_times):
        return {parameter.name: 1.0 for parameter in self.parameters}


class PlainGompertz(curekit.Distribution):
    """It starts at a positive shape, and is defective at a negative one."""

    name = "plain-gompertz"
    parameters = (Parameter("rate", POSITIVE), Parameter("shape", REAL))

    def log_survival(self, t, rate, shape):
        return -rate / shape * np.expm1(shape * t)

    def log_density(self, t, rate, shape):
        return np.log(rate) + shape * t + self.log_survival(t, rate, shape)

    def sample(self, rng, size, rate, shape):
        return np.log1p(np.maximum(rng.standard_exponential(size) * shape / rate, -1)) / shape

    def initial(self, event_times):
        return {"rate": 1 / np.mean(event_times), "shape": 0.01 / np.mean(event_times)}


class Rayleigh(curekit.Distribution):
    name = "rayleigh"
    parameters = positive("sigma")

    def log_survival(self, t, sigma):
        return -((t / sigma) ** 2) / 2

    def log_density(self, t, sigma):
        return np.log(t / sigma**2) - (t / sigma) ** 2 / 2

    def sample(self, rng, size, sigma):
        return rng.rayleigh(sigma, size)

    def initial(self, event_times):
        return {"sigma": np.median(event_times)}


class Lindley(Careless):
    """It has no scale parameter."""

    name = "lindley"
    parameters = positive("theta")

    def log_survival(self, t, theta):
        return np.log((1 + theta * t / (1 + theta)) * np.exp(-theta * t))

    def log_density(self, t, theta):
        return np.log(theta**2 / (1 + theta) * (1 + t) * np.exp(-theta * t))

    def sample(self, rng, size, theta):
        return rng.gamma(1 + (rng.random(size) > theta / (1 + theta)), 1 / theta)


class RateWeibull(Careless):
    name = "rate-weibull"
    parameters = positive("k", "lam")

    def log_survival(self, t, k, lam):
        return -lam * t**k

    def log_density(self, t, k, lam):
        return np.log(k * lam) + (k - 1) * np.log(t) - lam * t**k

    def sample(self, rng, size, k, lam):
        return (rng.standard_exponential(size) / lam) ** (1 / k)


class ScaleWeibull(curekit.Distribution):
    name = "scale-weibull"
    parameters = positive("k", "scale")

    def log_survival(self, t, k, scale):
        return -((t / scale) ** k)

    def log_density(self, t, k, scale):
        return np.log(k / scale) + (k - 1) * np.log(t / scale) - (t / scale) ** k

    def sample(self, rng, size, k, scale):
        return scale * rng.weibull(k, size)

    def initial(self, event_times):
        return {"k": 1.0, "scale": np.mean(event_times)}


class RealLogNormal(Careless):
    name = "real-lognormal"
    parameters = (Parameter("mu", REAL), Parameter("sigma", POSITIVE))

    def log_survival(self, t, mu, sigma):
        return np.log(1 - special.ndtr((np.log(t) - mu) / sigma))

    def log_density(self, t, mu, sigma):
        return -(((np.log(t) - mu) / sigma) ** 2) / 2 - np.log(t * sigma * np.sqrt(2 * np.pi))

    def sample(self, rng, size, mu, sigma):
        return rng.lognormal(mu, sigma, size)


class BoundedLogLogistic(curekit.Distribution):
    name = "bounded-loglogistic"
    parameters = (Parameter("k", Transform.between(0.2, 8)), Parameter("scale", POSITIVE))

    def log_survival(self, t, k, scale):
        return -np.log1p((t / scale) ** k)

    def log_density(self, t, k, scale):
        return np.log(k / t) + k * np.log(t / scale) + 2 * self.log_survival(t, k, scale)

    def sample(self, rng, size, k, scale):
        return scale * np.exp(rng.logistic(size=size) / k)

    def initial(self, event_times):
        return {"k": 1.0, "scale": np.median(event_times)}


class Burr(Careless):
    name = "burr"
    parameters = positive("c", "k", "scale")

    def log_survival(self, t, c, k, scale):
        return -k * np.log1p((t / scale) ** c)

    def log_density(self, t, c, k, scale):
        return np.log(c * k / t) + c * np.log(t / scale) - (k + 1) * np.log1p((t / scale) ** c)

    def sample(self, rng, size, c, k, scale):
        return scale * np.expm1(rng.standard_exponential(size) / k) ** (1 / c)


class ExponentiatedWeibull(curekit.Distribution):
    name = "exponentiated-weibull"
    parameters = positive("a", "k", "scale")

    def log_survival(self, t, a, k, scale):
        return np.log(1 - (1 - np.exp(-((t / scale) ** k))) ** a)

    def log_density(self, t, a, k, scale):
        z = (t / scale) ** k
        return np.log(a * k * z / t) - z + (a - 1) * np.log(1 - np.exp(-z))

    def sample(self, rng, size, a, k, scale):
        return scale * (-np.log1p(-(rng.random(size) ** (1 / a)))) ** (1 / k)

    def initial(self, event_times):
        return {"a": 1.0, "k": 1.0, "scale": np.median(event_times)}


class TwoExponentials(curekit.Distribution):
    """Its start has equal rates, where the weight means nothing."""

    name = "two-exponentials"
    parameters = (Parameter("weight", UNIT), *positive("fast", "slow"))

    def log_survival(self, t, weight, fast, slow):
        return np.logaddexp(np.log(weight) - fast * t, np.log1p(-weight) - slow * t)

    def log_density(self, t, weight, fast, slow):
        return np.logaddexp(np.log(weight * fast) - fast * t, np.log((1 - weight) * slow) - slow * t)

    def sample(self, rng, size, weight, fast, slow):
        return rng.standard_exponential(size) / np.where(rng.random(size) < weight, fast, slow)

    def initial(self, event_times):
        return {"weight": 0.5, "fast": 1.0, "slow": 1.0}


class KumaraswamyWeibull(Careless):
    name = "kumaraswamy-weibull"
    parameters = positive("a", "b", "k", "scale")

    def log_survival(self, t, a, b, k, scale):
        return b * _log_complement(a * _log_complement(-((t / scale) ** k)))

    def log_density(self, t, a, b, k, scale):
        z = (t / scale) ** k
        log_g = _log_complement(-z)
        return np.log(a * b * k * z / t) - z + (a - 1) * log_g + (b - 1) * _log_complement(a * log_g)

    def sample(self, rng, size, a, b, k, scale):
        log_g = _log_complement(-rng.standard_exponential(size) / b) / a
        return scale * (-_log_complement(log_g)) ** (1 / k)


def _log_complement(log_p):
    return np.where(log_p < -1, np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p)))


class Makeham(curekit.Distribution):
    """Its log-density is ∞ − ∞ once the hazard overflows."""

    name = "makeham"
    parameters = positive("base", "alpha", "xi")

    def log_survival(self, t, base, alpha, xi):
        return -base * t - alpha / xi * (np.exp(xi * t) - 1)

    def log_density(self, t, base, alpha, xi):
        return np.log(base + alpha * np.exp(xi * t)) + self.log_survival(t, base, alpha, xi)

    def sample(self, rng, size, base, alpha, xi):
        ageing = np.log1p(rng.standard_exponential(size) * xi / alpha) / xi
        return np.minimum(rng.standard_exponential(size) / base, ageing)

    def initial(self, event_times):
        return dict.fromkeys(["base", "alpha", "xi"], 0.4 / np.mean(event_times))


class LogCauchy(RealLogNormal):
    """Its tails are so heavy that some draws overflow."""

    name = "log-cauchy"

    def log_survival(self, t, mu, sigma):
        return np.log(0.5 - np.arctan((np.log(t) - mu) / sigma) / np.pi)

    def log_density(self, t, mu, sigma):
        return np.log(sigma / (np.pi * t * ((np.log(t) - mu) ** 2 + sigma**2)))

    def sample(self, rng, size, mu, sigma):
        return np.exp(mu + sigma * rng.standard_cauchy(size))


class Ending(curekit.Distribution):
    """Nobody outlives `end`, where the density may be infinite."""

    name = "ending"
    parameters = positive("power", "end")

    def log_survival(self, t, power, end):
        return power * np.log(np.maximum(1 - t / end, 0))

    def log_density(self, t, power, end):
        return np.where(t < end, np.log(power / end) + (power - 1) * np.log(1 - t / end), -np.inf)

    def sample(self, rng, size, power, end):
        return end * (1 - rng.random(size) ** (1 / power))

    def initial(self, event_times):
        return {"power": 1.0, "end": 1.1 * event_times.max()}


class ChangePoint(curekit.Distribution):
    """The hazard jumps at a time that is itself a parameter."""

    name = "change-point"
    parameters = positive("early", "late", "change")

    def log_survival(self, t, early, late, change):
        return -early * np.minimum(t, change) - late * np.maximum(t - change, 0)

    def log_density(self, t, early, late, change):
        return np.log(np.where(t <= change, early, late)) + self.log_survival(t, early, late, change)

    def sample(self, rng, size, early, late, change):
        first = rng.standard_exponential(size) / early
        return np.where(first <= change, first, change + rng.standard_exponential(size) / late)

    def initial(self, event_times):
        median = np.median(event_times)
        return {"early": 0.7 / median, "late": 0.7 / median, "change": median}


class Step(ChangePoint):
    """The hazard jumps at a time that is taken from the sample."""

    name = "step"
    parameters = positive("early", "late")

    def __init__(self, change=None):
        self.change = change

    @property
    def settings(self):
        return {"change": self.change}

    def choose_settings(self, event_times):
        return {"change": float(np.median(event_times))} if self.change is None else {}

    def log_survival(self, t, early, late):
        return super().log_survival(t, early, late, self.change)

    def log_density(self, t, early, late):
        return np.log(np.where(t <= self.change, early, late)) + self.log_survival(t, early, late)

    def sample(self, rng, size, early, late):
        return super().sample(rng, size, early, late, self.change)

    def initial(self, event_times):
        return dict.fromkeys(["early", "late"], 1 / np.mean(event_times))


class Transmuted(curekit.Distribution):
    """A transmuted exponential, with transforms of its own."""

    name = "transmuted"
    parameters = (
        Parameter("tilt", Transform(np.arctanh, np.tanh)),
        Parameter("rate", Transform(lambda rate: -np.log(rate), lambda free: np.exp(-free))),
    )

    def log_survival(self, t, tilt, rate):
        return -rate * t + np.log(1 - tilt + tilt * np.exp(-rate * t))

    def log_density(self, t, tilt, rate):
        return np.log(rate) - rate * t + np.log(1 - tilt + 2 * tilt * np.exp(-rate * t))

    def sample(self, rng, size, tilt, rate):
        u = rng.random(size)
        return -np.log(2 * u / (1 - tilt + np.sqrt((1 - tilt) ** 2 + 4 * tilt * u))) / rate

    def initial(self, event_times):
        return {"tilt": 0.0, "rate": 1 / np.mean(event_times)}


MINIMAL = [
    Rayleigh(),
    Lindley(),
    RateWeibull(),
    ScaleWeibull(),
    RealLogNormal(),
    BoundedLogLogistic(),
    Burr(),
    ExponentiatedWeibull(),
    TwoExponentials(),
    KumaraswamyWeibull(),
]
UNUSUAL = [Makeham(), LogCauchy(), Ending(), ChangePoint(), Step(), Transmuted()]
