"""A replicate is fitted as it would be alone, or else it fails: no other row and no NaN may stop it short."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import curekit
from curekit_families.weibull import Weibull
from tests.internals.engine import Rounded, fit_all
from tests.samples import fits_of, make_sample, weibull_sample


@np.errstate(all="ignore")
def fit_rows(sample, fits, time, event):
    return fit_all(fits, sample.observation.see(time, event))


@pytest.mark.parametrize("model", ["gengamma", curekit.from_scipy(stats.invweibull)], ids=["gengamma", "Fréchet"])
def test_another_rows_rounded_times_have_no_effect(model):
    rng = np.random.default_rng(0)
    time = np.floor(12 * stats.invweibull.rvs(7, size=(6, 200), random_state=rng))
    time[0, :2] = 1, 3  # all but impossible under the other rows' fits
    time, event = np.minimum(time, 30), (time < 30) & (rng.random(time.shape) < 0.9)
    event[0, :2] = True
    samples = [make_sample(*row, grid=Rounded(1.0)) for row in zip(time, event, strict=True)]
    (block,) = fit_rows(samples[1], fits_of(samples[1], [model]), time, event).values()
    alone = [fit.loglik for sample in samples[1:] for fit in fits_of(sample, [model]).values()]
    assert_allclose(block.loglik[1:], alone, atol=1e-3, rtol=0)


class Walled(Weibull):
    name = "walled"
    wall = np.inf

    def density_derivatives(self, t, log_t, k, lam):
        right = super().density_derivatives(t, log_t, k, lam)
        return curekit.Derivatives(np.where(k > self.wall, np.nan, right.value), right.first, right.second)

    def rescale(self, factor, k, lam):
        assert np.all(k > 0)
        return super().rescale(factor, k, lam)


def test_a_maximum_behind_a_wall_of_nan_is_a_failure():
    samples, family = [weibull_sample(200, seed=seed) for seed in range(40)], Walled()
    fits = fits_of(samples[0], ["weibull", family])
    family.wall = 1.02 * np.exp(fits["weibull"].point[0, 0])
    time, event = np.array([each.time for each in samples]), np.array([each.event for each in samples])
    fitted = fit_rows(samples[0], fits, time, event)
    found = fitted["walled"].search.found
    assert 5 < found.sum() < 35
    assert_allclose(fitted["walled"].loglik[found], fitted["weibull"].loglik[found], atol=2e-3, rtol=0)


def test_a_family_that_refuses_nan_is_not_given_a_failed_replicates():
    class Picky(Walled):
        wall = 1.8

    sample = weibull_sample(60, k=1.4)
    result = curekit.compare(time=sample.time, event=sample.event, models=[Picky(), "lognormal"], seed=1, jobs=1)
    rows = result.replicates
    failed = rows[rows["status"] == "failed"].filter(regex="estimate.*walled|walled.*estimate")
    assert failed.size and failed.isna().all(axis=None)


def test_an_event_that_is_impossible_at_the_start_is_no_obstacle():
    sample = make_sample(np.random.default_rng(0).weibull(3, 200), np.ones(200, bool))
    fits = fits_of(sample, ["gompertz"])
    time = np.append(sample.time[:-1], 1500.0)
    block = fit_rows(sample, fits, time[None], sample.event[None])["gompertz"]
    shift = 200 * np.log(fits["gompertz"].model.factor)
    # So heavy a tail puts the maximum at xi = 0 and no cure, which is the exponential.
    assert block.loglik[0] + shift == pytest.approx(stats.expon.logpdf(time, scale=time.mean()).sum(), abs=1e-3)
