"""What the user asks to have fitted: a family, a structure, formulas and fixed values."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from curekit import _defaults
from curekit._contract.distribution import Distribution
from curekit._contract.structure import Structure
from curekit._errors import InputError, suggest
from curekit._model.breslow import COX, Breslow
from curekit._model.causes import JOIN, Causes, lifetimes, only_causes, tag
from curekit._model.link import LOGIT, find_link
from curekit._model.predictors import OWN_OPTIONS, Target, own_coordinates, targets
from curekit._model.sets import listed_models
from curekit._model.settings import configure, joint_settings, setting_names, split_settings
from curekit._model.structure import LinkedStructure, linked_structure
from curekit._options.analysis import FIXED, ON
from curekit._registry import CandidateSet, registry

ModelSpec = str | Distribution | Mapping[str, Any]
"""A name such as "family:structure", an instance, or a mapping with `model` and further keys."""

PREDICTOR_KEYS = (*OWN_OPTIONS, "on", "link", "fixed")
_KEYS = ("model", "structure", "label", *PREDICTOR_KEYS)


@frozen(eq=False)
class Candidate:
    label: str
    family: Distribution
    structure: LinkedStructure = field(factory=linked_structure)
    formulas: Mapping[str, str] = field(factory=dict)
    """The formulas, by the user's name for what each acts on: "cure", "latency", "all" or a parameter."""
    fixed: Mapping[str, float] = field(factory=dict)
    """The natural values of the parameters and coefficients that are not estimated."""

    @property
    def plugins(self) -> list[Distribution | Structure]:
        return [*(each.family for each in lifetimes(self.family)), self.structure.plugin]

    @property
    def settings(self) -> dict[str, Any]:
        return joint_settings(self.family, self.structure.plugin, _KEYS)

    @property
    def is_cox(self) -> bool:
        """Whether it is the semiparametric model, which has no AIC and is never tested."""
        return isinstance(self.family, Breslow)

    def with_causes(self, labels: Sequence[str]) -> "Candidate":
        """The candidate for a group in which only these competing causes occur."""
        return evolve(self, family=only_causes(self.family, labels)).applicable()

    def applicable(self) -> "Candidate":
        """The candidate without any formula or fixed value for a parameter that it does not have."""
        kept = evolve(self, formulas={name: text for name, text in self.formulas.items() if name in self.target_names})
        return evolve(kept, fixed={name: value for name, value in self.fixed.items() if kept.can_hold(name)})

    @property
    def target_names(self) -> list[str]:
        return [name for target in targets(self.family, self.structure) for name in target.names]

    def can_hold(self, name: str) -> bool:
        """Whether this may name one of its parameters or coefficients. A formula's columns are not known yet."""
        acted_on = filter(self.formula_of, targets(self.family, self.structure))
        leads = tuple(f"{lead}:" for each in acted_on for lead in (each.name, each.name.removesuffix(each.tag)))
        own = own_coordinates(self.family, self.structure)
        return name.startswith(leads) or any(each.answers_to(name) for each in own)

    def formula_of(self, target: Target) -> str | None:
        """A target that was named in several ways has the terms of all."""
        found = list(dict.fromkeys(self.formulas[name] for name in target.names if name in self.formulas))
        return " + ".join(f"({each})" for each in found) if len(found) > 1 else next(iter(found), None)

    def same_predictors(self, other: "Candidate") -> bool:
        return (self.formulas, self.fixed, self.structure.link) == (other.formulas, other.fixed, other.structure.link)

    def record(self) -> dict[str, Any]:
        """What stored runs and studies keep of it. A study resumes only if this is unchanged."""
        optional = {
            "shares": self.formulas.get("shares"),
            "on": {name: formula for name, formula in self.formulas.items() if name not in OWN_OPTIONS},
            "link": None if self.structure.link is LOGIT else self.structure.link.name,
            "fixed": dict(self.fixed),
        }
        return {
            "model": self.family.name,
            "structure": self.structure.name,
            "cure": self.formulas.get("cure"),
            "latency": self.formulas.get("latency"),
            "settings": self.settings,
        } | {key: value for key, value in optional.items() if value}


def resolve_candidates(
    models: ModelSpec | Iterable[ModelSpec],
    *,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    causes: Sequence[str] | None = None,
    sets: Sequence[CandidateSet] = (),
    **shared: Any,
) -> tuple[Candidate, ...]:
    """The candidates that the options describe, in the order given.

    `shared` holds the options for formulas, the link and fixed values. Each serves the candidates that have no such key
    of their own. `settings` holds further keys for some of them, by label, family or structure. With `causes`, each
    has a family for every one of those. `sets` are the user's own.
    """
    unused = set(settings or {})
    candidates = []
    for model in listed_models(models, sets, mixtures_only=bool(causes)):
        _require_known(model, sets)
        keys = dict(model) if isinstance(model, Mapping) else {"model": model}
        plain = _candidate({key: keys[key] for key in ("model", "structure", "label") if key in keys}, {}, causes)
        for name in (plain.label, plain.family.name):
            if settings and name in settings:
                if not isinstance(settings[name], Mapping):
                    raise InputError(f"The settings of '{name}' must be a table of keys and values.")
                keys = {**settings[name], **keys}
                unused.discard(name)
        parts = [(each.family.name, each.tag) for each in lifetimes(plain.family)]
        for name, end in [*parts, (plain.structure.name, tag(plain.structure.name))]:
            if settings and name not in (plain.label, plain.family.name) and isinstance(settings.get(name), Mapping):
                keys = {key + end: value for key, value in settings[name].items()} | keys
                unused.discard(name)
        candidates.append(_candidate(keys, shared, causes))
    _require_distinct([candidate.label for candidate in candidates], unused)
    _require_known_names(shared, candidates, "the candidates have no")
    return tuple(candidates)


