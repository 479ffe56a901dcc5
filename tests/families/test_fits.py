"""The families inside real fits, where the core differentiates their shapes numerically."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from curekit_families.gompertz import Gompertz
from curekit_families.piecewise import Piecewise
from tests.families import cases
from tests.internals.engine import estimates, fit_candidates, resolve_candidates
from tests.samples import make_sample

TIME = np.array([1.0, 2, 3, 4, 5, 6, 8, 20, 20, 20])
EVENT = TIME < 20


def fit(model, time=TIME, event=EVENT):
    (result,) = fit_candidates(make_sample(time, event), resolve_candidates([model])).values()
    return result


@pytest.mark.parametrize("factor", [1e-6, 1.0, 365.0])
@pytest.mark.parametrize(("model", "status"), [("gengamma", "converged"), ("genf", "boundary")])
def test_small_sample_agrees_with_other_packages(model, status, factor):
    result = fit(model, TIME * factor)
    assert result.status == status
    assert result.loglik + 7 * np.log(factor) == pytest.approx(-21.1947, abs=1e-4)


def test_the_gompertz_guess_leaves_one_late_event_possible():
    times = np.r_[np.linspace(0.9, 1.1, 300), 3]
    guess = Gompertz().initial(times)
    assert guess["alpha"] / guess["xi"] * np.expm1(guess["xi"] * 3) < 50


def test_piecewise_hazards_are_events_over_exposure():
    found = estimates(fit({"model": Piecewise([2, 2.5, 6]), "structure": "nocure"}))
    assert [found[name].boundary for name in ("h1", "h2", "h3", "h4")] == [False, True, False, False]
    assert_allclose([found[name].estimate for name in ("h1", "h3", "h4")], [2 / 19, 4 / 22, 1 / 44], rtol=1e-5)


@pytest.mark.parametrize(
    ("make_case", "truth"),
    [
        (cases.gengamma, (0.0, 0.7, 0.15)),
        (cases.gengamma, (0.0, 0.7, -1.2)),
        (cases.genf, (0.0, 0.5, 0.4, 1.5)),
    ],
)
def test_maximum_and_standard_errors_agree_with_scipy(make_case, truth):
    rng, n = np.random.default_rng(1), 1500
    case = make_case(*truth)
    lifetime = np.where(rng.random(n) < 0.3, np.inf, case.reference.ppf(rng.random(n)))
    censoring = rng.exponential(15, n)
    time, event = np.minimum(lifetime, censoring), lifetime <= censoring
    result = fit(case.family, time, event)
    found = estimates(result)

    def loglik(point):
        *values, cure = point
        reference = make_case(*values).reference
        events = np.log1p(-cure) + reference.logpdf(time[event])
        return events.sum() + np.log(cure + (1 - cure) * reference.sf(time[~event])).sum()

    names = [*case.values, "cure"]
    best, se = np.array([[found[name].estimate, found[name].se] for name in names]).T
    assert result.loglik == pytest.approx(loglik(best), abs=1e-8)

    steps = 0.01 * np.diag(se)
    gradient = [loglik(best + step) - loglik(best - step) for step in steps]
    assert_allclose(np.divide(gradient, 0.02), 0, atol=0.01)
    information = [
        [loglik(best + a - b) + loglik(best - a + b) - loglik(best + a + b) - loglik(best - a - b) for a in steps]
        for b in steps
    ]
    assert_allclose(0.02 * se * np.sqrt(np.diag(np.linalg.inv(information))), se, rtol=1e-3)
