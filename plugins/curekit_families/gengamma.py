"""The generalised gamma family in Prentice's form, with q of either sign."""

import numpy as np

import curekit
from curekit_families._location_scale import Array
from curekit_families._log_f import LogFFamily
from curekit_families.gamma import Gamma
from curekit_families.lognormal import LogNormal
from curekit_families.weibull import Weibull

_W = "(LN(t) - mu)/sigma"
# LibreOffice's GAMMA.DIST fails for a vast argument, at which it is 1 anyway. Below e^−600, where EXP soon gives 0, the
# incomplete gamma function goes on as a power.
_GAMMA = f"GAMMA.DIST(EXP(MAX(MIN(q*{_W}, 12), -600))/q^2, 1/q^2, 1, TRUE)*EXP(MIN(q*{_W} + 600, 0)/q^2)"
# It fails for a shape above a million too. There the normal distribution serves, with its first correction in q.
_NORMAL = f"NORM.S.DIST({_W} + q*(MIN(ABS({_W}), 40)^2 + 2)/6, TRUE)"


class GeneralisedGamma(LogFFamily):
    name = "gengamma"
    parameters = (
        curekit.Parameter("mu", curekit.REAL),
        curekit.Parameter("sigma", curekit.POSITIVE),
        # As |q| grows the density gains a sharp edge, which a fit can press against the outermost event.
        curekit.Parameter("q", curekit.REAL, limits=(-12.0, 12.0)),
    )
    formula = f"IF(ABS(q) < 1E-3, 1 - {_NORMAL}, IF(q > 0, 1 - {_GAMMA}, {_GAMMA}))"

    def initial(self, event_times: Array) -> dict[str, float]:
        return {**super().initial(event_times), "q": 0.5}

    def nested(self) -> list[curekit.Nested]:
        return [
            curekit.Nested(Weibull(), lambda k, lam: {"mu": -np.log(lam) / k, "sigma": 1 / k, "q": 1.0}),
            curekit.Nested(LogNormal(), lambda mu, sigma: {"mu": mu, "sigma": sigma, "q": 0.0}),
            curekit.Nested(Gamma(), _from_gamma),
        ]


def _from_gamma(shape: Array, rate: Array) -> dict[str, Array]:
    q = 1 / np.sqrt(shape)
    return {"mu": np.log(shape / rate), "sigma": q, "q": q}


@curekit.hookimpl
def curekit_distributions() -> list[curekit.Distribution]:
    return [GeneralisedGamma()]