def _require_known(name: Any, sets: Sequence[CandidateSet]) -> None:
    """A bare name that is no family's may have been meant for a set, so the message offers both."""
    known = sorted({COX, *(entry.item.name for entry in registry().families)})
    if isinstance(name, str) and name.strip() not in known and not {":", JOIN} & set(name):
        choices = suggest(name, [*known, *(each.name for each in (*registry().sets, *sets))])
        raise InputError(
            " ".join([f"No family is called '{name}', and no set.", choices, *map(str, registry().failures)])
        )


def _candidate(keys: Mapping[str, Any], shared: Mapping[str, Any], causes: Sequence[str] | None) -> Candidate:
    if "model" not in keys:
        raise InputError("A model given as a table needs the key 'model', which names its family.")
    given, structure = keys["model"], keys.get("structure")
    if isinstance(given, str):
        given, _, suffix = (part.strip() for part in given.partition(":"))
        if suffix and getattr(structure, "name", structure) not in (None, suffix):
            raise InputError(f"'{keys['model']}' is also given the structure '{structure}'. Keep one of the two.")
        structure = structure or suffix
    family = find_family(given, causes)
    form = linked_structure(structure or family.usual_structure)
    # A family may have a setting called `link`, and then the key is that.
    own = {key: keys[key] for key in keys if key in PREDICTOR_KEYS and key not in family.settings}
    settings = {key: keys[key] for key in keys if key not in (*own, "model", "structure", "label")}
    if settings:
        family, form = _configured(family, form.plugin, settings)
    is_plain = not structure or form.name == _defaults.STRUCTURE
    label = str(keys.get("label") or (family.name if is_plain else f"{family.name}:{form.name}"))
    if causes and not form.mixes:
        raise InputError(f"'{label}' cannot have competing causes, whose model is a mixture. Leave out :{form.name}.")
    options = {**shared, **own}
    if (link := find_link(options.get("link"))) is not LOGIT and form.has_cure:
        form = evolve(form, link=link)
    candidate = Candidate(
        label, family, form, _formulas(options), FIXED.settle(options.get("fixed")) or {}
    ).applicable()
    if candidate.is_cox and (form.name != _defaults.STRUCTURE or family.parameters[0].name in candidate.fixed):
        raise InputError(f"'{COX}' is a mixture whose baseline is estimated, so it takes no other structure or hazard.")
    _require_known_names(own, [candidate], f"'{label}' has no")
    for (name, value), each in product(candidate.fixed.items(), own_coordinates(family, form)):
        with np.errstate(all="ignore"):
            if each.answers_to(name) and not np.isfinite(each.transform.to_real(np.float64(value))):
                way_out = f" For no cure, fit {family.name}:nocure." if (name, value) == ("cure", 0) else ""
                raise InputError(f"--fixed {name}={value:g} is outside the range of '{each.name}'.{way_out}")
    return candidate


def _formulas(options: Mapping[str, Any]) -> dict[str, str]:
    """The formulas that the options give, by target. One that has no terms is left out."""
    found = {name: _formula(options.get(name)) for name in OWN_OPTIONS}
    for name, text in (ON.settle(options.get("on")) or {}).items():
        if found.get(name):
            raise InputError(f"'{name}' has a formula in --{name} and another in --on. Join them with +, in one.")
        found[name] = _formula(text)
    return {name: text for name, text in found.items() if text}


def _require_known_names(options: Mapping[str, Any], candidates: Sequence[Candidate], lacks: str) -> None:
    known = sorted({name for each in candidates for name in each.target_names})
    for name in _formulas(options).keys() - known:
        if name == "shares":
            raise InputError("--shares acts on the odds between competing causes. Name two or more with --causes.")
        if name == "cure":
            raise InputError(f"A cure formula has nothing to act on, since {lacks} cure fraction. Use --latency.")
        raise InputError(f"--on {name}=… has nothing to act on, since {lacks} '{name}'. {suggest(name, known)}")
    for name in FIXED.settle(options.get("fixed")) or {}:
        if not any(each.can_hold(name) for each in candidates):
            own = sorted({one.name for each in candidates for one in own_coordinates(each.family, each.structure)})
            raise InputError(f"--fixed {name}=… has nothing to hold, since {lacks} '{name}'. {suggest(name, own)}")


def find_family(given: Any, causes: Sequence[str] | None) -> Distribution:
    """The family for a name or an instance. Causes may have one each, in a list or joined by a plus sign."""
    parts = list(given) if isinstance(given, list | tuple) else [given]
    if isinstance(given, str) and all(entry.item.name != given for entry in registry().families):
        parts = [name.strip() for name in given.split(JOIN)]
    if COX in parts and (causes or len(parts) > 1):
        raise InputError(f"'{COX}' does not allow for competing causes. Leave it out, or use a spline family instead.")
    families = [Breslow() if part == COX else registry().family(part) for part in parts]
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


def _configured(
    family: Distribution, structure: Structure, settings: Mapping[str, Any]
) -> tuple[Distribution, LinkedStructure]:
    known = [*setting_names(family), *setting_names(structure)]
    for key in settings:
        if key not in known:
            name = f"{family.name}:{structure.name}" if setting_names(structure) else family.name
            raise InputError(f"'{name}' has no setting '{key}'. {suggest(key, [*known, *_KEYS])}")
    of_family, of_structure = split_settings(family, structure, settings)
    return configure(family, of_family), LinkedStructure(configure(structure, of_structure))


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
