"""Slow, obvious likelihoods and a SciPy search from cold starts. They share no code with curekit."""

from itertools import product

import numpy as np
from scipy import optimize
from scipy.special import expit, log_ndtr


def weibull(t, k, lam):
    """The log-density and the log-survival."""
    return np.log(k * lam) + (k - 1) * np.log(t) - lam * t**k, -lam * t**k


def gompertz(t, alpha, xi):
    log_s = -alpha * np.expm1(xi * t) / xi
    return np.log(alpha) + xi * t + log_s, log_s


def loglogistic(t, k, lam):
    log_s = -np.log1p(lam * t**k)
    return np.log(k * lam) + (k - 1) * np.log(t) + 2 * log_s, log_s


def lognormal(t, median, sigma):
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.log(t / median) / sigma
        return -(z**2) / 2 - np.log(np.sqrt(2 * np.pi) * sigma * t), log_ndtr(-z)


FAMILIES = {family.__name__: family for family in (weibull, gompertz, loglogistic, lognormal)}
SHIFTED = {"weibull": 1, "gompertz": 0, "loglogistic": 1, "lognormal": 0}


def pointwise(name, free, time, event, structure="mixture", entry=None, interval=None, latency=None, cure=None):
    """`free` is two log parameters, the logit of the cure fraction, then latency and cure coefficients."""
    own, rest = [free[0], free[1]], list(free[2:])
    logit = rest.pop(0) if structure != "nocure" else -np.inf
    if latency is not None:
        own[SHIFTED[name]] = own[SHIFTED[name]] + sum(map(np.multiply, latency.T, rest))
    if cure is not None:
        logit = logit + sum(map(np.multiply, cure.T, rest[-cure.shape[1] :]))
    share = expit(logit)

    def population(log_s):
        s = np.exp(log_s)
        return share ** (1 - s) if structure == "nonmixture" else share + (1 - share) * s

    def survival(t):
        return population(FAMILIES[name](t, np.exp(own[0]), np.exp(own[1]))[1])

    if interval is None:
        log_f, log_s = FAMILIES[name](time, np.exp(own[0]), np.exp(own[1]))
        alive = population(log_s)
        weight = -np.log(share) * alive if structure == "nonmixture" else 1 - share
        values = np.where(event, np.log(weight) + log_f, np.log(alive))
    else:
        opening, closing = interval
        values = np.log(np.where(event, survival(opening) - survival(closing), survival((opening + closing) / 2)))
    return values if entry is None else values - np.log(survival(entry))


@np.errstate(all="ignore")
def fit(name, time, event, starts=None, **model):
    """The best of several searches: the free parameters, and the pointwise log-likelihoods."""
    coefficients = sum(model[part].shape[1] for part in ("latency", "cure") if model.get(part) is not None)
    cures = [[]] if model.get("structure") == "nocure" else [[-2.0], [0.0]]

    def loss(free):
        """With its gradient by central differences, for which all of the points are evaluated at once."""
        steps = 6e-6 * np.maximum(1, np.abs(free))
        points = np.vstack([free, free + np.diag(steps), free - np.diag(steps)])
        totals = pointwise(name, points.T[:, :, None], time, event, **model).sum(axis=1)
        losses = np.where(np.isfinite(totals), -totals, 1e10)
        above, below = np.split(losses[1:], 2)
        return losses[0], (above - below) / (2 * steps)

    starts = starts or [[0.0, second, *cure] for second, cure in product([-1.5, 0.0], cures)]
    searches = [
        optimize.minimize(loss, [*start, *[0.0] * coefficients], method="BFGS", jac=True, options={"gtol": 1e-6})
        for start in starts
    ]
    best = min(searches, key=lambda search: search.fun)
    return best.x, pointwise(name, best.x, time, event, **model)
