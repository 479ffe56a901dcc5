"""How often a plateau is found, and how often the profile interval holds the cure fraction.

    python tests/benchmarks/plateau.py [RUNS [N ...]]

It prints a table of docs/simulations.md in percent of the runs, and each family's counts on standard error.
"""

import sys
from collections import Counter

import curekit

OUTCOMES = ("shown", "uncertain", "not shown", "long enough", "covered")
# They take turns as the truth. Each has a median near 1.
LIFETIMES = {
    "weibull": {"k": 1.5, "lam": 0.7},
    "loglogistic": {"k": 2.5, "lam": 1.0},
    "lognormal": {"mu": 0.0, "sigma": 0.8},
    "gamma": {"shape": 2.0, "rate": 1.7},
    "gompertz": {"alpha": 0.5, "xi": 0.6},
}
# The cure fraction, and the range of the uniform censoring times.
SETTINGS = {
    "No cure, short follow-up": (0, [0.5, 1.5]),
    "No cure, long follow-up": (0, [1, 5]),
    "Cure, follow-up far too short": (0.3, [0.5, 1.5]),
    "Cure, long follow-up": (0.3, [2, 8]),
}


def one_run(family, cure, follow_up, n, seed):
    """The outcomes of one sample, fitted by its true family. A missing interval is a miss."""
    sample = curekit.simulate(family, LIFETIMES[family], cure=cure, n=n, follow_up={"uniform": follow_up}, seed=seed)
    [group] = curekit.fit(sample, model=family).to_dict()["groups"]
    found, ends = group["follow_up"], group["models"][0]["cure_interval"]
    yield found["finding"]
    if found["p_value"] <= 0.05:
        yield "long enough"
    if ends and ends["method"] == "profile" and ends["lower"] <= cure <= ends["upper"]:
        yield "covered"


def main(runs=300, *sizes):
    print("| Truth | n | `shown` | `uncertain` | `not shown` | Maller–Zhou: long enough | Interval holds `cure` |")
    print("|---" * 7 + "|")
    for n in sizes or (400, 100):
        for place, (name, setting) in enumerate(SETTINGS.items()):
            counts = {family: Counter() for family in LIFETIMES}
            for run in range(runs):
                family = list(LIFETIMES)[run % len(LIFETIMES)]
                counts[family].update(one_run(family, *setting, n, seed=(10 * n + place) * 100_000 + run))
            for family, own in counts.items():
                print(f"  {family}: {dict(own)}", file=sys.stderr)
            total = sum(counts.values(), Counter())
            shares = " | ".join(f"{100 * total[outcome] / runs:.1f}" for outcome in OUTCOMES)
            print(f"| {name} | {n} | {shares} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
