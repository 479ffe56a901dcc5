"""Every quantity of a Weibull mixture in a scenario, by plain quadrature over the people."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

STEP = 1 / 200  # the ages and years of `tests.kinds.cases.cohort` are multiples of it


def model_hazard(estimates, people, t):
    """(people, times), with any covariates on cure and the latency."""

    def effect(part):
        terms = {name.partition(":")[2]: value for name, value in estimates.items() if name.startswith(f"{part}:")}
        return sum(
            (value * people[name].to_numpy()[:, None] for name, value in terms.items()), np.zeros((len(people), 1))
        )

    cure, k = expit(logit(estimates["cure"]) + effect("cure")), estimates["k"]
    lam = estimates["lam"] * np.exp(effect("lam"))
    uncured = (1 - cure) * np.exp(-lam * t**k)
    return lam * k * t ** (k - 1) * uncured / (cure + uncured)


def table_hazard(people, t):
    """From the formula of `tests.kinds.cases.TABLE`, whose last age and year are carried on."""
    age, year = (np.floor(people[name].to_numpy()[:, None] + t + 1e-9) for name in ("age", "year"))
    more = np.where(people["sex"] == "male", 1.5, 1)[:, None]
    return more * np.exp(-10 + 0.095 * np.minimum(age, 110) - 0.02 * (np.minimum(year, 2024) - 2000))


def by_quadrature(own, reference, people, times, *, mortality, smr=1, cured_at=np.inf, waning=None, weights=None):
    """`own` and `reference` give the people's hazards at some times. The discount is 3.5%."""
    shares = np.ones(len(people)) if weights is None else people[weights].to_numpy()
    shares, middles = shares / shares.sum(), (np.arange(round(max(times) / STEP)) + 0.5) * STEP
    ends = np.rint(np.array(times) / STEP).astype(int)

    def hazards(t):
        model, general = own(t), table_hazard(people, t) * (mortality != "none")
        if waning:
            share = np.where(t >= waning[1], 1, np.clip((t - waning[0]) / max(waning[1] - waning[0], 1e-9), 0, 1))
            model = model ** (1 - share) * reference(t) ** share
        model = model * (t < cured_at)
        return model, general, np.maximum(model, smr * general) if mortality == "floor" else model + smr * general

    def survival(hazard):
        return np.exp(-np.cumsum(np.insert(hazard, 0, 0, axis=1), axis=1) * STEP)

    def area(curves):
        return np.cumsum(shares @ (curves[:, 1:] + curves[:, :-1]) / 2)[ends - 1] * STEP

    model, general, total = hazards(middles)
    alive, net = survival(total), shares @ survival(model)
    of_disease = -np.diff(alive) * (1 - smr * general / np.maximum(total, 1e-300))
    found = {
        "survival": shares @ alive[:, ends],
        "hazard": shares @ (alive[:, ends] * hazards(np.array(times))[2]) / (shares @ alive[:, ends]),
        "restricted_mean": area(alive),
        "discounted_mean": area(alive * 1.035 ** -(np.arange(middles.size + 1) * STEP)),
        "net_survival": net[ends],
        "cured_given_survival": net[-1] / net[ends],
        "cure": net[-1:],
        "time_to_cure": [np.interp(0.95, net[-1] / net, np.arange(net.size) * STEP)],
        "quantile": [np.interp(-0.75, -(shares @ alive), np.arange(net.size) * STEP)],
    }
    if mortality != "none":
        found["life_years_lost"] = area(survival(general)) - area(alive)
        found["crude_probability"] = np.cumsum(shares @ of_disease)[ends - 1]
    return pd.Series({(name, position): value for name, own in found.items() for position, value in enumerate(own)})


def estimates(table):
    """A table of one curve's predictions, in the form that `by_quadrature` gives."""
    return table.set_index(["quantity", table.groupby("quantity").cumcount()])["estimate"]
