"""A truth's covariates and their coefficients. No formula is evaluated for them."""

import math
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

import numpy as np
from attrs import frozen

from curekit import _values as values
from curekit._contract.arrays import Array
from curekit._errors import InputError, suggest
from curekit._model.candidate import Candidate
from curekit._model.predictors import Basis, targets
from curekit._study.simple_distributions import COVARIATE_KINDS, SimpleDistribution, parse_distribution

_OUTCOME_COLUMNS = ("time", "event", "entry")


@frozen
class Effect:
    """A coefficient on a product of covariates."""

    target: str
    """The name of what it acts on."""
    factors: tuple[tuple[str, str | None], ...]
    """Each covariate, with the level that it must have if it has levels."""
    column: str
    value: float

    @property
    def name(self) -> str:
        return f"{self.target}:{self.column}"

    def column_for(self, covariates: Mapping[str, Array]) -> Any:
        return math.prod(
            covariates[name] if level is None else covariates[name] == level for name, level in self.factors
        )


def bases_of(effects: Iterable[Effect], covariates: Mapping[str, Array]) -> dict[str, Basis]:
    """The columns of each target's linear predictor, in a basis whose coordinates are the coefficients."""
    bases = {}
    for target, group in groupby(effects, key=lambda effect: effect.target):
        names, vectors = zip(*((each.column, each.column_for(covariates)) for each in group), strict=True)
        bases[target] = Basis(names, np.zeros(len(names)), np.array(vectors, dtype=float), np.eye(len(names)))
    return bases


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


def parse_effects(given: Any, model: Candidate, covariates: Mapping[str, SimpleDistribution]) -> tuple[Effect, ...]:
    """Coefficients are named as a fit reports them. Any other name of their target serves too, such as "latency"."""
    known = targets(model.family, model.structure)
    columns: dict[str, tuple[str, str | None]] = {}
    for name, each in covariates.items():
        for level in each.levels[1:] or [None]:
            columns[name if level is None else f"{name}[T.{level}]"] = (name, level)
    effects: dict[str, Effect] = {}
    for key, value in values.table(given, "'coefficients'").items():
        prefix, *terms = (piece.strip() for piece in key.split(":"))
        reached = [each for each in known if prefix in each.names]
        if not (reached and terms):
            names = " or ".join(f"'{each.name}:COVARIATE'" for each in known)
            why = " A coefficient of a share acts on the odds against the first cause." if "share" in prefix else ""
            raise InputError(f"The coefficient '{key}' must be named {names}.{why}")
        for term in terms:
            if term not in columns:
                raise InputError(
                    f"The coefficient '{key}' acts on '{term}', which is not among the covariates. "
                    f"{suggest(term, columns)}"
                )
        factors, column = tuple(columns[term] for term in sorted(terms)), ":".join(sorted(terms))
        for target in reached:
            effect = Effect(target.name, factors, column, values.number(value, f"The coefficient '{key}'"))
            if effects.setdefault(effect.name, effect) is not effect:
                raise InputError(f"The coefficient '{effect.name}' is given twice. Keep one.")
    return tuple(effects[name] for name in sorted(effects))
