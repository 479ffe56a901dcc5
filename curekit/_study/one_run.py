"""The runs of one setting: each sample is drawn, fitted and tested, and becomes rows."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, groupby, product
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from curekit._analysis.comparison import GroupAnalysis, fit_group, test_groups
from curekit._analysis.settings import BootstrapSettings
from curekit._bootstrap import running
from curekit._bootstrap.censoring import choose_scheme, exponentiality
from curekit._bootstrap.kept import using_kept
from curekit._bootstrap.p_values import Tests, commonest_reason
from curekit._bootstrap.replicates import Task
from curekit._contract.arrays import Array
from curekit._curves.pairs import pointwise
from curekit._data.sample import Sample, unfit_reason
from curekit._errors import CurekitError, MachineError
from curekit._fit.estimates import reported
from curekit._fit.observed import BOUNDARY, FAILED, Fit
from curekit._fit.outset import outsets_side_by_side
from curekit._results.run import Columns
from curekit._study.drawing import Drawn
from curekit._study.performance import Scores
from curekit._study.plan import Method, Setting
from curekit._study.scores import scores

_TIED = 1e-7  # in a subject's log-likelihood, as on a plateau that two fits both reach: only rounding differs

Row = dict[str, Any]
_ByModel = dict[str, Row]
_Rows = tuple[list[Row], list[tuple[Row, Columns]]]
"""A run's rows, and what identifies each of its kept bootstraps with their columns."""


@frozen(eq=False)
class StudyTask:
    """Some runs of one setting. A run's rows depend on neither the task nor its other runs."""

    setting: Setting
    method: Method
    seed: int
    runs: Sequence[int]
    stored: Mapping[int, Mapping[str, Row]] = field(factory=dict)
    """For any run that has other tests already, a row of each candidate."""
    kept: Mapping[tuple[int, str, str], Columns] = field(factory=dict)
    """The stored fits of the replicates, by run, scheme and null."""
    stack: int = 1
    """How many runs are searched side by side. Stacks start after multiples of it, whatever the tasks."""

    def kept_for(self, bootstrap: Task) -> Columns:
        return self.kept.get((bootstrap.seed[-1], bootstrap.scheme.name, bootstrap.null), {})


@frozen(eq=False)
class Finished:
    runs: int
    rows: list[Row]
    replicates: list[tuple[Row, Columns]]
    """For each bootstrap that is kept, what identifies it and its columns."""
    cpu_seconds: float


