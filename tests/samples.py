"""Simulated samples, drawn without curekit, and shortcuts into the numerical stages."""

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.internals.engine import Bootstrap, fit_candidates, resolve_candidates, run_task, sample


def make_sample(time, event, entry=None, covariates=None, grid=None):
    columns = {} if entry is None else {"entry": entry}
    return sample.make_sample(time, event, columns, covariates, grid and grid.options())


def weibull_sample(n, k=1.5, lam=1.0, cure=0.3, follow_up=(2, 5), seed=0):
    rng = np.random.default_rng(seed)
    lifetime = np.where(rng.random(n) < cure, np.inf, (rng.exponential(size=n) / lam) ** (1 / k))
    censoring = rng.uniform(*follow_up, n)
    return make_sample(np.minimum(lifetime, censoring), lifetime <= censoring)


def regression_frame(n, seed=0):
    """Weibull lifetimes with a binary and a continuous covariate on both parts, and entry times."""
    rng = np.random.default_rng(seed)
    arm, age = rng.integers(0, 2, n), rng.normal(size=n)
    lifetime = (rng.exponential(size=n) / np.exp(0.5 * arm - 0.3 * age)) ** (1 / 1.5)
    lifetime[rng.random(n) < expit(-0.7 + 0.8 * arm + 0.4 * age)] = np.inf
    censoring = rng.uniform(2, 6, n)
    time = np.minimum(lifetime, censoring)
    entry = np.where(rng.random(n) < 0.5, 0.0, 0.5 * rng.random(n) * np.minimum(time, 1))
    return pd.DataFrame({"time": time, "event": lifetime <= censoring, "arm": arm * 1.0, "age": age, "entry": entry})


def sample_of(frame, covariates=(), entry=False, grid=None):
    columns = frame[list(covariates)] if covariates else None
    entered = frame["entry"].to_numpy() if entry else None
    return make_sample(frame["time"].to_numpy(float), frame["event"].to_numpy(bool), entered, columns, grid)


def fits_of(sample, models, **options):
    return fit_candidates(sample, resolve_candidates(models, **options))


def fit_of(sample, model, **options):
    (fit,) = fits_of(sample, [model], **options).values()
    return fit


def run_tests(*arguments, runner=map, **options):
    bootstrap = Bootstrap(*arguments, **options)
    return bootstrap.conclude(runner(run_task, bootstrap.tasks))
