"""How often the verdict rejects a right or a wrong formula, and whether it then names the right covariate.

    python -m tests.benchmarks.formulas [RUNS [REPLICATES [WORD ...]]]

It prints a table of docs/simulations.md, for the settings whose names hold any of the words. The first are the runs of
the study `formulas`, which does not count what is named. The others are those that a study file cannot express.
"""

import sys
import time
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
from attrs import evolve
from scipy.special import expit, ndtr

from curekit._analysis.comparison import fit_group, test_groups
from curekit._analysis.settings import BootstrapSettings
from tests.internals.engine import resolve_candidates, sample
from tests.internals.studies import make_plan

PLAN = make_plan("formulas")
# What each adds to the study's first truth, from x, g and a uniform u.
OTHERS = {
    "Right formula, follow-up shorter where g is 1": lambda x, g, u: {"end": np.where(g, 0.3 + 1.2 * u, 3 + 3 * u)},
    "Right formula, dropout rising with x": lambda x, g, u: {"end": np.minimum(-np.log(u) / (0.3 * np.exp(x)), 6)},
    "Right formula, follow-up set by x": lambda x, g, u: {"end": 0.3 + 4 * ndtr(-x) + 0.3 * u},
    "x a step on cure": lambda x, g, u: {"cure": 2 * (x > 0) - 1 - 0.7 * x},
    "x skewed, and its log acts": lambda x, g, u: {"x": np.exp(x)},
}


def other_sample(change, run, n=400):
    rng = np.random.default_rng([PLAN.seed, run])
    x, g, u = rng.normal(size=n), rng.integers(2, size=n), rng.random(n)
    own = {"x": x, "cure": 0, "end": 3 + 3 * u} | change(x, g, u)
    lifetime = (rng.standard_exponential(n) / np.exp(0.4 * x)) ** (1 / 1.4)
    lifetime[rng.random(n) < expit(-0.3 + 0.7 * x + 0.6 * g + own["cure"])] = np.inf
    covariates = pd.DataFrame({"x": own["x"], "g": g})
    return sample.make_sample(np.minimum(lifetime, own["end"]), lifetime <= own["end"], {}, covariates)


def study_sample(setting, run):
    return setting.as_sample(setting.draw_run(PLAN.seed, run), covariates=True)


def settings():
    for each in PLAN.settings:
        yield each.truth.label, partial(study_sample, each), each.candidates, each.stream
    for label, change in OTHERS.items():
        yield label, partial(other_sample, change), resolve_candidates("weibull", cure="x + g", latency="x + g"), ()


def one_run(data, candidates, stream, replicates):
    """The statistics that reject, and what the verdict names first. The label of a wrong formula starts with that."""
    omnibus = PLAN.method.statistics[0]
    bootstrap = BootstrapSettings((omnibus,), omnibus, replicates, PLAN.seed, 0, "auto", withdraws=False)
    [group] = test_groups([evolve(fit_group(None, data, candidates, 1), stream=stream)], bootstrap)
    outcome = group.tests.nulls["weibull"].outcomes["omnibus"]
    worst = outcome.lacking_terms[0]  # its p-value is that of `terms`
    rejected = {"omnibus": outcome.p_bootstrap <= PLAN.alpha, "terms": worst.p_value <= PLAN.alpha}
    return [*filter(rejected.get, rejected), *(worst.covariates if all(rejected.values()) else ())]


def main(runs=1000, replicates=39, *words):
    runs, replicates = int(runs), int(replicates)
    print("| Truth | Runs | `omnibus` | `terms` | Right covariate named |\n|---|---|---|---|---|")
    for label, draw, candidates, stream in settings():
        if words and not any(word in label for word in words):
            continue
        counts, began = Counter(), time.process_time()
        for run in range(runs):
            counts.update(one_run(draw(run), candidates, (*stream, run), replicates))
            if (run + 1) % 25 == 0:
                print(f"  {run + 1} runs, {time.process_time() - began:.0f} s: {dict(counts)}", file=sys.stderr)
        named = "" if label.startswith("Right") else f"{counts[label[0]] / max(counts['omnibus'], 1):.3f}"
        rates = f"{counts['omnibus'] / runs:.3f} | {counts['terms'] / runs:.3f}"
        print(f"| {label} | {runs:,} | {rates} | {named} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
