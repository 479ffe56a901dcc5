"""Plots of a comparison's replicates, and of a study's runs."""

from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes

from curekit._api.combined_studies import CombinedStudies
from curekit._api.results import CompareResult
from curekit._api.study_result import StudyResult, StudyTables
from curekit._errors import InputError
from curekit._report.figures.bootstrap import draw_bootstrap
from curekit._report.figures.settings import SETTING, height_needed, shared_label
from curekit._report.figures.study import MEASURES, draw_estimates, draw_rejections
from curekit._report.figures.style import axes, finish
from curekit._results.records import TestedGroup
from curekit.plots._arguments import Names, choice, group_view, require, several, titled


def bootstrap(
    result: CompareResult,
    *,
    group: Any = None,
    model: str | None = None,
    statistic: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The bootstrap distribution of J under one candidate, with the observed J marked.

    Args:
        model: The null model. By default, the one that the statistic selected.
        statistic: One of those that were computed. By default, the first.
    """
    require(result, CompareResult)
    view = group_view(result, group)
    record = view.record
    assert isinstance(record, TestedGroup)
    computed = list(record.statistics)
    tested = [name for name in view.fitted if name in record.verdict.p_values]
    first = computed[0] if len(tested) > 1 else record.verdict.statistic
    statistic = choice("statistic", first if statistic is None else statistic, computed)
    if not record.analysed:
        raise InputError(f"This group was not analysed, so it has no replicates. {record.reason}")
    selected = record.statistics[statistic].selected
    model = choice("fitted model", model or selected or tested[0], tested)
    ax = axes(ax)
    draw_bootstrap(ax, view, model, statistic)
    return finish(ax, [], titled("Null model:", model, view))


def rejections(
    result: StudyResult | CombinedStudies,
    *,
    kind: str | None = None,
    study: Names = None,
    truth: Names = None,
    n: int | Iterable[int] | None = None,
    follow_up: Names = None,
    statistic: Names = None,
    censoring: Names = None,
    tests: Names = None,
    calibration: str = "FB",
    ax: Axes | None = None,
) -> Axes:
    """A study's rejection rates, with 95% Monte Carlo intervals and the nominal level.

    Settings that differ in the sample size alone are drawn as curves, and any others as a list. `study`, `truth`,
    `n`, `follow_up`, `statistic`, `censoring` and `tests` each keep one or several values of that column of
    `result.rejections`.

    Args:
        kind: "size" for the true nulls, or "power" for the false ones. By default, both.
        calibration: "FB" for the bootstrap p-value, or "PB" for the asymptotic one.
    """
    require(result, StudyTables)
    rows = result.rejections.dropna(subset="rate")
    if rows.empty:
        raise InputError("The study has no rejection rates. They need replicates, and runs that do not fail.")
    columns = (*SETTING, "test", "calibration")
    rows = _kept(
        rows, zip(columns, (study, truth, n, follow_up, statistic, censoring, tests, calibration), strict=True)
    )
    if kind is not None:
        rows = rows[rows["null_is_true"] == (choice("kind", kind, ["size", "power"]) == "size")]
    if rows.empty or rows["calibration"].nunique() > 1:
        raise InputError("These choices must leave some rates, of one calibration. See result.rejections.")
    ax = axes(ax, height=min(height_needed(rows) + 0.6, 60.0))
    key = draw_rejections(ax, rows, result.to_dict()["settings"])
    title = shared_label(rows) + (", asymptotic p-value" if calibration == "PB" else "")
    return finish(ax, key, title, legend_outside=True)


def estimates(
    result: StudyResult | CombinedStudies,
    *,
    parameter: str = "cure",
    measure: str = "bias",
    study: Names = None,
    truth: Names = None,
    n: int | Iterable[int] | None = None,
    follow_up: Names = None,
    models: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """A study's bias, coverage or other measure for one parameter, with 95% Monte Carlo intervals.

    It is laid out as `rejections` is. `study`, `truth`, `n`, `follow_up` and `models` choose rows of
    `result.estimates`.

    Args:
        parameter: One that was scored.
        measure: "bias", "empirical_sd", "mean_se", "rmse", "coverage" or "interval_length".
    """
    require(result, StudyTables)
    rows = result.estimates.dropna(subset=choice("measure", measure, MEASURES))
    if rows.empty:
        raise InputError(f"The study has no {measure} to plot. See result.estimates and result.warnings.")
    chosen = {
        "parameter": str(parameter),
        "study": study,
        "truth": truth,
        "n": n,
        "follow_up": follow_up,
        "model": models,
    }
    rows = _kept(rows, chosen.items())
    if rows.empty:
        raise InputError("These choices must leave some rows. See result.estimates.")
    ax = axes(ax, height=min(height_needed(rows) + 0.6, 60.0))
    key = draw_estimates(ax, rows, result.to_dict()["settings"], measure)
    return finish(ax, key, shared_label(rows), legend_outside=True)


def _kept(rows: Any, choices: Iterable[tuple[str, object]]) -> Any:
    for column, given in choices:
        if given is not None:
            if column not in rows:
                raise InputError("The result is of one study, so leave `study` out.")
            present = rows[column].astype(str)
            rows = rows[present.isin([choice(column, each, present.unique()) for each in several(given)])]
    return rows
