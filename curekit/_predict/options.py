"""The options of a prediction, checked before any work is done."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution
from curekit._errors import InputError, PluginError, suggest
from curekit._registry import registry
from curekit._results.records import StoredFit

Families = Distribution | Iterable[Distribution] | Mapping[str, Distribution] | None
"""Instances, which are matched by name, or a mapping from the models' labels to instances."""


def numbers(given: Any, option: str, expected: str, valid: Callable[[float], bool]) -> Array:
    """From one number, several, or text with commas."""
    if isinstance(given, str):
        given = [item.strip() for item in given.split(",") if item.strip()]
    elif isinstance(given, np.ndarray):
        given = given.tolist()
    values = []
    for item in given if isinstance(given, Iterable) else [given]:
        try:
            values.append(np.nan if isinstance(item, bool) else float(item))
        except (TypeError, ValueError, OverflowError):
            values.append(np.nan)
        if not valid(values[-1]):
            raise InputError(f"{option} takes {expected}, not '{item}'.")
    return np.array(values, dtype=float)


def choose_models(fitted: Sequence[StoredFit], models: str | Iterable[str] | None) -> list[StoredFit]:
    """The fits of the models asked for, group by group."""
    labels = list(dict.fromkeys(stored.model for stored in fitted))
    if not labels:
        raise InputError("No model of this run could be fitted, so there is nothing to predict from.")
    if isinstance(models, str):
        models = [models] if models in labels else [name.strip() for name in models.split(",") if name.strip()]
    asked = labels if models is None else list(models) if isinstance(models, Iterable) else [models]
    for label in asked or [""]:
        if label not in labels:
            raise InputError(f"The run has no fitted model called '{label}'. {suggest(str(label), labels)}")
    groups = list(dict.fromkeys(stored.group for stored in fitted))
    chosen = [stored for stored in fitted if stored.model in asked]
    return sorted(chosen, key=lambda stored: (groups.index(stored.group), asked.index(stored.model)))


def choose_family(label: str, name: str, given: Families, in_memory: Mapping[str, Distribution]) -> Distribution:
    """The user's instance, or else the one that was fitted, or else the installed one."""
    if not isinstance(given, Mapping):
        items = (
            [] if given is None else given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        )
        given = {family.name: family for family in map(registry().family, items)}
    for source, key in ((given, label), (given, name), (in_memory, label)):
        if key in source:
            return registry().family(source[key])
    try:
        return registry().family(name)
    except InputError:
        lead = (
            f"'{label}' needs the family '{name}', which is not installed. Install its plugin, leave it out "
            "with --models, or in Python pass an instance: families=[...]."
        )
        raise PluginError(" ".join([lead, *map(str, registry().failures)])) from None
