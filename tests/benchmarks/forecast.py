"""How often the forecast's intervals hold the truth, and how wide they are, in trials with two arms.

    python -m tests.benchmarks.forecast [RUNS [FOLLOW_UP ...]]

Samples and true values come from NumPy, not from curekit. The runs of all settings take turns, and the table is printed
after every hundred.
"""

import sys

import numpy as np
import pandas as pd

from curekit._curves import bands
from curekit._curves.forecast import forecasts
from curekit._data.sample import make_sample

PER_ARM, HORIZON = 250, 20.0
YEARS = np.linspace(0, HORIZON, 20_001)
FOLLOW_UPS = {"short": 2.0, "middle": 4.0, "long": 10.0}
"""Each subject is followed for between half of this and all of it."""


def weibull(scale, shape):
    return np.exp(-((YEARS / scale) ** shape))


def cured(share):
    return share + (1 - share) * weibull(1.5, 1.4)


AGEING = np.exp(-0.012 / 0.095 * np.expm1(0.095 * YEARS))  # about the mortality of men from the age of 60
TRUTHS = {
    "true cure": (cured(0.4), cured(0.5)),
    "no cure": (weibull(6, 1.2), weibull(7.5, 1.2)),
    "late relapses": tuple(early * weibull(1.2, 1.4) + 0.2 * weibull(10, 2) + 0.8 - early for early in (0.5, 0.4)),
    "ageing": (cured(0.4) * AGEING, cured(0.5) * AGEING),
}
"""The survival of the control arm and of the treated arm."""


@np.errstate(all="ignore")
def read(curve, inside):
    """Survival within the follow-up and at the horizon, and then the mean up to the horizon."""
    survival = bands.survival(curve, np.append(inside, HORIZON), 0).estimate
    return np.hstack([survival, bands.restricted_mean(curve, np.array([HORIZON]), 0).estimate])


def one_run(arms, follow_up, rng):
    """Whether each interval held, and its width. Within follow-up, how it compares with Kaplan–Meier."""
    lifetimes = [np.interp(-rng.random(PER_ARM), -survival, YEARS, right=np.inf) for survival in arms]
    ends = rng.uniform(follow_up / 2, follow_up, (2, PER_ARM))
    samples = [make_sample(np.minimum(t, end), t <= end) for t, end in zip(lifetimes, ends, strict=True)]
    inside = follow_up * np.array([0.25, 0.5, 0.75])
    curves = [
        each.average() for each in forecasts(dict(zip("ab", samples, strict=True)), {"a": (), "b": ()}, {}).values()
    ]
    estimate, control, treated = (read(each, inside) for each in (curves[0], curves[0].drawn(), curves[1].drawn()))
    true_control, true_treated = (np.array([each[-1], np.trapezoid(each, YEARS)]) for each in arms)
    row = {}
    for whose, draws, truth in (("", control, true_control), (" gain", treated - control, true_treated - true_control)):
        lower, upper = np.quantile(draws[:, -2:], [0.025, 0.975], axis=0, method="hazen")
        for j, name in enumerate(("survival", "mean")):
            row[name + whose, "held"], row[name + whose, "width"] = (
                lower[j] <= truth[j] <= upper[j],
                upper[j] - lower[j],
            )
    curve = samples[0].curve
    at = np.searchsorted(curve.time, inside, "right") - 1
    (lower, upper), truth = np.quantile(control[:, :3], [0.025, 0.975], axis=0), np.interp(inside, YEARS, arms[0])
    row["within", "held"] = np.mean((lower <= truth) & (truth <= upper))
    row["within", "gap"] = np.abs(estimate[0, :3] - curve.survival[at]).mean()
    row["within", "ratio"] = np.mean((upper - lower) / (curve.upper - curve.lower)[at])
    return row


if __name__ == "__main__":
    runs, chosen = int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:] or ["short", "long"]
    rows = {(truth, name): [] for truth in TRUTHS for name in chosen}
    for run in range(1, runs + 1):
        for (truth, name), own in rows.items():
            rng = np.random.default_rng([run, list(TRUTHS).index(truth), list(FOLLOW_UPS).index(name)])
            own.append(one_run(TRUTHS[truth], FOLLOW_UPS[name], rng))
        if run % 100 == 0 or run == runs:
            table = pd.DataFrame({key: pd.DataFrame(own).mean() for key, own in rows.items()}).T
            print(f"\n{run} runs\n{table.round(3).to_string()}", flush=True)
