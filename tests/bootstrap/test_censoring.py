import numpy as np
import pytest
from scipy import stats

from tests.internals.engine import Rounded, choose_scheme, exponentiality, make_scheme
from tests.samples import make_sample, weibull_sample

DRAWS = 40_000


def draw(sample, name):
    return make_scheme(sample, name).draw(np.random.default_rng(0), (DRAWS, sample.n))


def shares(values):
    levels, counts = np.unique(values, return_counts=True)
    return dict(zip(levels, counts / DRAWS, strict=True))


def test_exponential_follow_up_starts_at_entry_with_the_observed_rate():
    sample = make_sample(np.array([2.0, 3, 6]), np.array([True, False, False]), np.array([0, 1.0, 2]))
    waits = draw(sample, "exponential") - sample.seen.entry
    assert stats.kstest(waits.ravel(), stats.expon(scale=8 / 2).cdf).pvalue > 1e-3


def test_conditional_draws_follow_the_reverse_kaplan_meier():
    # The censoring hazards are 1/5 at 2, and 1/2 at 4, where the event has left first. 0.4 is left over.
    sample = make_sample(np.array([1.0, 2, 3, 4, 4, 5]), np.array([1, 0, 1, 1, 0, 1], dtype=bool))
    times = draw(sample, "conditional")
    assert shares(times[:, 0]) == pytest.approx({2: 0.2, 4: 0.4, 5: 0.4}, abs=0.01)
    assert shares(times[:, 2]) == pytest.approx({4: 0.5, 5: 0.5}, abs=0.01)
    assert [set(times[:, subject]) for subject in (1, 3, 4, 5)] == [{2}, {5}, {4}, {5}]


def test_conditional_risk_sets_hold_only_those_who_have_entered():
    sample = make_sample(np.array([1.0, 2, 3, 6]), np.array([1, 0, 0, 0], dtype=bool), np.array([0, 0, 0, 2.5]))
    assert shares(draw(sample, "conditional")[:, 0]) == pytest.approx({2: 0.5, 3: 0.25, 6: 0.25}, abs=0.01)


def test_rounded_censoring_times_are_spread_over_their_interval():
    sample = make_sample(np.array([0.0, 1, 3, 3, 3, 3]), np.arange(6) < 2, grid=Rounded(1.0))
    np.testing.assert_allclose(draw(sample, "conditional")[0, 2:], [3.125, 3.375, 3.625, 3.875])


@pytest.mark.parametrize("scheme", ["exponential", "conditional"])
def test_a_subject_censored_at_zero_stays_so(scheme):
    times = draw(make_sample(np.array([0.0, 1, 2, 3]), np.array([0, 1, 1, 0], dtype=bool)), scheme)
    assert not times[:, 0].any()
    assert times[:, 1:].all()


def test_the_likelihood_ratio_agrees_with_scipy():
    sample = weibull_sample(80, follow_up=(0.01, 4))
    data = stats.CensoredData.right_censored(sample.time, sample.event)

    def loglik(law):
        frozen = law(*law.fit(data, floc=0))
        return frozen.logpdf(sample.time[~sample.event]).sum() + frozen.logsf(sample.time[sample.event]).sum()

    expected = stats.chi2.sf(2 * (loglik(stats.weibull_min) - loglik(stats.expon)), 1)
    assert exponentiality(sample) == pytest.approx(expected, rel=1e-4)


def test_auto_follows_the_test():
    quantiles = stats.expon.ppf((np.arange(200) + 0.5) / 200)
    assert choose_scheme(make_sample(quantiles, np.arange(200) % 2 == 0), "auto") == "exponential"
    assert choose_scheme(weibull_sample(200), "auto") == "conditional"
    assert choose_scheme(make_sample(np.array([1.0, 2, 9, 9, 9]), np.arange(5) < 2), "auto") == "conditional"
    assert choose_scheme(make_sample(quantiles, np.ones(200, dtype=bool)), "auto") == "exponential"
