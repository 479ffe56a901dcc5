"""A truth: the model that data are drawn from, at one point, and what else decides who is in the data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import evolve, frozen

from curekit import _values as values
from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution
from curekit._errors import InputError
from curekit._model.calls import fault
from curekit._model.candidate import PREDICTOR_KEYS, Candidate
from curekit._model.link import LOGIT, find_link
from curekit._model.model import Model
from curekit._model.population import Population
from curekit._model.settings import joint_settings
from curekit._model.structure import LinkedStructure, no_cure
from curekit._results.document import plain
from curekit._study.blend import Blend
from curekit._study.coefficients import Effect, bases_of, parse_covariates, parse_effects
from curekit._study.model_keys import log_odds, parse_cure, parse_model, parse_parameters
from curekit._study.other_deaths import LIFE_TABLE_KEYS, OLDEST, OtherDeaths, parse_other_deaths
from curekit._study.sampling import Sampling, parse_sampling
from curekit._study.simple_distributions import TIME_KINDS, SimpleDistribution, parse_distribution

_MODEL_KEYS = ("model", "causes", "structure", "cure", "link", "parameters", "covariates", "coefficients")
TRUTH_KEYS = ("label", *_MODEL_KEYS, "entry", *LIFE_TABLE_KEYS, "sampling")
_OTHER_KEYS = (*TRUTH_KEYS, *PREDICTOR_KEYS, "n", "follow_up", "models", "nulls")  # beside a truth's settings


@frozen(eq=False)
class Truth:
    label: str
    family: Distribution
    structure: LinkedStructure
    causes: tuple[str, ...] | None
    parameters: Mapping[str, float]
    """They are named as a fit reports them. Like `cure`, they hold where every covariate is 0."""
    cure: float
    covariates: Mapping[str, SimpleDistribution]
    """They are sorted by name, as the effects are, so that the order in a file changes no draw."""
    effects: tuple[Effect, ...]
    entry: SimpleDistribution | None
    other_deaths: OtherDeaths | None
    sampling: Sampling | None

    def content(self) -> dict[str, Any]:
        """All that the data depend on. The seeds derive from it, so its form is part of the stored format."""
        return {
            "model": self.family.content() if isinstance(self.family, Blend) else self.family.name,
            "settings": plain(joint_settings(self.family, self.structure.plugin, _OTHER_KEYS)),
            "structure": self.structure.name,
            "parameters": dict(self.parameters),
            "cure": self.cure,
            "covariates": {name: each.content() for name, each in self.covariates.items()},
            "coefficients": {effect.name: effect.value for effect in self.effects},
            "entry": self.entry and self.entry.content(),
            **(self.other_deaths.content() if self.other_deaths else {}),
            **self._optional_keys(),
        }

    def written(self) -> dict[str, Any]:
        """The keys of a study file that `content` may lack, or holds in another form."""
        return (self.other_deaths.written() if self.other_deaths else {}) | self._optional_keys()

    def _optional_keys(self) -> dict[str, Any]:
        link = None if self.structure.link is LOGIT else self.structure.link.name
        keys = {"sampling": self.sampling, "causes": self.causes, "link": link}
        return {key: value for key, value in keys.items() if value}

    @property
    def values(self) -> dict[str, float]:
        """Its parameters and coefficients, by the names that its model gives them."""
        given = {**self.parameters, **log_odds(self.family, self.parameters), "cure": self.cure}
        return given | {effect.name: effect.value for effect in self.effects}

    @np.errstate(all="ignore")
    def model(self, covariates: Mapping[str, Array]) -> tuple[Model, Array]:
        """The model of subjects with these covariates, and the point of it that the truth is."""
        structure = no_cure() if self.structure.mixes and not self.cure else self.structure
        model = Model(Candidate(self.label, self.family, structure), bases=bases_of(self.effects, covariates))
        given = self.values
        return model, np.array([each.transform.to_real(np.float64(given[each.name])) for each in model.coordinates])

    @np.errstate(all="ignore")
    def population(self, covariates: Mapping[str, Array]) -> Population:
        model, point = self.model(covariates)
        return model.population(point)

    @property
    def has_cured(self) -> bool:
        """Whether some never have the event, by the structure or because the family levels off."""
        return bool(self.cure or np.isfinite(evolve(self, effects=()).population({}).log_family_limit).any())

    def mean_cure(self, covariates: Mapping[str, Array], weights: Array | None) -> float:
        """The mean cure fraction of these subjects or, with weights, of those whom they stand for."""
        population, varies = self.population(covariates), any(effect.target == "cure" for effect in self.effects)
        if not (varies or np.isfinite(population.log_family_limit).any()):
            return self.cure
        cure = np.exp(population.log_cure())
        return float(np.average(cure, weights=weights) if cure.ndim else cure)

    def draw_covariates(self, rng: np.random.Generator, n: int) -> dict[str, Array]:
        drawn = {name: each.draw(rng, n) for name, each in self.covariates.items()}
        # The tails of a normal distribution reach beyond a human life.
        return drawn | {"age": np.clip(drawn["age"], 0, OLDEST)} if self.other_deaths else drawn

    def draw_events(self, rng: np.random.Generator, covariates: Mapping[str, Array], entry: Array) -> dict[str, Array]:
        """What `Population.draw` gives for these subjects, who have survived to entry. It has no other deaths."""
        drawn = self.population(covariates).draw(rng, entry.shape, entry)
        if np.isnan(drawn["lifetime"]).any():
            raise fault(self.family, f"drew times that are NaN or negative at {dict(self.parameters)}")
        return drawn


def parse_truth(keys: Mapping[str, Any], settings: Any, what: str, beside: Sequence[str] = ()) -> Truth:
    """Check a truth, whose `keys` are those of TRUTH_KEYS. The rest say where its settings are, as in `parse_model`."""
    candidate, causes = parse_model(keys, settings, what, beside)
    if causes and "life_table" in keys:
        raise InputError(
            "A 'life_table' stands in for causes of death that are not known, so it cannot go with competing causes. "
            "Make the other deaths a cause of their own."
        )
    cure = parse_cure(keys.get("cure"), candidate.structure)
    covariates = parse_covariates(keys.get("covariates", {}))
    effects = parse_effects(keys.get("coefficients", {}), candidate, covariates)
    if not cure and any(effect.target == "cure" for effect in effects):
        raise InputError("There are coefficients for the cure fraction, but nobody is cured. Give 'cure'.")
    return Truth(
        values.label(keys.get("label", candidate.label)),
        candidate.family,
        evolve(candidate.structure, link=find_link(keys.get("link"))),
        causes,
        parse_parameters(keys.get("parameters", {}), candidate, cure),
        cure,
        covariates,
        effects,
        parse_distribution(keys["entry"], "'entry'", TIME_KINDS) if "entry" in keys else None,
        parse_other_deaths(keys, covariates),
        parse_sampling(keys["sampling"], covariates) if "sampling" in keys else None,
    )
