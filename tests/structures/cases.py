"""Structures as their authors would write them, and each one's survival as a textbook gives it."""

import numpy as np

import curekit


class Geometric(curekit.Structure):
    name = "geometric"

    def log_survival(self, log_s, cure):
        return np.log(cure / (cure + (1 - cure) * (1 - np.exp(log_s))))

    def log_slope(self, log_s, cure):
        return np.log((1 - cure) / cure) + 2 * self.log_survival(log_s, cure)


class NaiveNegativeBinomial(curekit.Structure):
    """It runs out of digits towards 0, and its parameter has the name of one of the Weibull's."""

    name = "naive"
    parameters = (curekit.Parameter("k", curekit.POSITIVE),)
    formula = "(1 + (cure^(-k) - 1)*(1 - S0))^(-1/k)"

    def log_survival(self, log_s, cure, k):
        return -np.log(1 + (cure**-k - 1) * (1 - np.exp(log_s))) / k

    def log_slope(self, log_s, cure, k):
        return np.log((cure**-k - 1) / k) + (1 + k) * self.log_survival(log_s, cure, k)


class Frailty(curekit.Structure):
    """A gamma frailty, under which nobody is cured."""

    name = "frailty"
    has_cure = False
    parameters = (curekit.Parameter("variance", curekit.POSITIVE),)

    def log_survival(self, log_s, cure, variance):
        return -np.log1p(-variance * log_s) / variance

    def log_slope(self, log_s, cure, variance):
        return (1 + variance) * self.log_survival(log_s, cure, variance) - log_s


class PlainMixture(curekit.Structure):
    name = "plain-mixture"

    def log_survival(self, log_s, cure):
        return np.log(cure + (1 - cure) * np.exp(log_s))

    def log_slope(self, log_s, cure):
        return np.log1p(-cure)


class PlainNonMixture(curekit.Structure):
    name = "plain-nonmixture"

    def log_survival(self, log_s, cure):
        return (1 - np.exp(log_s)) * np.log(cure)

    def log_slope(self, log_s, cure):
        return self.log_survival(log_s, cure) + np.log(-np.log(cure))


def negative_binomial(s, cure, eta):
    return (1 + (cure**-eta - 1) * (1 - s)) ** (-1 / eta)


SURVIVAL = {
    "geometric": lambda s, cure: negative_binomial(s, cure, 1.0),
    "naive": negative_binomial,
    "negbin": negative_binomial,
    "frailty": lambda s, cure, variance: (1 - variance * np.log(s)) ** (-1 / variance),
    "nonmixture": lambda s, cure: cure ** (1 - s),
}


class Binomial(curekit.Structure):
    """Each subject has `n` latent causes, which are active or not, and has the event at the first that ends."""

    name = "binomial"

    def __init__(self, n=2):
        if n < 1:
            raise ValueError("n must be at least 1")
        self.n = n

    @property
    def settings(self):
        return {"n": self.n}

    @property
    def formula(self):
        return f"(cure^(1/{self.n}) + (1 - cure^(1/{self.n}))*S0)^{self.n}"

    def log_survival(self, log_s, cure):
        return self.n * np.log1p((1 - cure ** (1 / self.n)) * np.expm1(log_s))

    def log_slope(self, log_s, cure):
        return np.log(self.n * (1 - cure ** (1 / self.n))) + self.log_survival(log_s, cure) * (1 - 1 / self.n)
