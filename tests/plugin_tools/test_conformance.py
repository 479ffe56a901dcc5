import numpy as np
import pytest

import curekit
from curekit.testing import assert_conforms, check_distribution
from tests.internals.interface import CHECKS, registry
from tests.plugin_tools import broken, right
from tests.plugin_tools.installing import CHECKOUT

BUILT_IN = [entry.item.name for entry in registry().families if entry.source.package == "curekit"]


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.slow
def test_a_built_in_family_passes_every_check(name):
    report = check_distribution(name)
    assert report.passed, str(report)
    assert {"derivatives", "rescale", "recovery"} <= set(report.held)


@pytest.mark.parametrize("family", right.MINIMAL + right.UNUSUAL, ids=lambda family: family.name)
@pytest.mark.slow
def test_a_right_family_passes_however_naive_or_unusual(family):
    report = check_distribution(family)
    assert report.passed, str(report)
    assert set(report.skipped) == {"derivatives", "quantile", "rescale", "nested"}
    assert ("no scale parameter" in str(report)) == (family.name == "lindley")


@pytest.mark.parametrize("name", broken.BROKEN)
def test_a_broken_family_fails_its_own_check_alone(name):
    family, expected = broken.BROKEN[name]
    state = np.random.get_state()  # noqa: NPY002
    report = check_distribution(family())
    np.random.set_state(state)  # noqa: NPY002
    assert {failure.check for failure in report.failures} == expected, str(report)
    assert not report
    assert not any(failure.problem.startswith(("TypeError", "IndexError")) for failure in report.failures)


def test_every_check_is_proved_by_a_family_that_fails_it_alone_and_is_documented():
    names = {"form", *(check.name for check in CHECKS)}
    assert {min(checks) for _, checks in broken.BROKEN.values() if len(checks) == 1} == names
    reference = (CHECKOUT / "docs/plugin-reference.md").read_text(encoding="utf-8")
    assert all(f"| `{name}` |" in reference for name in names)


def test_every_failure_is_listed_with_its_remedy():
    class Thrice(broken.DensityTwoPercentHigh, broken.SamplerThreePercentLong, broken.InitialOutsideItsRange):
        pass

    report = check_distribution(Thrice())
    assert [failure.check for failure in report.failures] == ["initial", "density", "sampler"]
    assert "recovery" in report.skipped
    assert report == check_distribution(Thrice())
    with pytest.raises(AssertionError, match=r"1\.02 times the negative derivative") as raised:
        assert_conforms(Thrice())
    assert all(failure.remedy in str(raised.value) for failure in report.failures)


@pytest.mark.parametrize("method", ["log_survival", "log_density", "sample", "initial", "choose_settings"])
def test_a_method_that_raises_is_named(method):
    family = type("Raises", (right.Rayleigh,), {method: lambda *_, **__: 1 / 0})()
    assert f"{method} raised ZeroDivisionError" in str(check_distribution(family))


@pytest.mark.parametrize("result", [None, "text", 1.0, np.nan])
@pytest.mark.parametrize("method", ["log_survival", "log_density", "sample", "initial"])
def test_a_method_that_returns_nonsense_is_named(method, result):
    family = type("Nonsense", (right.Rayleigh,), {method: lambda *_, **__: result})()
    assert f"{method} returned {result!r}" in str(check_distribution(family))


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 0.0])
@pytest.mark.parametrize("method", ["log_survival", "log_density"])
def test_a_constant_curve_fails(method, value):
    family = type("Flat", (right.Rayleigh,), {method: lambda _, t, sigma: value + 0 * t * sigma})()
    assert not check_distribution(family).passed


def test_a_class_in_place_of_an_instance_is_explained():
    assert "Write Rayleigh()" in check_distribution(right.Rayleigh).failures[0].problem


def test_an_unknown_name_is_an_input_error():
    with pytest.raises(curekit.InputError, match="Did you mean 'weibull'"):
        check_distribution("weibul")
