"""The checks of a cure structure."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from itertools import product
from typing import Any, ClassVar

import numpy as np

from curekit import _defaults
from curekit._contract.arrays import Array, Flags
from curekit._contract.parameter import UNIT
from curekit._contract.structure import Structure
from curekit._data.sample import make_sample
from curekit._fit.exploring import free_limits, structure_guess
from curekit._fit.nesting import embedded_structure, inner_structures
from curekit._model.calls import call, to_free, to_natural
from curekit._model.candidate import Candidate
from curekit._model.population import Population
from curekit._model.structure import LinkedStructure
from curekit._plugin_tools.conformance import shared
from curekit._plugin_tools.conformance.cases import LEVELS, Broken, Case, Tested, invoke, moves, numbers
from curekit._plugin_tools.conformance.checks import Report, check, run_checks
from curekit._plugin_tools.conformance.recovery import miss_of
from curekit._registry import registry

_CURES = (0.31, 0.04, 0.83)
_BODY = -LEVELS[(LEVELS > 1e-3) & (LEVELS < 8)]  # values of log S* at which even a naive formula has its digits
_STEP, _SUBJECTS = 1e-4, 400


def check_structure(structure: Structure | str) -> Report:
    """Run every conformance check on a cure structure, given as an instance or a registered name."""
    return run_checks(structure, Structure, CHECKS, _tested)


class StructureCase(Case):
    """A structure at one value of its parameters, of which the first is the cure fraction."""

    variable = "log_s"
    plain_methods: ClassVar = {"survival_derivatives": "log_survival", "slope_derivatives": "log_slope"}
    optional_methods = ("inverse",)
    body = _BODY

    @cached_property
    def parameters(self) -> dict[str, Array]:
        return {"cure": np.array(UNIT.from_real(self.free[0])), **to_natural(self.plugin, self.free[1:])}

    def arguments(self, method: str, x: Array, parameters: Mapping[str, Any]) -> tuple[list[Any], Mapping[str, Any]]:
        own = dict(parameters)
        cure = own.pop("cure")
        if method in self.plain_methods.values():
            return [x, cure], own
        return [x, np.array(UNIT.to_real(cure)), *([2] if method in self.plain_methods else [])], own

    def at(self, method: str, x: Array, parameters: Mapping[str, Any] | None = None) -> Array:
        """A structure may return a constant, or any array that broadcasts."""
        result = self.call(method, x, parameters)
        with suppress(ValueError):
            result = np.broadcast_to(result, x.shape)
        return numbers(method, result, x.shape)


def _case(structure: Structure, logit: Array | float, own: Array) -> Case:
    return StructureCase(structure, np.append(logit, own), np.ones(own.size + 1))


def _tested(structure: Structure) -> Tested:
    guess, (lower, upper) = structure_guess(LinkedStructure(structure)), free_limits(structure)
    points = [guess, *(np.clip(guess + move, lower, upper) for move in moves(guess.size))] if guess.size else [guess]
    return Tested(structure, [tuple(_case(structure, UNIT.to_real(cure), own) for own in points for cure in _CURES)])


def _require(holds: Flags, log_s: Array, problem: str) -> None:
    if not holds.all():
        raise Broken(f"{problem} at log_s={log_s[~holds][0]:.4g}")


def _close(found: Any, expected: Any) -> Flags:
    return np.isclose(found, expected, rtol=1e-4, atol=1e-6)


@check("Return log S, which is 0 where log_s is 0.", each_case=True)
def starts_at_one(case: Case) -> None:
    _require(_close(case.at("log_survival", np.zeros(1)), 0), np.zeros(1), "the survival is not 1")


@check(
    "Write S in the cure fraction itself, and allow for a log_s of -inf. With no cure, set has_cure = False.",
    each_case=True,
)
def ends_at_cure(case: Case) -> None:
    end = np.array([-np.inf])
    found, cure = case.survival(end), case.parameters["cure"] * case.plugin.has_cure
    _require(_close(found, cure), end, f"the survival is {found[0]:.4g} and not {cure:.2g}")


@check("Look for a wrong sign, or narrow the range of a parameter.", each_case=True)
def falls(case: Case) -> None:
    _require(~(np.diff(case.at("log_survival", -LEVELS)) > 1e-12), -LEVELS[1:], "the survival rises")


@check("Differentiate S in S*, and not in log S* or in F*; then take the log.", each_case=True)
def slope(case: Case) -> None:
    up, down = (case.at("log_survival", _BODY * (1 + sign * _STEP)) for sign in (1, -1))
    stated = _BODY * np.exp(case.at("log_slope", _BODY) + _BODY - case.at("log_survival", _BODY))
    _require(_close((up - down) / (2 * _STEP), stated), _BODY, "log_slope is not the log of dS/dS*")


@check("Work in logs (np.log1p, np.expm1, np.logaddexp), and return -inf where a value is 0.")
def tails(tested: Tested) -> None:
    log_s = -np.geomspace(1e-12, 1e5, 35)
    for case, method, cure in product(tested.cases, ("log_survival", "log_slope"), (1e-6, 0.3, 0.999)):
        case = _case(case.plugin, UNIT.to_real(cure), case.free[1:])
        _require(case.at(method, log_s) < np.inf, log_s, f"with {case}, {method} is NaN or infinite")


@check(
    "Differentiate in log_s, the logit of the cure fraction and the transformed parameters, and give every pair that "
    "is not zero. What is left out of `first` is differentiated for you.",
    *StructureCase.plain_methods,
    each_case=True,
)
def derivatives(case: Case) -> None:
    for method, plain in case.plain_methods.items():
        shared.require_derivatives(case, method, ["log_s", *case.parameters])
        (_, logit, _), own = case.arguments(method, _BODY, case.parameters)
        value = invoke(case.plugin, method, _BODY, logit, 0, **own).value
        _require(_close(value, case.at(plain, _BODY)), _BODY, f"{method} of order 0 and {plain} differ")


@check("Return log S*, or -inf at and below the cure fraction, or delete the method.", "inverse", each_case=True)
def inverse(case: Case) -> None:
    levels = case.at("log_survival", _BODY)
    below = np.log(case.parameters["cure"]) - 1 if case.plugin.has_cure else -np.inf
    found = case.at("inverse", np.append(levels, below))
    _require(_close(case.at("log_survival", found[:-1]), levels), _BODY, "inverse is wrong")
    if found[-1] != -np.inf:
        raise Broken(f"below the cure fraction, inverse gives {found[-1]:.4g} and not -inf")


@check("Have embed take the smaller structure's parameters and return this one's.", "nested")
def nested(tested: Tested) -> None:
    outer = LinkedStructure(tested.plugin)
    for inner, embed in inner_structures(outer):
        for case in _tested(inner.plugin).cases:
            natural = embedded_structure([embed], outer, to_natural(inner.plugin, case.free[1:]))
            free = np.clip(np.array(to_free(outer.plugin, "a nested embed", natural), dtype=float), -20, 20)
            # Just off the special value, at which a formula may be 0/0.
            near = _case(outer.plugin, case.free[0] if inner.has_cure else -30, free + 1e-7)
            holds = _close(near.at("log_survival", _BODY), case.at("log_survival", _BODY))
            _require(holds, _BODY, f"with {case}, it does not become '{inner.name}'")


@check("Drop the parameter that adds nothing.", last=True)
def identified(tested: Tested) -> None:
    for name in (parameter.name for parameter in tested.plugin.parameters):
        changes = [
            each.moved(name, 0.1).at("log_survival", _BODY) - each.at("log_survival", _BODY) for each in tested.cases
        ]
        if np.abs(changes).max() < 1e-9:
            raise Broken(f"'{name}' has no effect on the survival function")


@check("Keep the formulas smooth and finite, or give a parameter `limits`.", last=True)
def recovery(tested: Tested) -> None:
    """The structure is fitted with the first of the default families, at its own guess for times around 1."""
    family, structure, misses = registry().built_in(_defaults.MODELS[0]), LinkedStructure(tested.plugin), []
    guess = call(family, "initial", -_BODY)
    for seed, truth in enumerate(tested.cases[:3]):
        rng = np.random.default_rng(seed)
        population = Population.of(family, structure, guess, [truth.free[0] * structure.has_cure, *truth.free[1:]])
        lifetime, censoring = population.draw(rng, (_SUBJECTS,))["lifetime"], rng.uniform(0, 10, _SUBJECTS)
        time, event = np.minimum(lifetime, censoring), lifetime <= censoring
        loglik = np.where(event, population.log_density(time), population.log_survival(time)).sum()
        if miss := miss_of(Candidate(structure.name, family, structure), make_sample(time, event), loglik):
            misses.append(f"with family '{family.name}' and {truth}, {miss}")
    if len(misses) > 1:
        raise Broken(f"on {_SUBJECTS} subjects drawn {misses[0]}")


CHECKS = (
    *(shared.transforms, starts_at_one, ends_at_cure, falls, slope, tails),
    *(shared.broadcasting, shared.inputs_unchanged, shared.settings, shared.pickling),
    *(derivatives, inverse, nested),
    *(identified, recovery),
)
