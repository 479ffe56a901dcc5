"""Each statistic against its definition, worked out with plain loops."""

import numpy as np
import pytest
from scipy import stats

from curekit import Block
from tests import oracle
from tests.internals.engine import Effort, Task, draw_block, make_scheme, nestings, pointwise, vuong_tests
from tests.internals.inputs import load_example
from tests.internals.interface import registry
from tests.samples import fits_of, regression_frame, run_tests, sample_of, weibull_sample

NAMES = ["weibull", "gompertz", "loglogistic"]
STATISTICS = [registry().statistic(name) for name in ("paper", "sandwich", "adjusted")]
B = 59


@pytest.fixture(scope="module")
def case():
    sample = weibull_sample(150, k=2, lam=0.5)
    fits = fits_of(sample, NAMES)
    return sample, fits, run_tests(sample, fits, STATISTICS, "conditional", B, (1,))


@pytest.fixture(scope="module")
def rows(case):
    """For the sample and each Weibull replicate: its times and events, and each candidate's free parameters."""
    sample, fits, tests = case
    task = Task(sample, fits, [], make_scheme(sample, "conditional"), "weibull", (1,), [])
    data = [(sample.time, sample.event), *zip(*draw_block(task, 0, B).values(), strict=True)]
    test = tests.nulls["weibull"]
    free = {}
    for name, fit in fits.items():
        keys = [f"fit.{name}.estimate.{key}" for key in fit.model.names]
        natural = np.array([np.append(test.observed[key], test.replicates[key]) for key in keys])
        free[name] = np.log(natural / np.vstack([np.ones((2, B + 1)), 1 - natural[2]])).T
    return [(time, event, {name: free[name][row] for name in NAMES}) for row, (time, event) in enumerate(data)]


def contrasts(time, event, free):
    loglik = {name: oracle.pointwise(name, free[name], time, event) for name in NAMES}
    others = [loglik["gompertz"], loglik["loglogistic"]]
    return np.array([*others, np.maximum(*others)]) - loglik["weibull"]


def test_paper(case, rows):
    q = np.array([contrasts(*row)[2] for row in rows])
    j = 150 * (q.mean(axis=1) - q[1:].mean()) ** 2 / q.var(axis=1, ddof=1)
    outcome = case[2].nulls["weibull"].outcomes["paper"]
    np.testing.assert_allclose([outcome.statistic, *outcome.replicates], j, rtol=1e-6)
    assert outcome.p_bootstrap == (1 + (j[1:] >= j[0]).sum()) / (B + 1)
    assert outcome.p_asymptotic == pytest.approx(stats.chi2.sf(j[0], 1))


def test_sandwich(case, rows):
    means, denominators = [], []
    for time, event, free in rows:
        moves, q = 1e-4 * np.eye(3), contrasts(time, event, free)[2]

        def scores(at, time=time, event=event, moves=moves):
            up, down = ([oracle.pointwise("weibull", at + s * move, time, event) for move in moves] for s in (1, -1))
            return np.subtract(up, down) / 2e-4

        point = free["weibull"]
        information = -np.array([(scores(point + move) - scores(point - move)).mean(axis=1) / 2e-4 for move in moves])
        covariance = np.cov(q, scores(point), ddof=0)[0, 1:]
        means.append(q.mean())
        denominators.append(q.var(ddof=1) - covariance @ np.linalg.solve(information, covariance))
    test = case[2].nulls["weibull"]
    for key, expected in (("mean", means), ("variance", denominators)):
        found = np.append(*(columns[f"statistic.sandwich.{key}"] for columns in (test.observed, test.replicates)))
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-7)
    assert (test.outcomes["sandwich"].p_bootstrap is None) == (denominators[0] <= 0)


def test_a_sandwich_denominator_that_is_not_positive_is_counted():
    sandwich = registry().statistic("sandwich")
    replicates = {"mean": np.array([0.0, 0.4, -0.4, 0.0]), "variance": np.array([1.0, 1.0, -1.0, 1.0])}
    outcome = sandwich.test({"mean": 0.2, "variance": 1.0}, replicates, 100)
    assert (outcome.statistic, outcome.p_bootstrap) == pytest.approx((4, 2 / 4))
    assert "1 of 4" in outcome.note
    assert sandwich.test({"mean": 0.2, "variance": -0.1}, replicates, 100).p_bootstrap is None


def test_adjusted(case, rows):
    q = np.array([contrasts(*row) for row in rows])
    k, lam, odds = np.exp([free["weibull"] for _, _, free in rows]).T
    design = np.column_stack([np.ones(B + 1), k, lam * np.median(case[0].event_times) ** k, odds / (1 + odds)])
    residuals = q.mean(axis=2) - design @ np.linalg.pinv(design) @ q.mean(axis=2)
    largest = (stats.zscore(residuals / q.std(axis=2, ddof=1), ddof=1) ** 2).max(axis=1)
    outcome = case[2].nulls["weibull"].outcomes["adjusted"]
    np.testing.assert_allclose([outcome.statistic, *outcome.replicates], largest, rtol=1e-5)
    assert (outcome.p_bootstrap, outcome.p_asymptotic) == ((largest >= largest[0]).mean(), None)


