"""How often a clean file is refused, or gets a warning, while it is read.

    python -m tests.benchmarks.refusals [FILES]

The files are simulated cohorts of 30 to 5,000 subjects, in days, months or years, with the covariates and the ways of
observing that studies usually have. Nothing in them is wrong, so every refusal is a false alarm.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from curekit._errors import InputError
from curekit._reading.dataset import DataOptions, read_dataset

PER_YEAR = {"days": 365.25, "months": 12, "years": 1}
STATUSES = [(0, 1), (False, True), ("Alive", "Dead"), ("censored", "event"), ("No", "Yes")]


def covariates(rng, n):
    return {
        "age": np.clip(rng.normal(rng.uniform(40, 75), 12, n), 0, 104).round(),
        "nodes": rng.negative_binomial(1, 0.25, n),
        "marker": rng.lognormal(rng.uniform(0, 5), rng.uniform(0.3, 1.5), n).round(1),
        "score": rng.normal(size=n).round(2),
        "grade": rng.integers(1, 4, n),
        "arm": rng.choice(["Drug", "Placebo"], n),
    }


def cohort(rng):
    """A table, the options that read it, and the covariates in use."""
    n, unit = round(np.exp(rng.uniform(np.log(30), np.log(5000)))), str(rng.choice(list(PER_YEAR)))
    digits = 0 if unit == "days" else rng.integers(unit == "years", 4)
    scale = np.exp(rng.uniform(np.log(0.3), np.log(6)))
    lifetime = scale * (rng.weibull(rng.uniform(0.7, 2.5), n) if rng.random() < 0.5 else rng.lognormal(0, 1, n))
    lifetime[rng.random(n) < rng.uniform(0, 0.7)] = np.inf
    longest = np.ceil(scale * rng.uniform(1.5, 5))
    ends = [np.full(n, longest), rng.uniform(0.3, 1, n) * longest, rng.exponential(longest, n)]
    end = ends[rng.integers(3)]
    event, time = lifetime <= end, np.minimum(lifetime, end)
    status = np.array(STATUSES[rng.integers(len(STATUSES))], dtype=object)[event.astype(int)]
    times, options = {"time": time}, {}
    kind = rng.choice(["plain", "entry", "intervals", "causes"], p=[0.55, 0.15, 0.15, 0.15])
    if kind == "entry":
        times["entry"], options = time * rng.uniform(0, 0.4, n) * (time > 0.3), {"entry": "entry"}
    elif kind == "intervals":
        gap = longest / rng.integers(4, 20)
        lower = np.floor(time / gap) * gap
        times = {"lower": lower, "upper": np.where(event, lower + gap, np.nan)}
        options = {"lower": "lower", "upper": "upper"}
    elif kind == "causes":
        status, options = np.where(event, 1 + (np.cumsum(event) % 3 == 0), 0), {"causes": "1,2"}
    columns = {name: (each * PER_YEAR[unit]).round(digits) for name, each in times.items()} | covariates(rng, n)
    used = [str(name) for name in rng.choice(list(columns)[len(times) :], rng.integers(4), replace=False)]
    return pd.DataFrame({"patient_id": np.arange(1, n + 1), "event": status, **columns}), options, used


def false_alarms(files, folder):
    """The messages of the refusals, and of the warnings."""
    refusals, warnings, path = [], [], folder / "cohort.csv"
    for seed in range(files):
        table, options, used = cohort(np.random.default_rng(seed))
        table.to_csv(path, index=False)
        try:
            warnings += read_dataset(path, DataOptions(**options), used).warnings
        except InputError as error:
            refusals.append(f"File {seed}, with {len(table)} rows: {error}")
    return refusals, warnings


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    with tempfile.TemporaryDirectory() as name:
        refused, warned = false_alarms(count, Path(name))
    print(
        *refused,
        *warned,
        f"Of {count:,} clean files, {len(refused)} were refused, with {len(warned)} warnings.",
        sep="\n",
    )
