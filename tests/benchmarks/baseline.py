"""What curekit is measured against: one SciPy call for each fit, and two other packages."""

import time
import warnings

import numpy as np
from scipy.optimize import minimize

NAMES = ("weibull", "gompertz", "loglogistic")


def hazards(name, t, a, b):
    """The log hazard and the cumulative hazard, from the logs of the two parameters."""
    if name == "gompertz":
        growth = np.exp(a) * t
        return b + growth, np.exp(b - a) * np.expm1(growth)
    log_t = np.log(t)
    power = b + np.exp(a) * log_t
    cumulative = np.exp(power) if name == "weibull" else np.log1p(np.exp(power))
    return a + power - log_t - (0 if name == "weibull" else cumulative), cumulative


def _time_at(name, cumulative, a, b):
    if name == "gompertz":
        return np.log1p(cumulative * np.exp(a - b)) / np.exp(a)
    return ((cumulative if name == "weibull" else np.expm1(cumulative)) / np.exp(b)) ** np.exp(-a)


def _predictors(x, design):
    if design is None:
        return x[0], x[1], 1 / (1 + np.exp(-x[2]))
    return x[0], x[1] + design @ x[3:5], 1 / (1 + np.exp(-x[2] - design @ x[5:]))


def _fit(name, t, event, design, start):
    def loss(x):
        a, b, cure = _predictors(x, design)
        log_hazard, cumulative = hazards(name, t, a, b)
        susceptible = np.log(1 - cure) - cumulative
        return -np.mean(np.where(event, susceptible + log_hazard, np.log(cure + np.exp(susceptible))))

    return minimize(loss, start, method="BFGS").x


@np.errstate(all="ignore")
def scipy_seconds_a_fit(frame, replicates, covariates=()):
    """Under each null in turn: draw a replicate, then fit each candidate from its fit to the sample."""
    t, event = frame["time"].to_numpy(), frame["event"].to_numpy(dtype=bool)
    design = frame[list(covariates)].to_numpy(dtype=float) if covariates else None
    fits = {name: _fit(name, t, event, design, np.zeros(7 if covariates else 3)) for name in NAMES}
    rng, began = np.random.default_rng(1), time.process_time()
    for null in NAMES:
        a, b, cure = _predictors(fits[null], design)
        for _ in range(replicates):
            lifetime = np.where(rng.random(t.size) < cure, np.inf, _time_at(null, rng.exponential(size=t.size), a, b))
            censoring = rng.exponential(t.sum() / np.sum(~event), t.size)
            for name in NAMES:
                _fit(name, np.minimum(lifetime, censoring), lifetime <= censoring, design, fits[name])
    return (time.process_time() - began) / (9 * replicates)


def _lifelines(t, event):
    from lifelines import MixtureCureFitter, WeibullFitter

    return MixtureCureFitter(WeibullFitter()).fit(t, event).cured_fraction_


def _surpyval(t, event):
    from surpyval import Weibull

    return 1 - Weibull.fit(t, c=1 - event.astype(int), lfp=True).lfp_p


PEERS = {"lifelines": _lifelines, "surpyval": _surpyval}


def peer_seconds_a_fit(peer, frame, cure, fits=10):
    """Of the Weibull mixture, which both peers have. None if the peer is not installed."""
    t, event = frame["time"].to_numpy(), frame["event"].to_numpy(dtype=bool)
    with warnings.catch_warnings(action="ignore"):
        try:
            found = PEERS[peer](t, event)
        except ImportError:
            return None
        if abs(found - cure) > 0.005:
            raise RuntimeError(f"{peer} finds a cure fraction of {found}, and curekit {cure}.")
        began = time.process_time()
        for _ in range(fits):
            PEERS[peer](t, event)
    return (time.process_time() - began) / fits
