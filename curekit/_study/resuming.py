"""A study's record, and the guards against adding runs that do not belong with those that are stored."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve

from curekit._analysis.provenance import changed_plugins, versions
from curekit._analysis.settings import seed_or_new
from curekit._errors import InputError
from curekit._registry import registry
from curekit._results.document import plain, read
from curekit._results.records import Versions
from curekit._storage.manifest import STUDY, blaming_manifest
from curekit._study.folder import FORMAT_VERSION, Record
from curekit._study.holdings import Holdings, a_few, all_settings, setting_name
from curekit._study.one_run import StudyTask, run_task
from curekit._study.plan import StudyPlan, identities, substance
from curekit._study.stored_rows import read_runs, runs_table

_LIBRARIES = {"curekit": "curekit", "numpy": "NumPy", "scipy": "SciPy"}
# What a repeated run must give again, by the columns that identify it.
_COMPARED = {
    ("null_model",): ("events", "loglik"),
    ("null_model", "statistic", "censoring"): (
        *("j", "p_bootstrap", "p_asymptotic"),
        *("mj", "mj_p_bootstrap", "mj_p_asymptotic"),
    ),
}


def continued(plan: StudyPlan, folder: Path, stored: Record | None) -> tuple[StudyPlan, Record]:
    """The plan and its record, as a continuation of any study that is stored. A setting is known by its content."""
    if not stored:
        return plan, _record(plan, seed_or_new(plan.seed))
    with blaming_manifest(folder):
        before = all_settings(stored)
        known = {key: each["id"] for key, each in zip(identities(before), before, strict=True)}
        plan = evolve(plan, settings=tuple(evolve(each, id=known.get(each.id, each.id)) for each in plan.settings))
        record = _record(plan, stored["seed"] if plan.seed is None else plan.seed)
        record["seconds"] = {key: float(stored["seconds"][key]) for key in record["seconds"]}
        used = {each.id for each in plan.settings}
        record["set_aside"] = [each for each in before if each["id"] not in used]
        rows = read_runs(folder, record)
        holdings = Holdings(rows, record)
        _require_same_design(folder, stored, holdings)
        grows = holdings.done < holdings.total or not _asked(record) <= _asked(stored)
        changed = [key for key in _LIBRARIES if grows and stored["versions"][key] != record["versions"][key]]
        old, new = ([f"{_LIBRARIES[key]} {each['versions'][key]}" for key in changed] for each in (stored, record))
        earlier = [*stored["versions"].get("earlier", ()), *(old if holdings.held else ())]
    # The same study once more may mean that a plugin was edited. A change of labels or of alpha computes nothing.
    if grows or record["settings"] == stored["settings"]:
        change = f"was run under {' and '.join(old or earlier)}, and this is {' and '.join(new) or 'another version'}"
        _require_same_numbers(plan, record["seed"], folder, rows.to_pandas(), change if grows and earlier else None)
    if not grows:
        record["versions"] |= {key: stored["versions"][key] for key in ("python", *_LIBRARIES)}
    if earlier:
        record["versions"]["earlier"] = list(dict.fromkeys(earlier))
    return plan, record


def _record(plan: StudyPlan, seed: int) -> Record:
    plugins = [plugin for setting in plan.settings for plugin in setting.plugins]
    return {
        "format_version": FORMAT_VERSION,
        "kind": STUDY,
        "name": plan.name,
        "seed": seed,
        "settings": plan.record(),
        "versions": plain(versions([*plugins, *plan.method.statistics])),
        "seconds": {"wall": 0.0, "cpu": 0.0},
    }


def _asked(record: Record) -> set[str]:
    settings = record["settings"]
    return {*settings["statistics"], *settings["censoring"], *(each["id"] for each in settings["grid"])}


def _require_same_design(folder: Path, stored: Record, holdings: Holdings) -> None:
    """Refuse a change in what all runs share, and labels that would stand for two different settings."""
    record = holdings.record
    then, now = (
        {"seed": each["seed"], **{key: each["settings"][key] for key in ("replicates", "keep_replicates")}}
        for each in (stored, record)
    )
    found = [
        *_differences(then, now),
        *changed_plugins(*(read(Versions, each["versions"]) for each in (stored, record))),
    ]
    way_out = "Restore them to go on"
    if not found:
        grid = {setting_name(each): each for each in record["settings"]["grid"]}
        found = [
            f"in the setting {name}, {difference}"
            for each in holdings.set_aside()
            if (name := setting_name(each)) in grid
            for difference in _differences(substance(each), substance(grid[name]))
        ]
        way_out = "Restore them, give the changed truth a new label to run it beside the stored one"
    if found:
        raise InputError(
            f"'{folder}' holds a study with other settings: {a_few(found)}. {way_out}, or choose another --out."
        )


def _differences(stored: Mapping[str, Any], wanted: Mapping[str, Any], lead: str = "") -> Iterator[str]:
    for key in {**stored, **wanted}:
        if key not in stored or key not in wanted:
            yield f"{lead}{key} is {'new' if key in wanted else 'now missing'}"
        elif isinstance(stored[key], Mapping) and isinstance(wanted[key], Mapping):
            yield from _differences(stored[key], wanted[key], f"{lead}{key}.")
        elif stored[key] != wanted[key]:
            yield f"{lead}{key} was {json.dumps(stored[key])} and is now {json.dumps(wanted[key])}"


def _require_same_numbers(plan: StudyPlan, seed: int, folder: Path, rows: pd.DataFrame, change: str | None) -> None:
    """Repeat a stored run for each set of third-party plugins or, after a `change` of libraries, for every setting.

    Versions do not settle whether the numbers are the same: a class in a notebook has none, and a new NumPy may or may
    not draw as the old one did (NEP 19).
    """
    by_setting, checked = dict(iter(rows.groupby("setting"))), set()
    for setting in (each for each in plan.settings if each.id in by_setting):
        own = by_setting[setting.id]
        # A run that did not fail says more than one that did, and one with more tests more than one with fewer.
        run = int((own["status"] == "ok").groupby(own["run"]).sum().idxmax())
        before = own[own["run"] == run]
        method = plan.method.only(set(zip(before["statistic"], before["censoring"], strict=True)))
        used = (*setting.plugins, *method.statistics)
        foreign = tuple(None if registry().is_built_in(item) else item.name for item in used)
        if not change and (not any(foreign) or foreign in checked):
            continue
        checked.add(foreign)
        if not _agree(before, runs_table(run_task(StudyTask(setting, method, seed, [run])).rows).to_pandas()):
            names = " or ".join(f"'{name}'" for name in dict.fromkeys(filter(None, foreign)))
            causes = [*([f"it {change}"] if change else []), *([f"the code of {names} has changed"] if names else [])]
            raise InputError(
                f"Run {run} of '{setting.truth.label}' no longer gives the numbers that '{folder}' holds: "
                f"{', or else '.join(causes)}. The study is left as it is. Restore what it was run with to add to it, "
                "or run it afresh with another --out."
            )


def _agree(before: pd.DataFrame, again: pd.DataFrame) -> bool:
    for keys, names in _COMPARED.items():
        both = before.merge(again, on=list(keys), suffixes=("", " again"))
        if not all(np.allclose(both[name], both[f"{name} again"], 1e-3, 1e-4, equal_nan=True) for name in names):
            return False
    return True
