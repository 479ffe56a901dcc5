from itertools import product

import numpy as np
import pytest

from curekit import Distribution
from curekit.testing import check_distribution
from curekit_families.genf import GeneralisedF
from curekit_families.gompertz import Gompertz
from curekit_families.piecewise import Piecewise
from curekit_families.spline2 import Spline2
from curekit_families.weibull import Weibull
from tests.internals.engine import cannot_stretch, depends_on_unit
from tests.plugin_tools import right
from tests.samples import fit_of, make_sample, weibull_sample

SAMPLE = weibull_sample(120)
UNITS = [1.0, 365.25, 3e7]


class PowerLindley(right.Lindley):
    name = "power-lindley"
    parameters = right.positive("alpha", "theta")

    def log_survival(self, t, alpha, theta):
        return np.log1p(theta * t**alpha / (1 + theta)) - theta * t**alpha

    def log_density(self, t, alpha, theta):
        return np.log(alpha * theta**2 / (1 + theta) * (1 + t**alpha) * t ** (alpha - 1)) - theta * t**alpha

    def sample(self, rng, size, alpha, theta):
        return super().sample(rng, size, theta) ** (1 / alpha)


class ScaledLindley(right.Lindley):
    name = "scaled-lindley"
    parameters = right.positive("theta", "scale")

    def log_survival(self, t, theta, scale):
        return super().log_survival(t / scale, theta)

    def log_density(self, t, theta, scale):
        return super().log_density(t / scale, theta) - np.log(scale)

    def sample(self, rng, size, theta, scale):
        return scale * super().sample(rng, size, theta)


class LogStep(right.Step):
    """Its setting is the log of a time."""

    def __init__(self, log_change):
        super().__init__(np.exp(log_change))

    @property
    def settings(self):
        return {"log_change": float(np.log(self.change))}


def silent(family, *members):
    """The family's class without some of its optional members."""
    return type("Silent", (family,), {member: getattr(Distribution, member) for member in ("rescale", *members)})


def fitted(family, unit):
    sample = make_sample(SAMPLE.time * unit, SAMPLE.event)
    return fit_of(sample, family), sample


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("family", [right.Lindley(), PowerLindley()], ids=lambda family: family.name)
def test_a_family_without_a_scale_is_found_in_every_unit(family, unit):
    assert depends_on_unit(*fitted(family, unit))


def test_such_a_fit_does_change_with_the_unit():
    years, days = (fitted(right.Lindley(), unit)[0].loglik + SAMPLE.events * np.log(unit) for unit in UNITS[:2])
    assert abs(years - days) > 1


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(
    "family",
    [right.RateWeibull(), right.TwoExponentials(), right.Step(), ScaledLindley(), silent(Gompertz)()],
    ids=lambda family: family.name,
)
def test_a_closed_family_that_does_not_say_so_raises_no_alarm(family, unit):
    assert not depends_on_unit(*fitted(family, unit))


@pytest.mark.parametrize(
    "family",
    [
        *(family for family in right.MINIMAL + right.UNUSUAL if family.name not in ("lindley", "step")),
        right.Step(1),
        LogStep(-0.3),
        silent(GeneralisedF)(),
        silent(Piecewise)([0.5, 2]),
        silent(Piecewise, "rescale_settings")([0.5, 2]),
        silent(Spline2, "rescale_settings")([1, 2], [0.1, 5]),
    ],
    ids=lambda family: family.name,
)
def test_no_alarm_at_ordinary_or_extreme_values(family):
    points = np.array(list(product([-25.0, -2.0, 0.0, 1.3, 9.0], repeat=len(family.parameters))))
    for free in np.random.default_rng(0).permutation(points)[:6]:
        assert not cannot_stretch(family, free), free


def test_a_family_that_rescales_is_not_evaluated(monkeypatch):
    fit, sample = fitted(Weibull(), 1.0)
    calls = []
    monkeypatch.setattr(Weibull, "log_survival", lambda *_, **__: calls.append(1))
    assert not depends_on_unit(fit, sample)
    assert not calls


def test_a_family_that_raises_gets_no_verdict():
    family = type("Raises", (right.Lindley,), {"log_survival": lambda *_, **__: 1 / 0})()
    assert not cannot_stretch(family, np.zeros(1))


def test_the_conformance_check_notes_it_and_passes():
    report = check_distribution(PowerLindley())
    assert report.passed
    assert "Note: The family has no scale parameter, so its fit depends on the unit of time" in str(report)
