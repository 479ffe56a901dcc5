"""Do replicates that are drawn as counts give the tests that single subjects give?

Usage: python -m tests.benchmarks.counts [REPLICATES N [CASE...]]

For each kind of data and each null, it sets the two kinds of replicate side by side. A `z` is a difference in its
Monte Carlo standard errors, and `largest z` is over the means and the spreads of all that the statistics reduce.
"""

import sys
from functools import partial

import numpy as np

import curekit
from tests.internals.engine import on_subjects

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


def agreement(frame, replicates, options):
    run = partial(curekit.compare, frame, replicates=replicates, jobs=1, wider="none", **options)
    counted, single = run(seed=1, statistic=STATISTICS), run(seed=2, statistic=[*map(on_subjects, STATISTICS)])
    tests = [each.tests.set_index(["test", "statistic"])["p_bootstrap"].astype(float) for each in (counted, single)]
    mean = (tests[0] + tests[1]) / 2
    p_z = (tests[0] - tests[1]) / np.sqrt(2 * mean * (1 - mean) / replicates)
    for null, ours in counted.replicates.groupby("null_model"):
        theirs = single.replicates[single.replicates["null_model"] == null]
        names = ["q_mean", *(name for name in ours if name.startswith("statistic.omnibus.") and ours[name].std() > 0)]
        z = np.array([[*differences(ours[name], theirs[name])] for name in names])
        p_values = f"{tests[0][null, 'omnibus']:.3f} and {tests[1][null, 'omnibus']:.3f}"
        yield f"{null} | {z[0, 0]:.1f} | {np.abs(z).max():.1f} of {z.size} | {p_values} | {p_z[null].abs().max():.1f}"


if __name__ == "__main__":
    replicates, n = map(int, sys.argv[1:3] or (9999, 7150))
    print("| Data | Null | Bias, z | Largest z | p of omnibus | Largest z of a p-value |\n|---|---|---|---|---|---|")
    for name, (draw, options) in cases(n).items():
        for row in agreement(draw(), replicates, options) if name in (sys.argv[3:] or [name]) else ():
            print(f"| {name} | {row} |", flush=True)
