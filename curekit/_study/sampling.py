"""Keeping subjects with a probability that depends on their outcome or their covariates."""

import math
import operator
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from attrs import frozen

from curekit import _values as values
from curekit._contract.arrays import Array, Flags
from curekit._errors import InputError, suggest
from curekit._study.simple_distributions import SimpleDistribution

_OUTCOMES = {"event": True, "censored": False}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq}
_CONDITION = re.compile(r"\s*([<>]=?)?\s*([-+]?\d+\.?\d*)\s*")
_LEAST_CHANCE = 1e-3


@frozen
class _Rule:
    covariate: str | None
    """It is None if the rule is about the outcome."""
    comparison: str
    value: Any
    chance: float


@frozen(eq=False)
class Sampling:
    rules: tuple[_Rule, ...]
    content: Mapping[str, Any]
    """The table as a study file gives it."""

    def chances(self, event: Flags, covariates: Mapping[str, Array]) -> Array:
        """Each subject's chance of being kept, which is the product of the chances of the rules that apply."""
        chances = np.ones(event.size)
        for rule in self.rules:
            column = event if rule.covariate is None else covariates[rule.covariate]
            chances[_COMPARISONS[rule.comparison](column, rule.value)] *= rule.chance
        return chances


def parse_sampling(given: Any, covariates: Mapping[str, SimpleDistribution]) -> Sampling:
    rules: list[_Rule] = []
    content: dict[str, Any] = {}
    for key, value in sorted(values.table(given, "'sampling'", [*_OUTCOMES, *covariates]).items()):
        if key in _OUTCOMES and not (key in covariates and isinstance(value, Mapping)):
            content[key] = _chance(value, f"'{key}'")
            rules.append(_Rule(None, "=", _OUTCOMES[key], content[key]))
        else:
            chances = values.table(value, f"'{key}' of 'sampling'")
            content[key] = {each: _chance(chances[each], f"'{key}' {each}") for each in sorted(chances)}
            rules += _covariate_rules(key, content[key], covariates[key])
    if not rules:
        raise InputError("'sampling' is empty. Give the chances of being kept, as in {censored = 0.25}.")
    rarest = (
        min(each.chance for each in rules if each.covariate == name) for name in {each.covariate for each in rules}
    )
    if math.prod(rarest) < _LEAST_CHANCE:
        raise InputError(f"The chances in 'sampling' multiply to less than the limit of {_LEAST_CHANCE}. Raise them.")
    return Sampling(tuple(rules), content)


def _chance(given: Any, what: str) -> float:
    chance = values.number(given, f"{what} of 'sampling'")
    if not 0 < chance <= 1:
        raise InputError(f"{what} of 'sampling' is a chance of being kept: above 0 and at most 1, not {chance:g}.")
    return chance


def _covariate_rules(name: str, chances: Mapping[str, float], covariate: SimpleDistribution) -> Iterator[_Rule]:
    levels = ("0", "1") if covariate.kind == "binary" else covariate.levels
    for text, chance in chances.items():
        if text in levels:
            yield _Rule(name, "=", text if covariate.levels else int(text), chance)
        elif levels:
            raise InputError(f"'sampling' names '{text}', which is no value of '{name}'. {suggest(text, levels)}")
        elif (found := _CONDITION.fullmatch(text)) and found[1]:
            yield _Rule(name, found[1], float(found[2]), chance)
        else:
            raise InputError(f"""'{name}' is continuous, so 'sampling' takes a range of it, as in {{"<60" = 0.2}}.""")
