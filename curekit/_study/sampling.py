"""Keeping subjects with a probability that depends on their outcome or their covariates."""

import math
import operator
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from curekit import _values as values
from curekit._contract.arrays import Array, Flags
from curekit._errors import InputError, suggest
from curekit._study.simple_distributions import SimpleDistribution

Sampling = Mapping[str, float | Mapping[str, float]]
"""As a study file gives it: a chance for an outcome, and for a covariate the chances of some values or ranges."""

_OUTCOMES = {"event": True, "censored": False}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_RANGE = re.compile(r"\s*([<>]=?)\s*([-+]?\d+\.?\d*)\s*")
_LEAST_CHANCE = 1e-3


def chances_kept(sampling: Sampling, event: Flags, covariates: Mapping[str, Array]) -> Array:
    """Each subject's chance of being kept, which is the product of the chances that apply."""
    chances = np.ones(event.size)
    for key, given in sampling.items():
        if isinstance(given, Mapping):
            for condition, chance in given.items():
                chances[_meeting(covariates[key], condition)] *= chance
        else:
            chances[event == _OUTCOMES[key]] *= given
    return chances


def _meeting(column: Array, condition: str) -> Flags:
    if column.dtype.kind == "f" and (found := _RANGE.fullmatch(condition)):
        return _COMPARISONS[found[1]](column, float(found[2]))
    return column == (condition if column.dtype.kind == "U" else int(condition))


def parse_sampling(given: Any, covariates: Mapping[str, SimpleDistribution]) -> Sampling:
    sampling, rarest = dict[str, Any](), dict[str | None, float]()
    for key, value in sorted(values.table(given, "'sampling'", [*_OUTCOMES, *covariates]).items()):
        if key in _OUTCOMES and not (key in covariates and isinstance(value, Mapping)):
            sampling[key] = _chance(value, f"'{key}'")
            rarest[None] = min(rarest.get(None, 1), sampling[key])
            continue
        sampling[key], levels = {}, ("0", "1") if covariates[key].kind == "binary" else covariates[key].levels
        for text, chance in sorted(values.table(value, f"'{key}' of 'sampling'").items()):
            if levels and text not in levels:
                raise InputError(f"'sampling' names '{text}', which is no value of '{key}'. {suggest(text, levels)}")
            if not levels and not _RANGE.fullmatch(text):
                raise InputError(f"""'{key}' is continuous, so 'sampling' takes a range, as in {{"<60" = 0.2}}.""")
            sampling[key][text] = _chance(chance, f"'{key}' {text}")
            rarest[key] = min(sampling[key].values())
    if not rarest:
        raise InputError("'sampling' is empty. Give the chances of being kept, as in {censored = 0.25}.")
    if math.prod(rarest.values()) < _LEAST_CHANCE:
        raise InputError(f"The chances in 'sampling' multiply to less than the limit of {_LEAST_CHANCE}. Raise them.")
    return sampling


def _chance(given: Any, what: str) -> float:
    chance = values.number(given, f"{what} of 'sampling'")
    if not 0 < chance <= 1:
        raise InputError(f"{what} of 'sampling' is a chance of being kept: above 0 and at most 1, not {chance:g}.")
    return chance
