"""From a study file, or a mapping like one, to a plan."""

import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve

from curekit import _defaults
from curekit import _values as values
from curekit._analysis.settings import is_small_set, require_enough_replicates, resolve_statistics
from curekit._contract.statistic import Statistic
from curekit._errors import InputError, suggest
from curekit._files import read_toml
from curekit._limits import MAX_ROWS
from curekit._model.candidate import PREDICTOR_KEYS, Candidate, resolve_candidates
from curekit._options.analysis import EXAMPLE_TABLE
from curekit._options.simulation import STUDY_KEYS
from curekit._reading.sets import SET_KEYS, read_sets
from curekit._study.drawing import Scenario
from curekit._study.follow_up import parse_follow_up
from curekit._study.plan import Method, Setting, StudyPlan, closest, identities
from curekit._study.true_models import Relations
from curekit._study.truth import TRUTH_KEYS, Truth, parse_truth

Spec = str | os.PathLike[str] | Mapping[str, Any]

MAX_SETTINGS = 10_000
_SHIPPED = Path(__file__).parent.parent / "_studies"

_GRID_KEYS = ("n", "follow_up", "models", "nulls")
_KEYS = (*(option.name for option in STUDY_KEYS), "statistics", *PREDICTOR_KEYS, *SET_KEYS, "truth", *_GRID_KEYS)


def shipped_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def make_plan(spec: Spec, **overrides: Any) -> StudyPlan:
    """Check a study. `overrides` replace its keys of the same name, unless they are None."""
    path, given = (None, spec) if isinstance(spec, Mapping) else _read(spec)
    keys: dict[str, Any] = {}
    for source in (values.table(given, "a study", _KEYS), values.table(overrides, "the options", _KEYS)):
        if {"statistic", "statistics"} <= source.keys():
            raise InputError("'statistic' and 'statistics' mean the same. Keep one.")
        keys |= {"statistic" if key == "statistics" else key: value for key, value in source.items()}
    own = {option.name: option.settle(keys.get(option.name), f"'{option.name}'") for option in STUDY_KEYS}
    keys["sets"], _ = read_sets((keys, path))
    settings = _settings(keys)
    if own["replicates"] and any(each.nulls for each in settings):
        require_enough_replicates(own["replicates"], own["alpha"])
    statistics = _statistics(own["statistic"], settings if own["replicates"] else ())
    method = Method(own["replicates"], tuple(dict.fromkeys(own["censoring"])), statistics, bool(own["keep_replicates"]))
    return StudyPlan(path.stem if path else None, own["seed"], own["runs"], own["alpha"], method, settings)


def _statistics(given: Any, tested: Sequence[Setting]) -> tuple[Statistic, ...]:
    alone = [each.truth.label for each in tested if len(each.candidates) == 1 and each.nulls]
    suited = not alone and all(is_small_set(each.candidates) for each in tested)
    statistics = resolve_statistics((_defaults.STATISTIC if suited else _defaults.VERDICT) if given is None else given)
    if alone and (rivals := [each.name for each in statistics if each.needs_competitor]):
        raise InputError(
            f"The statistic '{rivals[0]}' compares candidates, so 'models' needs two or more for '{alone[0]}'. "
            f'To test one alone, set statistics = ["{_defaults.VERDICT}"]; for its estimates only, replicates = 0.'
        )
    return statistics