def run_task(task: StudyTask) -> Finished:
    started = time.thread_time()
    stacks = (list(runs) for _, runs in groupby(task.runs, lambda run: (run - 1) // task.stack))
    rows, replicates = zip(*(each for runs in stacks for each in _run(task, runs)), strict=True)
    return Finished(len(rows), list(chain(*rows)), list(chain(*replicates)), time.thread_time() - started)


def _run(task: StudyTask, runs: Sequence[int]) -> Iterator[_Rows]:
    setting = task.setting
    # A truth that cannot be drawn from stops the study, since no run could succeed.
    drawn = {run: setting.draw_run(task.seed, run) for run in runs}
    for run, (rows, replicates) in zip(runs, _analyse_or_fail(task, drawn), strict=True):
        key = {"setting": setting.id, "truth": setting.truth.label, "n": setting.n}
        key |= {"follow_up": setting.follow_up.label, "run": run}
        events = {"events": int(drawn[run].columns["event"].sum())}
        yield [key | events | row for row in rows], [(key | own, kept) for own, kept in replicates]


def _analyse_or_fail(task: StudyTask, drawn: Mapping[int, Drawn]) -> list[_Rows]:
    """Raising would stop a study of hours at the same run, however often it was resumed."""
    try:
        return _analyse(task, drawn)
    except (MemoryError, ImportError, MachineError):
        raise
    except Exception as error:
        reason = str(error) if isinstance(error, CurekitError) else f"{type(error).__name__}: {error}"
    if len(drawn) == 1:
        return [(_failed(task, reason), [])]
    return [rows for run, own in drawn.items() for rows in _analyse_or_fail(task, {run: own})]


def _row_keys(task: StudyTask) -> Iterator[Row]:
    """A row for each statistic and scheme of a tested candidate, and a single one for any other."""
    method = task.method
    for model in (candidate.label for candidate in task.setting.candidates):
        if method.replicates and model in task.setting.nulls:
            for censoring, statistic in product(method.censoring, method.statistics):
                yield {"null_model": model, "statistic": statistic.name, "censoring": censoring}
        else:
            yield {"null_model": model}


def _failed(task: StudyTask, reason: str, model: str | None = None) -> list[Row]:
    return [key | {"status": FAILED, "reason": reason, "failed_model": model} for key in _row_keys(task)]


@np.errstate(all="ignore")
def _analyse(task: StudyTask, drawn: Mapping[int, Drawn]) -> list[_Rows]:
    setting = task.setting
    covariates = any(each.formulas for each in setting.candidates)
    groups = _fit(task, {run: setting.as_sample(own, covariates=covariates) for run, own in drawn.items()})
    fitted = {run: group for run, group in groups.items() if not (group.refusal or group.failures)}
    tests = {} if setting.weighted else _test(task, fitted)
    scored = _score(task, fitted, drawn)
    rows = {run: _describe_run(task, group, scored[run], tests.get(run, {})) for run, group in fitted.items()}
    return [rows.get(run) or (_unfitted(task, group), []) for run, group in groups.items()]


def _fit(task: StudyTask, samples: Mapping[int, Sample]) -> dict[int, GroupAnalysis]:
    candidates = task.setting.candidates
    # Stored estimates differ in their last digits, so they serve only beside kept replicates, which do so too.
    stored = task.stored if task.kept else {}
    several = [sample for run, sample in samples.items() if run not in stored and not unfit_reason(sample)]
    outsets = outsets_side_by_side(several, candidates)
    return {
        run: fit_group(None, sample, candidates, stored=stored.get(run), outsets=outsets.get(sample, ()))
        for run, sample in samples.items()
    }


def _test(task: StudyTask, groups: Mapping[int, GroupAnalysis]) -> dict[int, dict[str, Tests]]:
    """Each run's tests, under the name by which the study asks for their scheme."""
    setting, method = task.setting, task.method
    asked = product(groups, method.censoring if method.replicates else ())
    schemes = {(run, name): choose_scheme(groups[run].sample, name) for run, name in asked}
    found = dict[tuple[int, str], Tests | None]()
    for scheme in sorted(set(schemes.values())):
        runs = sorted({run for (run, _), own in schemes.items() if own == scheme})
        # The level plays no part until the rows are tabulated.
        settings = BootstrapSettings(method.statistics, method.statistics[0], method.replicates, task.seed, 0, scheme)
        settings = evolve(settings, nulls=setting.nulls, withdraws=False, keeps_fits=method.keep_replicates)
        own = [evolve(groups[run], stream=(*setting.stream, run)) for run in runs]
        restoring = using_kept(partial(map, running.run_task), task.kept_for)
        tested = test_groups(own, settings, restoring if task.kept else running.run_side_by_side)
        found |= {(run, scheme): group.tests for run, group in zip(runs, tested, strict=True)}
    tests = defaultdict[int, dict[str, Any]](dict)
    for (run, name), scheme in schemes.items():
        tests[run][name] = found[run, scheme]
    return tests


def _unfitted(task: StudyTask, group: GroupAnalysis) -> list[Row]:
    if group.refusal:
        return _failed(task, group.refusal)
    label = min(group.failures)
    return _failed(task, str(group.failures[label].reason.unless_of_the_machine()), label)


def _score(task: StudyTask, groups: Mapping[int, GroupAnalysis], drawn: Mapping[int, Drawn]) -> dict[int, _ByModel]:
    """By run and candidate, how the fit stands to the truth. What is stored already is kept."""
    found, lacking = defaultdict[int, _ByModel](dict), {}
    for run, group in groups.items():
        cure = task.setting.truth.mean_cure(drawn[run].covariates, drawn[run].columns.get("weight"))
        for label, fit in group.fits.items():
            found[run][label] = _scores_in(task.stored.get(run, {}).get(label, {}))
            if not found[run][label]:
                lacking[run, label] = fit, group.sample, cure
    for (run, label), row in zip(lacking, scores(list(lacking.values()), task.setting), strict=True):
        found[run][label] = row
    return found


def _describe_run(task: StudyTask, group: GroupAnalysis, scored: _ByModel, tests: Mapping[str, Tests]) -> _Rows:
    setting, sample = task.setting, group.sample
    described = {label: _describe_fit(fit, sample) | scored[label] for label, fit in group.fits.items()}
    if setting.weighted:
        return [key | {"status": "ok"} | described[key["null_model"]] for key in _row_keys(task)], []
    # Correlations depend on the unit of time, and the paper's are in the unit of the data.
    shift = sample.seen.densities * math.log(sample.unit)
    loglik = {label: values - shift for label, values in pointwise(sample, group.fits).items()}
    described = {label: row | _contrast(label, loglik) for label, row in described.items()}
    shared: Row = {"status": "ok", "exponentiality_p": exponentiality(sample)}
    rows = [key | shared | described[key["null_model"]] for key in _row_keys(task)]
    for row in rows:
        if "statistic" in row:
            row |= _describe_test(tests[row["censoring"]], row["null_model"], row["statistic"], sample.n)
    by_scheme = {each.censoring: each for each in tests.values() if task.method.keep_replicates}
    return rows, [kept for scheme in sorted(by_scheme) for kept in _replicates(by_scheme[scheme])]


def _scores_in(row: Row) -> Row:
    return {key: value for key, value in row.items() if key.partition(".")[0] in Scores._fields and value is not None}


def _describe_fit(fit: Fit, sample: Sample) -> Row:
    estimates = {f"estimate.{name}": float(value[0]) for name, value in reported(fit.model, fit.point).items()}
    criteria = {"loglik": fit.loglik * sample.mean_weight, "aic": fit.aic, "bic": fit.bic}
    return {"fit_status": fit.status, "sole_maximum": float(fit.sole_maximum), **criteria, **estimates}


def _contrast(null: str, loglik: Mapping[str, Array]) -> Row:
    """How a candidate's pointwise log-likelihoods stand to the others'."""
    own, others = loglik[null], {label: values for label, values in loglik.items() if label != null}
    if not others:
        return {}
    rivals = np.array(list(others.values()))
    best = rivals.max(axis=0)
    with_best, *correlations = np.corrcoef([own, best, *rivals])[0, 1:].tolist()
    row = {
        "q_mean": float((best - own).mean()),
        "q_sd": float((best - own).std(ddof=1)),
        "best_correlation": with_best,
        "best_share": float((own >= best - _TIED).mean()),
    }
    shares = (own > rivals + _TIED).mean(axis=1).tolist()
    for label, correlation, dominance in zip(others, correlations, shares, strict=True):
        row |= {f"correlation.{label}": correlation, f"dominance.{label}": dominance}
    return row


def _describe_test(tests: Tests, null: str, statistic: str, n: int) -> Row:
    test, verdict = tests.nulls[null].of(statistic), tests.verdicts[statistic]
    outcome, status = test.outcomes[statistic], test.replicates["status"]
    note = outcome.note
    if not (note or test.has_rival) and outcome.p_bootstrap is None:
        note = "The fit coincides with its best competitor's, so there is no test."
    row = {
        "scheme": tests.censoring,
        "bias": test.bias,
        "z": None if test.bias is None else math.sqrt(n) * (test.q_mean - test.bias) / test.q_sd,
        "j": outcome.statistic,
        "p_bootstrap": outcome.p_bootstrap,
        "p_asymptotic": outcome.p_asymptotic,
        "failed_replicates": test.failed,
        "replicate_reason": str(commonest_reason(test.replicates) or "") or None,
        "boundary_replicates": int((status == BOUNDARY).sum()),
        "note": " ".join(filter(None, [note, tests.notes.get(statistic)])) or None,
    }
    row |= {f"cause_p.{cause}": p_value for cause, p_value in (outcome.cause_p_values or {}).items()}
    if verdict is not None:
        row |= {"mj": verdict.statistic, "selected": verdict.selected}
        row |= {"mj_p_bootstrap": verdict.p_bootstrap, "mj_p_asymptotic": verdict.p_asymptotic}
    return row


def _replicates(tests: Tests) -> Iterator[tuple[Row, Columns]]:
    for null, test in tests.nulls.items():
        columns = {name: column for name, column in test.table().items() if not name.startswith("j_observed")}
        yield {"scheme": tests.censoring, "null_model": null}, columns
