"""The coverage and cost of `cox`, the level of the tests of terms, and the errors of cross-validated scores.

    python -m tests.benchmarks.prognostic cox|terms|validation|speed [RUNS]

The truth is a Weibull mixture in a normal x and a binary g, with censoring uniform on (1, 8).
The other covariates are noise.
"""

import sys
import time

import numpy as np
import pandas as pd
from scipy.special import expit

from curekit._curves import bands
from curekit._curves.fitted_model import FittedModel
from curekit._curves.terms import term_tests
from curekit._curves.validation import cross_validated, risks_in, validation_table
from curekit._data.sample import make_sample
from curekit._fit.estimates import estimates
from curekit._fit.observed import fit_candidates
from curekit._model.candidate import resolve_candidates

TRUTH = {"cure:x": 0.7, "cure:g": 0.6, "hazard:x": 0.4, "hazard:g": -0.3}
TIMES = np.array([0.3, 1.0, 2.5])


def drawn(seed, n, effect=1.0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 9)), columns=["x", *(f"z{j}" for j in range(8))])
    frame = frame.assign(g=1.0 * (rng.random(n) < 0.5), f=rng.choice(list("abc"), n))
    cure, hazard = true_values(frame, effect)
    lifetime = np.where(rng.random(n) < cure, np.inf, (rng.exponential(size=n) / hazard) ** (1 / 1.4))
    end = rng.uniform(1, 8, n)
    return make_sample(np.minimum(lifetime, end), lifetime <= end, None, frame)


def true_values(subjects, effect=1.0):
    x, g = effect * np.asarray(subjects["x"]), effect * np.asarray(subjects["g"])
    return expit(-0.8 + 0.7 * x + 0.6 * g), np.exp(0.4 * x - 0.3 * g)


def fitted(sample, model, formula):
    return fit_candidates(sample, resolve_candidates(model, cure=formula, latency=formula))[model]


def cox(seed):
    """Whether each 95% interval holds the truth, at n = 400. The predictions are for x = 0.5 and g = 1."""
    sample, subject = drawn(seed, 400), pd.DataFrame({"x": [0.5], "g": [1.0]})
    fit, (cure, hazard) = fitted(sample, "cox", "x + g"), true_values(subject)
    held = {name: each.lower < TRUTH[name] < each.upper for name, each in estimates(fit).items() if name in TRUTH}
    curve, survival = FittedModel.of(fit, sample).subjects(subject), cure + (1 - cure) * np.exp(-hazard * TIMES**1.4)
    of_cure, band = bands.cured_given_survival(curve, np.zeros(1), 1.96), bands.survival(curve, TIMES, 1.96)
    held["cure"] = (of_cure.lower < cure < of_cure.upper).item()
    return held | {f"S({t})": band.lower[0, j] < survival[j] < band.upper[0, j] for j, t in enumerate(TIMES)}


def terms(seed):
    """Whether each test of a factor with three levels and no effect rejects at 5%, at n = 300."""
    sample, found = drawn(seed, 300), {}
    for model in ("weibull", "cox"):
        fit = fitted(sample, model, "f + x")
        tests = term_tests(FittedModel.of(fit, sample), fit.loglik)
        found |= {f"{model} {test.part}": test.p_value <= 0.05 for test in (next(tests) for _ in range(3))}
    return found


def validation(seed):
    """The scores of cox at time 2.5 by five folds at n = 300, and whether their intervals hold those of the same fit
    on 5,000 new subjects. For pure noise, that of the AUC and the concordance is 0.5."""
    found, at = {}, TIMES[-1:]
    for name, effect in {"noise": 0.0, "signal": 1.0}.items():
        sample = drawn(seed, 300, effect)
        fit = FittedModel.of(fitted(sample, "cox", "x + g + z0 + z1"), sample)
        new = validation_table({(None, ""): risks_in(drawn([seed, 1], 5000, effect), fit, at)}, at)["estimate"]
        scores = validation_table({(None, ""): cross_validated(fit, at, 5, seed)}, at)
        for row, truth in zip(scores.itertuples(), new, strict=True):
            truth = truth if effect or row.measure == "brier" else 0.5
            own = {"": row.estimate, "se": row.se, "held": row.lower < truth < row.upper}
            found |= {f"{name} {row.measure} {key}": value for key, value in own.items()}
    return found


def speed(seed):
    """The CPU seconds of a fit with its standard errors, at n = 3,000 with ten covariates on both parts."""
    sample, found = drawn(seed, 3000), {}
    formula = " + ".join(sample.covariates.columns.drop("f"))
    for model in ("weibull", "cox") * 2:  # the first round loads libraries and builds the design
        start = time.process_time()
        estimates(fitted(sample, model, formula))
        found[model] = time.process_time() - start
    return found


if __name__ == "__main__":
    np.seterr(all="ignore")
    runs = int(sys.argv[2]) if sys.argv[2:] else 1000
    table = pd.DataFrame(map(globals()[sys.argv[1]], range(runs))).astype(float)
    print(table.agg(["mean", "std", "count"]).T.round(4).to_string())
