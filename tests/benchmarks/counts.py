"""Do replicates that are drawn as counts give the tests that single subjects give?

Usage: python -m tests.benchmarks.counts [REPLICATES N [CASE...]]

For each kind of data it tests the candidate with the lowest AIC both ways. A `z` is a difference in its Monte Carlo
standard errors, and the largest is over the means and variances of all that `omnibus` reduces. Each statistic's cell
has its p-value from counts, that from subjects, and their `z`.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import curekit
from tests.internals.engine import on_subjects, settings
from tests.samples import fits_of, run_tests

TRUTH = {"model": "loglogistic", "parameters": {"k": 2.0, "lam": 0.34}, "cure": 0.45}
FOLLOWED = {"uniform": [0.5, 10]}
TWO_CAUSES = {"k[1]": 1.0, "lam[1]": 0.8, "k[2]": 1.7, "lam[2]": 0.3, "share[1]": 0.25, "share[2]": 0.3}
STATISTICS = ("paper", "sandwich", "adjusted", "smooth", "omnibus")


def cases(n):
    draw = partial(curekit.simulate, n=n, seed=1)
    arm = {"covariates": {"arm": {"binary": 0.4}}, "coefficients": {"cure:arm": 0.5, "lam:arm": -0.4}}
    return {
        "exact": (partial(draw, **TRUTH, follow_up=FOLLOWED), {}),
        "exponential": (partial(draw, **TRUTH, follow_up={"rate": 0.15}), {"censoring": "exponential"}),
        "months": (partial(draw, **TRUTH, follow_up=FOLLOWED, resolution="1/12"), {"resolution": "1/12"}),
        "years": (partial(draw, **TRUTH, follow_up=FOLLOWED, resolution=1), {"resolution": 1}),
        "visits": (
            partial(draw, **TRUTH, follow_up=FOLLOWED | {"visits": {"every": 0.5}}),
            {"lower": "lower", "upper": "upper"},
        ),
        "factor": (partial(draw, **TRUTH, **arm, follow_up=FOLLOWED), {"cure": "arm", "latency": "arm"}),
        "causes": (
            partial(draw, "weibull+weibull", TWO_CAUSES, cure=0.45, follow_up=FOLLOWED),
            {"event": "cause", "causes": "1,2"},
        ),
        "jumps": (partial(draw, **TRUTH, follow_up=FOLLOWED), {"models": "loglogistic,piecewise"}),
    }


def differences(ours, theirs):
    """Of the means and of the variances."""
    for a, b in ((ours, theirs), ((ours - ours.mean()) ** 2, (theirs - theirs.mean()) ** 2)):
        yield (a.mean() - b.mean()) / np.sqrt(a.var() / a.count() + b.var() / b.count())


def p_value_and_error(statistic, test, n):
    """The Monte Carlo error comes from resampling the replicates, since they also set a statistic's bias and scale."""
    prefix, rng = f"statistic.{statistic.name}.", np.random.default_rng(0)
    keys, kept = [name for name in test.observed if name.startswith(prefix)], test.replicates["status"] != "failed"
    observed, p_values = {name.removeprefix(prefix): test.observed[name][0] for name in keys}, []
    for _ in range(40):
        rows = rng.choice(np.flatnonzero(kept), kept.sum())
        drawn = {name.removeprefix(prefix): test.replicates[name][rows] for name in keys}
        p_values.append(statistic.test(observed, drawn, n).p_bootstrap)
    return np.array([test.outcomes[statistic.name].p_bootstrap, np.std(np.array(p_values, float))], float)


@np.errstate(all="ignore")
def agreement(frame, replicates, options, number):
    models, censoring = options.pop("models", "weibull,gompertz,loglogistic"), options.pop("censoring", "conditional")
    sample = curekit.fit(frame, model="exponential", **options)._run.sample(None)
    formulas = {name: options[name] for name in ("cure", "latency") if name in options}
    fits = fits_of(sample, models, causes=["1", "2"] if "causes" in options else None, **formulas)
    statistics, null = [on_subjects(name) for name in STATISTICS], min(fits, key=lambda label: fits[label].aic)
    ours, theirs = (
        run_tests(sample, fits, each, censoring, replicates, (number, way), [null]).nulls[null]
        for way, each in enumerate([settings.resolve_statistics(STATISTICS), statistics])
    )
    names = ["q_mean", *(name for name in ours.replicates if name.startswith("statistic.omnibus."))]
    z = np.array([[*differences(*(pd.Series(each.replicates[name]) for each in (ours, theirs)))] for name in names])
    cells = [f"`{null}`", f"{z[0, 0]:.1f}", f"{np.nanmax(np.abs(z)):.1f} of {z.size}"]
    for statistic in statistics:
        (a, error_a), (b, error_b) = (p_value_and_error(statistic, each, sample.n) for each in (ours, theirs))
        cells.append(f"{a:.3f}, {b:.3f} ({(a - b) / np.hypot(error_a, error_b):.1f})")
    return cells


if __name__ == "__main__":
    replicates, n = map(int, sys.argv[1:3] or (9999, 4000))
    print("| Data | Null | Bias, z | Largest z |", *(f"`{name}` |" for name in STATISTICS))
    print("|---" * (4 + len(STATISTICS)) + "|")
    for number, (name, (draw, options)) in enumerate(cases(n).items()):
        if name in (sys.argv[3:] or [name]):
            print(f"| {name} |", " | ".join(agreement(draw(), replicates, options, number)), "|", flush=True)
