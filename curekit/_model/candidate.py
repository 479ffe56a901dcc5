"""What the user asks to have fitted: a family, a structure and formulas."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from attrs import evolve, field, frozen

from curekit import _defaults
from curekit._contract.distribution import Distribution
from curekit._contract.structure import Structure
from curekit._errors import CurekitError, InputError, suggest
from curekit._model.causes import JOIN, Causes, lifetimes, only_causes
from curekit._model.structure import Form, make_form
from curekit._registry import registry

ModelSpec = str | Distribution | Mapping[str, Any]
"""A name such as "family:structure", an instance, or a mapping with `model` and further keys."""

_KEYS = ("model", "structure", "label", "cure", "latency", "shares")


@frozen(eq=False)
class Candidate:
    label: str
    family: Distribution
    structure: Form = field(factory=make_form)
    cure: str | None = None
    """The formula for the logit of the cure fraction."""
    latency: str | None = None
    """The formula for the family's covariate parameters."""
    shares: str | None = None
    """The formula for the log odds of competing causes."""

    @property
    def formulas(self) -> tuple[str | None, ...]:
        return self.latency, self.cure, self.shares

    @property
    def plugins(self) -> list[Distribution | Structure]:
        return [*(each.family for each in lifetimes(self.family)), self.structure.plugin]

    def with_causes(self, labels: Sequence[str]) -> "Candidate":
        """The candidate for a group in which only these competing causes occur."""
        return evolve(self, family=only_causes(self.family, labels), shares=self.shares if len(labels) > 1 else None)

    def record(self) -> dict[str, Any]:
        """What stored runs and studies keep of it. A study resumes only if this is unchanged."""
        return {
            "model": self.family.name,
            "structure": self.structure.name,
            "cure": self.cure,
            "latency": self.latency,
            "settings": self.family.settings,
        } | ({"shares": self.shares} if self.shares else {})


def resolve_candidates(
    models: ModelSpec | Iterable[ModelSpec],
    cure: str | None = None,
    latency: str | None = None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    shares: str | None = None,
    causes: Sequence[str] | None = None,
) -> tuple[Candidate, ...]:
    """The candidates that the options describe, in the order given.

    `cure`, `latency` and `shares` serve those that have no formula of their own. `settings` holds further keys for
    some of them, by label or by family. With `causes`, each has a family for every one of those.
    """
    unused = set(settings or {})
    candidates = []
    for model in listed_models(models, mixtures_only=bool(causes)):
        keys = dict(model) if isinstance(model, Mapping) else {"model": model}
        plain = _candidate({key: keys[key] for key in ("model", "structure", "label") if key in keys}, {}, causes)
        for name in (plain.label, plain.family.name):
            if settings and name in settings:
                if not isinstance(settings[name], Mapping):
                    raise InputError(f"The settings of '{name}' must be a table of keys and values.")
                keys = {**settings[name], **keys}
                unused.discard(name)
        for each in lifetimes(plain.family):
            if (
                settings
                and each.family.name != plain.family.name
                and isinstance(settings.get(each.family.name), Mapping)
            ):
                keys = each.tagged(settings[each.family.name]) | keys
                unused.discard(each.family.name)
        candidates.append(_candidate(keys, {"cure": cure, "latency": latency, "shares": shares}, causes))
    _require_distinct([candidate.label for candidate in candidates], unused)
    if _formula(cure) and not any(c.structure.has_cure for c in candidates):
        raise InputError("--cure has nothing to act on, since no candidate has a cure fraction. Use --latency.")
    return tuple(candidates)


def listed_models(models: Any, *, mixtures_only: bool = False) -> list[Any]:
    """One entry for each candidate. A set's name stands for those of its members that are not named beside it."""
    if isinstance(models, str):
        models = [name.strip() for name in models.split(",") if name.strip()]
    given = list(models) if isinstance(models, Iterable) and not isinstance(models, Mapping) else [models]
    families = {entry.item.name for entry in registry().families}  # a plugin may be called as a set is

    def is_set(model: Any) -> bool:
        return isinstance(model, str) and model in _defaults.SETS and model not in families

    listed: list[Any] = []
    named = {model_names(model)[0] for model in given if not is_set(model)}
    for model in given:
        members = [name for name in _defaults.SETS[model] if name not in named] if is_set(model) else None
        if members and mixtures_only:
            members = [name for name in members if make_form(name.partition(":")[2] or None).mixes]
        listed += [model] if members is None else members
        named.update(members or ())
    return listed


