"""The generalised F family in Prentice's form. At p = 0 it is the generalised gamma."""

from typing import Any

import numpy as np

import curekit
from curekit_families._location_scale import Array
from curekit_families._log_f import LogFFamily
from curekit_families.gengamma import GeneralisedGamma
from curekit_families.loglogistic import LogLogistic

_DELTA = "SQRT(q^2 + 2*p)"
_S1, _S2 = (f"2/({_DELTA}*({_DELTA} {sign} q))" for sign in "+-")
_LOGIT = f"({_DELTA}*(LN(t) - mu)/sigma + LN(({_DELTA} - q)/({_DELTA} + q)))"


def _tail(a: str, b: str) -> str:
    """The smaller tail keeps its digits. Below e^−600, where a spreadsheet's EXP soon fails, it is a power."""
    return f"BETA.DIST(1/(1 + EXP(MIN(ABS{_LOGIT}, 600))), {a}, {b}, TRUE)*EXP(MIN(600 - ABS{_LOGIT}, 0)*{a})"


class GeneralisedF(LogFFamily):
    name = "genf"
    parameters = (
        *GeneralisedGamma.parameters,
        # As p grows the density of log T gains a sharp peak, which a fit can set on one event.
        curekit.Parameter("p", curekit.POSITIVE, limits=(None, 1000.0)),
    )
    formula = f"IF(p < 1E-7, {GeneralisedGamma.formula}, IF({_LOGIT} > 0, {_tail(_S2, _S1)}, 1 - {_tail(_S1, _S2)}))"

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
