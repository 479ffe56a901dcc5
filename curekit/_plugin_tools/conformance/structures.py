"""The checks of a cure structure."""

from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from attrs import evolve, frozen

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
from curekit._plugin_tools.conformance import form
from curekit._plugin_tools.conformance.cases import LEVELS, Broken, invoke, moves
from curekit._plugin_tools.conformance.recovery import miss_of
from curekit._plugin_tools.conformance.report import Report
from curekit._plugin_tools.conformance.running import Check, run_checks
from curekit._registry import registry

_CURES = (0.31, 0.04, 0.83)
_BODY = -LEVELS[(LEVELS > 1e-3) & (LEVELS < 8)]  # values of log S* at which even a naive formula has its digits
_STEP, _RELATIVE, _ABSOLUTE = 1e-4, 1e-4, 1e-6
_PLAIN = {"survival_derivatives": "log_survival", "slope_derivatives": "log_slope"}
_SUBJECTS = 400


@frozen(eq=False)
class StructureCase:
    """A structure at one cure fraction and one value of its own parameters."""

    structure: Structure
    logit: float
    free: Array

    @property
    def cure(self) -> float:
        return float(UNIT.from_real(self.logit))

    @property
    def parameters(self) -> dict[str, Array]:
        return to_natural(self.structure, self.free)

    def at(self, method: str, log_s: Array) -> Array:
        found = invoke(self.structure, method, log_s, np.array(self.cure), **self.parameters)
        return _numbers(method, found, log_s.shape)

    def derivatives(self, method: str, log_s: Array, order: int = 2) -> Any:
        return invoke(self.structure, method, log_s, np.array(self.logit), order, **self.parameters)

    def moved(self, name: str, step: float) -> "StructureCase":
        own = np.array([parameter.name == name for parameter in self.structure.parameters], dtype=float)
        return evolve(self, logit=self.logit + step * (name == "cure"), free=self.free + step * own)

    def require(self, holds: Flags, log_s: Array, what: str) -> None:
        if not holds.all():
            values = "".join(f", {name}={float(value):.4g}" for name, value in self.parameters.items())
            raise Broken(f"{what} at log_s={log_s[~holds][0]:.4g}, cure={self.cure:.2g}{values}")


def _cases(structure: Structure) -> list[StructureCase]:
    guess, (lower, upper) = structure_guess(LinkedStructure(structure)), free_limits(structure)
    points = [guess, *(np.clip(guess + move, lower, upper) for move in moves(guess.size))] if guess.size else [guess]
    return [StructureCase(structure, float(UNIT.to_real(cure)), free) for free, cure in product(points, _CURES)]


def _numbers(method: str, result: Any, shape: tuple[int, ...]) -> Array:
    try:
        return np.broadcast_to(np.asarray(result).astype(float, casting="safe"), shape)
    except (TypeError, ValueError):
        raise Broken(f"{method} returned {result!r:.60}, not real numbers of shape {shape}") from None


def _close(found: Any, expected: Any) -> Flags:
    return np.isclose(found, expected, rtol=_RELATIVE, atol=_ABSOLUTE)


def _starts_at_one(cases: list[StructureCase]) -> None:
    for case in cases:
        case.require(_close(case.at("log_survival", np.zeros(1)), 0), np.zeros(1), "the survival is not 1")


def _ends_at_cure(cases: list[StructureCase]) -> None:
    end = np.array([-np.inf])
    for case in cases:
        found, cure = np.exp(case.at("log_survival", end)), case.cure * case.structure.has_cure
        case.require(_close(found, cure), end, f"the survival is {found[0]:.4g} and not {cure:.2g}")


def _falls(cases: list[StructureCase]) -> None:
    for case in cases:
        case.require(~(np.diff(case.at("log_survival", -LEVELS)) > 1e-12), -LEVELS[1:], "the survival rises")


def _slope(cases: list[StructureCase]) -> None:
    for case in cases:
        up, down = (case.at("log_survival", _BODY * (1 + sign * _STEP)) for sign in (1, -1))
        stated = _BODY * np.exp(case.at("log_slope", _BODY) + _BODY - case.at("log_survival", _BODY))
        case.require(_close((up - down) / (2 * _STEP), stated), _BODY, "log_slope is not the log of dS/dS*")


