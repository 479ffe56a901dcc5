"""A truth's covariates and their coefficients. No formula is evaluated for them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from attrs import frozen

from curekit import _values as values
from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution
from curekit._errors import InputError, suggest
from curekit._study.simple_distributions import COVARIATE_KINDS, SimpleDistribution, parse_distribution

_OUTCOME_COLUMNS = ("time", "event", "entry")


@frozen
class Effect:
    """A coefficient on a product of covariates."""

    name: str
    part: str
    """Either "cure" or "latency"."""
    factors: tuple[tuple[str, str | None], ...]
    """Each covariate, with the level that it must have if it has levels."""
    value: float


def linear_predictor(effects: Iterable[Effect], part: str, covariates: Mapping[str, Array]) -> Array | None:
    """The sum of the effects on `part`, (subjects,), or None if there are none."""
    terms: list[Any] = [
        effect.value
        * math.prod(covariates[name] if level is None else covariates[name] == level for name, level in effect.factors)
        for effect in effects
        if effect.part == part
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
    shifted = family.covariate_parameters
    own = "time" if not shifted else shifted[0] if len(shifted) == 1 else "latency"
    parts = {"cure": "cure", own: "latency", "latency": "latency"}
    columns: dict[str, tuple[str, str | None]] = {}
    for name, each in covariates.items():
        for level in each.levels[1:] or [None]:
            columns[name if level is None else f"{name}[T.{level}]"] = (name, level)
    effects: dict[str, Effect] = {}
    for key, value in values.table(given, "'coefficients'").items():
        prefix, *terms = (piece.strip() for piece in key.split(":"))
        if prefix not in parts or not terms:
            raise InputError(f"The coefficient '{key}' must be named 'cure:COVARIATE' or '{own}:COVARIATE'.")
        for term in terms:
            if term not in columns:
                raise InputError(
                    f"The coefficient '{key}' acts on '{term}', which is not among the covariates. "
                    f"{suggest(term, columns)}"
                )
        name = ":".join(["cure" if parts[prefix] == "cure" else own, *sorted(terms)])
        if name in effects:
            raise InputError(f"The coefficient '{name}' is given twice. Keep one.")
        factors = tuple(columns[term] for term in sorted(terms))
        effects[name] = Effect(name, parts[prefix], factors, values.number(value, f"The coefficient '{key}'"))
    return tuple(effects[name] for name in sorted(effects))
