"""A truth's covariates and their coefficients. No formula is evaluated for them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from attrs import frozen

from curekit import _values as values
from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution
from curekit._errors import InputError, suggest
from curekit._model.causes import STRETCH, lifetimes
from curekit._study.simple_distributions import COVARIATE_KINDS, SimpleDistribution, parse_distribution

_OUTCOME_COLUMNS = ("time", "event", "entry")


@frozen
class Effect:
    """A coefficient on a product of covariates."""

    name: str
    part: str
    """One of "cure", "latency" and "shares"."""
    cause: int
    """The competing cause that it acts on, counted from 1, or else 0."""
    factors: tuple[tuple[str, str | None], ...]
    """Each covariate, with the level that it must have if it has levels."""
    value: float


def linear_predictor(
    effects: Iterable[Effect], part: str, covariates: Mapping[str, Array], cause: int = 0
) -> Array | None:
    """The sum of the effects on `part`, (subjects,), or None if there are none."""
    terms: list[Any] = [
        effect.value
        * math.prod(covariates[name] if level is None else covariates[name] == level for name, level in effect.factors)
        for effect in effects
        if (effect.part, effect.cause) == (part, cause)
    ]
    return sum(terms[1:], terms[0]) if terms else None


def parse_covariates(given: Any) -> dict[str, SimpleDistribution]:
    distributions = values.table(given, "'covariates'")
    for name in distributions:
        if not name.isidentifier() or name in _OUTCOME_COLUMNS:
            raise InputError(
                f"A covariate cannot be called {name!r}. Use letters, digits and underscores, and none of "
                f"{', '.join(_OUTCOME_COLUMNS)}."
            )
    return {
        name: parse_distribution(distributions[name], f"the covariate '{name}'", COVARIATE_KINDS)
        for name in sorted(distributions)
    }


def parse_effects(given: Any, family: Distribution, covariates: Mapping[str, SimpleDistribution]) -> tuple[Effect, ...]:
    """Coefficients are named as a fit reports them; "latency:" serves for any family."""
    targets = _targets(family)
    columns: dict[str, tuple[str, str | None]] = {}
    for name, each in covariates.items():
        for level in each.levels[1:] or [None]:
            columns[name if level is None else f"{name}[T.{level}]"] = (name, level)
    effects: dict[str, Effect] = {}
    for key, value in values.table(given, "'coefficients'").items():
        prefix, *terms = (piece.strip() for piece in key.split(":"))
        if prefix not in targets or not terms:
            names = dict.fromkeys(f"'{name}:COVARIATE'" for each in targets.values() for name, _, _ in each)
            why = " A coefficient of a share acts on the odds against the first cause." * prefix.startswith("share")
            raise InputError(f"The coefficient '{key}' must be named {' or '.join(names)}.{why}")
        for term in terms:
            if term not in columns:
                raise InputError(
                    f"The coefficient '{key}' acts on '{term}', which is not among the covariates. "
                    f"{suggest(term, columns)}"
                )
        factors = tuple(columns[term] for term in sorted(terms))
        for own, part, cause in targets[prefix]:
            name = ":".join([own, *sorted(terms)])
            if name in effects:
                raise InputError(f"The coefficient '{name}' is given twice. Keep one.")
            effects[name] = Effect(name, part, cause, factors, values.number(value, f"The coefficient '{key}'"))
    return tuple(effects[name] for name in sorted(effects))


def _targets(family: Distribution) -> dict[str, list[tuple[str, str, int]]]:
    """For each word that may lead a coefficient's name, what it acts on: the name in a fit, the part and the cause."""
    targets, every = {"cure": [("cure", "cure", 0)]}, []
    for each in lifetimes(family):
        shifted = each.family.covariate_parameters
        own = (STRETCH if not shifted else shifted[0] if len(shifted) == 1 else "latency") + each.tag
        every.append((own, "latency", each.cause))
        targets[own] = targets[f"latency{each.tag}"] = every[-1:]
        if each.cause > 1:
            targets[f"share{each.tag}"] = [(f"share{each.tag}", "shares", each.cause)]
    return targets | {"latency": every}
