"""A truth's model as its keys give it: a family, competing causes or a blend, and the values of its parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from curekit import _values as values
from curekit._contract.distribution import Distribution
from curekit._errors import InputError, suggest
from curekit._model.candidate import Candidate, resolve_candidates
from curekit._model.causes import JOIN, lifetimes
from curekit._model.model import Model
from curekit._model.settings import configure, setting_names, split_settings
from curekit._model.structure import LinkedStructure, linked_structure
from curekit._options.simulation import CAUSES
from curekit._reading.labels import loose_key
from curekit._registry import registry
from curekit._study.blend import Blend, Component

CENSORED = "censored"
"""What a data file says in place of a cause, unless the causes are whole numbers."""


def parse_model(
    keys: Mapping[str, Any], given: Any, what: str, beside: Sequence[str] = ()
) -> tuple[Candidate, tuple[str, ...] | None]:
    """The model that the keys 'model', 'structure' and 'causes' name, and the labels of any competing causes.

    `given` is the table, called `what`, that holds the model's settings beside the keys that `beside` lists.
    """
    settings = {key: value for key, value in values.table(given, what).items() if key not in beside}
    model, structure = keys.get("model"), keys.get("structure")
    causes, is_list = _causes(model, keys.get("causes")), isinstance(model, list | tuple)
    if model is None:
        values.table(settings, what, beside)
        raise InputError("'model' is missing. It names the family that the data are drawn from.")
    if is_list and not causes:
        form = linked_structure(structure).plugin
        values.table(settings, what, [*beside, *setting_names(form)])
        blend = _blend(model)
        form = configure(form, split_settings(blend, form, settings)[1])
        return Candidate(blend.name, blend, LinkedStructure(form)), None
    if is_list and any(isinstance(each, Mapping) for each in model):
        raise InputError(
            "A blend of components cannot have competing causes. Give a family for each cause, as in "
            "'weibull+lognormal'."
        )
    named = {"model": model, "structure": structure}
    if settings:
        (plain,) = resolve_candidates([named], causes=causes)
        values.table(settings, what, [*beside, *setting_names(plain.family), *setting_names(plain.structure.plugin)])
    return resolve_candidates([settings | named], causes=causes)[0], causes


def _causes(model: Any, given: Any) -> tuple[str, ...] | None:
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


def _blend(tables: Sequence[Any]) -> Blend:
    components = []
    for position, given in enumerate(values.several(tables, "'model'"), start=1):
        with values.within(f"component {position} of 'model'"):
            components.append(_component(values.table(given, "A component")))
    if abs((total := sum(each.share for each in components)) - 1) > 1e-6:
        raise InputError(f"The shares of the components of 'model' add up to {total:g}. They must add up to 1.")
    if len(components) == 1 and not components[0].shift:
        raise InputError("A single component without a 'shift' is its family. Give the family's name as 'model'.")
    return Blend(components)


def _component(keys: Mapping[str, Any]) -> Component:
    candidate, causes = parse_model(keys, keys, "a component", ("model", "parameters", "share", "shift"))
    if causes or isinstance(candidate.family, Blend):
        raise InputError("A component of a blend cannot have competing causes, or components. Give it one family.")
    if not candidate.structure.same(linked_structure()):
        raise InputError("A component has no structure of its own. Give 'structure' beside 'model'.")
    share, shift = values.number(keys.get("share", 1), "'share'"), values.number(keys.get("shift", 0), "'shift'")
    if share <= 0 or shift < 0:
        raise InputError("'share' must be positive, and 'shift' cannot be negative.")
    return Component(candidate.family, parse_parameters(keys.get("parameters", {}), candidate), share, shift)


def parse_cure(given: Any, structure: LinkedStructure) -> float:
    if given is None and structure.has_cure:
        raise InputError("'cure' is missing. Give the cure fraction, such as 0.3, or 0 for none.")
    cure = 0.0 if given is None else values.number(given, "'cure'")
    if cure and not structure.has_cure:
        raise InputError(f"The structure '{structure.name}' has no cure fraction. Leave 'cure' out.")
    if structure.has_cure and not (0 < cure < 1 or (cure == 0 and structure.mixes)):
        least = "at least" if structure.mixes else "above"
        raise InputError(f"'cure' is a share, so it must be {least} 0 and below 1, not {cure:g}.")
    return cure


def parse_parameters(given: Any, candidate: Candidate, cure: float = 0.0) -> dict[str, float]:
    """The parameters of the lifetimes and of the structure, followed by the shares of any competing causes."""
    numbers, model, family = values.table(given, "'parameters'"), Model(candidate), candidate.family
    ranges = {model.names[j]: model.coordinates[j].transform for j in model.plugin_positions if j not in model.odds}
    known = [*ranges, *_share_names(family)]
    whose = f"{family.name}:{model.structure.name}" if model.structure.plugin.parameters else family.name
    for name in numbers:
        if name not in known:
            hint = "Give it beside the parameters." if name == "cure" else suggest(name, known)
            if name.endswith("]") and not name.endswith(tuple(each.tag for each in model.lifetimes if each.tag)):
                hint += " The label of a competing cause must be listed in 'causes'."
            raise InputError(f"'{whose}' has no parameter '{name}'. {hint}")
    if missing := [name for name in ranges if name not in numbers]:
        raise InputError(f"'{whose}' needs a value for each of its parameters: add {', '.join(missing)}.")
    natural = {name: values.number(numbers[name], f"The parameter '{name}'") for name in known if name in numbers}
    for name, transform in ranges.items():
        with np.errstate(all="ignore"):
            inside = np.isfinite(transform.to_real(np.float64(natural[name])))
        if not inside:
            raise InputError(
                f"The parameter '{name}' of '{whose}' is {natural[name]:g}, outside its range ({transform.name})."
            )
    return {name: natural[name] for name in ranges} | _shares(natural, _share_names(family), cure)


def log_odds(family: Distribution, parameters: Mapping[str, float]) -> dict[str, float]:
    """The family's own parameters that stand for the shares: the log odds of each later cause against the first."""
    logs = [math.log(parameters[name]) for name in _share_names(family)]
    odds = family.parameters[lifetimes(family)[-1].own.stop :]
    return {each.name: log - logs[0] for each, log in zip(odds, logs[1:], strict=True)}


def _share_names(family: Distribution) -> list[str]:
    return [f"share{each.tag}" for each in lifetimes(family) if each.cause]


def _shares(given: Mapping[str, float], names: Sequence[str], cure: float) -> dict[str, float]:
    """Each cause's share of all subjects. One that is left out takes the rest."""
    shares = {name: given[name] for name in names if name in given}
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
