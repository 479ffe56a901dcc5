"""Families that are each broken in one way, with the checks that must fail."""

import math
import threading

import numpy as np

import curekit
from curekit import POSITIVE, Parameter, Transform
from curekit_families.piecewise import Piecewise
from curekit_families.weibull import Weibull
from tests.plugin_tools.right import Careless, PlainGompertz, ScaleWeibull, Step, positive

BROKEN = {}


def fails(*checks):
    def register(family):
        BROKEN[family.__name__] = (family, set(checks))
        return family

    return register


class Remapped(ScaleWeibull):
    """Survival low + (high − low)·S, with the density that goes with it."""

    low, high = 0.0, 1.0

    def log_survival(self, t, k, scale):
        return np.log(self.low + (self.high - self.low) * np.exp(super().log_survival(t, k, scale)))

    def log_density(self, t, k, scale):
        return np.log(self.high - self.low) + super().log_density(t, k, scale)

    def sample(self, rng, size, k, scale):
        u = rng.random(size)
        return np.where(u < self.low, np.inf, np.where(u > self.high, 0, super().sample(rng, size, k, scale)))


@fails("starts-at-one")
class DeadOnArrival(Remapped):
    high = 0.99


@fails("sampler")
class DefectiveWithoutInfiniteDraws(PlainGompertz):
    """It starts where it is proper, so the fault shows only at a negative shape."""

    def sample(self, rng, size, rate, shape):
        return np.log(np.abs(1 + rng.standard_exponential(size) * shape / rate)) / shape


@fails("falls")
class RisesFarOut(ScaleWeibull):
    def log_survival(self, t, k, scale):
        log_s = super().log_survival(t, k, scale)
        return np.where((log_s < -200) & (log_s > -2000), -9.0, log_s)


@fails("density")
class DensityTwoPercentHigh(ScaleWeibull):
    def log_density(self, t, k, scale):
        return super().log_density(t, k, scale) + np.log(1.02)


@fails("density")
class DensityRightOnlyAtShapeOne(ScaleWeibull):
    def log_density(self, t, k, scale):
        return super().log_density(t, k, scale) - np.log(k)


@fails("density")
class DensityWrongInTheLateTail(ScaleWeibull):
    def log_density(self, t, k, scale):
        return super().log_density(t, k, scale) + 0.05 * ((t / scale) ** k > 25)


@fails("density")
class DensityWrongInTheEarlyTail(ScaleWeibull):
    def log_density(self, t, k, scale):
        return super().log_density(t, k, scale) + 0.05 * ((t / scale) ** k < 1e-4)


@fails("density", "sampler")
class SurvivalJumps(ScaleWeibull):
    def log_survival(self, t, k, scale):
        return super().log_survival(t, k, scale) - 0.2 * (t > scale)

    def log_density(self, t, k, scale):
        return super().log_density(t, k, scale) - 0.2 * (t > scale)


@fails("tails")
class SurvivalNanLate(ScaleWeibull):
    def log_survival(self, t, k, scale):
        return np.where(t > 1e5 * scale, np.nan, super().log_survival(t, k, scale))


@fails("tails")
class DensityNanEarly(ScaleWeibull):
    def log_density(self, t, k, scale):
        return np.where(t < 1e-7, np.nan, super().log_density(t, k, scale))


@fails("sampler")
class SamplerThreePercentLong(ScaleWeibull):
    def sample(self, rng, size, k, scale):
        return 1.03 * super().sample(rng, size, k, scale)


@fails("sampler")
class SamplerCutsTheTail(ScaleWeibull):
    def sample(self, rng, size, k, scale):
        return scale * np.minimum(rng.standard_exponential(size), 5.5) ** (1 / k)


@fails("sampler")
class SamplerRepeatsItsRows(ScaleWeibull):
    def sample(self, rng, size, k, scale):
        draws = rng.standard_exponential(size)
        draws[1::2] = draws[:-1:2]
        return scale * draws ** (1 / k)


@fails("generator")
class SamplerUsesTheGlobalGenerator(ScaleWeibull):
    def sample(self, rng, size, k, scale):
        return scale * np.random.weibull(k, size)  # noqa: NPY002


@fails("generator")
class SamplerSeedsTheGlobalGenerator(SamplerUsesTheGlobalGenerator):
    def sample(self, rng, size, k, scale):
        np.random.seed(rng.integers(2**32))  # noqa: NPY002
        return super().sample(rng, size, k, scale)


@fails("generator")
class SamplerHasItsOwnGenerator(ScaleWeibull):
    def sample(self, rng, size, k, scale):
        return super().sample(np.random.default_rng(), size, k, scale)


@fails("generator", "sampler")
class SamplerHasItsOwnSeed(ScaleWeibull):
    def sample(self, rng, size, k, scale):
        return super().sample(np.random.default_rng(0), size, k, scale)


@fails("broadcasting")
class SamplerTakesTheFirstParameter(ScaleWeibull):
    def sample(self, rng, size, k, scale):
        return super().sample(rng, size, k, np.ravel(scale)[0])


