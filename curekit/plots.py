"""Plots of the results of `fit`, `compare` and `study`.

Each function draws on `ax`, or on a new pyplot figure, and returns the Axes. None changes Matplotlib's
settings. A candidate keeps its colour and dashes in every plot of a result.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.axes import Axes

from curekit._api.results import CompareResult, FitResult
from curekit._api.study_result import StudyResult
from curekit._errors import InputError, suggest
from curekit._report.figures import curves
from curekit._report.figures.bootstrap import draw_bootstrap
from curekit._report.figures.group import GroupView
from curekit._report.figures.rates import SETTING, setting_label, varying
from curekit._report.figures.rejections import draw_rejections, height_needed
from curekit._report.figures.style import axes, finish, make_room_below
from curekit._report.figures.text import shortened
from curekit._results.records import TestedGroup

__all__ = ["bootstrap", "differences", "hazard", "rejections", "survival"]

_Names = str | Iterable[str] | None


def survival(
    result: FitResult,
    *,
    group: Any = None,
    models: _Names = None,
    at_risk: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The Kaplan–Meier estimate with its 95% interval, and the fitted survival curves.

    With covariates, a fitted curve is the average over the subjects.

    Args:
        result: Of `fit`, `compare` or `load`.
        group: The group's label, if the result has several.
        models: The candidates to draw. By default, all that were fitted.
        at_risk: Whether to write the numbers at risk under the time axis.
        ax: The Axes to draw on.
    """
    view = _group(result, group)
    names = _models(view, models)
    ax = axes(ax)
    key = curves.draw_survival(ax, view, names)
    if at_risk:
        make_room_below(ax, curves.draw_numbers_at_risk(ax, view))
    return finish(ax, key, view.title)


def differences(result: FitResult, *, group: Any = None, models: _Names = None, ax: Axes | None = None) -> Axes:
    """Kaplan–Meier minus each fitted curve, at the event times. The arguments are those of `survival`."""
    view = _group(result, group)
    names = _models(view, models)
    ax = axes(ax)
    return finish(ax, curves.draw_differences(ax, view, names), view.title)


def hazard(result: FitResult, *, group: Any = None, models: _Names = None, ax: Axes | None = None) -> Axes:
    """The fitted hazards over the observed event rates. The arguments are those of `survival`."""
    view = _group(result, group)
    names = _models(view, models)
    ax = axes(ax)
    return finish(ax, curves.draw_hazard(ax, view, names), view.title)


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
        result: Of `compare` or `load`.
        group: The group's label, if the result has several.
        model: The null model. By default, the one that the statistic selected.
        statistic: One of those that were computed. By default, the first.
        ax: The Axes to draw on.
    """
    _require(result, CompareResult, "curekit.compare")
    view = _group(result, group)
    record = view.record
    assert isinstance(record, TestedGroup)
    computed = list(record.statistics)
    first = computed[0] if len(view.fitted) > 1 else record.verdict.statistic
    statistic = _choice("statistic", first if statistic is None else statistic, computed)
    if not record.analysed:
        raise InputError(f"This group was not analysed, so it has no replicates. {record.reason}")
    selected = record.statistics[statistic].selected
    model = _choice("fitted model", model or selected or view.fitted[0], view.fitted)
    ax = axes(ax)
    draw_bootstrap(ax, view, model, statistic)
    return finish(ax, [], f"Null model: {shortened(model)}" + (f" ({view.title})" if view.title else ""))


def rejections(
    result: StudyResult,
    *,
    kind: str | None = None,
    truth: _Names = None,
    n: int | Iterable[int] | None = None,
    follow_up: _Names = None,
    statistic: _Names = None,
    censoring: _Names = None,
    tests: _Names = None,
    calibration: str = "FB",
    ax: Axes | None = None,
) -> Axes:
    """A study's rejection rates, with 95% Monte Carlo intervals and the nominal level.

    Settings that differ in the sample size alone are drawn as curves, and any others as a list. `truth`, `n`,
    `follow_up`, `statistic`, `censoring` and `tests` each keep one or several values of that column of
    `result.rejections`.

    Args:
        result: Of `study` or `load`.
        kind: "size" for the true nulls, or "power" for the false ones. By default, both.
        calibration: "FB" for the bootstrap p-value, or "PB" for the asymptotic one.
        ax: The Axes to draw on.
    """
    _require(result, StudyResult, "curekit.study")
    rows = result.rejections.dropna(subset="rate")
    if rows.empty:
        raise InputError("The study has no rejection rates. They need replicates, and runs that do not fail.")
    columns = (*SETTING, "test", "calibration")
    for column, given in zip(columns, (truth, n, follow_up, statistic, censoring, tests, calibration), strict=True):
        if given is not None:
            present = rows[column].astype(str)
            rows = rows[present.isin([_choice(column, each, present.unique()) for each in _several(given)])]
    if kind is not None:
        rows = rows[rows["null_is_true"] == (_choice("kind", kind, ["size", "power"]) == "size")]
    if rows.empty or rows["calibration"].nunique() > 1:
        raise InputError("These choices must leave some rates, of one calibration. See result.rejections.")
    ax = axes(ax, height=min(height_needed(rows) + 0.6, 60.0))
    key = draw_rejections(ax, rows, result.to_dict()["settings"])
    title = setting_label(rows.iloc[0], [column for column in SETTING if column not in varying(rows)])
    return finish(ax, key, title + ", asymptotic p-value" * (calibration == "PB"), legend_outside=True)


def _require(result: object, kind: type, source: str) -> None:
    if not isinstance(result, kind):
        raise InputError(f"This plot needs the result of {source}, not a {type(result).__name__}.")


def _group(result: FitResult, label: object) -> GroupView:
    _require(result, FitResult, "curekit.fit or curekit.compare")
    groups = {record.group: record for record in result._run.summary.groups}
    if label is None and len(groups) > 1:
        raise InputError(f"The result has {len(groups)} groups. Name one, as in group={next(iter(groups))!r}.")
    if label is not None and None in groups:
        raise InputError("The result has no groups, as it was made without `by`. Leave `group` out.")
    return GroupView(
        result._run, groups[next(iter(groups)) if label is None else _choice("group", label, map(str, groups))]
    )


def _models(view: GroupView, given: _Names) -> Sequence[str]:
    return view.fitted if given is None else [_choice("fitted model", name, view.fitted) for name in _several(given)]


def _several(given: object) -> Iterable[object]:
    return given if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _choice(noun: str, given: object, choices: Iterable[str]) -> str:
    if str(given) not in (known := list(choices)):
        raise InputError(f"There is no {noun} '{given}' to plot. {suggest(str(given), known)}")
    return str(given)
