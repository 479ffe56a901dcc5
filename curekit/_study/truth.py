"""A model that data are drawn from."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import evolve, frozen

from curekit import _values as values
from curekit._contract.arrays import Array, Indices
from curekit._contract.distribution import Distribution
from curekit._errors import InputError, suggest
from curekit._model.calls import fault
from curekit._model.candidate import Candidate, resolve_candidates
from curekit._model.causes import Causes, lifetimes
from curekit._model.defective import log_limit
from curekit._model.link import LOGIT, find_link
from curekit._model.model import Model
from curekit._model.population import Population
from curekit._model.structure import Form, make_form, no_cure
from curekit._results.document import plain
from curekit._study.background import Background, parse_background, possible_ages
from curekit._study.blend import Blend, Component
from curekit._study.causes import log_odds, parse_causes, parse_shares, share_names
from curekit._study.coefficients import Effect, bases_of, parse_covariates, parse_effects
from curekit._study.sampling import Sampling, parse_sampling
from curekit._study.simple_distributions import TIME_KINDS, SimpleDistribution, parse_distribution

TRUTH_KEYS = (
    "label",
    "model",
    "causes",
    "structure",
    "cure",
    "link",
    "parameters",
    "covariates",
    "coefficients",
    "entry",
    "life_table",
    "table_sheet",
    "table_columns",
    "unit",
    "sampling",
)


@frozen(eq=False)
class Truth:
    """`parameters`, `shares` and `cure` hold where every covariate is 0."""

    label: str
    family: Distribution
    structure: Form
    parameters: Mapping[str, float]
    """Those of the lifetimes."""
    own: Mapping[str, float]
    """The structure's, under the names that a fit reports."""
    shares: Mapping[str, float]
    """Of all subjects, for each competing cause."""
    cure: float
    covariates: Mapping[str, SimpleDistribution]
    """Sorted by name, as the effects are, so that the order in a file changes no draw."""
    effects: tuple[Effect, ...]
    entry: SimpleDistribution | None
    background: Background | None
    sampling: Sampling | None

    @property
    def components(self) -> tuple[Component, ...]:
        return self.family.components if isinstance(self.family, Blend) else ()

    @property
    def causes(self) -> tuple[str, ...] | None:
        return self.family.labels if isinstance(self.family, Causes) else None

    @property
    def form(self) -> Form:
        """The structure in effect: a mixture in which nobody is cured has no cure."""
        return no_cure() if self.structure.mixes and not self.cure else self.structure

    @property
    def structure_parameters(self) -> dict[str, float]:
        """Under the structure's own names."""
        return {
            each.name: value for each, value in zip(self.structure.plugin.parameters, self.own.values(), strict=True)
        }

    def content(self) -> dict[str, Any]:
        """All that the data depend on. The seeds derive from it, so its form is part of the stored format."""
        return {
            "model": [each.content() for each in self.components] or self.family.name,
            "settings": plain(self.family.settings),
            "structure": self.structure.name,
            "parameters": {**self.parameters, **self.own, **self.shares},
            "cure": self.cure,
            "covariates": {name: each.content() for name, each in self.covariates.items()},
            "coefficients": {effect.name: effect.value for effect in self.effects},
            "entry": self.entry and self.entry.content(),
            **(self.background.content() if self.background else {}),
            **({"sampling": self.sampling.content} if self.sampling else {}),
            **({"causes": list(self.causes)} if self.causes else {}),
            **self._link,
        }

    def written(self) -> dict[str, Any]:
        """The keys of a study file that `content` may lack, or holds in another form."""
        sampling = {"sampling": self.sampling.content} if self.sampling else {}
        causes = {"causes": list(self.causes)} if self.causes else {}
        return (self.background.written() if self.background else {}) | sampling | causes | self._link

    @property
    def _link(self) -> dict[str, str]:
        return {} if self.structure.link is LOGIT else {"link": self.structure.link.name}

    def draw_covariates(self, rng: np.random.Generator, n: int) -> dict[str, Array]:
        drawn = {name: each.draw(rng, n) for name, each in self.covariates.items()}
        return drawn | {"age": possible_ages(drawn["age"])} if self.background else drawn

    @property
    def values(self) -> dict[str, float]:
        """Its parameters and coefficients, by the names that its model gives them."""
        given = {**self.parameters, **log_odds(self.family, self.shares), "cure": self.cure, **self.own}
        return given | {effect.name: effect.value for effect in self.effects}

    @np.errstate(all="ignore")
    def model(self, covariates: Mapping[str, Array]) -> tuple[Model, Array]:
        """The model of subjects with these covariates, and the point of it that the truth is."""
        model = Model(Candidate(self.label, self.family, self.form), bases=bases_of(self.effects, covariates))
        given = self.values
        return model, np.array([each.transform.to_real(np.float64(given[each.name])) for each in model.coordinates])

    @np.errstate(all="ignore")
    def population(self, covariates: Mapping[str, Array]) -> Population:
        model, point = self.model(covariates)
        return model.population(point)

    @property
    def has_cured(self) -> bool:
        """Whether some never have the event, by the structure or because the family levels off."""
        return bool(self.cure or np.isfinite(log_limit(self.family, self.parameters)).any())

    def mean_cure(self, covariates: Mapping[str, Array], weights: Array | None) -> float:
        """Of these subjects, or of those whom they stand for."""
        population = self.population(covariates)
        if not (
            any(effect.target == "cure" for effect in self.effects) or np.isfinite(population.log_family_limit).any()
        ):
            return self.cure
        cure = np.exp(population.log_cure())
        return float(np.average(cure, weights=weights) if cure.ndim else cure)

    def draw_lifetimes(
        self, rng: np.random.Generator, covariates: Mapping[str, Array], entry: Array
    ) -> tuple[Array, Indices | None]:
        """Under the model alone, given survival to entry, with any causes. Those of the cured are infinite."""
        population, cause = self.population(covariates), None
        if self.causes:
            lifetime, cause = population.draw_causes(rng, entry.shape, entry, range(1, len(self.causes) + 1))
        else:
            lifetime = population.draw(rng, entry.shape, entry)
        if np.isnan(lifetime).any():
            raise fault(self.family, f"drew times that are NaN or negative at {dict(self.parameters)}")
        return lifetime, cause


