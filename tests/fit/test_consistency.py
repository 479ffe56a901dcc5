import numpy as np
import pytest

from tests.internals.engine import Failure
from tests.model.test_likelihood import PlainWeibull
from tests.samples import fit_of, weibull_sample


class Unnormalised(PlainWeibull):
    def log_density(self, t, k, lam):
        return super().log_density(t, k, lam) - np.log(k)


class WrongSampler(PlainWeibull):
    def sample(self, rng, size, k, lam):
        return 2 * super().sample(rng, size, k, lam)


class WrongQuantile(PlainWeibull):
    def quantile(self, probability, k, lam):
        return (-np.log(probability) / lam) ** (1 / k)


class WrongRescale(PlainWeibull):
    def rescale(self, factor, k, lam):
        return {"k": k, "lam": lam / factor}


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (Unnormalised(), "not the negative derivative"),
        (WrongSampler(), "sampler"),
        (WrongQuantile(), "quantile"),
        (WrongRescale(), "rescale"),
    ],
)
def test_a_family_that_contradicts_itself_gets_no_fit(family, message):
    fit = fit_of(weibull_sample(200, k=2, lam=3), family)
    assert isinstance(fit, Failure)
    assert message in str(fit.reason)
    assert "'plain'" in str(fit.reason)
