"""Checks of a family's transforms, guess and settings."""

import json
from collections.abc import Mapping, Sequence

import numpy as np

from curekit._contract.parameter import Parameter
from curekit._plugin_tools.conformance.cases import Broken, TestedFamily, invoke, numbers
from curekit._registry import Plugin, noun


def transforms(tested: TestedFamily) -> None:
    require_transforms(tested.groups[0].family.parameters)


def require_transforms(parameters: Sequence[Parameter]) -> None:
    free = np.linspace(-3, 3, 24).reshape(2, 12)
    for parameter in parameters:
        name, transform = parameter.name, parameter.transform
        natural = numbers(f"from_real of '{name}'", invoke(transform, "from_real", free), free.shape)
        back = numbers(f"to_real of '{name}'", invoke(transform, "to_real", natural), free.shape)
        wrong = ~(np.abs(back - free) < 1e-6)
        if wrong.any():
            raise Broken(f"for '{name}', to_real(from_real({free[wrong][0]:.4g})) is {back[wrong][0]:.6g}")
        rises = np.diff(natural.ravel()) > 0
        if rises.any() and not rises.all():
            raise Broken(f"from_real of '{name}' both rises and falls")
        limits = np.array([limit for limit in parameter.limits if limit is not None], dtype=float)
        if np.isnan(invoke(transform, "to_real", limits)).any() or (np.diff(limits) <= 0).any():
            raise Broken(f"the limits {parameter.limits} of '{name}' are not an interval within its range")


def initial(tested: TestedFamily) -> None:
    for group in tested.groups:
        guess = invoke(group.family, "initial", group.event_times)
        names = [parameter.name for parameter in group.family.parameters]
        if not isinstance(guess, Mapping) or not set(names) <= set(guess):
            raise Broken(f"initial returned {guess!r}, not a dict with the keys {', '.join(names)}")
        for parameter in group.family.parameters:
            value = np.asarray(guess[parameter.name], dtype=float)
            if value.size != 1 or not np.isfinite(invoke(parameter.transform, "to_real", value)).all():
                raise Broken(
                    f"for event times around {np.median(group.event_times):.3g}, initial gave "
                    f"{parameter.name}={value}, which is not one number inside its range "
                    f"({parameter.transform.name})"
                )


def settings(tested: TestedFamily) -> None:
    for group in tested.groups:
        family, case = group.family, group.cases[-1]
        try:
            stored = json.loads(json.dumps(dict(family.settings), allow_nan=False))
        except (TypeError, ValueError) as error:
            raise Broken(f"the settings {family.settings!r} cannot be stored as JSON: {error}") from error
        if lost := set(invoke(tested.family, "choose_settings", group.event_times) or ()) - set(stored):
            raise Broken(f"choose_settings sets {', '.join(sorted(lost))}, which `settings` leaves out")
        rebuilt = invoke(family, "with_settings", **stored)
        found = invoke(rebuilt, "log_survival", case.body, **case.parameters)
        if not np.allclose(found, case.at("log_survival", case.body), rtol=1e-9, equal_nan=True):
            raise Broken(f"a family rebuilt from its settings {stored} has another survival function")


def pickling(tested: TestedFamily) -> None:
    for group in tested.groups:
        require_pickling(group.family)


def require_pickling(plugin: Plugin) -> None:
    import cloudpickle

    try:
        cloudpickle.loads(cloudpickle.dumps(plugin))
    except Exception as error:
        raise Broken(f"the {noun(plugin)} cannot be sent to another process: {error}") from error
