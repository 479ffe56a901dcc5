"""Speed and memory, each as a ratio measured in this run. Run it on an idle machine: `tox -e benchmark`."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import curekit
from curekit._reading.sources import load_example
from tests.benchmarks.baseline import NAMES, PEERS, peer_seconds_a_fit, scipy_seconds_a_fit
from tests.benchmarks.kinds import other_kinds

B = 499
FITS = 9 * B + 3
SMALL = {"model": "weibull", "parameters": {"k": 2.6, "lam": 1.4}, "cure": 0.3}
LARGE = {"model": "loglogistic", "parameters": {"k": 1.977, "lam": 0.342}, "cure": 0.453}
NO_PLATEAU = {"model": "weibull:nocure", "parameters": {"k": 1.18, "lam": 0.00035}}
FOUR = "age + nodes + hormone + grade"


@cache
def small():
    return curekit.simulate(**SMALL, n=250, follow_up={"rate": 0.1}, seed=1)


@cache
def large(n=7150):
    return curekit.simulate(**LARGE, n=n, follow_up={"rate": 0.15}, seed=1)


def seconds(work, repeats=5, clock=time.process_time):
    """The median of some repeats."""
    times = []
    for _ in range(repeats):
        began = clock()
        work()
        times.append(clock() - began)
    return float(np.median(times))


def compare(frame, replicates=B, **options):
    return curekit.compare(frame, replicates=replicates, seed=1, jobs=1, wider="none", **options)


def against_scipy(frame, loops, repeats=11, covariates=(), **options):
    """The loop and curekit take turns, so that a change in the machine's pace falls on both."""
    compare(frame, 19, **options)
    pairs = [
        (scipy_seconds_a_fit(frame, loops, covariates) * FITS, seconds(partial(compare, frame, **options), 1))
        for _ in range(repeats)
    ]
    loop, own = np.median(pairs, axis=0)
    return loop / own, f"{own:.2f} s against {loop:.1f} s"


def minimal(name):
    """A built-in family cut down to the four required methods."""
    full = curekit.fit(small(), model=name)._run.families[name]
    members = {member: getattr(full, member) for member in ("log_survival", "log_density", "sample", "initial")}
    return type(name, (curekit.Distribution,), {"name": name, "parameters": full.parameters, **members})()


def three_candidates():
    yield "n = 250: times faster than the SciPy loop", *against_scipy(small(), 20)
    yield "n = 7,150: times faster", *against_scipy(large(), 8, 5)
    yield "n = 7,150, `paper` alone: times faster", *against_scipy(large(), 8, 5, statistic="paper")
    plugins = [minimal(name) for name in NAMES]
    yield "n = 250, no derivatives: times faster", *against_scipy(small(), 20, models=plugins)


def in_install(python, frame, options):
    """The CPU seconds of a comparison in a new process, and the peak memory of that in MB."""
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder) / "data.csv", index=False)
        command = [python, Path(__file__).with_name("one_comparison.py"), path, json.dumps(options)]
        return tuple(map(float, subprocess.check_output(command, cwd=folder).split()))


def comparisons():
    trial, drawn = load_example("gbsg"), partial(curekit.simulate, seed=1)
    registry, months = partial(drawn, **LARGE, n=60_000, follow_up={"uniform": [0.5, 10]}), {"resolution": "1/12"}
    arms = {"covariates": {"arm": {"binary": 0.5}}, "coefficients": {"cure:arm": 0.5}}
    yield "`gbsg`", trial, {}
    yield "`gbsg`, `standard`", trial, {"models": "standard"}
    yield "`gbsg`, the paper's six", trial, {"models": "paper"}
    yield "`gbsg`, four covariates on both parts", trial, {"cure": FOUR, "latency": FOUR}
    yield "n = 1,384 with no plateau", drawn(**NO_PLATEAU, n=1384, follow_up={"uniform": [1, 200]}), {}
    yield "n = 7,150, the paper's six", registry(n=7150), {"models": "paper"}
    yield "n = 60,000", registry(), {}
    yield "n = 60,000 in months", registry(**months), months
    yield "n = 60,000, an arm on both parts", registry(**arms), {"cure": "arm", "latency": "arm"}


def whole_comparisons(other=None):
    """With default options, here and in the install of the interpreter `other`."""
    for name, frame, options in comparisons():
        own, peak = in_install(sys.executable, frame, options)
        if other:
            theirs = in_install(other, frame, options)[0]
            yield f"{name}: times faster than the other install", theirs / own, f"{own:.2f} s against {theirs:.1f} s"
        else:
            yield f"{name}: seconds", own, f"{peak:.0f} MB"


