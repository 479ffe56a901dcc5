"""From a data set and settings to a run."""

import time
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
from attrs import evolve

from curekit._analysis.comparison import GroupAnalysis, fit_group, test_groups, with_own_causes
from curekit._analysis.joint import joint_fits
from curekit._analysis.provenance import data_record, versions
from curekit._analysis.rounding import Recording
from curekit._analysis.settings import BootstrapSettings, FitSettings
from curekit._analysis.summary import common_model, summarise
from curekit._analysis.warnings import with_warnings
from curekit._analysis.wider import look_beyond
from curekit._bootstrap.p_values import NullTest, Runner
from curekit._bootstrap.replicates import Task
from curekit._bootstrap.running import portions, run_side_by_side
from curekit._curves.description import describe, led_by
from curekit._curves.stored_fit import fitted_record
from curekit._errors import InputError
from curekit._parallel.opening import open_pool
from curekit._parallel.pool import Pool
from curekit._reading.dataset import Dataset
from curekit._registry import registry
from curekit._results.document import plain, read
from curekit._results.records import SUMMARIES, JointFit, StoredFit
from curekit._results.run import Columns, Run, Tables

if TYPE_CHECKING:
    import pandas as pd

Progress = Callable[[int, int], None]
"""Called with the number of replicates or runs that are done, and the number planned."""

_REPLICATES_PER_FIT = 30  # about so many of every null take as long as the sample's own fits
_NO_EVENTS = "Check the columns that tell events from censorings, and any --event-value."


def analyse(
    dataset: Dataset,
    fitting: FitSettings,
    bootstrap: BootstrapSettings | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    check_data: Callable[["pd.DataFrame", str | None], None] | None = None,
) -> Run:
    """Fit the candidates to each group and, with `bootstrap`, test them.

    `check_data` is given the run's table `data` and the column of its groups, before anything is fitted.
    """
    if bootstrap and len(fitting.candidates) < bootstrap.fits_needed:
        raise InputError(
            f"The statistic '{bootstrap.deciding.name}' needs two or more candidates. Name more with --models, or "
            "leave out --statistic to test one alone."
        )
    observed = dataset.options.record() | fitting.observation.options()
    observed |= {"rates": dataset.life_table, "unit": dataset.time_unit}
    recording = Recording.of(dataset.groups, observed, fitting.candidates)
    samples = recording.samples()
    if check_data:
        rows = [led_by("group", label, sample.table()) for label, sample in samples.items()]
        check_data(Tables({"data": rows})["data"], dataset.options.by)
    began = time.monotonic()
    needed = bootstrap.fits_needed if bootstrap else 0
    groups = [
        fit_group(label, sample, with_own_causes(fitting.candidates, sample), needed)
        for label, sample in samples.items()
    ]
    groups = [
        group if group.sample.events else evolve(group, refusal=f"{group.refusal} {_NO_EVENTS}") for group in groups
    ]
    if all(group.refusal for group in groups):
        first = groups[0]
        where = "" if first.label is None else f"No group can be analysed. In group '{first.label}': "
        raise InputError(f"{where}{first.refusal}")
    joint = joint_fits(groups, fitting.candidates) if fitting.joint else None
    if bootstrap:
        foreseen = (time.monotonic() - began) * bootstrap.replicates / _REPLICATES_PER_FIT
        with open_pool(jobs, scheduler, foreseen) as pool:
            runner = counting(pool, progress)
            groups = test_groups(groups, bootstrap, runner)
            recording.confirm(groups, bootstrap, counting(pool, None))
            groups = [look_beyond(group, bootstrap, runner) for group in groups]
    return _assemble(dataset, fitting, bootstrap, groups, joint)


def counting(pool: Pool, progress: Progress | None) -> Runner:
    """A runner that gives the tasks to a pool, and tells any `progress` how many replicates are done."""
    done, report = 0, progress or (lambda done, planned: None)

    def runner(tasks: Sequence[Task]) -> Iterator[Columns]:
        nonlocal done
        planned = done + sum(task.replicates for task in tasks)
        report(done, planned)
        for task, columns in zip(tasks, chain.from_iterable(pool.map(run_side_by_side, portions(tasks))), strict=True):
            done += task.replicates
            report(done, planned)
            yield columns

    return runner


def _assemble(
    dataset: Dataset,
    fitting: FitSettings,
    bootstrap: BootstrapSettings | None,
    groups: Sequence[GroupAnalysis],
    joint: Sequence[JointFit] | None,
) -> Run:
    shared = [*dataset.warnings, *map(str, registry().failures)]
    results, fitted = [], []
    parts: dict[str, list[Columns]] = {"life_table": [dataset.life_table.table()]} if dataset.life_table else {}
    settings = dataset.options.record() | fitting.record() | (bootstrap.record() if bootstrap else {})
    for group, given in zip(groups, dataset.groups, strict=True):
        parts.setdefault("rows", []).append(led_by("group", group.label, {"row": given.rows[group.sample.rows] + 1}))
        description = describe(group.sample, fits := group.reported_fits)
        result = summarise(group, description, bootstrap)
        results.append(with_warnings(result, group, description, bootstrap, shared))
        fitted += [StoredFit(group.label, name, fitted_record(fit, group.sample)) for name, fit in fits.items()]
        own = {"data": group.sample.table(), **description.tables}
        for name, columns in own.items():
            parts.setdefault(name, []).append(led_by("group", group.label, columns))
    found = {group.beyond.candidate.label for group in groups if group.beyond}
    wider = [each for each in bootstrap.wider if each.label in found] if bootstrap else []
    candidates = [*fitting.candidates, *wider]
    plugins = [plugin for candidate in candidates if not candidate.is_cox for plugin in candidate.plugins]
    kind = "compare" if bootstrap else "fit"
    summary = {
        "kind": kind,
        "seed": bootstrap and bootstrap.seed,
        "settings": settings,
        "data": data_record(dataset, groups),
        "versions": versions([*plugins, *(bootstrap.statistics if bootstrap else ())]),
        "warnings": shared,
        "groups": results,
        "common": common_model(groups, results, bootstrap),
        "joint": joint,
    }
    # Through JSON, so that a new run and one that is loaded are alike to the last type.
    return Run(
        read(SUMMARIES[kind], plain(summary, repr)),
        [read(StoredFit, plain(fit, repr)) for fit in fitted],
        Tables(parts | tables_of_tests(groups)),
        {candidate.label: candidate.family for candidate in candidates},
        {candidate.label: candidate.structure.plugin for candidate in candidates},
        {candidate.label: candidate.structure.link.transform for candidate in fitting.candidates},
    )


def tables_of_tests(groups: Sequence[GroupAnalysis]) -> dict[str, list[Columns]]:
    """The tables `observed` and `replicates`, if there are any tests, in a part for each group and null."""
    parts: dict[str, list[Columns]] = {}
    for group in groups:
        for null, test in group.tests.nulls.items() if group.tests else ():
            observed = _observed(test) | {"sole_maximum": np.array([float(group.fits[null].sole_maximum)])}
            for name, columns in (("observed", observed), ("replicates", test.table())):
                parts.setdefault(name, []).append(led_by("group", group.label, led_by("null_model", null, columns)))
    return parts


def _observed(test: NullTest) -> Columns:
    left_out = ("reason", "failed_model", "error")
    return {name: column for name, column in test.observed.items() if name.partition(".")[0] not in left_out}
