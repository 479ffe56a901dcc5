"""The options of an analysis, checked before any work is done."""

import math
import secrets
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from attrs import frozen

from curekit import _defaults
from curekit import _values as values
from curekit._contract.statistic import Statistic
from curekit._data.kinds import ObservationScheme
from curekit._errors import InputError
from curekit._model.candidate import Candidate, resolve_candidates
from curekit._model.link import LOGIT
from curekit._model.sets import listed_models
from curekit._options import settle
from curekit._options.analysis import JOINT, MODELS, READING, TESTS
from curekit._registry import CandidateSet, registry

_NONE = "none"


@frozen(eq=False)
class FitSettings:
    candidates: tuple[Candidate, ...]
    observation: ObservationScheme
    """How the data were observed, as far as the options say without the columns of any group."""
    joint: bool = False

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that any candidate's formulas use. A row that lacks one is left out for all."""
        return tuple(dict.fromkeys(name for formula in self._formulas() for name in formula.columns))

    @property
    def factors(self) -> set[str]:
        """Those of the columns that the formulas take only as levels, as C(grade) does."""
        return set(self.columns).difference(*(formula.bare_columns for formula in self._formulas()))

    def _formulas(self) -> list[Any]:
        from curekit._data.formula import parse_formula

        return [parse_formula(text) for each in self.candidates for text in each.formulas.values()]

    def record(self) -> dict[str, Any]:
        models = [{"label": each.label, **each.record()} for each in self.candidates]
        return {"models": models, **self.observation.options()} | ({"joint": True} if self.joint else {})


@frozen(eq=False)
class BootstrapSettings:
    statistics: tuple[Statistic, ...]
    """The first of them is reported as `mj`."""
    deciding: Statistic
    """The one that gives the verdict."""
    replicates: int
    seed: int
    alpha: float
    censoring: str
    nulls: tuple[str, ...] | None = None
    """The candidates to test, if not all."""
    withdraws: bool = True
    """Whether a candidate that spoils most replicates is dropped. A study counts its failures instead."""
    keeps_fits: bool = True
    """Whether each replicate's estimates are worked out, to be stored."""
    wider: tuple[Candidate, ...] = ()
    """The models to search if the set is rejected."""
    tolerance: float | None = None
    wider_record: str | list[dict[str, Any]] | None = None
    """What a stored run keeps of them: names, or records if any has keys of its own, and nothing of the default."""

    @property
    def for_one(self) -> Statistic:
        """The statistic that decides about a model that is tested alone."""
        return registry().built_in(_defaults.VERDICT) if self.deciding.needs_competitor else self.deciding

    @property
    def fits_needed(self) -> int:
        return 2 if self.deciding.needs_competitor else 1

    def record(self) -> dict[str, Any]:
        names = [statistic.name for statistic in self.statistics]
        return {
            "replicates": self.replicates,
            "alpha": self.alpha,
            "censoring": self.censoring,
            "statistic": names,
            "wider": self.wider_record,
            "tolerance": self.tolerance,
        }


def fit_settings(given: Mapping[str, Any]) -> FitSettings:
    causes = settle(READING, given)["causes"]
    if (joint := bool(JOINT.settle(given.get("joint")))) and given.get("by") is None:
        raise InputError("--joint sets one model for all groups against a fit to each. Name the groups with --by.")
    candidates = resolve_candidates(**settle(MODELS, given), causes=causes, sets=given.get("sets", ()))
    return FitSettings(candidates, ObservationScheme.of({}, given), joint)


def bootstrap_settings(given: Mapping[str, Any], candidates: Sequence[Candidate]) -> BootstrapSettings:
    """Without a seed, one is drawn."""
    options = settle(TESTS, given)
    require_enough_replicates(options["replicates"], options["alpha"])
    named = options.pop("statistic")
    usual = [_defaults.STATISTIC, _defaults.VERDICT] if is_small_set(candidates) else [_defaults.VERDICT]
    defaults = map(registry().built_in, usual)
    statistics = resolve_statistics(defaults if named is None else named)
    options["seed"] = seed_or_new(options["seed"])
    with values.within("--wider"):
        options["wider"], record = _wider(options["wider"], given.get("sets", ()), settle(READING, given)["causes"])
    options["wider_record"] = None if given.get("wider") is None else record
    return BootstrapSettings(statistics, statistics[-1 if named is None else 0], **options)


def is_small_set(candidates: Sequence[Candidate]) -> bool:
    """Whether the candidates are few enough for the paper's statistic to be computed unasked."""
    return sum(not each.is_cox for each in candidates) <= _defaults.SMALL_SET


def _wider(given: Any, sets: Sequence[CandidateSet], causes: Sequence[str] | None) -> tuple[tuple[Candidate, ...], Any]:
    """The models to search, and what to store so that the search can be repeated without the user's sets."""
    listed = listed_models(given, sets, mixtures_only=bool(causes))
    if listed in ([], [_NONE]):
        return (), _NONE
    models = resolve_candidates(listed, causes=causes, sets=sets)
    for each in models:
        if each.formulas or each.fixed or each.structure.link is not LOGIT:
            raise InputError(
                f"'{each.label}' has its own formula, link or fixed value, but the search gives every model those of "
                "the closest candidate. Leave them out, or name it in --models."
            )
    if any(isinstance(each, Mapping) for each in listed):
        return models, [{"label": each.label, **each.record()} for each in models]
    return models, ",".join(each.label for each in models)


def fewest_replicates(alpha: float) -> int:
    """With B replicates the smallest p-value is 1/(B + 1), which has to reach the level."""
    return math.ceil(1 / alpha - 1 - 1e-9)


def require_enough_replicates(replicates: int, alpha: float) -> None:
    if replicates < (fewest := fewest_replicates(alpha)):
        raise InputError(
            f"With {replicates:,} replicates no p-value can be as small as {alpha:g}, so the test could never reject. "
            f"Give --replicates {fewest} or more, or a larger --alpha."
        )


def seed_or_new(seed: int | None) -> int:
    return secrets.randbelow(2**31) if seed is None else seed


def resolve_statistics(given: str | Statistic | Iterable[str | Statistic]) -> tuple[Statistic, ...]:
    """Find the statistics from names, which may be joined by commas, and instances."""
    items: list[object] = []
    for item in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        items += [name.strip() for name in item.split(",") if name.strip()] if isinstance(item, str) else [item]
    statistics = tuple(registry().statistic(item) for item in items)
    names = [statistic.name for statistic in statistics]
    if not names or len(set(names)) < len(names):
        raise InputError(f"--statistic takes one or more different statistics, not {names}.")
    return statistics
