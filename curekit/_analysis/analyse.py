"""From a data set and settings to a run."""

from collections.abc import Callable, Iterator, Sequence

from curekit._analysis.group import GroupAnalysis, fit_group, test_group
from curekit._analysis.provenance import data_record, versions
from curekit._analysis.run import Run, Tables
from curekit._analysis.settings import BootstrapSettings, FitSettings
from curekit._analysis.summary import summarise
from curekit._analysis.tables import group_tables
from curekit._bootstrap.reduction import Columns
from curekit._bootstrap.replicates import Task
from curekit._describe.group import describe
from curekit._errors import InputError
from curekit._files import plain
from curekit._parallel.pool import open_pool
from curekit._predict.record import fitted_record
from curekit._reading.dataset import DataOptions, Dataset, read_dataset
from curekit._registry import registry
from curekit._sample.sample import make_sample

Progress = Callable[[int, int], None]
"""Called with the number of replicates that are done, and the number planned."""

# Below this many subjects × parameters² × replicates, about two seconds, workers cost more than they save.
_WORTH_WORKERS = 1e8


def analyse(
    data: object,
    options: DataOptions,
    fitting: FitSettings,
    bootstrap: BootstrapSettings | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """Fit the candidates to each group and, with `bootstrap`, test them."""
    if bootstrap and len(fitting.candidates) < bootstrap.fits_needed:
        raise InputError(
            f"The statistic '{bootstrap.deciding.name}' needs two or more candidates. Name more with --models, or "
            "leave out --statistic to test one alone."
        )
    dataset = read_dataset(data, options, fitting.columns, exit_slack=fitting.grid.slack if fitting.grid else 0.0)
    groups = [
        fit_group(
            group.label,
            make_sample(group.time, group.event, group.entry, group.covariates, fitting.grid),
            fitting.candidates,
            needed=bootstrap.fits_needed if bootstrap else 0,
        )
        for group in dataset.groups
    ]
    if all(group.refusal for group in groups):
        first = groups[0]
        where = "" if first.label is None else f"No group can be analysed. In group '{first.label}': "
        raise InputError(f"{where}{first.refusal}")
    if bootstrap:
        groups = _test_groups(groups, bootstrap, jobs, scheduler, progress)
    return _assemble(dataset, options, fitting, bootstrap, groups)


def _test_groups(
    groups: Sequence[GroupAnalysis],
    settings: BootstrapSettings,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> list[GroupAnalysis]:
    testable = [group for group in groups if not group.refusal]
    planned = settings.replicates * sum(len(group.fits) for group in testable)
    work = sum(g.sample.n * len(g.fits) * sum(fit.model.size**2 for fit in g.fits.values()) for g in testable)
    if jobs is None and scheduler is None and work * settings.replicates < _WORTH_WORKERS:
        jobs = 1
    done = 0

    def runner(function: Callable[[Task], Columns], tasks: Sequence[Task]) -> Iterator[Columns]:
        nonlocal done
        for task, columns in zip(tasks, pool.map(function, tasks), strict=True):
            done += task.replicates
            if progress:
                progress(done, max(done, planned))
            yield columns

    if progress:
        progress(0, planned)
    with open_pool(jobs, scheduler) as pool:
        return [group if group.refusal else test_group(group, settings, runner) for group in groups]


def _assemble(
    dataset: Dataset,
    options: DataOptions,
    fitting: FitSettings,
    bootstrap: BootstrapSettings | None,
    groups: Sequence[GroupAnalysis],
) -> Run:
    shared = [*dataset.warnings, *map(str, registry().failures)]
    summaries, fitted = [], []
    parts: dict[str, list[Columns]] = {}
    for group in groups:
        description = describe(group.sample, group.fits, group.nestings)
        summaries.append(summarise(group, description, bootstrap, shared))
        fitted += [
            {"group": group.label, "model": name, "record": fitted_record(fit, group.sample)}
            for name, fit in group.fits.items()
        ]
        for name, columns in group_tables(group, description):
            parts.setdefault(name, []).append(columns)
    summary = {
        "kind": "compare" if bootstrap else "fit",
        "seed": bootstrap and bootstrap.seed,
        "settings": options.record() | fitting.record() | (bootstrap.record() if bootstrap else {}),
        "data": data_record(dataset, groups),
        "versions": versions([c.family for c in fitting.candidates], bootstrap.statistics if bootstrap else ()),
        "warnings": shared,
        "groups": summaries,
    }
    families = {candidate.label: candidate.family for candidate in fitting.candidates}
    return Run(plain(summary, repr), plain(fitted, repr), Tables(parts), families)
