"""A guard against resuming a study with code that no longer gives its numbers.

Versions do not settle that. A class in a notebook has none, and a new NumPy may or may not draw as the old one did
(NEP 19). So stored runs are computed again.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa

from curekit._errors import InputError
from curekit._registry import Plugin, registry
from curekit._study.folder import Record, malformed
from curekit._study.one_run import Task, run_task
from curekit._study.plan import Plan, Setting
from curekit._study.stored_rows import RUN_ORDER, read_runs, runs_table

_LIBRARIES = {"curekit": "curekit", "numpy": "NumPy", "scipy": "SciPy"}
_COMPARED = ("events", "loglik", "j", "p_bootstrap", "p_asymptotic", "mj", "mj_p_bootstrap", "mj_p_asymptotic")


def require_same_numbers(plan: Plan, folder: Path, stored: Record, record: Record) -> None:
    """Repeat a stored run for each set of third-party plugins or, under other libraries, for every setting.

    If each comes out as before, the libraries that were replaced are noted in `record`.
    """
    with malformed(folder):
        then, now = stored["versions"], record["versions"]
        changed = [key for key in _LIBRARIES if then[key] != now[key]]
        old, new = ([f"{_LIBRARIES[key]} {versions[key]}" for key in changed] for versions in (then, now))
        earlier = list(then.get("earlier", ()))
    change = f"was run under {' and '.join(old)}, and this is {' and '.join(new)}"
    runs, checked = None, set()
    for setting in plan.settings:
        used: list[Plugin] = [*setting.plugins, *plan.method.statistics]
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
        if not _repeats(plan, setting, record["seed"], run, rows):
            names = " or ".join(f"'{name}'" for name in dict.fromkeys(filter(None, foreign)))
            cause = f": it {change}" if changed else f", so the code of {names} has changed"
            raise InputError(
                f"Run {run} of '{setting.truth.label}' no longer gives the numbers that '{folder}' holds{cause}. "
                "Restore what it was run with to resume, or choose another --out."
            )
    if changed and checked:
        earlier += old
    if earlier:
        now["earlier"] = list(dict.fromkeys(earlier))


def _repeats(plan: Plan, setting: Setting, seed: int, run: int, rows: pa.Table) -> bool:
    before = rows.filter(np.equal(rows["run"], run))
    again = runs_table(run_task(Task(setting, plan.method, seed, [run])).rows)
    return np.allclose(_numbers(before), _numbers(again), 1e-3, 1e-4, equal_nan=True)


def _numbers(rows: pa.Table) -> list[np.ndarray]:
    ordered = rows.sort_by([(name, "ascending") for name in RUN_ORDER])
    return [ordered[name].to_numpy() for name in _COMPARED]
