"""The CPU seconds to fit a COM-Poisson cure structure, which solves for its rate, to the 205 melanoma patients.

Run from the checkout with `python -m tests.benchmarks.solved_structure [SOLVER...]`. Set CURE to give a cure formula.
"""

import os
import sys
import time

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln

import curekit

COUNTS = np.arange(1, 60)
LOG_FACTORIALS = gammaln(COUNTS + 1)


def log_sum(terms):
    top = terms.max(axis=-1)
    return top + np.log(np.exp(terms - top[..., None]).sum(axis=-1))


def log_series(log_rate, nu):
    """The log of Z = Σ rate^j / j!^nu."""
    terms = COUNTS * np.maximum(log_rate, -1e300)[..., None] - np.asarray(nu)[..., None] * LOG_FACTORIALS
    return np.logaddexp(0, log_sum(terms))


def bracket(cure):
    return np.log1p(-cure) - 0.1, np.log1p(-cure) - np.log(cure) + 0.1


def by_brent(cure, nu):
    """The log of the rate at which 1/Z is the cure fraction."""
    if not np.isfinite(cure + nu):
        return np.nan
    return brentq(lambda log_rate: log_series(log_rate, nu) + np.log(cure), *bracket(cure), xtol=1e-15)


def by_bisection(cure, nu):
    low, high = bracket(cure)
    for _ in range(60):
        middle = (low + high) / 2
        beyond = log_series(middle, nu) > -np.log(cure)
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return (low + high) / 2


class ComPoisson(curekit.Structure):
    name = "compoisson"
    parameters = (curekit.Parameter("nu", curekit.POSITIVE),)

    def __init__(self, solve):
        self.solve = solve

    def log_survival(self, log_s, cure, nu):
        return log_series(self.solve(cure, nu) + log_s, nu) + np.log(cure)

    def log_slope(self, log_s, cure, nu):
        log_rate = self.solve(cure, nu)
        powers = (COUNTS - 1) * np.maximum(log_rate + log_s, -1e300)[..., None]
        return log_sum(powers + np.log(COUNTS) - np.asarray(nu)[..., None] * LOG_FACTORIALS) + log_rate + np.log(cure)

    def nested(self):
        return [curekit.Nested("nonmixture", lambda: {"nu": 1.0})]


SOLVERS = {
    "bisection": lambda: by_bisection,
    "brent": lambda: np.vectorize(by_brent),
    "remembered": lambda: curekit.once_per_point(by_brent),
}

if __name__ == "__main__":
    curekit.fit(example="melanoma", model="weibull")  # so that no import is timed
    for name in sys.argv[1:] or SOLVERS:
        began, model = time.process_time(), {"model": "weibull", "structure": ComPoisson(SOLVERS[name]())}
        fit = curekit.fit(example="melanoma", model=model, cure=os.environ.get("CURE"))
        print(f"{name:11}{time.process_time() - began:6.1f} s  log-likelihood {fit.loglik:.5f}  {fit.estimates}")
