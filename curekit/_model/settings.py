"""The settings of a family and a structure, which users give and runs store as one table.

A structure's setting may be followed by the structure's name, as in "terms[series]". It must be, if the family has a
setting of that name too.
"""

import inspect
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from curekit._contract.distribution import Distribution
from curekit._contract.structure import Structure
from curekit._errors import CurekitError, InputError
from curekit._model.causes import Causes, lifetimes, tag

_Plugin = TypeVar("_Plugin", Distribution, Structure)


def setting_names(plugin: Distribution | Structure) -> list[str]:
    """The keys by which a user may configure it. Among competing causes, a key without a cause's tag is for all."""
    if isinstance(plugin, Structure):
        names = _declared(plugin)
        return sorted([*names, *(name + tag(plugin.name) for name in names)])
    own = [(name, each.tag) for each in lifetimes(plugin) for name in _declared(each.family)]
    return sorted({key for name, end in own for key in (name, name + end)})


def _declared(plugin: Distribution | Structure) -> set[str]:
    return {*plugin.settings, *inspect.signature(type(plugin)).parameters}


def joint_settings(family: Distribution, structure: Structure, other_keys: Collection[str]) -> dict[str, Any]:
    """The settings of both, for a table that has `other_keys` too."""
    joint = dict(family.settings)
    for name, value in structure.settings.items():
        is_taken = name in other_keys or name in setting_names(family)
        joint[name + tag(structure.name) if is_taken else name] = value
    return joint


def split_settings(
    family: Distribution, structure: Structure, joint: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The family's settings and the structure's. Where a key is given in two spellings, the later one holds."""
    keys = set(setting_names(structure)) - set(setting_names(family)) if joint else set()
    return (
        {key: value for key, value in joint.items() if key not in keys},
        {key.removesuffix(tag(structure.name)): value for key, value in joint.items() if key in keys},
    )


def configure(plugin: _Plugin, settings: Mapping[str, Any]) -> _Plugin:
    """The family or the structure with the user's settings."""
    if not settings:
        return plugin
    if isinstance(plugin, Causes):
        tags = tuple(each.tag for each in plugin.lifetimes)
        shared = {key: value for key, value in settings.items() if not key.endswith(tags)}
        own = [{key.removesuffix(end): settings[key] for key in settings if key.endswith(end)} for end in tags]
        families = [configure(family, shared | each) for family, each in zip(plugin.families, own, strict=True)]
        return Causes(families, plugin.labels)
    if unknown := sorted(settings.keys() - _declared(plugin)):
        raise InputError(f"'{plugin.name}' has no setting '{unknown[0]}'. Follow it by its cause, in square brackets.")
    try:
        return plugin.with_settings(**settings)
    except CurekitError:
        raise
    except Exception as error:
        raise InputError(f"'{plugin.name}' refuses the settings {dict(settings)}: {error}") from error