def _tails(cases: list[StructureCase]) -> None:
    log_s = -np.geomspace(1e-12, 1e5, 35)
    for case, method, cure in product(cases, _PLAIN.values(), (1e-6, 0.3, 0.999)):
        case = evolve(case, logit=float(UNIT.to_real(cure)))
        case.require(case.at(method, log_s) < np.inf, log_s, f"{method} is NaN or infinite")


def _together(cases: list[StructureCase]) -> tuple[Array, Array, dict[str, Array]]:
    """The arguments of all cases as the rows of one call."""
    own = to_natural(cases[0].structure, np.array([case.free for case in cases]).T[:, :, None])
    return np.tile(_BODY, (len(cases), 1)), np.array([[case.cure] for case in cases]), own


def _broadcasting(cases: list[StructureCase]) -> None:
    log_s, cure, own = _together(cases)
    for method, cures in product(_PLAIN.values(), (cure, cure + 0 * log_s)):
        found = _numbers(method, invoke(cases[0].structure, method, log_s, cures, **own), log_s.shape)
        for case, row in zip(cases, found, strict=True):
            alone = case.at(method, _BODY)
            case.require(_close(row, alone) | np.isnan(alone), _BODY, f"{method} differs among other rows")


def _inputs_unchanged(cases: list[StructureCase]) -> None:
    for method in (*_PLAIN.values(), *_PLAIN, "inverse"):
        (log_s, cure, own), before = _together(cases), _together(cases)
        order = [2] if method in _PLAIN else []
        call(cases[0].structure, method, log_s, cure, *order, **own)
        if not all(map(np.array_equal, (log_s, cure, *own.values()), (*before[:2], *before[2].values()))):
            raise Broken(f"{method} changed one of its arguments")


def _derivatives(cases: list[StructureCase]) -> None:
    for case, (method, plain) in product(cases, _PLAIN.items()):
        given = case.derivatives(method, _BODY)
        for value in (given.value, case.derivatives(method, _BODY, 0).value):
            case.require(_close(value, case.at(plain, _BODY)), _BODY, f"{method} and {plain} differ")
        known = ["log_s", "cure", *case.parameters]
        if unknown := {*given.first, *(name for pair in given.second for name in pair)} - set(known):
            raise Broken(f"{method} has the key {unknown.pop()!r}, which is none of {', '.join(known)}")
        for name, entry in given.first.items():
            case.require(_close(entry, _difference(case, method, name, None)), _BODY, f"{method} is wrong in {name}")
        for one, other in combinations_with_replacement(given.first, 2):
            entry = given.second.get((one, other), given.second.get((other, one), 0.0))
            holds = _close(entry, _difference(case, method, one, other))
            case.require(holds, _BODY, f"{method} is wrong in ({one}, {other})")


def _difference(case: StructureCase, method: str, name: str, of: str | None) -> Array:
    """The numerical derivative in `name` of the method's value, or of its first derivative in `of`."""
    step = _STEP * (-_BODY if name == "log_s" else 1.0)
    up, down = (
        case.moved(name, sign * _STEP).derivatives(method, _BODY + sign * step * (name == "log_s")) for sign in (1, -1)
    )
    return (up.value - down.value if of is None else up.first[of] - down.first[of]) / (2 * step) + 0 * _BODY


def _inverse(cases: list[StructureCase]) -> None:
    for case in cases:
        below = np.log(case.cure) - 1 if case.structure.has_cure else -np.inf
        levels = np.append(case.at("log_survival", _BODY), below)
        found = invoke(case.structure, "inverse", levels, np.array(case.logit), **case.parameters)
        found = _numbers("inverse", found, levels.shape)
        case.require(_close(case.at("log_survival", found[:-1]), levels[:-1]), _BODY, "inverse is wrong")
        if found[-1] != -np.inf:
            raise Broken(f"below the cure fraction, inverse gives {found[-1]:.4g} and not -inf")


