"""What intervals, background mortality and competing causes cost, beside plain data and beside a SciPy loop."""

import time
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

import curekit
from curekit._bootstrap.censoring import make_scheme
from curekit._bootstrap.replicates import Task, draw_block
from tests.benchmarks.baseline import NAMES, hazards
from tests.samples import fits_of

B = 499
TRUTH = {"model": "weibull", "parameters": {"k": 1.5, "lam": 0.7}, "cure": 0.3}
FOLLOWED = {"uniform": [4, 8]}
INTERVALS = {"lower": "lower", "upper": "upper"}
OLD = {"age": {"uniform": [60, 90]}, "sex": {"levels": {"female": 0.5, "male": 0.5}}}
RELATIVE = {"life_table": "example", "unit": "years"}
TWO_CAUSES = {"k[1]": 1.0, "lam[1]": 0.8, "k[2]": 0.7, "lam[2]": 1.1, "share[1]": 0.17, "share[2]": 0.25}
CAUSES = {"event": "cause", "causes": "1,2"}


def cases(n):
    draw = partial(curekit.simulate, n=n, seed=1)
    for name, visits in (
        ("Regular visits", {"every": 0.5}),
        ("Jittered visits", {"every": 0.5, "jitter": 0.1}),
        ("Random visits", {"gaps": {"rate": 2}}),
        ("Current status", {"once": {"uniform": [0, 4]}}),
    ):
        yield name, draw(**TRUTH, follow_up=FOLLOWED | {"visits": visits}), INTERVALS
    yield (
        "A life table",
        draw(**TRUTH, follow_up=FOLLOWED, covariates=OLD, **RELATIVE),
        RELATIVE | {"age": "age", "sex": "sex"},
    )


def seconds_a_fit(frame, **options):
    """Of a whole comparison by the paper's statistic: the fits to the sample and the draws are in it."""
    began = time.process_time()
    curekit.compare(frame, replicates=B, seed=1, jobs=1, statistic="paper", wider="none", **options)
    return (time.process_time() - began) / (9 * B + 3)


def _loss(name, seen):
    """The mixture of one family for each cause, for exact times or intervals, and with any background hazard."""
    lower, upper = (np.maximum(end, 1e-300) for end in seen.bounds())
    event, cause = seen.event, seen.event * 1 if seen.cause is None else seen.cause

    def loss(x):
        shares, pairs = softmax([0, *x[: cause.max()]]), x[cause.max() :].reshape(-1, 2)
        log_hazard, cumulative = np.array([hazards(name, lower, *pair) for pair in pairs]).transpose(1, 0, 2)
        to_come = shares[1:, None] * np.exp(-cumulative)
        survival = shares[0] + to_come.sum(axis=0)
        if seen.exact:
            own = np.choose(np.maximum(cause - 1, 0), to_come * np.exp(log_hazard))
        else:
            own = to_come[0] - shares[1] * np.exp(-hazards(name, np.where(event, upper, 1), *pairs[0])[1])
        own = own if seen.background is None else own + seen.background * survival
        return -np.log(np.where(event, own, survival)).mean()

    return loss


@np.errstate(all="ignore")
def scipy_seconds_a_fit(frame, replicates=8, **options):
    """One BFGS call from the fit to the sample. The replicates are curekit's, and drawing them is not timed."""
    sample = curekit.fit(frame, model="exponential", **options)._run.sample(None)
    causes = ["1", "2"] if "causes" in options else None
    task = Task(sample, fits_of(sample, "weibull", causes=causes), [], make_scheme(sample, "auto"), "weibull", (1,), [])
    starts = {name: minimize(_loss(name, sample.seen), np.full(6 if causes else 3, -0.5)).x for name in NAMES}
    drawn = draw_block(task, 0, replicates)
    seen = [sample.observation.see(**{name: each[row] for name, each in drawn.items()}) for row in range(replicates)]
    began = time.process_time()
    for each in seen:
        for name in NAMES:
            minimize(_loss(name, each), starts[name], method="BFGS")
    return (time.process_time() - began) / (3 * replicates)


def _ratios(name, frame, options, plain, against):
    own, ordinary = seconds_a_fit(frame, **options), seconds_a_fit(plain)
    loop = scipy_seconds_a_fit(frame, **options)
    yield f"{name}: times the cost of {against}", own / ordinary, f"{own * 1e6:.0f} µs against {ordinary * 1e6:.0f} µs"
    yield f"{name}: times faster than the SciPy loop", loop / own, f"against {loop * 1e3:.1f} ms"


def other_kinds():
    for n in (300, 2000):
        plain = curekit.simulate(**TRUTH, n=n, follow_up=FOLLOWED, seed=1)
        for name, frame, options in cases(n):
            yield from _ratios(f"{name}, n = {n:,}", frame, options, plain, "exact times")
    frame = curekit.simulate("weibull+weibull", TWO_CAUSES, cure=0.58, n=2279, follow_up={"uniform": [1, 15]}, seed=1)
    yield from _ratios("Two causes, n = 2,279", frame, CAUSES, frame, "one")
