"""What a family gains from analytic derivatives, in CPU time.

Run from the checkout with `python -m tests.benchmarks.derivatives`. Each family is fitted to 2,000 samples of
250 subjects drawn from its own fit, as in a bootstrap, with its derivatives and without them.
"""

import runpy
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import curekit
from curekit._bootstrap.censoring import make_scheme
from curekit._bootstrap.fitting import fit_all
from curekit._bootstrap.replicates import Task, draw_block, split
from curekit._fit.observed import fit_candidates
from curekit._model.candidate import resolve_candidates
from curekit_families.exponential import Exponential
from curekit_families.weibull import Weibull
from tests.samples import make_sample

SUBJECTS, REPLICATES, REPEATS = 250, 2000, 5
EXAMPLE = Path(__file__).parents[2] / "plugins/example/src/curekit_burr/__init__.py"


def without_derivatives(family):
    class Plain(type(family)):
        density_derivatives = curekit.Distribution.density_derivatives
        survival_derivatives = curekit.Distribution.survival_derivatives

    return Plain()


def seconds(family, sample):
    fits = fit_candidates(sample, resolve_candidates([family]))
    task = Task(sample, fits, (), make_scheme(sample, "exponential"), family.name, (1,), ())
    blocks = [draw_block(task, *block) for part in split(SUBJECTS, REPLICATES) for block in part]
    times = []
    for _ in range(REPEATS):
        began = time.process_time()
        for block in blocks:
            fit_all(fits, sample.observation.see(**block))
        times.append(time.process_time() - began)
    return min(times)


def main():
    np.empty(30 * 2**20, dtype=np.uint8)  # as the bootstrap does, so that the allocator keeps its memory
    rng = np.random.default_rng(1)
    lifetime = np.where(rng.random(SUBJECTS) < 0.3, np.inf, np.exp(rng.logistic(size=SUBJECTS) / 2.5))
    censoring = rng.exponential(10, SUBJECTS)
    sample = make_sample(np.minimum(lifetime, censoring), lifetime <= censoring)
    print("family       parameters  without  with     gain")
    for family in (Exponential(), Weibull(), runpy.run_path(str(EXAMPLE))["Burr"]()):
        slow, fast = seconds(without_derivatives(family), sample), seconds(family, sample)
        print(f"{family.name:13}{len(family.parameters):<12}{slow:.3f} s  {fast:.3f} s  {slow / fast:.1f}")


if __name__ == "__main__":
    with threadpool_limits(1), np.errstate(all="ignore"):
        main()
