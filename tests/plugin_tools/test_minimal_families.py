"""Families with the four required methods alone reach the maximum, in any unit of time."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import curekit
from tests.plugin_tools import right
from tests.plugin_tools.installing import python

FAMILIES = {family.name: family for family in [*right.MINIMAL, right.PlainGompertz()]}


@cache
def trial():
    """In years. The hazard rises and then falls, so that no family here is degenerate on it."""
    rng = np.random.default_rng(7)
    lifetime = np.where(rng.random(200) < 0.35, np.inf, 1.5 * (rng.pareto(2.0, 200)) ** (1 / 1.3))
    censoring = rng.uniform(4, 14, 200)
    return pd.DataFrame({"time": np.minimum(lifetime, censoring), "event": lifetime <= censoring})


def in_unit(factor):
    return trial().assign(time=trial().time * factor)


@cache
@np.errstate(all="ignore")
def searched_maximum(name, factor=1.0):
    family, frame = FAMILIES[name], in_unit(factor)
    events, censored = frame.time[frame.event].to_numpy(), frame.time[~frame.event].to_numpy()

    def loss(free):
        values = {p.name: p.transform.from_real(x) for p, x in zip(family.parameters, free, strict=False)}
        cure = expit(free[-1])
        loglik = np.sum(np.log1p(-cure) + family.log_density(events, **values))
        loglik += np.sum(np.log(cure + (1 - cure) * np.exp(family.log_survival(censored, **values))))
        return -loglik if np.isfinite(loglik) else 1e10

    starts = np.random.default_rng(0).normal(size=(8, len(family.parameters) + 1))
    starts[:, 0] -= np.log(factor)
    return -min(minimize(loss, start, method="L-BFGS-B").fun for start in starts)


@pytest.mark.parametrize(
    ("name", "factor"),
    [(name, 365.25) for name in FAMILIES if name != "lindley"]
    + [(name, 1.0) for name, family in FAMILIES.items() if len(family.parameters) < 4],
)
@pytest.mark.slow
def test_it_reaches_the_maximum_of_a_many_start_search(name, factor):
    fit = curekit.fit(in_unit(factor), model=FAMILIES[name])
    gain = fit.loglik + trial().event.sum() * np.log(factor) - searched_maximum(name)
    # With four parameters there are ridges along which SciPy stops early.
    assert -1e-4 < gain < (1e-2 if len(FAMILIES[name].parameters) < 4 else 3)


@pytest.mark.parametrize("factor", [1.0, 365.25])
def test_a_family_without_a_scale_reaches_its_maximum_in_each_unit(factor):
    fit = curekit.fit(in_unit(factor), model=right.Lindley())
    assert fit.loglik == pytest.approx(searched_maximum("lindley", factor), abs=1e-4)


@pytest.mark.parametrize("factor", [1.0, 365.25])
def test_rounding_error_in_a_naive_formula_is_not_taken_for_likelihood(factor):
    class NaiveGompertz(right.PlainGompertz):
        parameters = right.positive("rate", "shape")
        initial = right.Careless.initial

        def log_survival(self, t, rate, shape):
            return -rate / shape * (np.exp(shape * t) - 1)

    frame = in_unit(factor).assign(time=factor * trial().time ** 1.5)  # the hazard falls, so shape → 0
    fit = curekit.fit(frame, model=NaiveGompertz())
    assert fit.status == "boundary"
    assert fit.loglik == pytest.approx(curekit.fit(frame, model="exponential").loglik, abs=1e-3)


@pytest.mark.parametrize("factor", [1.0, 365.25])
@pytest.mark.parametrize("family", [right.RateWeibull(), right.ScaleWeibull()], ids=lambda family: family.name)
def test_a_restated_weibull_gives_the_built_in_results(family, factor):
    def numbers(model):
        result = curekit.compare(in_unit(factor), models=[model, "loglogistic"], replicates=19, seed=1, jobs=1)
        found = result.to_dict()["groups"][0]["models"][0]
        shape, cure = found["parameters"]["k"], found["parameters"]["cure"]
        return [found["loglik"], found["q_mean"], found["q_sd"], shape["estimate"], shape["se"], cure["se"]]

    assert numbers(family) == pytest.approx(numbers("weibull"), rel=1e-4)


NOTEBOOK = """
import numpy as np, scipy.stats, curekit

class Cell(curekit.Distribution):
    name = "cell"
    parameters = (curekit.Parameter("sigma", curekit.POSITIVE),)
    def log_survival(self, t, sigma): return -((t / sigma) ** 2) / 2
    def log_density(self, t, sigma): return np.log(t / sigma**2) + self.log_survival(t, sigma)
    def sample(self, rng, size, sigma): return rng.rayleigh(sigma, size)
    def initial(self, event_times): return {"sigma": np.median(event_times)}

models = [Cell(), curekit.from_scipy(scipy.stats.fisk)]
one, two = (curekit.compare(example="melanoma", models=models, replicates=39, seed=3, jobs=j) for j in (1, 2))
print(one.replicates.equals(two.replicates), (two.replicates.status == "failed").sum(), len(two.replicates))
"""


@pytest.mark.slow
def test_a_class_that_cannot_be_imported_and_an_adapted_one_work_on_two_cores():
    assert python("-c", NOTEBOOK).split() == ["True", "0", "78"]
