"""How often the error bound is above a fit's true largest error.

    python -m tests.benchmarks.error_bound [RUNS [LARGE_RUNS]]

It prints a table of docs/simulations.md. The truth is a log-normal mixture, with censoring uniform on (1, 6).
"""

import sys

import numpy as np
from scipy import stats

from tests.internals.engine import FittedModel, error_bound, fit_candidates, resolve_candidates, sample

CURE, LIFETIME = 0.3, stats.lognorm(0.8)
# The subjects, the model, the step to which times are rounded up, and the end of a uniform entry.
SETTINGS = [
    *((n, model, None, 0) for n in (300, 20_000) for model in ("lognormal", "weibull", "exponential:nocure")),
    (300, "spline2", None, 0),
    (300, "weibull", None, 1),
    (20_000, "weibull", 0.5, 0),
]


def one_run(n, model, step, last_entry, seed):
    """The bound, and the largest error until a tenth are at risk. Rounded times show the error only at their steps."""
    rng = np.random.default_rng(seed)
    lifetime = np.where(rng.random(n) < CURE, np.inf, LIFETIME.rvs(n, random_state=rng))
    entry = rng.uniform(0, last_entry, n)
    lifetime, entry = lifetime[lifetime > entry], entry[lifetime > entry]
    time = np.minimum(lifetime, entry + rng.uniform(1, 6, entry.size))
    options = {"resolution": step, "rounding": "up"} if step else {}
    recorded = np.ceil(time / step) * step if step else time
    data = sample.make_sample(recorded, lifetime == time, {"entry": entry}, None, options)
    [fit] = fit_candidates(data, resolve_candidates(model)).values()
    end = np.quantile(recorded, 0.9)
    times = np.arange(step, end + step / 2, step) if step else np.linspace(1e-9, end, 500)
    fitted = np.exp(fit.model.population(fit.point[:, 0]).log_survival(times))
    return error_bound(FittedModel.of(fit, data)), np.abs(fitted - CURE - (1 - CURE) * LIFETIME.sf(times)).max()


def main(runs=500, large_runs=200):
    print("| n | Model | Times | Runs | Bound above the error | Median error | Median bound |")
    print("|---" * 7 + "|")
    for place, (n, model, step, entry) in enumerate(SETTINGS):
        count = runs if n < 1000 else large_runs
        bound, error = np.array([one_run(n, model, step, entry, (place, run)) for run in range(count)]).T
        times = "rounded" if step else "late entry" if entry else "exact"
        figures = " | ".join(f"{each:.3f}" for each in (np.mean(bound >= error), np.median(error), np.median(bound)))
        print(f"| {n:,} | `{model}` | {times} | {count} | {figures} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