def _nested(cases: list[StructureCase]) -> None:
    outer = LinkedStructure(cases[0].structure)
    for inner, embed in inner_structures(outer):
        for case in _cases(inner.plugin):
            natural = embedded_structure([embed], outer, case.parameters)
            free = np.clip(np.array(to_free(outer.plugin, "a nested embed", natural), dtype=float), -20, 20)
            # Just off the special value, at which a formula may be 0/0.
            found = StructureCase(outer.plugin, case.logit if inner.has_cure else -30, free + 1e-7).at(
                "log_survival", _BODY
            )
            case.require(_close(found, case.at("log_survival", _BODY)), _BODY, f"it does not become '{inner.name}'")


def _identified(cases: list[StructureCase]) -> None:
    for name in cases[0].parameters:
        changes = [each.moved(name, 0.1).at("log_survival", _BODY) - each.at("log_survival", _BODY) for each in cases]
        if np.abs(changes).max() < 1e-9:
            raise Broken(f"'{name}' has no effect on the survival function")


def _recovery(cases: list[StructureCase]) -> None:
    """The structure is fitted with the first of the default families, at its own guess for times around 1."""
    family, structure, misses = registry().built_in(_defaults.MODELS[0]), LinkedStructure(cases[0].structure), []
    guess = call(family, "initial", -_BODY)
    for seed, truth in enumerate(cases[:3]):
        rng = np.random.default_rng(seed)
        population = Population.of(family, structure, guess, [truth.logit * structure.has_cure, *truth.free])
        lifetime, censoring = population.draw(rng, (_SUBJECTS,))["lifetime"], rng.uniform(0, 10, _SUBJECTS)
        time, event = np.minimum(lifetime, censoring), lifetime <= censoring
        loglik = np.where(event, population.log_density(time), population.log_survival(time)).sum()
        if miss := miss_of(Candidate(structure.name, family, structure), make_sample(time, event), loglik):
            misses.append(f"with family '{family.name}' and cure={truth.cure:.2g}, {miss}")
    if len(misses) > 1:
        raise Broken(f"on {_SUBJECTS} subjects drawn {misses[0]}")


CHECKS = (
    Check(
        "transforms",
        lambda cases: form.require_transforms(cases[0].structure.parameters),
        "Make to_real and from_real inverses on the whole real line.",
    ),
    Check("starts-at-one", _starts_at_one, "Return log S, which is 0 where log_s is 0."),
    Check(
        "ends-at-cure",
        _ends_at_cure,
        "Write S in the cure fraction itself, and allow for a log_s of -inf. With no cure, set has_cure = False.",
    ),
    Check("falls", _falls, "Look for a wrong sign, or narrow the range of a parameter."),
    Check("slope", _slope, "Differentiate S in S*, and not in log S* or in F*; then take the log."),
    Check("tails", _tails, "Work in logs (np.log1p, np.expm1, np.logaddexp), and return -inf where a value is 0."),
    Check(
        "broadcasting",
        _broadcasting,
        "Treat every argument as an array: use NumPy's functions and np.where, not math, float() or `if`.",
    ),
    Check("inputs-unchanged", _inputs_unchanged, "Make new arrays: cure = 1 - cure, not cure *= -1."),
    Check(
        "pickling",
        lambda cases: form.require_pickling(cases[0].structure),
        "Keep no open file, connection or lock in the instance.",
    ),
    Check(
        "derivatives",
        _derivatives,
        "Differentiate in log_s, the logit of the cure fraction and the transformed parameters, and give every pair "
        "that is not zero. What is left out of `first` is differentiated for you.",
        tuple(_PLAIN),
    ),
    Check(
        "inverse",
        _inverse,
        "Return log S*, or -inf at and below the cure fraction, or delete the method.",
        ("inverse",),
    ),
    Check("nested", _nested, "Have embed take the smaller structure's parameters and return this one's.", ("nested",)),
    Check("identified", _identified, "Drop the parameter that adds nothing.", last=True),
    Check("recovery", _recovery, "Keep the formulas smooth and finite, or give a parameter `limits`.", last=True),
)


def check_structure(structure: Structure | str) -> Report:
    """Run every conformance check on a cure structure, given as an instance or a registered name."""
    return run_checks(structure, Structure, CHECKS, _cases)