def _read(source: str | os.PathLike[str]) -> tuple[Path, dict[str, Any]]:
    """The study's file and keys. The paths of its life tables are taken from the file's own folder."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A study is a TOML file, the name of a shipped one or a mapping, not {source!r}.")
    shipped, path = shipped_studies(), Path(source).expanduser()
    if isinstance(source, str) and source in shipped and not path.is_file():
        path = shipped[source]
    if not os.path.lexists(path):
        raise InputError(f"'{source}' is neither a file nor a shipped study. {suggest(os.fspath(source), shipped)}")
    keys = read_toml(path, "study file")
    for truth in keys["truth"] if isinstance(keys.get("truth"), list) else [keys.get("truth")]:
        if isinstance(truth, dict) and isinstance(name := truth.get("life_table"), str) and name != EXAMPLE_TABLE:
            truth["life_table"] = path.parent / Path(name).expanduser()
    return path, keys


def _settings(keys: Mapping[str, Any]) -> tuple[Setting, ...]:
    if "truth" not in keys:
        raise InputError("The study has no [[truth]] table. Add one with 'model', 'parameters' and 'cure'.")
    if not isinstance(keys.get("cure", ""), str):
        raise InputError("The study's own 'cure' is a formula. A cure fraction belongs in its [[truth]].")
    settings: dict[tuple[str, int, str], Setting] = {}
    for position, given in enumerate(values.several(keys["truth"], "'truth'"), start=1):
        own = values.table(given, "A truth")
        with values.within(f"truth {position}" + (f" ({own['label']!r})" if "label" in own else "")):
            for setting in _truth_settings(own, keys):
                labels = setting.truth.label, setting.n, setting.follow_up.label
                if settings.setdefault(labels, setting) is not setting:
                    raise InputError(
                        f"'{setting.truth.label}' with n = {setting.n} and the follow-up "
                        f"'{setting.follow_up.label}' appears twice. Drop one, or give each its own 'label'."
                    )
                if len(settings) > MAX_SETTINGS:
                    raise InputError(f"The study has more than the limit of {MAX_SETTINGS:,} settings.")
    ids = identities(each.record() for each in settings.values())
    return tuple(evolve(each, id=next(ids)) for each in settings.values())


def _truth_settings(own: Mapping[str, Any], shared: Mapping[str, Any]) -> Iterator[Setting]:
    known = (*TRUTH_KEYS, *_GRID_KEYS)
    if "shares" in own:
        raise InputError(
            "'shares' is a formula for the candidates, and belongs above the first [[truth]]. A truth's shares are "
            "among its 'parameters', as in \"share[1]\" = 0.4."
        )
    for key in own:
        if key in _KEYS and key not in known:
            raise InputError(f"'{key}' belongs to the whole study. Move it above the first [[truth]].")
    truth = parse_truth(own, own, "a truth", known)
    grid = {key: source[key] for source in (shared, own) for key in _GRID_KEYS if key in source}
    for key, example in (("n", "[100, 250]"), ("follow_up", "[{rate = 0.1}, {uniform = [2, 4]}]")):
        if key not in grid:
            raise InputError(f"'{key}' is missing. Add `{key} = {example}` here or above the first [[truth]].")
    formulas = {key: shared.get(key) for key in PREDICTOR_KEYS}
    models = grid.get("models", _defaults.MODELS)
    candidates = resolve_candidates(models, **formulas, causes=truth.causes, sets=shared["sets"])
    if any(each.is_cox for each in candidates):
        raise InputError("A study ranks and tests its models, which cannot be done with 'cox'. Leave it out.")
    relations = Relations(truth, candidates)
    true, nested, by_cause = relations.true_models(), relations.nested_pairs(), relations.true_causes()
    sizes = [values.whole(n, "'n'", 2, MAX_ROWS) for n in values.several(grid["n"], "'n'")]
    scenarios = [
        Scenario(truth, parse_follow_up(each, shared.get("resolution"), shared.get("rounding")))
        for each in values.several(grid["follow_up"], "'follow_up'")
    ]
    for scenario in scenarios:
        # Fail now, before a folder is tied to this study.
        scenario.as_sample(scenario.draw(np.random.default_rng(0), 10), covariates=False)
    for n, scenario in product(sizes, scenarios):
        nulls = () if scenario.weighted else _nulls(grid.get("nulls", "all"), truth, candidates, true)
        yield Setting(truth, scenario.follow_up, n, candidates, _labels(true), _labels(nulls), nested, by_cause)


def _nulls(given: Any, truth: Truth, candidates: Sequence[Candidate], true: Sequence[Candidate]) -> Sequence[Candidate]:
    """The candidates to test."""
    tested = values.label(given, "'nulls'")
    if tested == "all":
        return candidates
    if tested != "truth":
        raise InputError(f"'nulls' cannot be '{tested}'. {suggest(tested, ['all', 'truth'])}")
    if not true:
        raise InputError('nulls = "truth" leaves nothing to test, since no candidate holds this truth.')
    return closest(true, truth.family)


def _labels(candidates: Sequence[Candidate]) -> tuple[str, ...]:
    return tuple(values.label(each.label) for each in candidates)
