"""A study's record, and the guards against resuming it with other settings or with code that gives other numbers."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from curekit._analysis.provenance import versions
from curekit._analysis.settings import seed_or_new
from curekit._errors import InputError
from curekit._registry import registry
from curekit._results.document import plain
from curekit._storage.manifest import STUDY, blaming_manifest
from curekit._study.folder import FORMAT_VERSION, Record
from curekit._study.one_run import StudyTask, run_task
from curekit._study.plan import StudyPlan
from curekit._study.stored_rows import RUN_ORDER, read_runs, runs_table

_LIBRARIES = {"curekit": "curekit", "numpy": "NumPy", "scipy": "SciPy"}
_COMPARED = ("events", "loglik", "j", "p_bootstrap", "p_asymptotic", "mj", "mj_p_bootstrap", "mj_p_asymptotic")


def make_record(plan: StudyPlan, folder: Path, stored: Record | None) -> Record:
    """The record of the plan. It must agree with any that is stored, but for the number of runs and any order."""
    plugins = [plugin for setting in plan.settings for plugin in setting.plugins]
    record: Record = {
        "format_version": FORMAT_VERSION,
        "kind": STUDY,
        "name": plan.name,
        "seed": seed_or_new(plan.seed),
        "settings": plan.record(),
        "versions": plain(versions([*plugins, *plan.method.statistics])),
        "seconds": {"wall": 0.0, "cpu": 0.0},
    }
    if not stored:
        return record
    with blaming_manifest(folder):
        record["seed"] = stored["seed"] if plan.seed is None else plan.seed
        record["seconds"] = {key: float(stored["seconds"][key]) for key in record["seconds"]}
        found = list(dict.fromkeys(_differences(_fixed(stored), _fixed(record), ())))
    if found:
        more = f"; and {len(found) - 3} more" if len(found) > 3 else ""
        raise InputError(
            f"'{folder}' holds a study with other settings: {'; '.join(found[:3])}{more}. Restore them to "
            "resume it, or choose another --out."
        )
    _require_same_numbers(plan, folder, stored, record)
    return record


def _fixed(record: Record) -> dict[str, Any]:
    """What cannot change when a study is resumed, under the names that a message gives it."""
    settings = record["settings"]
    return {
        "seed": record["seed"],
        **{key: settings[key] for key in ("replicates", "alpha", "keep_replicates")},
        "censoring": sorted(settings["censoring"]),
        # The first of them fills the replicates' column j.
        "statistics": settings["statistics"] if settings["keep_replicates"] else sorted(settings["statistics"]),
        **{
            f"the setting '{each['truth']}' with n = {each['n']} and follow_up '{each['follow_up_label']}'": {
                **each["data"],
                "models": each["models"],
                "nulls": sorted(each["nulls"]),
            }
            for each in settings["grid"]
        },
        # Whether another version of curekit and its own plugins may go on is found by repeating stored runs.
        **{
            f"the version of the {each['kind']} '{each['name']}'": None
            if each["package"] == "curekit"
            else each["version"]
            for each in record["versions"]["plugins"]
        },
    }


def _differences(stored: Mapping[str, Any], wanted: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    for key in {**stored, **wanted}:
        first, *rest = here = (*path, key)
        name = f"{'.'.join(rest)} in {first}" if rest else first
        if key not in stored or key not in wanted:
            # A plugin comes or goes with a model or a statistic, and that difference is the one to name.
            if not key.startswith("the version of"):
                yield f"{name} is {'new' if key in wanted else 'now missing'}"
        elif isinstance(stored[key], Mapping) and isinstance(wanted[key], Mapping):
            yield from _differences(stored[key], wanted[key], here)
        elif stored[key] != wanted[key]:
            yield f"{name} was {json.dumps(stored[key])} and is now {json.dumps(wanted[key])}"


def _require_same_numbers(plan: StudyPlan, folder: Path, stored: Record, record: Record) -> None:
    """Repeat a stored run for each set of third-party plugins or, under other libraries, for every setting.

    Versions do not settle whether the numbers are the same: a class in a notebook has none, and a new NumPy may or may
    not draw as the old one did (NEP 19). If they are, the libraries that were replaced are noted in `record`.
    """
    with blaming_manifest(folder):
        then, now = stored["versions"], record["versions"]
        changed = [key for key in _LIBRARIES if then[key] != now[key]]
        old, new = ([f"{_LIBRARIES[key]} {each[key]}" for key in changed] for each in (then, now))
        earlier = list(then.get("earlier", ()))
    change = f"was run under {' and '.join(old)}, and this is {' and '.join(new)}"
    runs, checked = None, set()
    for setting in plan.settings:
        used = (*setting.plugins, *plan.method.statistics)
        foreign = tuple(None if registry().is_built_in(item) else item.name for item in used)
        if not changed and (not any(foreign) or foreign in checked):
            continue
        runs = read_runs(folder) if runs is None else runs
        rows = runs.filter(np.equal(runs["setting"], setting.id))
        if not len(rows):
            continue
        checked.add(foreign)
        # A run that did not fail says more than one that did.
        run = rows["run"][int(np.argmax(np.equal(rows["status"], "ok")))].as_py()
        before = rows.filter(np.equal(rows["run"], run))
        again = runs_table(run_task(StudyTask(setting, plan.method, record["seed"], [run])).rows)
        if not np.allclose(_numbers(before), _numbers(again), 1e-3, 1e-4, equal_nan=True):
            names = " or ".join(f"'{name}'" for name in dict.fromkeys(filter(None, foreign)))
            cause = f": it {change}" if changed else f", so the code of {names} has changed"
            raise InputError(
                f"Run {run} of '{setting.truth.label}' no longer gives the numbers that '{folder}' holds{cause}. "
                "Restore what it was run with to resume, or choose another --out."
            )
    if checked:
        earlier += old
    if earlier:
        now["earlier"] = list(dict.fromkeys(earlier))


def _numbers(rows: pa.Table) -> list[np.ndarray]:
    ordered = rows.sort_by(RUN_ORDER)
    return [ordered[name].to_numpy() for name in _COMPARED]
