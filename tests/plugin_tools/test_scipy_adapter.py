import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import curekit
from curekit.testing import assert_conforms


class HalfLogistic(stats.rv_continuous):
    """A user's own subclass, with neither a quantile nor a sampler."""

    def _pdf(self, x):
        return 2 * np.exp(-x) / (1 + np.exp(-x)) ** 2

    def _cdf(self, x):
        return np.tanh(x / 2)


@pytest.mark.parametrize("name", ["expon", "fisk", "invgauss", "kappa3", "levy", "lognorm", "nakagami"])
@pytest.mark.slow
def test_an_adapted_distribution_conforms(name):
    assert_conforms(curekit.from_scipy(getattr(stats, name)))


def test_the_log_survival_keeps_its_digits_at_early_times():
    t = np.array([0.1, 0.3, 0.5])
    log_s = curekit.from_scipy(stats.invweibull).log_survival(t, c=np.array(2.5), scale=np.array(1.0))
    assert_allclose(log_s, np.log1p(-np.exp(-(t**-2.5))), rtol=1e-10)


@pytest.mark.slow
def test_a_subclass_without_a_sampler_conforms():
    assert_conforms(curekit.from_scipy(HalfLogistic(a=0), name="half-logistic"))


@pytest.mark.parametrize(
    ("adapted", "built_in"), [("fisk", "loglogistic"), ("weibull_min", "weibull"), ("lognorm", "lognormal")]
)
@pytest.mark.parametrize("structure", ["mixture", "nocure"])
def test_it_fits_as_the_built_in_does(adapted, built_in, structure):
    family = curekit.from_scipy(getattr(stats, adapted))
    models = [{"model": model, "structure": structure} for model in (family, built_in)]
    first, second = curekit.fit(example="melanoma", models=models, latency="ulcer").models.loglik
    assert first == pytest.approx(second, abs=1e-5)


def test_survival_keeps_its_digits_where_scipy_has_none():
    t = np.array([1.0, 30.0, 1e3, 1e9])
    fisk = curekit.from_scipy(stats.fisk).log_survival(t, c=np.array(8.0), scale=np.array(1.0))
    assert_allclose(fisk, -np.log1p(t**8), rtol=1e-8)
    t = np.array([5.0, 60.0, 2000.0])
    gamma = curekit.from_scipy(stats.gamma).log_survival(t, a=np.array(2.5), scale=np.array(1.0))
    exact = [float(mpmath.log(mpmath.gammainc(2.5, each, regularized=True))) for each in t]
    assert_allclose(gamma, exact, rtol=1e-7)


def test_shapes_take_their_ranges_from_scipy():
    family = curekit.from_scipy(stats.gengamma, "stacy")
    assert family.name == "stacy"
    assert [(p.name, p.transform.name) for p in family.parameters] == [
        ("a", "positive"),
        ("c", "real"),
        ("scale", "positive"),
    ]


def test_a_shape_that_only_repeats_the_scale_is_not_counted():
    assert [p.name for p in curekit.from_scipy(stats.genexpon).parameters] == ["b", "c", "scale"]
    assert [p.name for p in curekit.from_scipy(stats.burr12).parameters] == ["c", "d", "scale"]


def test_a_range_can_be_narrowed_to_where_the_support_is_right():
    with pytest.raises(curekit.InputError, match=r"transforms=\{'c': curekit.POSITIVE\}"):
        curekit.from_scipy(stats.genpareto)
    assert_conforms(curekit.from_scipy(stats.genpareto, transforms={"c": curekit.POSITIVE}))
    with pytest.raises(curekit.InputError, match="no shape 'k'"):
        curekit.from_scipy(stats.genpareto, transforms={"k": curekit.POSITIVE})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (stats.poisson, "discrete"),
        (stats.norm, r"support \(-inf, inf\)"),
        (stats.pareto, r"support \(1, inf\)"),
        (stats.beta, r"support \(0, 1\)"),
        (stats.erlang, "whole number"),
        (stats.fisk(2), "without calling it"),
        ("fisk", "such as scipy.stats.fisk"),
    ],
)
def test_what_is_no_lifetime_family_is_refused(given, message):
    with pytest.raises(curekit.InputError, match=message):
        curekit.from_scipy(given)
