import numpy as np
import pytest
from scipy import stats
from scipy.special import logit

from tests.internals.engine import Population, StructureValues, linked_structure
from tests.internals.interface import registry
from tests.model.test_likelihood import PlainWeibull

SURVIVAL = {
    "mixture": lambda s: 0.3 + 0.7 * s,
    "nonmixture": lambda s: 0.3 ** (1 - s),
    "nocure": lambda s: s,
}


def population(structure, family=None):
    family = family or registry().family("weibull")
    return Population(family, linked_structure(structure), {"k": 2.0, "lam": 0.25}, StructureValues([logit(0.3)]))


@pytest.mark.parametrize("structure", SURVIVAL)
@pytest.mark.parametrize("entry", [None, 1.5])
@pytest.mark.parametrize("family", [None, PlainWeibull()], ids=["with a quantile", "without"])
def test_draws_follow_the_survival_given_entry(structure, entry, family):
    n = 20_000
    drawn = population(structure, family).draw(np.random.default_rng(0), (1, n), entry and np.full(n, entry))
    times = drawn["lifetime"]

    def survival(t):
        return SURVIVAL[structure](stats.weibull_min.sf(t, 2, scale=2))

    for t in (1.6, 2.0, 3.0, 5.0, 1e9):
        expected = survival(t) / survival(entry or 0)
        assert (times > t).mean() == pytest.approx(expected, abs=4.5 * np.sqrt(expected * (1 - expected) / n))
    assert times.min() > (entry or 0)


def test_entry_deep_in_the_tail_keeps_its_digits():
    times = population("nocure").draw(np.random.default_rng(0), (1, 2000), np.full(2000, 20.0))["lifetime"]
    assert stats.kstest(0.25 * (times[0] ** 2 - 400), "expon").pvalue > 1e-3


@pytest.mark.parametrize("structure", ["mixture", "nonmixture"])
def test_survival_runs_from_one_to_the_cure_fraction_and_is_inverted(structure):
    cured = population(structure)
    np.testing.assert_allclose(np.exp(cured.log_survival(np.array([0, np.inf]))), [1, 0.3])
    np.testing.assert_allclose(cured.time_at(cured.log_survival(np.array([0.5, 3.0]))), [0.5, 3.0])
    assert cured.time_at(np.log(np.array([0.1]))) == np.inf
