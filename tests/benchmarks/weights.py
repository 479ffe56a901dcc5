"""How often 95% intervals hold the truth when sampling weights are unequal, with and without the correction.

    python -m tests.benchmarks.weights [RUNS]

The truth is a Weibull with k = 1.5, lam = 0.7 and a cure fraction of 0.3, and the weights are log-normal.
"""

import sys
from contextlib import nullcontext
from unittest.mock import patch

import numpy as np

from curekit._data.observations import Observations
from curekit._data.sample import make_sample
from curekit._fit.estimates import estimates
from curekit._fit.observed import fit_candidates
from curekit._model.candidate import resolve_candidates

TRUTH = {"k": 1.5, "lam": 0.7, "cure": 0.3}
SURVIVAL_AT_1 = 0.3 + 0.7 * np.exp(-0.7)


def held(seed, n, sigma):
    """For each parameter, and for Kaplan–Meier at time 1. A parameter on a boundary has no interval, and is NaN."""
    rng = np.random.default_rng(seed)
    lifetime = np.where(rng.random(n) < 0.3, np.inf, (rng.exponential(size=n) / 0.7) ** (1 / 1.5))
    end, columns = rng.uniform(4, 8, n), {"weight": rng.lognormal(0, sigma, n)}
    sample = make_sample(np.minimum(lifetime, end), lifetime <= end, columns, None, {"weight_kind": "sampling"})
    found = estimates(fit_candidates(sample, resolve_candidates("weibull"))["weibull"])
    row = np.searchsorted(sample.curve.time, 1) - 1
    fitted = [
        np.nan if found[name].boundary else found[name].lower <= true <= found[name].upper
        for name, true in TRUTH.items()
    ]
    return [*fitted, sample.curve.lower[row] <= SURVIVAL_AT_1 <= sample.curve.upper[row]]


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 500
    print("n, SD of the log weights, sandwich: k, lam, cure, Kaplan–Meier")
    for n, sigma in ((100, 1), (100, 1.5), (100, 2)):
        for name, context in (
            ("plain", patch.object(Observations, "variance_weights", Observations.weights)),
            ("corrected", nullcontext()),
        ):
            with context:
                print(
                    n,
                    sigma,
                    name,
                    np.nanmean([held(seed, n, sigma) for seed in range(runs)], axis=0).round(3),
                    flush=True,
                )
