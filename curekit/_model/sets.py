"""From the models that a user lists, among which may be named sets, to one entry for each candidate."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from curekit import _defaults
from curekit._errors import InputError
from curekit._model.breslow import COX
from curekit._model.structure import linked_structure
from curekit._registry import CandidateSet, registry


def listed_models(models: Any, own: Sequence[CandidateSet] = (), *, mixtures_only: bool = False) -> list[Any]:
    """One entry for each candidate. A set's name stands for those of its members that are not named beside it.

    `own` are the user's sets, beside those of the plugins. With `mixtures_only`, a set gives only its mixtures.
    """
    expanded: dict[str, list[Any]] = {}

    def expand(given: Sequence[Any], within: tuple[str, ...]) -> list[Any]:
        sets = [find_set(model, own) for model in given]
        named = {model_names(model)[0] for model, found in zip(given, sets, strict=True) if not found}
        listed = []
        for model, found in zip(given, sets, strict=True):
            if not found:
                listed.append(model)
                continue
            if model in within:
                route = " holds ".join(f"'{name}'" for name in (*within[within.index(model) :], model))
                raise InputError(f"The set '{model}' of {found.source} holds itself: {route}. Remove one of these.")
            if model not in expanded:
                members = expand(found.members, (*within, model))
                expanded[model] = [each for each in members if not mixtures_only or _mixes(each)]
            listed += [each for each in expanded[model] if model_names(each)[0] not in named and each not in listed]
        return listed

    return expand(as_given(models), ())


def as_given(models: Any) -> list[Any]:
    """The models and sets as a list. A single text is split at its commas."""
    if isinstance(models, str):
        return [name.strip() for name in models.split(",") if name.strip()]
    return list(models) if isinstance(models, Iterable) and not isinstance(models, Mapping) else [models]


def find_set(name: Any, own: Sequence[CandidateSet]) -> CandidateSet | None:
    """The set of that name, if there is one. A name that could mean two things is refused."""
    found = [each for each in (*registry().sets, *own) if each.name == name]
    if found and (name == COX or any(entry.item.name == name for entry in registry().families)):
        # A plugin's family keeps its name, even if curekit has since given that name to a set.
        if not (clashing := [each for each in found if not each.is_built_in]):
            return None
        raise InputError(f"The set '{name}' of {clashing[0].source} has the name of a family. Rename the set.")
    if len(found) > 1:
        raise InputError(
            f"Two sets are called '{name}': one of {found[0].source} and one of {found[1].source}. Rename one."
        )
    return found[0] if found else None


def model_names(model: Any) -> tuple[str, str, str]:
    """A candidate's label and the names of its family and its structure, without checking any."""
    keys = model if isinstance(model, Mapping) else {"model": model}
    family, structure = _family_and_structure(keys)
    structure = getattr(structure, "name", structure)
    plain = structure in ("", None, _defaults.STRUCTURE)
    return str(keys.get("label") or (family if plain else f"{family}:{structure}")), family, str(structure or "")


def _family_and_structure(keys: Mapping[str, Any]) -> tuple[str, Any]:
    family, _, suffix = str(getattr(keys.get("model"), "name", keys.get("model"))).partition(":")
    return family, keys.get("structure", suffix)


def _mixes(model: Any) -> bool:
    _, structure = _family_and_structure(model if isinstance(model, Mapping) else {"model": model})
    return linked_structure(structure or None).mixes
