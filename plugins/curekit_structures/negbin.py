"""The negative binomial cure model: S = (1 + (cure^−η − 1)·F*)^(−1/η), with the dispersion η ≥ −1.

It is the mixture at η = −1 and the non-mixture at 0. With θ = −log(cure) and x = η·θ, everything follows from

    L = log(S* + F*·e^x),    log S = −θ·L/x,    log(dS/dS*) = log S + log θ + log((e^x − 1)/x) − L.

L is the cumulant generating function of a coin that shows heads with chance F*, which gives its series at x = 0.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import curekit
from curekit_structures._total_hazard import log_of, total_hazard

Array = NDArray[Any]

_SERIES = 1e-3  # nearer to x = 0, the quotients of the derivatives lose more digits than their series
_LARGE = 600.0  # e^x is still a float
_TINY = 1e-150  # stands for x = 0, where each quotient has a limit


class _Partials(NamedTuple):
    """A function of s = log S* and x, with its derivatives."""

    value: Any
    s: Any
    x: Any
    ss: Any
    sx: Any
    xx: Any


class NegativeBinomial(curekit.Structure):
    name = "negbin"
    # Towards infinity the density gets a vertical edge.
    parameters = (curekit.Parameter("dispersion", curekit.Transform.between(-1, np.inf), limits=(None, 100)),)
    formula = (
        "IF(ABS(cure^(-dispersion) - 1) < 1E-8, cure^(1 - S0), (1 + (1 - S0)*(cure^(-dispersion) - 1))^(-1/dispersion))"
    )

    def log_survival(self, log_s: Array, cure: Array, dispersion: Array) -> Array:
        return _terms(log_s, curekit.UNIT.to_real(cure), dispersion, 0, slope=False).value

    def log_slope(self, log_s: Array, cure: Array, dispersion: Array) -> Array:
        return _terms(log_s, curekit.UNIT.to_real(cure), dispersion, 0, slope=True).value

    def survival_derivatives(self, log_s: Array, logit: Array, order: int, dispersion: Array) -> curekit.Derivatives:
        return _terms(log_s, logit, dispersion, order, slope=False)

    def slope_derivatives(self, log_s: Array, logit: Array, order: int, dispersion: Array) -> curekit.Derivatives:
        return _terms(log_s, logit, dispersion, order, slope=True)

    def inverse(self, log_survival: Array, logit: Array, dispersion: Array) -> Array:
        """F* = (e^L − 1)/(e^x − 1), where L is the same share of x as log S is of log(cure)."""
        total = total_hazard(logit)[0]
        share, x = np.minimum(-log_survival / total, 1), _nonzero(dispersion * total)
        failed = share * np.exp(_log_exprel(share * x) - _log_exprel(x))
        log_s = np.log1p(-share) + _log_exprel((share - 1) * x) - _log_exprel(-x)
        return np.where(failed < 0.5, np.log1p(-np.minimum(failed, 0.5)), log_s)

    def nested(self) -> list[curekit.Nested]:
        return [
            curekit.Nested("mixture", lambda: {"dispersion": -1.0}),
            curekit.Nested("nonmixture", lambda: {"dispersion": 0.0}),
        ]


def _terms(log_s: Array, logit: Array, dispersion: Array, order: int, *, slope: bool) -> curekit.Derivatives:
    total = total_hazard(logit)
    x, failed = _nonzero(dispersion * total[0]), -np.expm1(log_s)
    cumulant, log_ratio = _cumulant(log_s, failed, x), _log_exprel(x)
    value = cumulant * (-total[0] / x)
    if slope:
        value = value + (np.log(total[0]) + log_ratio) - cumulant
    if not order:
        return curekit.Derivatives(value, {})

    heads, tails = np.exp(np.log(failed) + x - cumulant), np.exp(log_s - cumulant)
    variance, (rise, bend) = heads * tails, _log_exprel_derivatives(x)
    by_s = -np.exp(log_s - cumulant + log_ratio)
    by_x, by_xx = _quotient_derivatives(cumulant / x, failed, heads, variance, x)
    quotient = _Partials(cumulant / x, by_s, by_x, by_s * (1 - x * by_s), by_s * (rise - heads), by_xx)
    # All but the factor θ's own derivatives, as a function of s and x.
    f = _Partials(*(-total[0] * each for each in quotient))
    if slope:
        rest = (0.0, -x * by_s, rise - heads, -x * quotient.ss, -(by_s + x * quotient.sx), bend - variance)
        f = _Partials(*map(np.add, f, rest))
    _, log_first, log_second = log_of(*total) if slope else (0.0, 0.0, 0.0)
    # Of x, in the logit (c) and in log(1 + η) (d).
    x_c, x_cc = dispersion * total[1], dispersion * total[2]
    x_d, x_cd = (1 + dispersion) * total[0], (1 + dispersion) * total[1]
    return curekit.Derivatives(
        value,
        {"log_s": f.s, "cure": f.x * x_c - total[1] * quotient.value + log_first, "dispersion": f.x * x_d},
        {
            ("log_s", "log_s"): f.ss,
            ("log_s", "cure"): f.sx * x_c - total[1] * by_s,
            ("log_s", "dispersion"): f.sx * x_d,
            ("cure", "cure"): (f.xx * x_c - 2 * total[1] * by_x) * x_c
            + f.x * x_cc
            - total[2] * quotient.value
            + log_second,
            ("cure", "dispersion"): (f.xx * x_c - total[1] * by_x) * x_d + f.x * x_cd,
            ("dispersion", "dispersion"): (f.xx * x_d + f.x) * x_d,
        },
    )


def _nonzero(x: Array) -> Array:
    return np.where(np.abs(x) < _TINY, _TINY, x)


def _cumulant(log_s: Array, failed: Array, x: Array) -> Array:
    excess = np.expm1(np.minimum(x, _LARGE)) * failed
    plain = (excess > -0.5) & (x < _LARGE)
    return (
        np.log1p(excess) if plain.all() else np.where(plain, np.log1p(excess), np.logaddexp(log_s, np.log(failed) + x))
    )


def _quotient_derivatives(
    quotient: Array, failed: Array, heads: Array, variance: Array, x: Array
) -> tuple[Array, Array]:
    """The first two of L/x in x."""
    first = (heads - quotient) / x
    second, near = (variance - 2 * first) / x, np.abs(x) < _SERIES
    if not near.any():
        return first, second
    k2 = failed * (1 - failed)
    k3, k4 = k2 * (1 - 2 * failed), k2 * (1 - 6 * k2)
    return np.where(near, k2 / 2 + x * (k3 / 3 + x * k4 / 8), first), np.where(near, k3 / 3 + x * k4 / 4, second)


def _log_exprel(x: Array) -> Array:
    """log((e^x − 1)/x)."""
    size = np.maximum(np.abs(x), _TINY)
    return np.maximum(x, 0) + np.log(-np.expm1(-size) / size)


def _log_exprel_derivatives(x: Array) -> tuple[Array, Array]:
    near, half = np.abs(x) < _SERIES, 0.5 / np.tanh(x / 2)
    return np.where(near, 0.5 + x / 12, 0.5 + half - 1 / x), np.where(
        near, 1 / 12, x**-2.0 - (0.5 / np.sinh(x / 2)) ** 2
    )


@curekit.hookimpl
def curekit_structures() -> list[curekit.Structure]:
    return [NegativeBinomial()]
