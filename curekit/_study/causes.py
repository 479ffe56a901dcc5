"""A truth's competing causes: their labels, and the column that holds them in a data file."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from curekit import _values as values
from curekit._contract.arrays import Array
from curekit._errors import InputError
from curekit._model.causes import JOIN
from curekit._options.simulation import CAUSES
from curekit._reading.labels import loose_key
from curekit._registry import registry

CENSORED = "censored"
_CODE = re.compile(r"[1-9][0-9]{0,8}")


def parse_causes(model: Any, given: Any) -> tuple[str, ...] | None:
    """The causes' labels. If none are given, families that are joined by a plus sign get 1, 2 and so on."""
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


def is_blend(model: Any, causes: Sequence[str] | None) -> bool:
    """Whether the model is a list of components. With causes, a list holds the family of each instead."""
    listed = isinstance(model, list | tuple)
    if listed and causes and any(isinstance(each, Mapping) for each in model):
        raise InputError(
            "A blend of components cannot have competing causes. Give a family for each cause, as in "
            "'weibull+lognormal'."
        )
    return listed and not causes


def cause_column(cause: Array, labels: Sequence[str]) -> Array:
    """Turn positions that count from 1 into labels. The censored get 0 among whole numbers, and otherwise a word."""
    codes: list[Any] = [0, *map(int, labels)] if all(map(_CODE.fullmatch, labels)) else [CENSORED, *labels]
    return np.array(codes)[cause.astype(np.intp)]
