"""A family in which a parameter moves a kink, so that the top of the likelihood is pointed."""

import numpy as np
import pytest
from scipy import stats

import curekit


class LogLaplace(curekit.Distribution):
    name = "loglaplace"
    parameters = (curekit.Parameter("mu", curekit.REAL), curekit.Parameter("b", curekit.POSITIVE))

    def log_survival(self, t, mu, b):
        z = (np.log(t) - mu) / b
        return np.where(z > 0, -z - np.log(2), np.log1p(-np.exp(-np.abs(z)) / 2))

    def log_density(self, t, mu, b):
        return -np.abs(np.log(t) - mu) / b - np.log(2 * b * t)

    def sample(self, rng, size, mu, b):
        return np.exp(rng.laplace(mu, b, size))

    def initial(self, event_times):
        return {"mu": np.log(np.median(event_times)), "b": np.log(event_times).std()}


@pytest.mark.usefixtures("only_the_fit")
@pytest.mark.parametrize("n", [101, 200, 301])
def test_the_standard_errors_are_those_of_theory(n):
    """Without censoring the estimates are the median and the mean deviation from it, and both have the error b/√n."""
    logs = stats.laplace.ppf((np.arange(n) + 0.5) / n, 0.3, 0.5)
    fit = curekit.fit(time=np.exp(logs), event=np.ones(n), model={"model": LogLaplace(), "structure": "nocure"})
    assert fit.status == "converged"
    assert fit.estimates == pytest.approx({"mu": 0.3, "b": np.abs(logs - 0.3).mean()}, abs=1 / n)
    assert fit.parameters["se"].tolist() == pytest.approx([0.5 / np.sqrt(n)] * 2, rel=0.1)
