"""What a cohort of 15,000 costs beside one person, and how far it lies from plain quadrature over the people.

python -m tests.benchmarks.cohorts
"""

import resource
import time
from functools import partial

import numpy as np
import pandas as pd

import curekit
from tests.kinds.cases import TABLE, cohort
from tests.predict.quadrature import by_quadrature, estimates, model_hazard

TIMES = [0.5, 2, 4.5, 10, 20, 30]


def cost(result, **options):
    began = time.process_time()
    result.predict("0:40:1/12", life_table=TABLE, discount=0.035, **options)
    return time.process_time() - began


def main():
    trial, many, some = cohort(400), cohort(15_000, 1), cohort(1000, 2)
    for formulas in ({}, {"cure": "arm + age", "latency": "age"}):
        result = curekit.fit(trial, model="weibull", unit="years", **formulas)
        cost(result, models="weibull", mortality="add", cohort=many[:100])  # it imports what is needed
        for options in (
            {"models": "weibull", "mortality": "add"},
            {"models": "weibull", "mortality": "floor"},
            {"mortality": "floor"},
        ):
            one, whole = (cost(result, cohort=each, **options) for each in (many[:1], many))
            print(f"{formulas} {options}: {one:.2f} s and {whole:.2f} s, a ratio of {whole / one:.1f}", flush=True)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
    own, reference = (partial(model_hazard, result.estimates, each) for each in (some, some.assign(arm=0)))
    errors = {}
    for scenario in ({"mortality": "add", "smr": 2}, {"mortality": "floor"}, {"mortality": "floor", "waning": (1, 4)}):
        wanted = by_quadrature(own, reference, some, TIMES, **scenario)
        options = {"cohort": some, "life_table": TABLE, "discount": 0.035, "versus": "arm=0", **scenario}
        found = result.predict(TIMES, quantiles=0.25, models="weibull", quantities=wanted.index.unique(0), **options)
        errors[str(scenario)] = np.abs(estimates(found) / wanted - 1).groupby(level=0).max()
    print(
        f"The largest relative errors for 1,000 people:\n{pd.DataFrame(errors).to_string(float_format='{:.1e}'.format)}"
    )


if __name__ == "__main__":
    main()
