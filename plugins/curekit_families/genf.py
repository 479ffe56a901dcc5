"""The generalised F family in Prentice's form. At p = 0 it is the generalised gamma."""

from typing import Any

import numpy as np

import curekit
from curekit_families._location_scale import Array, LogLocationScale
from curekit_families._log_f import LogF
from curekit_families.gengamma import GeneralisedGamma
from curekit_families.loglogistic import LogLogistic


class GeneralisedF(LogLocationScale):
    name = "genf"
    parameters = (
        *GeneralisedGamma.parameters,
        # As p grows the density of log T gains a sharp peak, which a fit can set on one event.
        curekit.Parameter("p", curekit.POSITIVE, limits=(None, 1000.0)),
    )

    def _law(self, q: Array, p: Array) -> LogF:
        return LogF(q, p)

    def initial(self, event_times: Array) -> dict[str, float]:
        return {**super().initial(event_times), "q": 0.5, "p": 0.5}

    def nested(self) -> list[curekit.Nested]:
        return [
            curekit.Nested(GeneralisedGamma(), lambda mu, sigma, q: {"mu": mu, "sigma": sigma, "q": q, "p": 0.0}),
            curekit.Nested(LogLogistic(), _from_loglogistic),
        ]


def _from_loglogistic(k: Array, lam: Array) -> dict[str, Any]:
    return {"mu": -np.log(lam) / k, "sigma": np.sqrt(2) / k, "q": 0.0, "p": 1.0}


@curekit.hookimpl
def curekit_distributions() -> list[curekit.Distribution]:
    return [GeneralisedF()]
