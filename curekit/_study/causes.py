"""A truth's competing causes: their labels, their shares, and the column that holds them in a data file."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from curekit import _values as values
from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution
from curekit._errors import InputError
from curekit._model.causes import JOIN, Causes
from curekit._options.simulation import CAUSES
from curekit._reading.labels import loose_key
from curekit._registry import registry

CENSORED = "censored"
_CODE = re.compile(r"[1-9][0-9]{0,8}")


def parse_causes(model: Any, given: Any) -> tuple[str, ...] | None:
    """The labels. Those of families that are joined by a plus sign are 1, 2, … unless they are given."""
    if given is None:
        name = model.partition(":")[0].strip() if isinstance(model, str) else ""
        if JOIN not in name or any(entry.item.name == name for entry in registry().families):
            return None
        given = range(1, name.count(JOIN) + 2)
    labels = tuple(values.label(each, "A cause") for each in CAUSES.settle(given, "'causes'"))
    read_as = {loose_key(CENSORED): "the code for censoring"}
    for label in labels:
        if loose_key(label) in read_as:
            raise InputError(f"In a data file, the cause '{label}' would be {read_as[loose_key(label)]}. Rename it.")
        read_as[loose_key(label)] = f"the same as '{label}'"
    return labels


def share_names(family: Distribution) -> list[str]:
    return [f"share{each.tag}" for each in family.lifetimes] if isinstance(family, Causes) else []


def parse_shares(parameters: Mapping[str, Any], family: Distribution, cure: float) -> dict[str, float]:
    """Each cause's share of all subjects, by the name that a fit gives it. One that is left out takes the rest."""
    names = share_names(family)
    shares = {name: values.number(parameters[name], f"The parameter '{name}'") for name in names if name in parameters}
    missing, total = [name for name in names if name not in shares], math.fsum([cure, *shares.values()])
    if len(missing) > 1:
        raise InputError(
            f"The parameters lack {', '.join(missing)}: the causes' shares of all subjects. Give all but one."
        )
    for name, share in shares.items():
        if share <= 0:
            raise InputError(f"'{name}' is a share of all subjects, so it must be above 0, not {share:g}.")
    # Rounded, so that a share gives the same samples whether it is written or left out.
    rest = round(1 - total, 12)
    if missing and rest <= 0:
        raise InputError(
            f"'cure' and the shares add up to {total:g}, which leaves nothing for '{missing[0]}'. Lower one."
        )
    if names and not missing and abs(rest) > 1e-6:
        raise InputError(
            f"'cure' and the shares add up to {total:.7g}. They are shares of all subjects, so they must add up to 1. "
            "Leave one share out, and it takes the rest."
        )
    return {name: shares.get(name, rest) for name in names}


def log_odds(family: Distribution, shares: Mapping[str, float]) -> dict[str, float]:
    """The family's parameters that stand for the shares."""
    if not isinstance(family, Causes):
        return {}
    first, *later = shares.values()
    return {name: math.log(share) - math.log(first) for name, share in zip(family.odds, later, strict=True)}


def cause_column(cause: Array, labels: Sequence[str]) -> Array:
    """From positions that count from 1. The censored have 0 among whole numbers, and a word among any other labels."""
    codes: list[Any] = [0, *map(int, labels)] if all(map(_CODE.fullmatch, labels)) else [CENSORED, *labels]
    return np.array(codes)[cause.astype(np.intp)]