def model_names(model: Any) -> tuple[str, str]:
    """A candidate's label and its family's name, without checking either."""
    keys = model if isinstance(model, Mapping) else {"model": model}
    name = str(getattr(keys.get("model"), "name", keys.get("model")))
    family, _, suffix = name.partition(":")
    structure = getattr(keys.get("structure"), "name", keys.get("structure", suffix))
    plain = structure in ("", None, _defaults.STRUCTURE)
    return str(keys.get("label") or (family if plain else f"{family}:{structure}")), family


def _candidate(keys: Mapping[str, Any], formulas: Mapping[str, str | None], causes: Sequence[str] | None) -> Candidate:
    if "model" not in keys:
        raise InputError("A model given as a table needs the key 'model', which names its family.")
    given, structure = keys["model"], keys.get("structure")
    if isinstance(given, str):
        given, _, suffix = (part.strip() for part in given.partition(":"))
        if suffix and getattr(structure, "name", structure) not in (None, suffix):
            raise InputError(f"'{keys['model']}' is also given the structure '{structure}'. Keep one of the two.")
        structure = structure or suffix
    family = configure(find_family(given, causes), {key: keys[key] for key in keys if key not in _KEYS})
    form = make_form(structure or None)
    label = str(
        keys.get("label") or (family.name if form.name == _defaults.STRUCTURE else f"{family.name}:{form.name}")
    )
    if not form.has_cure and _formula(keys.get("cure")):
        raise InputError(f"'{label}' has no cure fraction, so it cannot take a cure formula.")
    if causes and not form.mixes:
        raise InputError(f"'{label}' cannot have competing causes, whose model is a mixture. Leave out :{form.name}.")
    cure, latency, shares = (_formula(keys.get(part, formulas.get(part))) for part in ("cure", "latency", "shares"))
    if shares and len(causes or ()) < 2:
        raise InputError("--shares acts on the odds between competing causes. Name two or more with --causes.")
    return Candidate(label, family, form, cure if form.has_cure else None, latency, shares)


def find_family(given: Any, causes: Sequence[str] | None) -> Distribution:
    """From a name or an instance. With causes, it may be one for each: a list, or names joined by a plus sign."""
    parts = list(given) if isinstance(given, list | tuple) else [given]
    if isinstance(given, str) and all(entry.item.name != given for entry in registry().families):
        parts = [name.strip() for name in given.split(JOIN)]
    families = [registry().family(part) for part in parts]
    if len(families) in (1, len(causes or "1")):
        return Causes(families * (len(causes) // len(families)), causes) if causes else families[0]
    name = JOIN.join(family.name for family in families)
    if not causes:
        raise InputError(
            f"'{name}' has a family for each of {len(families)} competing causes. Name them with --causes, or put "
            "commas between separate candidates."
        )
    raise InputError(
        f"'{name}' has {len(families)} families, and --causes has {len(causes)} ({', '.join(causes)}). Give a family "
        "for each cause, in that order, or one name for all."
    )


def configure(family: Distribution, settings: Mapping[str, Any]) -> Distribution:
    """The family with the user's settings."""
    if not settings:
        return family
    if isinstance(family, Causes):
        # A key with no cause's tag is for every cause.
        tags = tuple(each.tag for each in family.lifetimes)
        shared = {key: value for key, value in settings.items() if not key.endswith(tags)}
        own = [{key.removesuffix(tag): settings[key] for key in settings if key.endswith(tag)} for tag in tags]
        return Causes(
            [configure(*pair) for pair in zip(family.families, (shared | each for each in own), strict=True)],
            family.labels,
        )
    known = {*family.settings, *inspect.signature(type(family)).parameters}
    for key in settings:
        if key not in known:
            raise InputError(f"'{family.name}' has no setting '{key}'. {suggest(key, [*sorted(known), *_KEYS])}")
    try:
        return family.with_settings(**settings)
    except CurekitError:
        raise
    except Exception as error:
        raise InputError(f"'{family.name}' refuses the settings {dict(settings)}: {error}") from error


def _formula(text: Any) -> str | None:
    if text is not None and not isinstance(text, str):
        raise InputError(f"A formula is text, such as 'group + age', not {text!r}.")
    bare = (text or "").strip().removeprefix("~").strip()
    return None if bare in ("", "1") else bare


def _require_distinct(labels: list[str], unused_settings: set[str]) -> None:
    if not labels:
        raise InputError("No model is named. Give --models, and see `curekit plugins list` for the families.")
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"Two candidates are called '{label}'. Drop one, or give each its own `label`.")
        if label == "MJ":
            raise InputError("A candidate cannot be called 'MJ', which names the test of the whole set.")
    for name in sorted(unused_settings):
        raise InputError(f"There are settings for '{name}', which is no candidate. {suggest(name, labels)}")
