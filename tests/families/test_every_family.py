"""What holds for all nine families."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.families.cases import CASES, every_case, every_family

PROBABILITIES = np.array([1e-5, 0.01, 0.2, 0.5, 0.7, 0.95, 0.9999])
METHODS = [("log_density", "density_derivatives"), ("log_survival", "survival_derivatives")]


def shifted(family, values, name, step):
    """`values` with one of them moved on its transformed scale."""
    transform = next(parameter.transform for parameter in family.parameters if parameter.name == name)
    return {**values, name: transform.from_real(transform.to_real(values[name]) + step)}


def slope(function, family, values, name, step=2e-4):
    far_down, down, up, far_up = (function(shifted(family, values, name, k * step)) for k in (-2, -1, 1, 2))
    return (8 * (up - down) - (far_up - far_down)) / (12 * step)


def block_of(family):
    """The family's cases as columns, so that each row is in another regime."""
    rows = [case.values for case in CASES if repr(case.family) == repr(family)]
    return rows, {name: np.array([[row[name]] for row in rows]) for name in rows[0]}


@every_case
def test_agrees_with_scipy(family, values, reference):
    t = reference.ppf(PROBABILITIES)
    assert_allclose(np.exp(family.log_survival(t, **values)), reference.sf(t), rtol=1e-10)
    assert_allclose(family.log_density(t, **values), reference.logpdf(t), rtol=1e-10, atol=1e-10)
    assert_allclose(family.quantile(PROBABILITIES, **values), t, rtol=1e-9)


@every_case
def test_quantile_inverts_survival_in_both_tails(family, values, reference):
    probability = np.array([1e-20, 1e-9, 0.4999, 0.5, 0.5001, 1 - 1e-9, 1 - 1e-15])
    t = family.quantile(probability, **values)
    assert_allclose(family.log_survival(t, **values), np.log1p(-probability), rtol=1e-11)


@every_case
def test_quantiles_of_0_and_1(family, values, reference):
    with np.errstate(divide="ignore"):
        assert_array_equal(family.quantile(np.array([0.0, 1.0]), **values), [0, np.inf])


@every_case
def test_sample_follows_the_distribution(family, values, reference):
    draws = family.sample(np.random.default_rng(1), (4, 5000), **values)
    assert draws.shape == (4, 5000)
    assert stats.kstest(reference.sf(draws.ravel()), "uniform").pvalue > 1e-3


@every_case
@pytest.mark.parametrize(("plain", "with_derivatives"), METHODS)
def test_derivatives_agree_with_differences(family, values, reference, plain, with_derivatives):
    t = reference.ppf(PROBABILITIES)

    def value(at):
        return getattr(family, plain)(t, **at)

    def derivatives(at):
        return getattr(family, with_derivatives)(t, np.log(t), **at)

    found = derivatives(values)
    assert_allclose(found.value, value(values), rtol=1e-13, atol=1e-13)
    assert set(family.covariate_parameters) <= set(found.first)
    for name in found.first:
        assert_allclose(found.first[name], slope(value, family, values, name), rtol=1e-7, atol=1e-9)
    for one, other in combinations_with_replacement(found.first, 2):
        expected = slope(lambda at, one=one: derivatives(at).first[one], family, values, other)
        given = found.second.get((one, other), found.second.get((other, one), 0.0))
        assert_allclose(given + 0 * t, expected, rtol=1e-7, atol=1e-9)


@every_case
@pytest.mark.parametrize("factor", [1e-6, 365.0])
def test_rescale_changes_only_the_unit(family, values, reference, factor):
    t = reference.ppf(PROBABILITIES)
    scaled = family.with_settings(**family.rescale_settings(factor))
    moved = scaled.log_density(t * factor, **family.rescale(factor, **values))
    assert_allclose(moved + np.log(factor), reference.logpdf(t), rtol=1e-10, atol=1e-10)


