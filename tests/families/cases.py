"""Parameter values for every built-in family, each with SciPy's version of the same distribution."""

from typing import Any, NamedTuple

import numpy as np
import pytest
from scipy import stats

from curekit_families.exponential import Exponential
from curekit_families.freegompertz import FreeGompertz
from curekit_families.gamma import Gamma
from curekit_families.genf import GeneralisedF
from curekit_families.gengamma import GeneralisedGamma
from curekit_families.gompertz import Gompertz
from curekit_families.loglogistic import LogLogistic
from curekit_families.lognormal import LogNormal
from curekit_families.piecewise import Piecewise
from curekit_families.weibull import Weibull


class Case(NamedTuple):
    family: Any
    values: dict
    reference: Any


def gengamma(mu, sigma, q):
    reference = stats.gengamma(q**-2, q / sigma, scale=np.exp(mu) * (q * q) ** (sigma / q))
    return Case(GeneralisedGamma(), {"mu": mu, "sigma": sigma, "q": q}, reference)


class PowerOfF:
    """The distribution of e^mu·F^power."""

    def __init__(self, f, mu, power):
        self.f, self.mu, self.power = f, mu, power

    def variate(self, t):
        return np.exp((np.log(t) - self.mu) / self.power)

    def sf(self, t):
        return self.f.sf(self.variate(t))

    def logpdf(self, t):
        return self.f.logpdf(self.variate(t)) + np.log(self.variate(t) / (self.power * t))

    def ppf(self, probability):
        return np.exp(self.mu) * self.f.ppf(probability) ** self.power


def genf(mu, sigma, q, p):
    delta = np.sqrt(q * q + 2 * p)
    f = stats.f(4 / (delta * (delta + q)), 4 / (delta * (delta - q)))
    return Case(GeneralisedF(), {"mu": mu, "sigma": sigma, "q": q, "p": p}, PowerOfF(f, mu, sigma / delta))


class TwoExponentials:
    """One rate up to `cut` and another after it."""

    def __init__(self, cut, early, late):
        self.cut, self.early, self.late = cut, stats.expon(scale=1 / early), stats.expon(cut, 1 / late)

    def sf(self, t):
        return self.early.sf(np.minimum(t, self.cut)) * self.late.sf(t)

    def logpdf(self, t):
        return np.where(t <= self.cut, self.early.logpdf(t), self.early.logsf(self.cut) + self.late.logpdf(t))

    def ppf(self, probability):
        early = self.early.ppf(probability)
        return np.where(early <= self.cut, early, self.late.isf((1 - probability) / self.early.sf(self.cut)))


CASES = [
    Case(Exponential(), {"rate": 0.7}, stats.expon(scale=1 / 0.7)),
    Case(Weibull(), {"k": 2.6, "lam": 1.4}, stats.weibull_min(2.6, scale=1.4 ** (-1 / 2.6))),
    Case(Weibull(), {"k": 0.4, "lam": 0.2}, stats.weibull_min(0.4, scale=0.2 ** (-1 / 0.4))),
    Case(Gompertz(), {"alpha": 0.3, "xi": 1.5}, stats.gompertz(0.3 / 1.5, scale=1 / 1.5)),
    Case(Gompertz(), {"alpha": 2.0, "xi": 1e-3}, stats.gompertz(2e3, scale=1e3)),
    Case(FreeGompertz(), {"alpha": 0.3, "xi": 1.5}, stats.gompertz(0.3 / 1.5, scale=1 / 1.5)),
    Case(FreeGompertz(), {"alpha": 2.0, "xi": 1e-3}, stats.gompertz(2e3, scale=1e3)),
    Case(LogLogistic(), {"k": 1.7, "lam": 0.6}, stats.fisk(1.7, scale=0.6 ** (-1 / 1.7))),
    Case(LogNormal(), {"mu": 0.5, "sigma": 0.8}, stats.lognorm(0.8, scale=np.exp(0.5))),
    *(Case(Gamma(), {"shape": a, "rate": 1.3}, stats.gamma(a, scale=1 / 1.3)) for a in (0.1, 2.5, 60.0)),
    Case(Piecewise([0.8]), {"h1": 0.5, "h2": 2.0}, TwoExponentials(0.8, 0.5, 2.0)),
    Case(Piecewise([0.3, 0.8]), {"h1": 1.5, "h2": 1.5, "h3": 0.2}, TwoExponentials(0.8, 1.5, 0.2)),
    *(gengamma(0.3, 0.7, q) for q in (-3.0, -0.6, -0.1, 0.15, 0.8, 4.0)),
    *(genf(-0.2, 0.6, q, p) for q, p in [(0.0, 0.02), (0.1, 0.005), (0.9, 0.3), (-1.2, 2.0), (0.4, 1e-3)]),
]

FAMILIES = list({case.family.name: case.family for case in CASES}.values())

every_case = pytest.mark.parametrize(
    ("family", "values", "reference"),
    CASES,
    ids=["-".join([case.family.name, *map(str, case.values.values())]) for case in CASES],
)
every_family = pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