def a_million(other=None):
    """As counts by month. The other install, which must be 0.2, makes only 3 replicates."""
    frame = curekit.simulate(**LARGE, n=10_000, follow_up={"uniform": [0.5, 10]}, resolution="1/12", seed=1)
    counts, options = (100 * frame.value_counts()).reset_index(), {"weights": "count", "resolution": "1/12"}
    own, peak = in_install(sys.executable, counts, options)
    yield "A million subjects as counts: peak memory in MB", peak, f"{own:.1f} s"
    if other:
        theirs = in_install(other, counts, options | {"replicates": 3})[0]
        yield "Times faster than 3 replicates of the other install", theirs / own, f"against {theirs:.1f} s"


def regression():
    frame = curekit.simulate(
        **SMALL,
        n=250,
        follow_up={"rate": 0.1},
        covariates={"arm": {"binary": 0.5}, "age": {"normal": [0, 1]}},
        coefficients={"cure:arm": 0.5, "cure:age": -0.3, "lam:arm": -0.5, "lam:age": 0.3},
        seed=1,
    )
    measured = against_scipy(frame, 8, 3, ("arm", "age"), cure="arm + age", latency="arm + age")
    yield "n = 250, two covariates on both parts: times faster", *measured


def peers():
    own = seconds(partial(compare, small())) / FITS
    cure = curekit.fit(small(), model="weibull").estimates["cure"]
    for peer in PEERS:
        if (theirs := peer_seconds_a_fit(peer, small(), cure)) is not None:
            yield (
                f"A fit: times faster than {peer}",
                theirs / own,
                f"{own * 1e6:.0f} µs against {theirs * 1e3:.0f} ms",
            )


def study_design(runs, replicates=B):
    design = {
        "seed": 1,
        "models": list(NAMES),
        "n": [250],
        "follow_up": [{"rate": 0.1}],
        "censoring": "exponential",
    }
    return design | {"runs": runs, "replicates": replicates, "truth": [{"label": "W", **SMALL}]}


def study_run():
    curekit.study(study_design(1), jobs=1)
    pairs = [
        (scipy_seconds_a_fit(small(), 20) * FITS, seconds(partial(curekit.study, study_design(40), jobs=1), 1) / 40)
        for _ in range(5)
    ]
    loop, own = np.median(pairs, axis=0)
    yield "A study's run at n = 250: times faster than the SciPy loop", loop / own, f"{own:.3f} s against {loop:.1f} s"


def two_cores():
    one, two = (seconds(partial(curekit.study, study_design(300), jobs=jobs), 1, time.perf_counter) for jobs in (1, 2))
    yield (
        "A study on two cores: times faster than on one",
        one / two,
        f"{two:.1f} s against {one:.1f} s",
    )


def in_new_process(statement):
    """The CPU seconds of a statement, and the peak memory in MB of the process that runs it."""
    script = (
        "from tests.benchmarks.speed import *; compare(small(), 19); "
        f"began = time.process_time(); {statement}; "
        "peak = [line for line in open('/proc/self/status') if 'VmHWM' in line][0].split()[1]; "
        "print(time.process_time() - began, int(peak) / 1024)"
    )
    return tuple(map(float, subprocess.check_output([sys.executable, "-c", script], text=True).split()))


def scaling():
    (short, low), (long, high) = (in_new_process(f"compare(large({n}))") for n in (7150, 71500))
    yield (
        "n = 71,500: times the time of 7,150",
        long / short,
        f"{long:.1f} s against {short:.1f} s",
    )
    yield "n = 71,500: peak memory in MB", high, f"{low:.0f} MB at 7,150"
    for what, statement, counts in (
        ("replicates", "compare(small(), {})", (B, 20 * B)),
        ("runs", "curekit.study(study_design({}, 19), jobs=1)", (40, 400)),
    ):
        few, many = (in_new_process(statement.format(count))[1] for count in counts)
        yield (
            f"{counts[1]:,} {what}: times the memory of {counts[0]}",
            many / few,
            f"{many:.0f} MB against {few:.0f} MB",
        )


def start_up():
    own, imports = (
        seconds(partial(subprocess.check_output, [sys.executable, *arguments]), 7, time.perf_counter)
        for arguments in (["-m", "curekit", "--help"], ["-c", "import pandas, scipy.optimize"])
    )
    yield (
        "--help: times importing pandas and scipy.optimize",
        own / imports,
        f"{own:.2f} s against {imports:.2f} s",
    )


PARTS = {
    part.__name__: part
    for part in (
        whole_comparisons,
        a_million,
        three_candidates,
        study_run,
        regression,
        other_kinds,
        peers,
        two_cores,
        scaling,
        start_up,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--against", metavar="PYTHON", help="an interpreter with another version of curekit")
    given = parser.parse_args()
    PARTS |= {part.__name__: partial(part, given.against) for part in (whole_comparisons, a_million)}
    print("| Measure | Measured | From |\n|---|---|---|")
    with threadpool_limits(1):
        for name in given.parts or PARTS:
            for measure, value, detail in PARTS[name]():
                print(
                    f"| {measure} | {value:,.{0 if value >= 100 else 1 if value >= 5 else 2}f} | {detail} |",
                    flush=True,
                )
