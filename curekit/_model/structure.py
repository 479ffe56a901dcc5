"""The ways in which a cure fraction and a family make a population.

Arguments called `log_s` and `log_f` are the family's; results are the population's. `cure` is the cure
fraction on the scale of the structure's `link`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array
from curekit._contract.parameter import UNIT, Transform
from curekit._errors import InputError, suggest
from curekit._model.jet import Composition, Jet, exp, expm1, log, log1m_exp_plus, log1p_exp_plus, log_expit, plus


class Structure(ABC):
    name: ClassVar[str]
    has_cure: ClassVar[bool] = True
    mixes: ClassVar[bool] = True
    """Whether each subject is either cured or has a lifetime drawn from the family."""

    @property
    def link(self) -> Transform:
        return UNIT

    @abstractmethod
    def log_survival(self, log_s: Jet, cure: Jet) -> Jet: ...

    @abstractmethod
    def log_density(self, log_f: Jet, log_s: Callable[[], Jet], cure: Jet) -> Jet | Composition:
        """`log_s` is called only if it is needed."""

    @abstractmethod
    def log_interval(self, log_s_opening: Jet, log_s_closing: Jet, cure: Jet) -> Composition:
        """The log of the probability of an event within an interval."""

    @abstractmethod
    def family_log_survival(self, log_survival: Array, cure: Array) -> Array:
        """The inverse of `log_survival`. It is −∞ at and below the cure fraction."""

    def censored_term(self, log_s: Jet, cure: Jet) -> Jet | Composition:
        """`log_survival`, in whichever form is quickest to sum."""
        return self.log_survival(log_s, cure)

    def log_cure(self, cure: Array) -> Array:
        return self.log_survival(Jet(-np.inf), Jet(cure)).value


def _log_mass(log_s_opening: Jet, log_s_closing: Jet) -> Composition:
    return log1m_exp_plus(log_s_closing - log_s_opening, log_s_opening)


@frozen
class Mixture(Structure):
    """S = cure + (1 − cure)·S*."""

    name = "mixture"

    def log_survival(self, log_s: Jet, cure: Jet) -> Jet:
        return self.censored_term(log_s, cure).expand()

    def censored_term(self, log_s: Jet, cure: Jet) -> Composition:
        return log1p_exp_plus(log_s - cure, log_expit(cure, 1))

    def log_density(self, log_f: Jet, log_s: Callable[[], Jet], cure: Jet) -> Composition:
        return plus(log_f, log_expit(cure, -1))

    def log_interval(self, log_s_opening: Jet, log_s_closing: Jet, cure: Jet) -> Composition:
        return log1m_exp_plus(log_s_closing - log_s_opening, log_s_opening + log_expit(cure, -1))

    def family_log_survival(self, log_survival: Array, cure: Array) -> Array:
        cured = np.minimum(self.log_cure(cure) - log_survival, 0)
        return np.minimum(log_survival + np.log(-np.expm1(cured)) + np.logaddexp(0, cure), 0)


def _to_log_log(share: Any) -> Array:
    return -np.log(-np.log(share))


def _from_log_log(free: Any) -> Array:
    return np.exp(-np.exp(-free))


_LOG_LOG = Transform(_to_log_log, _from_log_log, "in (0, 1)")


@frozen
class NonMixture(Structure):
    """S = cure^(1 − S*).

    Without a plateau the fit runs along a ridge on which −log(cure) grows as the family's hazard shrinks.
    That ridge is straight in log(−log cure), so that is the link unless covariates need the logit.
    """

    name = "nonmixture"
    mixes = False
    logit: bool = True

    @property
    def link(self) -> Transform:
        return UNIT if self.logit else _LOG_LOG

    def _total_hazard(self, cure: Jet) -> Jet:
        return -log_expit(cure, 1) if self.logit else exp(-cure)

    def log_survival(self, log_s: Jet, cure: Jet) -> Jet:
        return self._total_hazard(cure) * expm1(log_s)

    def log_density(self, log_f: Jet, log_s: Callable[[], Jet], cure: Jet) -> Jet:
        total = self._total_hazard(cure)
        return log(total) + log_f + total * expm1(log_s())

    def log_interval(self, log_s_opening: Jet, log_s_closing: Jet, cure: Jet) -> Composition:
        within = self._total_hazard(cure) * exp(_log_mass(log_s_opening, log_s_closing).expand())
        return log1m_exp_plus(-within, self.log_survival(log_s_opening, cure))

    def family_log_survival(self, log_survival: Array, cure: Array) -> Array:
        return np.log1p(np.maximum(log_survival / self._total_hazard(Jet(cure)).value, -1))


@frozen
class NoCure(Structure):
    """S = S*."""

    name = "nocure"
    has_cure = False

    def log_survival(self, log_s: Jet, cure: Jet) -> Jet:
        return log_s

    def log_density(self, log_f: Jet, log_s: Callable[[], Jet], cure: Jet) -> Jet:
        return log_f

    def log_interval(self, log_s_opening: Jet, log_s_closing: Jet, cure: Jet) -> Composition:
        return _log_mass(log_s_opening, log_s_closing)

    def family_log_survival(self, log_survival: Array, cure: Array) -> Array:
        return log_survival


def make_structure(name: str, *, covariates: bool = True) -> Structure:
    """The structure of that name. `covariates` says whether any act on the cure fraction."""
    structures = {item.name: item for item in (Mixture(), NonMixture(logit=covariates), NoCure())}
    if name not in structures:
        raise InputError(f"No cure structure is called '{name}'. {suggest(name, structures)}")
    return structures[name]
