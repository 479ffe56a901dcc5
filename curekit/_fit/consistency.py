"""A quick check, at the fitted values, that a model's plugins describe one distribution.

It is a last guard against a wrong number, and no substitute for the conformance check.
"""

from functools import lru_cache

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution, overrides
from curekit._contract.parameter import UNIT
from curekit._data.sample import Sample
from curekit._fit.exploring import OFF_TIMES, structure_guess, structure_is_inconsistent
from curekit._model.calls import call, fault, shaped, to_free, to_natural
from curekit._model.causes import lifetimes
from curekit._model.model import Model
from curekit._model.population import Population
from curekit._model.structure import LinkedStructure, StructureValues
from curekit._registry import registry

_DRAWS = 2000
# A right sampler strays this far from its survival function less than once in 10^12 checks.
_LARGEST_GAP = np.sqrt(np.log(2e12) / (2 * _DRAWS))
_STEP = 1e-5  # of a time, for the slope of the log-survival
_COARSE = 0.02  # of log S*: a step that leaves digits to a naive formula even at an extreme estimate
_NO_DIGITS = -1e3  # a log-survival too large to leave any for that slope
_WRITABLE = 600  # a transformed parameter whose exponential is still a float
_RELATIVE, _ABSOLUTE = 1e-3, 1e-7  # a larger difference is no rounding error
_SPOILT = 2  # the points that a kink or a far tail may spoil


def require_consistent(model: Model, point: Array, sample: Sample) -> None:
    """Raise a PluginError if the density, survival, derivatives, quantile, sampler or rescaling disagree."""
    for own, users in zip(model.lifetimes, lifetimes(model.candidate.family), strict=True):
        times = sample.typical_times(own.cause)
        # Off the observed times, which may be the very cuts at which a hazard jumps.
        t = times[np.linspace(0, times.size - 1, 9).astype(int)] * model.factor * OFF_TIMES
        _require(own.family, to_natural(own.family, point[own.own]), t, users.family, model.factor)
    if model.structure.plugin.parameters:
        _require_structure(model.candidate.structure, point[model.layout.structure])
    if not (model.structure.mixes or registry().is_built_in(model.structure.plugin)):
        _require_slope(model.population(point, []), t / model.factor)


def _require_slope(population: Population, t: Array) -> None:
    """A series that is cut off may be right at ordinary values, and lure the search to where it is not."""
    structure, log_s = population.structure, population.susceptible().log_survival(t)
    logit, *own = structure.link.logit(population.cure.free[0]), *population.cure.free[1:]
    earlier, here, later = structure.at("survival", np.outer([1 - _COARSE, 1, 1 + _COARSE], log_s), logit, *own).value
    stated = -log_s * np.exp(structure.at("slope", log_s, logit, *own).value + log_s - here)
    if (~np.isclose((earlier - later) / (2 * _COARSE), stated, rtol=0.01, atol=1e-4))[log_s < -1e-12].sum() > _SPOILT:
        raise fault(structure.plugin, "has, at the estimate, a log_slope that is not the derivative of its survival")


@lru_cache(maxsize=64)
def require_sound(structure: LinkedStructure) -> None:
    """Check a structure alone before any search, so that its fault is not blamed on the family."""
    _require_structure(structure, structure_guess(structure))


def _require_structure(structure: LinkedStructure, own: Array) -> None:
    structure = LinkedStructure(structure.plugin)  # on the logit scale, whatever the link
    plugin, logit, log_s = structure.plugin, np.array([-0.6]), -np.geomspace(0.05, 3, 9)
    start, end, *log_survival = structure.at("survival", np.append([0, -np.inf], log_s), logit, *own).value
    log_slope = structure.at("slope", log_s, logit, *own).value
    if not np.isfinite([*log_survival, *log_slope]).all():
        raise fault(plugin, "returned NaN or infinity at ordinary values")
    if not abs(start) < _RELATIVE:
        raise fault(plugin, "has a survival that does not start at 1")
    if not abs(np.exp(end) - UNIT.from_real(logit[0]) * structure.has_cure) < _RELATIVE:
        raise fault(plugin, f"has a survival that does not end at {'the cure fraction' if structure.has_cure else 0}")
    if structure_is_inconsistent(structure, own[:, None])[0]:
        raise fault(plugin, "has a log_slope that is not the derivative of its survival")
    if overrides(plugin, "inverse"):
        found = structure.family_log_survival(np.array(log_survival), StructureValues([logit, *own]))
        if _differ(structure.at("survival", found, logit, *own).value, np.array(log_survival)) or np.isnan(found).any():
            raise fault(plugin, "has an inverse that does not invert its survival")


def _require(
    family: Distribution, natural: dict[str, Array], t: Array, in_users_unit: Distribution, factor: float
) -> None:
    def evaluate(method: str, at: Array) -> Array:
        return shaped(family, method, call(family, method, at, **natural), at.shape)

    earlier, log_s, later = evaluate("log_survival", np.outer([1 - _STEP, 1, 1 + _STEP], t))
    log_f = evaluate("log_density", t)
    # With delayed entry only differences of log S count, so it may be too large to leave digits for a slope.
    slope = np.where(log_s > _NO_DIGITS, (earlier - later) / (2 * _STEP), np.nan)
    if log_s.max() > 1e-9 or _differ(slope, t * np.exp(log_f - log_s)):
        raise fault(family, "has a density that is not the negative derivative of its survival function")
    for method, value in (("density_derivatives", log_f), ("survival_derivatives", log_s)):
        if overrides(family, method) and _differ(call(family, method, t, np.log(t), **natural).value, value):
            raise fault(family, f"returns a value from {method} that its plain method does not")
    if overrides(family, "quantile"):
        level = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
        times = evaluate("quantile", level)
        usable = (times > 0) & np.isfinite(times)
        if usable.any() and _differ(-np.expm1(evaluate("log_survival", times[usable])), level[usable]):
            raise fault(family, "has a quantile function that does not invert its survival function")
    draws = call(family, "sample", np.random.default_rng(0), (_DRAWS,), **natural)
    draws = shaped(family, "sample", draws, (_DRAWS,))
    if np.abs((draws > t[:, None]).mean(axis=1) - np.exp(log_s)).max() > _LARGEST_GAP:
        raise fault(family, "has a sampler that does not follow its survival function")
    if factor != 1:
        users = call(family, "rescale", 1 / factor, **natural)
        if np.all(np.abs(to_free(family, "rescale", users)) < _WRITABLE) and _differ(
            call(in_users_unit, "log_survival", t / factor, **users), log_s
        ):
            raise fault(family, "returns parameters from rescale that are not those of the rescaled time")


def _differ(found: Array, expected: Array) -> bool:
    return int((np.abs(found - expected) > _RELATIVE * np.abs(expected) + _ABSOLUTE).sum()) > _SPOILT