def parse_truth(keys: Mapping[str, Any], settings: Mapping[str, Any]) -> Truth:
    """`keys` are those of TRUTH_KEYS, and `settings` the family's own."""
    if "model" not in keys:
        raise InputError("'model' is missing. It names the family that the data are drawn from.")
    causes = parse_causes(keys["model"], keys.get("causes"))
    if causes and "life_table" in keys:
        raise InputError(
            "A 'life_table' stands in for causes of death that are not known, so it cannot go with competing causes. "
            "Make the other deaths a cause of their own."
        )
    if _is_blend(keys["model"], causes):
        blend = _blend(keys["model"])
        model = Candidate(blend.name, blend, make_form(keys.get("structure")))
    else:
        own = {**settings, "model": keys["model"], "structure": keys.get("structure")}
        [model] = resolve_candidates([own], causes=causes)
    cure = _cure(keys.get("cure"), model.structure)
    covariates = parse_covariates(keys.get("covariates", {}))
    effects = parse_effects(keys.get("coefficients", {}), model, covariates)
    if not cure and any(effect.target == "cure" for effect in effects):
        raise InputError("There are coefficients for the cure fraction, but nobody is cured. Give 'cure'.")
    parameters = values.table(keys.get("parameters", {}), "'parameters'")
    numbers = _parameters(parameters, model.family, model.structure)
    of_structure = {name: numbers.pop(name) for name in model.structure.names(model.family)}
    return Truth(
        values.label(keys.get("label", model.label)),
        model.family,
        evolve(model.structure, link=find_link(keys.get("link"))),
        numbers,
        of_structure,
        parse_shares(parameters, model.family, cure),
        cure,
        covariates,
        effects,
        parse_distribution(keys["entry"], "'entry'", TIME_KINDS) if "entry" in keys else None,
        parse_background(keys, covariates),
        parse_sampling(keys["sampling"], covariates) if "sampling" in keys else None,
    )


def family_settings(
    model: Any, given: Any, what: str, beside: Sequence[str] = (), causes: Any = None
) -> dict[str, Any]:
    """The entries of `given` other than the keys `beside`. They must be settings of the family, or of a cause's."""
    settings = {key: value for key, value in values.table(given, what).items() if key not in beside}
    own: set[str] = set()
    causes = parse_causes(model, causes)
    if settings and model is not None and not _is_blend(model, causes):
        for each in lifetimes(resolve_candidates([{"model": model}], causes=causes)[0].family):
            names = {*each.family.settings, *inspect.signature(type(each.family)).parameters}
            own |= names | {name + each.tag for name in names}
    return values.table(settings, what, [*beside, *sorted(own)])