@fails("broadcasting")
class DensityUsesMath(ScaleWeibull):
    def log_density(self, t, k, scale):
        return math.log(k) + np.log((t / scale) ** k / t) - (t / scale) ** k


@fails("broadcasting")
class SurvivalAveragesAParameter(ScaleWeibull):
    def log_survival(self, t, k, scale):
        return super().log_survival(t, np.mean(k), scale)


@fails("inputs-unchanged")
class ChangesTheTimes(ScaleWeibull):
    def log_survival(self, t, k, scale):
        t /= scale
        return -(t**k)


@fails("inputs-unchanged")
class ChangesAParameter(ScaleWeibull):
    def sample(self, rng, size, k, scale):
        k **= -1
        return scale * rng.standard_exponential(size) ** k


@fails("inputs-unchanged")
class SortsTheEventTimes(ScaleWeibull):
    def initial(self, event_times):
        event_times.sort()
        return super().initial(event_times)


@fails("transforms")
class TransformDoesNotReturn(ScaleWeibull):
    parameters = (Parameter("k", Transform(np.log1p, np.exp)), *positive("scale"))


@fails("transforms")
class LimitsReversed(ScaleWeibull):
    parameters = (Parameter("k", POSITIVE, limits=(3, 2)), *positive("scale"))


@fails("initial")
class InitialOutsideItsRange(ScaleWeibull):
    def initial(self, event_times):
        return {"k": 1.0, "scale": np.mean(np.log(event_times))}


@fails("initial")
class InitialForgetsAParameter(ScaleWeibull):
    def initial(self, event_times):
        return {"k": 1.0}


@fails("settings")
class SettingsAreNotJson(Step):
    @property
    def settings(self):
        return {"change": np.array(self.change)}


@fails("settings")
class SettingsDoNotRebuild(Step):
    @property
    def settings(self):
        return {"change": self.change and round(self.change, 1) + 0.05}


@fails("pickling")
class HoldsALock(ScaleWeibull):
    def __init__(self):
        self.lock = threading.Lock()


@fails("derivatives")
class DerivativeInTheNaturalParameter(Weibull):
    def survival_derivatives(self, t, log_t, k, lam):
        right = super().survival_derivatives(t, log_t, k, lam)
        return curekit.Derivatives(right.value, {**right.first, "k": right.first["k"] / k}, right.second)


@fails("derivatives")
class SecondDerivativeOnePercentHigh(Weibull):
    def density_derivatives(self, t, log_t, k, lam):
        right = super().density_derivatives(t, log_t, k, lam)
        second = {**right.second, ("k", "k"): 1.01 * right.second["k", "k"]}
        return curekit.Derivatives(right.value, right.first, second)


@fails("derivatives")
class MixedDerivativeLeftOut(Weibull):
    def survival_derivatives(self, t, log_t, k, lam):
        right = super().survival_derivatives(t, log_t, k, lam)
        second = {pair: value for pair, value in right.second.items() if pair != ("k", "lam")}
        return curekit.Derivatives(right.value, right.first, second)


@fails("derivatives")
class DerivativesDropAConstant(Weibull):
    def density_derivatives(self, t, log_t, k, lam):
        right = super().density_derivatives(t, log_t, k, lam)
        return curekit.Derivatives(right.value + log_t, right.first, right.second)


@fails("quantile")
class QuantileOfSurvival(Weibull):
    def quantile(self, probability, k, lam):
        return super().quantile(1 - probability, k, lam)


@fails("rescale")
class RescaleForgetsTheShape(Weibull):
    def rescale(self, factor, k, lam):
        return {"k": k, "lam": lam / factor}


@fails("rescale")
class RescaleForgetsTheSettings(Piecewise):
    def rescale_settings(self, factor):
        return {}


@fails("nested")
class EmbedsARateAsAScale(ScaleWeibull):
    def nested(self):
        return [curekit.Nested("exponential", lambda rate: {"k": 1.0, "scale": rate})]


@fails("nested")
class NestsAnUnknownFamily(ScaleWeibull):
    def nested(self):
        return [curekit.Nested("exponentail", lambda rate: {"k": 1.0, "scale": 1 / rate})]


@fails("identified")
class TwoScales(Careless):
    name = "two-scales"
    parameters = positive("a", "b")

    def rate(self, a, b):
        return a + b

    def log_survival(self, t, a, b):
        return -self.rate(a, b) * t

    def log_density(self, t, a, b):
        return np.log(self.rate(a, b)) + self.log_survival(t, a, b)

    def sample(self, rng, size, a, b):
        return rng.standard_exponential(size) / self.rate(a, b)


@fails("identified")
class UnusedParameter(TwoScales):
    def rate(self, a, b):
        return a


@fails("recovery")
class GuessesWhereNothingCanHappen(ScaleWeibull):
    """Its guess gives every event a density of 0, so there is no slope to follow."""

    def initial(self, event_times):
        ordered = (np.diff(event_times) >= 0).all()  # as a fit passes them
        return {"k": 1e60, "scale": 1e-60} if ordered else super().initial(event_times)


@fails("form")
class CallsAParameterCure(ScaleWeibull):
    parameters = positive("k", "cure")
