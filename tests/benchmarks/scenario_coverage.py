"""How often the intervals of the registry's measures, and of gains in scenarios, hold the truth.

    python -m tests.benchmarks.scenario_coverage measures|gains [RUNS]

Two arms of 400 die of a Weibull mixture and of other causes, and each is fitted with the population's hazard.
Samples and true values come from NumPy, not from curekit.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import curekit
from curekit._analysis import summary
from curekit._curves.plateau import maller_zhou
from tests.kinds.cases import TABLE, cohort
from tests.predict.quadrature import by_quadrature, model_hazard, table_hazard

PEOPLE, TIMES = cohort(4, 1), [2, 10, 30]
CONTROL, TREATED = (partial(model_hazard, {"k": 1.5, "lam": 2**-1.5, "cure": cure}, PEOPLE) for cure in (0.3, 0.5))
MEASURES = ["time_to_cure", "net_survival", "life_years_lost", "crude_probability"]
SCENARIOS = {"waning": {"waning": (1, 3)}, "cured": {"cured_at": 3, "smr": 1.5}}


def true(arm, **scenario):
    return by_quadrature(arm, CONTROL, PEOPLE, TIMES, mortality="add", **scenario)


def sample(rng, arms):
    n = 400 * arms
    frame = pd.DataFrame({"arm": np.arange(n) % arms, "age": rng.integers(55, 85, n), "sex": "male", "year": 2000})
    lifetime = np.where(rng.random(n) < 0.3 + 0.2 * frame["arm"], np.inf, 2 * rng.weibull(1.5, n))
    rates = table_hazard(frame, np.arange(10))
    within = rng.exponential(1 / rates)
    lifetime = np.minimum(lifetime, np.where(within < 1, np.arange(10) + within, np.inf).min(axis=1))
    time = np.minimum(lifetime, rng.uniform(4, 9, n))
    return frame.assign(time=time, event=time == lifetime, rate=rates[np.arange(n), time.astype(int)])


def main(what, runs):
    if what == "measures":
        truth = np.concatenate([true(CONTROL)[name] for name in MEASURES])
    else:
        gains = (true(TREATED, **each) - true(CONTROL, **each) for each in SCENARIOS.values())
        truth = np.concatenate([each["restricted_mean"] for each in gains])
    options = {"cohort": PEOPLE, "mortality": "add", "models": "weibull", "life_table": TABLE.query("age > 54")}
    fit = partial(curekit.fit, by="arm", model="weibull", background_hazard="rate", unit="years")
    rng, held = np.random.default_rng(1), []
    for run in range(1, runs + 1):
        if what == "measures":
            table = fit(sample(rng, 1)).predict(TIMES, quantities=MEASURES, **options)
        else:
            table = fit(sample(rng, 2)).contrasts(
                0, TIMES, quantities="restricted_mean", scenarios=SCENARIOS, **options
            )
        held.append((table["lower"] <= truth) & (truth <= table["upper"]))
        if run % 100 == 0 or run == runs:
            shown = table.filter(["scenario", "quantity", "time"]).assign(truth=truth, held=np.mean(held, axis=0))
            print(f"After {run} runs\n{shown.to_string(index=False)}", flush=True)


if __name__ == "__main__":
    # The plateau finding fits six more models to each arm, and no interval uses it.
    summary.follow_up = lambda sample, fits: maller_zhou(sample)
    main(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 1000)