def test_verdicts(case):
    tests = case[2]
    paper = {name: test.outcomes["paper"] for name, test in tests.nulls.items()}
    verdict = tests.verdicts["paper"]
    assert verdict.statistic == min(outcome.statistic for outcome in paper.values())
    assert verdict.statistic == paper[verdict.selected].statistic
    assert verdict.p_bootstrap == paper[verdict.selected].p_bootstrap  # the cap cannot change the count
    adjusted = [test.outcomes["adjusted"].p_bootstrap for test in tests.nulls.values()]
    assert tests.verdicts["adjusted"].p_bootstrap == max(adjusted)


# From an independent implementation with 9,999 replicates: q_mean, q_sd, and the bias under each scheme.
GBSG = {
    "weibull": (0.05249, 0.07631, {"exponential": 0.0477, "conditional": 0.0343}),
    "gompertz": (0.05558, 0.14286, {"exponential": 0.0083, "conditional": 0.0138}),
    "loglogistic": (0.01399, 0.12444, {"exponential": 0.0196, "conditional": 0.0228}),
}


@pytest.mark.parametrize("scheme", ["exponential", "conditional"])
def test_the_breast_cancer_trial_agrees_with_an_independent_implementation(scheme):
    sample = sample_of(load_example("gbsg"))
    tests = run_tests(sample, fits_of(sample, NAMES), STATISTICS[:1], scheme, 299, (1,))
    for name, (q_mean, q_sd, bias) in GBSG.items():
        test = tests.nulls[name]
        assert (test.q_mean, test.q_sd) == pytest.approx((q_mean, q_sd), abs=2e-5)
        error = test.replicates["q_mean"].std() / np.sqrt(299)
        assert test.bias == pytest.approx(bias[scheme], abs=4 * error + 5e-5)


def test_vuong(case, rows):
    q = contrasts(*rows[0])[0]
    first = vuong_tests(pointwise(case[0], case[1]))[0]
    z = -np.sqrt(150) * q.mean() / q.std(ddof=1)
    assert (first.first, first.second) == ("weibull", "gompertz")
    assert (first.statistic, first.p_value) == pytest.approx((z, 2 * stats.norm.sf(abs(z))))


def test_nesting_by_family_structure_and_covariates():
    sample = sample_of(regression_frame(200), ["arm", "age"])
    models = [
        "exponential",
        "gompertz",
        "loglogistic:nocure",
        {"model": "loglogistic", "label": "arm", "latency": "arm"},
        {"model": "loglogistic", "label": "both", "latency": "age + arm"},
        {"model": "loglogistic", "label": "other", "latency": "age", "cure": "arm"},
    ]
    found = {
        (n.inner, n.outer): (n.constraints, n.on_boundary, n.identified)
        for n in nestings(sample, fits_of(sample, models))
    }
    assert found == {
        ("exponential", "gompertz"): (1, 1, True),
        ("arm", "both"): (1, 0, True),
        ("loglogistic:nocure", "arm"): (2, 1, True),
        ("loglogistic:nocure", "both"): (3, 1, True),
        ("loglogistic:nocure", "other"): (3, 1, False),
    }


@pytest.mark.parametrize("example", ["gbsg", "melanoma"])
def test_j_matches_a_tightly_converged_run_to_three_digits(example, monkeypatch):
    sample = sample_of(load_example(example))
    fits = fits_of(sample, NAMES)

    def j_statistics():
        tests = run_tests(sample, fits, STATISTICS[:1], "auto", 199, (1,))
        return [test.outcomes["paper"].statistic for test in tests.nulls.values()]

    usual = j_statistics()
    monkeypatch.setattr("tests.internals.engine.block.EFFORT", Effort(shortcut=0, creep=1e-8, passes=500))
    monkeypatch.setattr("tests.internals.engine.fitting.coarser", lambda *_: [])
    # J is a squared difference, so near 0 it has decimals but no significant digits to hold.
    assert usual == pytest.approx(j_statistics(), rel=5e-4, abs=5e-5)


def test_a_block_built_by_hand_serves_the_papers_statistic():
    loglik = {"a": np.array([[-1.0, -2.0, -3.0]]), "b": np.array([[-2.0, -1.0, 0.0]])}
    block = Block("a", loglik)
    reduced = registry().statistic("paper").reduce(block)
    assert (reduced["mean"], reduced["variance"]) == (1, 4)
