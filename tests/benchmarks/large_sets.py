"""What power does the standard set's verdict lose, when each null has four competitors in place of thirteen?

Usage: python -m tests.benchmarks.large_sets [RUNS [REPLICATES]]

The truths are those of the `misfit` study, and both tests see the same samples and replicates. To save time, nulls are
tested in order of AIC until each test has kept one, and a null whose AIC is 15 above the lowest counts as rejected.
"""

import sys
import tomllib
from collections import Counter
from importlib.resources import files

import curekit
from curekit_statistics.omnibus import Omnibus
from tests.samples import fits_of, run_tests, sample_of

STUDY = tomllib.loads((files("curekit") / "_studies/misfit.toml").read_text())
_FIRST_SEED = 5000  # lower ones were used to choose the competitors


class AllCompetitors(Omnibus):
    name, takes_few_competitors = "all", False


def rejecting(truth, seed, replicates):
    """The names of the tests that reject the set."""
    keys = {"follow_up": STUDY["follow_up"]} | {key: value for key, value in truth.items() if key != "label"}
    if "cuts" in keys:
        keys["settings"] = {"cuts": keys.pop("cuts")}
    sample = sample_of(curekit.simulate(**keys | {"n": keys["n"][0], "follow_up": keys["follow_up"][0]}, seed=seed))
    fits = {label: fit for label, fit in fits_of(sample, "standard").items() if fit.status != "failed"}
    left, lowest = [Omnibus(), AllCompetitors()], min(fit.aic for fit in fits.values())
    for null in sorted(fits, key=lambda label: fits[label].aic):
        if left and fits[null].aic < lowest + 15:
            outcomes = run_tests(sample, fits, left, "conditional", replicates, (seed,), [null]).nulls[null].outcomes
            left = [each for each in left if (outcomes[each.name].p_bootstrap or 1) <= 0.05]
    return frozenset(each.name for each in left)


if __name__ == "__main__":
    runs, replicates = map(int, [*sys.argv[1:], *(200, 99)[len(sys.argv) - 1 :]])
    found = {truth["label"]: Counter() for truth in STUDY["truth"]}
    for run in range(1, runs + 1):
        for truth in STUDY["truth"]:
            found[truth["label"]][rejecting(truth, _FIRST_SEED + run, replicates)] += 1
        if run % 10 == 0 or run == runs:
            print(f"\n| Truth, {run} runs | Four competitors | All | Runs that differ |\n|---|---|---|---|")
            for label, counts in found.items():
                few, every = (sum(n for names, n in counts.items() if name in names) for name in ("omnibus", "all"))
                differing = sum(n for names, n in counts.items() if len(names) == 1)
                print(f"| {label} | {few / run:.3f} | {every / run:.3f} | {differing} |", flush=True)