def _is_blend(model: Any, causes: Sequence[str] | None) -> bool:
    """With causes, a list holds the family of each."""
    listed = isinstance(model, list | tuple)
    if listed and causes and any(isinstance(each, Mapping) for each in model):
        raise InputError(
            "A blend of components cannot have competing causes. Give a family for each cause, as in "
            "'weibull+lognormal'."
        )
    return listed and not causes


def _blend(tables: Sequence[Any]) -> Blend:
    components = []
    for position, given in enumerate(values.several(tables, "'model'"), start=1):
        with values.within(f"component {position} of 'model'"):
            keys = values.table(given, "A component")
            if parse_causes(keys.get("model"), None):
                raise InputError("A component of a blend cannot have competing causes. Give it one family.")
            own = family_settings(keys.get("model"), keys, "a component", ("model", "parameters", "share", "shift"))
            [model] = resolve_candidates([{**own, **({"model": keys["model"]} if "model" in keys else {})}])
            if not model.structure.same(make_form()):
                raise InputError("A component has no structure of its own. Give 'structure' beside 'model'.")
            share, shift = (
                values.number(keys.get("share", 1), "'share'"),
                values.number(keys.get("shift", 0), "'shift'"),
            )
            if share <= 0 or shift < 0:
                raise InputError("'share' must be positive, and 'shift' cannot be negative.")
            components.append(
                Component(
                    model.family, _parameters(keys.get("parameters", {}), model.family, model.structure), share, shift
                )
            )
    if abs((total := sum(each.share for each in components)) - 1) > 1e-6:
        raise InputError(f"The shares of the components of 'model' add up to {total:g}. They must add up to 1.")
    if len(components) == 1 and not components[0].shift:
        raise InputError("A single component without a 'shift' is its family. Give the family's name as 'model'.")
    return Blend(components)


def _cure(given: Any, structure: Form) -> float:
    if not structure.has_cure:
        if given is not None and values.number(given, "'cure'"):
            raise InputError(f"The structure '{structure.name}' has no cure fraction. Leave 'cure' out.")
        return 0.0
    if given is None:
        raise InputError("'cure' is missing. Give the cure fraction, such as 0.3, or 0 for none.")
    cure = values.number(given, "'cure'")
    if not 0 <= cure < 1 or (cure == 0 and not structure.mixes):
        least = "at least" if structure.mixes else "above"
        raise InputError(f"'cure' is a share, so it must be {least} 0 and below 1, not {cure:g}.")
    return cure


def _parameters(given: Any, family: Distribution, structure: Form) -> dict[str, float]:
    """Those of the lifetimes and of the structure. Any shares of causes are passed over."""
    numbers, odds = values.table(given, "'parameters'"), family.odds if isinstance(family, Causes) else []
    ranges = {each.name: each.transform for each in family.parameters if each.name not in odds}
    ranges |= zip(structure.names(family), (each.transform for each in structure.plugin.parameters), strict=True)
    known, shares = list(ranges), share_names(family)
    whose = family.name + f":{structure.name}" * bool(structure.plugin.parameters)
    for name in numbers:
        if name not in (*known, *shares):
            hint = "Give it beside the parameters." if name == "cure" else suggest(name, [*known, *shares])
            if name.endswith("]") and not name.endswith(tuple(each.tag for each in lifetimes(family) if each.tag)):
                hint += " The label of a competing cause must be listed in 'causes'."
            raise InputError(f"'{whose}' has no parameter '{name}'. {hint}")
    if missing := [name for name in known if name not in numbers]:
        raise InputError(f"'{whose}' needs a value for each of its parameters: add {', '.join(missing)}.")
    natural = {name: values.number(numbers[name], f"The parameter '{name}'") for name in known}
    for name, value in natural.items():
        with np.errstate(all="ignore"):
            inside = np.isfinite(ranges[name].to_real(np.float64(value)))
        if not inside:
            raise InputError(
                f"The parameter '{name}' of '{whose}' is {value:g}, outside its range ({ranges[name].name})."
            )
    return natural
