"""The CPU time of rescoring, beside that of a fresh run with the new statistic alone.

    python -m tests.benchmarks.rescoring [STATISTIC [CASE...]]

Both store their result. The report, which both draw alike, is left out.
"""

import sys
import tempfile
import time
from functools import partial
from unittest.mock import patch

import curekit

_TRUTH = {"model": "weibull", "cure": 0.3, "parameters": {"k": 2.6, "lam": 1.4}}
_STUDY = {"runs": 12, "n": 250, "follow_up": {"rate": 0.1}, "truth": [_TRUTH], "keep_replicates": True}
_compare = partial(curekit.compare, example="gbsg", wider="none")
CASES = {
    "default": _compare,
    "covariates": partial(_compare, cure="hormone + age + nodes", latency="hormone + age + nodes"),
    "flexible": partial(_compare, models="weibull,lognormal,gengamma"),
    "study": partial(curekit.study, _STUDY),
}


def seconds(work):
    started = time.process_time()
    return work(), time.process_time() - started


def measure(run, statistic):
    with tempfile.TemporaryDirectory() as folder:
        run(statistic="paper", seed=1, jobs=1, out=f"{folder}/stored")
        fresh, whole = seconds(lambda: run(statistic=statistic, seed=1, jobs=1, out=f"{folder}/fresh"))
        again, part = seconds(lambda: curekit.rescore(f"{folder}/stored", statistic, jobs=1))
    tables = (each.runs if isinstance(each, curekit.StudyResult) else each.tests for each in (fresh, again))
    first, second = (table.loc[table["statistic"] == statistic, "p_bootstrap"].to_numpy() for table in tables)
    gap = abs(first - second).max()
    return f"fresh {whole:.2f} s, rescored {part:.2f} s, ratio {part / whole:.2f}; p-values differ by up to {gap:g}"


if __name__ == "__main__":
    statistic, *cases = sys.argv[1:] or ["adjusted"]
    with patch.object(curekit.FitResult, "report"), patch.object(curekit.StudyResult, "report"):
        for name in cases or CASES:
            print(f"{name}: {measure(CASES[name], statistic)}", flush=True)
