"""The log-normal family: log T is normal with mean mu and standard deviation sigma."""

import numpy as np
import scipy

import curekit
from curekit_families._location_scale import Array, Curve, LogLocationScale, density_chain_rule

_LOG_PEAK = -0.5 * np.log(2 * np.pi)
# Beyond this, hazard − w loses half its digits, and the slope of the hazard is 1 to as many.
_FAR_TAIL = 1e4


class _Normal:
    def log_density(self, w: Array) -> Array:
        return _LOG_PEAK - 0.5 * w * w

    def log_survival(self, w: Array) -> Array:
        return scipy.special.log_ndtr(-w)

    def survival_curve(self, w: Array) -> Curve:
        hazard = np.sqrt(2 / np.pi) / scipy.special.erfcx(w * np.sqrt(0.5))
        return Curve(self.log_survival(w), -hazard, np.where(w > _FAR_TAIL, -1.0, hazard * (w - hazard)))

    def quantile(self, probability: Array) -> Array:
        return scipy.special.ndtri(probability)

    def sample(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return rng.standard_normal(size)


class LogNormal(LogLocationScale):
    name = "lognormal"
    parameters = (curekit.Parameter("mu", curekit.REAL), curekit.Parameter("sigma", curekit.POSITIVE))
    formula = "NORM.S.DIST((mu - LN(t))/sigma, TRUE)"

    def _law(self) -> _Normal:
        return _Normal()

    def density_derivatives(self, t: Array, log_t: Array, mu: Array, sigma: Array) -> curekit.Derivatives:
        w = (log_t - mu) / sigma
        return density_chain_rule(Curve(self._law().log_density(w), -w, np.full(np.shape(w), -1.0)), w, log_t, sigma)


@curekit.hookimpl
def curekit_distributions() -> list[curekit.Distribution]:
    return [LogNormal()]