@every_family
def test_nested_families_are_special_cases(family):
    expected = {
        "weibull": {"exponential"},
        "gompertz": {"exponential"},
        "freegompertz": {"exponential"},
        "piecewise": {"exponential"},
        "gamma": {"exponential"},
        "gengamma": {"weibull", "lognormal", "gamma"},
        "genf": {"gengamma", "loglogistic"},
    }
    assert {nested.family.name for nested in family.nested()} == expected.get(family.name, set())
    t = np.geomspace(1e-4, 60, 30)
    for nested, method in product(family.nested(), ("log_survival", "log_density")):
        _, inner = block_of(nested.family)
        outer = getattr(family, method)(t, **nested.embed(**inner))
        assert_allclose(outer, getattr(nested.family, method)(t, **inner), rtol=1e-12, atol=1e-300)


@every_family
@pytest.mark.parametrize("method", ["log_survival", "log_density", "quantile"])
def test_a_block_equals_its_elements_one_by_one(family, method):
    rows, columns = block_of(family)
    function, covariate = getattr(family, method), family.covariate_parameters[0]
    argument = np.array([0.02, 0.6, 0.999]) if method == "quantile" else np.array([0.01, 1.1, 70.0])
    by_subject = columns[covariate] * [1.0, 1.1, 0.8]
    expected = [
        [function(argument[j], **{**row, covariate: by_subject[i, j]}) for j in range(3)] for i, row in enumerate(rows)
    ]
    assert_allclose(function(argument, **{**columns, covariate: by_subject}), expected, rtol=1e-14)
    lying = {name: column.T for name, column in {**columns, covariate: by_subject}.items()}
    assert_allclose(function(argument[:, None], **lying).T, expected, rtol=1e-14)


@every_family
@pytest.mark.parametrize(("plain", "with_derivatives"), METHODS)
def test_rows_without_times(family, plain, with_derivatives):
    rows, columns = block_of(family)
    t = np.empty((len(rows), 0))
    assert getattr(family, plain)(t, **columns).shape == t.shape
    assert getattr(family, with_derivatives)(t, t, **columns).value.shape == t.shape


@every_family
def test_extreme_parameters_give_a_survival_function(family):
    free = np.array(list(product([-35.0, -8.0, 0.0, 8.0, 35.0], repeat=len(family.parameters))))
    values = {p.name: p.transform.from_real(free[:, [i]]) for i, p in enumerate(family.parameters)}
    t = np.geomspace(1e-8, 1e8, 33)
    with np.errstate(all="ignore"):
        log_survival, log_density = family.log_survival(t, **values), family.log_density(t, **values)
        draws = family.sample(np.random.default_rng(1), (len(free), 20), **values)
    assert np.all(log_survival <= 0)
    assert np.all(log_survival[:, 1:] <= log_survival[:, :-1] * (1 - 1e-12))
    assert np.all(log_density < np.inf)
    assert np.all(draws >= 0)


@every_family
@pytest.mark.parametrize("times", [[0.2, 1.0, 1.0, 7.5], [3.0], [0.1, 0.1, 0.1], [0.99, 1.0, 1.01]])
def test_initial_values_have_a_finite_likelihood(family, times):
    start = family.initial(np.array(times))
    assert np.isfinite([p.transform.to_real(start[p.name]) for p in family.parameters]).all()
    assert np.isfinite(family.log_density(np.array(times), **start)).all()


@every_case
def test_covariate_ratio_means_what_it_says(family, values, reference):
    t, doubled = reference.ppf(PROBABILITIES[1:-1]), values
    for name in family.covariate_parameters:
        doubled = shifted(family, doubled, name, np.log(2))
    survival = reference.sf(t)
    expected = {
        "hazard ratio": survival**2,
        "odds ratio": 1 / (1 + 2 * (1 / survival - 1)),
        "time ratio": reference.sf(t / 2),
        "rate ratio": reference.sf(t * 2),
    }
    assert_allclose(np.exp(family.log_survival(t, **doubled)), expected[family.covariate_ratio], rtol=1e-9)
