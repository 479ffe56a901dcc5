"""Links: the scales on which covariates act on the cure fraction. A new one is an entry of `LINKS`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array
from curekit._contract.parameter import UNIT, Transform
from curekit._errors import InputError, suggest
from curekit._model.jet import log1p_exp

_STEP = 1e-3
_NEAREST = 1e-300, 1 - 1e-16  # the cure fractions nearest to 0 and 1 that have a logit


@frozen(eq=False)
class Link:
    """A map between the cure fraction and its linear predictor, eta.

    Structures take the cure fraction as its logit, which keeps the digits near both 0 and 1. So a link says how to get
    from eta to that logit and back.
    """

    name: str
    transform: Transform
    logit: Callable[[Any], Any]
    from_logit: Callable[[Any], Any]
    spreadsheet: tuple[str, str] | None = None
    """The transform and its inverse as spreadsheet formulas, with {0} for the argument."""
    ratio: str | None = None
    """What the exponential of a coefficient means."""
    proportional_ratio: str | None = None
    """What it means under a structure whose hazard is in proportion to −log(cure), if that differs."""
    exact_slopes: Callable[[Any], tuple[Any, Any]] | None = None

    def slopes(self, eta: Any) -> tuple[Any, Any]:
        """The first and second derivatives of the logit in eta."""
        if self.exact_slopes:
            return self.exact_slopes(eta)
        below, here, above = (self.logit(eta + step) for step in (-_STEP, 0.0, _STEP))
        return (above - below) / (2 * _STEP), (above - 2 * here + below) / _STEP**2

    def __reduce__(self) -> tuple[Any, ...]:
        """Links are compared by identity, so a built-in one has to stay itself when it is sent to a worker."""
        return (_built_in, (self.name,)) if self.name in (*LINKS, RIDGE.name) else (Link.of, (self.transform,))

    @classmethod
    def of(cls, transform: Transform) -> "Link":
        def logit(eta: Any) -> Array:
            return UNIT.to_real(np.clip(transform.from_real(eta), *_NEAREST))

        return cls(transform.name, transform, logit, lambda value: transform.to_real(UNIT.from_real(value)))


def _log_log(name: str, sign: int) -> Link:
    """The cure fraction is exp(−total), where total = exp(sign × eta)."""

    def logit(eta: Any) -> Array:
        total = np.exp(sign * eta)
        return -total - np.log(-np.expm1(-total))

    def slopes(eta: Any) -> tuple[Array, Array]:
        total = np.exp(sign * eta)
        pace = -total / np.expm1(-total)
        return -sign * pace, pace * (pace * np.exp(-total) - 1)

    return Link(
        name,
        Transform(lambda cure: sign * np.log(-np.log(cure)), lambda eta: np.exp(-np.exp(sign * eta)), name),
        logit,
        lambda value: sign * np.log(log1p_exp(-value)),
        ("LN(-LN({0}))", "EXP(-EXP({0}))") if sign > 0 else None,
        proportional_ratio="hazard ratio",
        exact_slopes=slopes,
    )


def _special(function: str, x: Any) -> Array:
    from scipy import special

    return getattr(special, function)(x)


LOGIT = Link("logit", UNIT, np.asarray, np.asarray, ("LN({0}/(1 - {0}))", "1/(1 + EXP(-({0})))"), "odds ratio")
LINKS = {
    "logit": LOGIT,
    "probit": Link(
        "probit",
        Transform(partial(_special, "ndtri"), partial(_special, "ndtr"), "probit"),
        lambda eta: _special("log_ndtr", eta) - _special("log_ndtr", -eta),
        lambda value: np.sign(-value) * _special("ndtri_exp", -log1p_exp(np.abs(value))),
        ("NORMSINV({0})", "NORMSDIST({0})"),
    ),
    "loglog": _log_log("loglog", 1),
}
RIDGE = _log_log("log-log", -1)
"""Without a plateau, a proportional structure's fit runs along a ridge on which −log(cure) grows as the family's
hazard shrinks. That ridge is straight on this scale, so it is the one searched when no covariates act on cure."""


def _built_in(name: str) -> Link:
    return LINKS.get(name, RIDGE)


def find_link(given: str | Transform | None) -> Link:
    """The link that has this name or is made of this transform. The default is the logit."""
    if given is None or given is UNIT:
        return LOGIT
    if not isinstance(given, Transform):
        if not isinstance(given, str) or given not in LINKS:
            raise InputError(f"There is no link '{given}'. {suggest(str(given), LINKS)}")
        return LINKS[given]
    shares = np.array([0.02, 0.3, 0.6, 0.98])
    try:
        with np.errstate(all="ignore"):
            back, (low, high) = given.from_real(given.to_real(shares)), np.sort(given.from_real(np.array([-50.0, 50])))
    except Exception as error:
        raise InputError(f"The link '{given.name}' raised {type(error).__name__}: {error}") from error
    if given.name in (*LINKS, RIDGE.name):
        raise InputError(f"A link of your own cannot be called '{given.name}', as a built-in one is. Rename it.")
    if not (np.allclose(back, shares) and 0 <= low < 0.5 < high <= 1):
        raise InputError(f"The link '{given.name}' must map (0, 1) onto the real line, and from_real must undo that.")
    return Link.of(given)
