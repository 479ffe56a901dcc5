"""A guard against resuming a study with a family or a statistic whose code has changed.

Versions do not show that for a class in a notebook, or for a plugin that is being written.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa

from curekit._contract.distribution import Distribution
from curekit._contract.statistic import Statistic
from curekit._errors import InputError
from curekit._registry import registry
from curekit._study.columns import RUN_ORDER, runs_table
from curekit._study.one_run import Task, run_task
from curekit._study.parts import read_runs
from curekit._study.plan import Plan

_COMPARED = ("events", "loglik", "j", "p_bootstrap", "p_asymptotic", "mj", "mj_p_bootstrap", "mj_p_asymptotic")


def require_same_code(plan: Plan, folder: Path, seed: int) -> None:
    """Repeat one stored run for each set of third-party plugins, and refuse if it comes out otherwise."""
    stored, checked = None, set()
    for setting in plan.settings:
        used: list[Distribution | Statistic] = [*setting.families, *plan.method.statistics]
        foreign = tuple(item.name if _foreign(item) else None for item in used)
        if not any(foreign) or foreign in checked:
            continue
        stored = read_runs(folder) if stored is None else stored
        rows = stored.filter(np.equal(stored["setting"], setting.id))
        if not len(rows):
            continue
        checked.add(foreign)
        # A run that did not fail says more than one that did.
        run = rows["run"][int(np.argmax(np.equal(rows["status"], "ok")))].as_py()
        again = runs_table(run_task(Task(setting, plan.method, seed, [run])).rows)
        if not np.allclose(
            _numbers(rows.filter(np.equal(rows["run"], run))), _numbers(again), 1e-3, 1e-4, equal_nan=True
        ):
            names = " or ".join(f"'{name}'" for name in dict.fromkeys(filter(None, foreign)))
            raise InputError(
                f"Run {run} of '{setting.truth.label}' no longer gives the numbers that '{folder}' "
                f"holds, so the code of {names} has changed. Restore it to resume, or choose another --out."
            )


def _foreign(item: Distribution | Statistic) -> bool:
    source = registry().source_of(item)
    return source is None or source.package != "curekit"


def _numbers(rows: pa.Table) -> list[np.ndarray]:
    ordered = rows.sort_by([(name, "ascending") for name in RUN_ORDER])
    return [ordered[name].to_numpy() for name in _COMPARED]
