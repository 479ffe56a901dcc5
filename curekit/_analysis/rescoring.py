"""Further statistics for a stored comparison. Its fits, its verdict and its earlier tests stay as they are."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from attrs import evolve

from curekit._analysis.analyse import Progress, counting, tables_of_tests
from curekit._analysis.comparison import GroupAnalysis, fit_group, test_groups, with_own_causes
from curekit._analysis.provenance import changed_plugins, versions
from curekit._analysis.settings import BootstrapSettings
from curekit._analysis.summary import with_statistics
from curekit._analysis.warnings import about_replicates
from curekit._bootstrap.kept import kept_fits, using_kept, without_lead
from curekit._bootstrap.reduction import statistic_prefix
from curekit._contract.statistic import Statistic
from curekit._curves.fitted_model import with_levels
from curekit._errors import InputError
from curekit._model.candidate import Candidate
from curekit._parallel.pool import Pool
from curekit._registry import Plugin, registry
from curekit._results.document import plain, read
from curekit._results.records import Comparison, TestedGroup
from curekit._results.run import Run, Tables

_SAME = 1e-3  # as closely as two searches agree on a maximum, or on a statistic
_KEYS = {"observed": ["group", "null_model"], "replicates": ["group", "null_model", "replicate"]}


def rescored(
    run: Run,
    candidates: Sequence[Candidate],
    statistics: Sequence[Statistic],
    named: Sequence[Statistic],
    pool: Pool,
    progress: Progress | None,
) -> Run:
    """The run with all these `statistics`, of which its own come first. The user has just `named` some."""
    summary = cast(Comparison, run.summary)
    stored, plugins = summary.settings, [plugin for each in candidates for plugin in each.plugins]
    earlier, added = statistics[: len(stored.statistic)], statistics[len(stored.statistic) :]
    for change in changed_plugins(summary.versions, versions([*plugins, *earlier])):
        raise InputError(f"Since the run was stored, {change}. Restore that version, or run the comparison again.")
    for each in added if len(candidates) < 2 else ():
        if each.needs_competitor:
            raise InputError(f"The statistic '{each.name}' needs two or more candidates, and the run has one.")
    # Code that may have changed must give its stored values again. Any statistic shows whether the draws are the same.
    repeated = [each for each in earlier if each in named or _foreign([each, *(plugins if each is earlier[0] else ())])]
    deciding = earlier[stored.statistic.index(summary.deciding)]
    settings = BootstrapSettings(
        (*repeated, *added), deciding, stored.replicates, summary.seed, stored.alpha, stored.censoring
    )
    groups = [_refitted(run, each, candidates) for each in summary.groups]
    kept = {each.sample: kept_fits(run.of_group("replicates", each.label), ["null_model"]) for each in groups}
    runner = using_kept(counting(pool, progress), lambda task: kept[task.sample].get(task.null, {}))
    groups = test_groups(groups, settings, runner)
    tables = Tables(tables_of_tests(groups))
    both = run.tables["replicates"].merge(tables["replicates"], on=_KEYS["replicates"], suffixes=("", " again"))
    for each in repeated:
        for column in (f"j.{each.name}", f"j_observed.{each.name}"):
            if not np.allclose(both[column], both[f"{column} again"], _SAME, _SAME, equal_nan=True):
                raise _changed(run, f"the statistic '{each.name}' gives other values", [each, *plugins])
    return evolve(
        run,
        summary=_with_tests(summary, groups, evolve(settings, statistics=tuple(added))),
        tables={**run.tables, **{name: _joined(run, tables, name, added) for name in _KEYS}},
        families={each.label: each.family for each in candidates},
        structures={each.label: each.structure.plugin for each in candidates},
        links={each.label: each.structure.link.transform for each in candidates},
    )


def _foreign(plugins: Sequence[Plugin]) -> list[str]:
    return list(dict.fromkeys(f"'{each.name}'" for each in plugins if not registry().is_built_in(each)))


def _changed(run: Run, finding: str, plugins: Sequence[Plugin]) -> InputError:
    suspects = " or ".join(_foreign(plugins)) or "curekit, NumPy or SciPy"
    return InputError(
        f"The stored run cannot be repeated: {finding}. The code of {suspects} has changed since curekit "
        f"{run.summary.versions.curekit} made it. Restore that, or run the comparison again with all the statistics."
    )


def _refitted(run: Run, stored: TestedGroup, candidates: Sequence[Candidate]) -> GroupAnalysis:
    """A group with the fits of the candidates that were tested."""
    label, sample = stored.group, run.sample(stored.group)
    if not stored.analysed:
        return GroupAnalysis(label, sample, refusal=stored.reason)
    if (frame := sample.covariates) is not None:  # the stored data do not keep the order of a factor's levels
        formulas = [formula for each in run.fitted if each.group == label for formula in each.record.formulas]
        levels = {name: order for each in formulas for name, order in each.levels.items()}
        texts = {name: levels[name] for name in frame.select_dtypes(exclude="number") if name in levels}
        sample = evolve(sample, covariates=with_levels(sample, texts))
    tested = [each for each in candidates if cast(Any, stored.model(each.label)).failed_replicates is not None]
    rows = run.of_group("observed", label).set_index("null_model").to_dict("index")
    own = {null: row | without_lead(row, f"fit.{null}.") for null, row in rows.items()}
    group = fit_group(label, sample, with_own_causes(tested, sample), stored=own)
    for each in tested:
        fit, loglik = group.fits.get(each.label), stored.model(each.label).loglik or 0
        if fit is None or abs(fit.loglik - loglik) > _SAME:
            raise _changed(run, f"'{each.label}' no longer reaches its log-likelihood of {loglik:.3f}", each.plugins)
    return group


def _with_tests(summary: Comparison, groups: Sequence[GroupAnalysis], settings: BootstrapSettings) -> Comparison:
    then, now, names = summary.versions, versions(settings.statistics), [each.name for each in settings.statistics]
    said = [
        f"'{name}' was added by curekit {now.curekit}, whose replicates may differ from those of {then.curekit}."
        for name in (names if now.curekit != then.curekit else ())
    ]
    results = []
    for result, group in zip(summary.groups, groups, strict=True):
        warnings = (*result.warnings, *said, *(about_replicates(group.tests, settings) if group.tests else ()))
        results.append(evolve(with_statistics(result, group, settings), warnings=tuple(dict.fromkeys(warnings))))
    summary = evolve(
        summary,
        settings=evolve(summary.settings, statistic=(*summary.settings.statistic, *names)),
        versions=evolve(then, plugins=(*then.plugins, *now.plugins)),
        warnings=(*summary.warnings, *said),
        groups=tuple(results),
    )
    return read(Comparison, plain(summary, repr))  # so that it is alike to one that is loaded


def _joined(run: Run, tables: Tables, name: str, added: Sequence[Statistic]) -> pd.DataFrame:
    """A stored table with the added statistics' columns, and with the rows of any null that had no test before."""
    keys, new = _KEYS[name], tables[name].drop(columns=["j", "j_observed"], errors="ignore")
    leads = tuple(statistic_prefix(each.name) for each in added)
    own = [key for key in new if key.startswith(leads) or key.partition(".")[2] in (each.name for each in added)]
    rows = pd.concat([run.tables[name], new.filter(run.tables[name].columns)]).drop_duplicates(keys)
    return rows.merge(new[[*keys, *own]], on=keys, how="left")
