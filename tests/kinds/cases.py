"""Samples of each kind, drawn without curekit, and one slow likelihood for them all."""

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import expit

from tests.oracle import FAMILIES, SHIFTED

AGES = np.arange(111)
TABLE = pd.DataFrame(
    [
        {"age": age, "sex": sex, "year": year, "hazard": more * np.exp(-10 + 0.095 * age - 0.02 * (year - 2000))}
        for age in AGES
        for sex, more in (("female", 1), ("male", 1.5))
        for year in range(2000, 2025)
    ]
)
RELATIVE = {"life_table": TABLE, "age": "age", "sex": "sex", "year": "year", "unit": "years"}
INTERVALS = {"lower": "lower", "upper": "upper"}
_DAYS = (np.arange(3200) + 0.5) / 200


def other_hazard(frame, t):
    """From the formula that the table was made by, for times (..., subjects)."""
    age, year = np.floor(frame["age"].to_numpy() + t), np.floor(frame["year"].to_numpy() + t)
    return np.where(frame["sex"] == "male", 1.5, 1) * np.exp(-10 + 0.095 * age - 0.02 * (year - 2000))


def other_cumulative(frame, t):
    """Exact, since ages and years are multiples of the step."""
    days = _DAYS[: int(200 * np.max(t)) + 1, None]
    return (other_hazard(frame, days) * np.clip((np.asarray(t) - days) * 200 + 0.5, 0, 1)).sum(axis=0) / 200


def cohort(n, seed=0, *, mortal=False, visits=None):
    """Weibull lifetimes with a cure fraction of 0.3 to 0.5. `visits` gives everyone's, (subjects, visits)."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"arm": rng.integers(0, 2, n), "sex": rng.choice(["female", "male"], n)})
    frame = frame.assign(age=rng.integers(5500, 8500, n) / 100, year=rng.integers(200000, 200800, n) / 100)
    lifetime = np.where(rng.random(n) < 0.3 + 0.2 * frame["arm"], np.inf, 2 * rng.weibull(1.5, n))
    if mortal:
        reached = (other_hazard(frame, _DAYS[:, None]).cumsum(axis=0) / 200 < rng.exponential(size=n)).sum(axis=0)
        lifetime = np.minimum(lifetime, (reached + rng.random(n)) / 200)
    end = rng.uniform(4, 9, n)
    frame = frame.assign(time=np.minimum(lifetime, end), event=lifetime <= end, weight=rng.uniform(0.5, 4, n))
    seen = np.cumsum(rng.uniform(0.3, 0.9, (n, 30)), axis=1) if visits is None else visits(rng, n)
    seen = np.where(seen <= end[:, None], seen, np.inf)
    frame["lower"] = np.where(seen < lifetime[:, None], seen, 0).max(axis=1)
    frame["upper"] = np.where(seen >= lifetime[:, None], seen, np.inf).min(axis=1)
    frame["entry"] = (rng.random(n) < 0.5) * rng.random(n) * np.minimum(frame["lower"], 1)
    return frame


def likelihood(frame, name="weibull", structure="mixture", *, entry=False, mortal=False, covariate=None):
    """The subjects' terms as a function of the free parameters. The frame has `lower` and `upper`."""
    lower, upper = frame["lower"].to_numpy(), frame["upper"].to_numpy()
    event, x = np.isfinite(upper), frame[covariate].to_numpy() if covariate else 0.0
    end = np.where(event, upper, lower)
    hazard = other_hazard(frame, end) if mortal else 0.0
    spared = np.exp(other_cumulative(frame, lower) - other_cumulative(frame, end)) if mortal else 1.0

    @np.errstate(all="ignore")
    def pointwise(free):
        own, on_latency, on_cure = [free[0], free[1]], *(free[-2:] if covariate else (0, 0))
        own[SHIFTED[name]] = own[SHIFTED[name]] + on_latency * x
        cure = 0.0 if structure == "nocure" else expit(free[2] + on_cure * x)

        def survival(t):
            s = np.exp(FAMILIES[name](t, np.exp(own[0]), np.exp(own[1]))[1])
            return cure ** (1 - s) if structure == "nonmixture" else cure + (1 - cure) * s

        f = np.exp(FAMILIES[name](end, np.exp(own[0]), np.exp(own[1]))[0])
        f = f * (-np.log(cure) * survival(end) if structure == "nonmixture" else 1 - cure)
        chance = np.where(lower == upper, f + hazard * survival(end), survival(lower) - event * spared * survival(end))
        return np.log(chance / (survival(frame["entry"].to_numpy()) if entry else 1))

    return pointwise


def maximum(pointwise, size, weight=1.0):
    def loss(free):
        total = (weight * pointwise(free)).sum()
        return -total if np.isfinite(total) else 1e10

    found = optimize.minimize(
        loss, [0.3, -0.8, -0.5, 0, 0][:size], method="BFGS", jac="3-point", options={"gtol": 1e-6}
    )
    return found.x, -found.fun


def as_exact(frame):
    return frame.assign(lower=frame["time"], upper=np.where(frame["event"], frame["time"], np.inf))


def raised(weight, event):
    """The weights of a robust variance, with the documented correction for unequal ones."""
    result = np.empty_like(weight)
    for i, own in enumerate(weight[event == each] for each in event):
        student = stats.t.ppf(0.975, own.sum() ** 2 / np.sum(own**2)) / stats.t.ppf(0.975, own.size)
        result[i] = weight[i] * student * (own.sum() - own.mean()) / (own.sum() - weight[i])
    return result
