"""Samples and runs that the tests of predictions and descriptions share."""

from functools import partial

import numpy as np
import pandas as pd

import curekit
from tests.internals.engine import predictions, project
from tests.internals.outputs import plain

TEN = pd.DataFrame({"time": [1.0, 2, 3, 4, 5, 6, 8, 20, 20, 20], "event": [1] * 7 + [0] * 3})


def trial(n=300, seed=1):
    """A Weibull mixture with shape 1.5, `arm` and `age` on the cure fraction, and `age` on the hazard."""
    rng = np.random.default_rng(seed)
    arm, age = rng.choice(["placebo", "drug"], n), rng.normal(60, 10, n).round(1)
    cured = rng.logistic(size=n) < -1 + (arm == "drug") - 0.03 * (age - 60)
    lifetime = np.where(cured, np.inf, (rng.exponential(size=n) / np.exp(0.04 * (age - 60))) ** (1 / 1.5))
    censoring = rng.uniform(1, 8, n)
    time, event = np.minimum(lifetime, censoring), lifetime <= censoring
    return pd.DataFrame({"time": time, "event": event, "arm": arm, "age": age})


def labels(run):
    return list(dict.fromkeys(stored.model for stored in run.fitted))


class Candidates:
    """A result that predicts from its candidates unless a call names other models, and so pays for no forecast."""

    def __init__(self, result):
        self._result = result

    def __getattr__(self, name):
        found = getattr(self._result, name)
        return partial(found, models=labels(self._run)) if name in ("predict", "contrasts", "export") else found


def fit_candidates(*data, **options):
    return Candidates(curekit.fit(*data, **options))


def run_of(frame, models, **options):
    return curekit.fit(frame, models=models, **options)._run


def predict(run, **options):
    return predictions(project(run, mortality="none", **{"models": labels(run)} | options))


def parameters(run, model=0, key="estimate"):
    return {name: item[key] for name, item in plain(run.summary)["groups"][0]["models"][model]["parameters"].items()}


def pick(table, quantity, column="estimate"):
    return table.loc[table["quantity"] == quantity, column].to_numpy()
