"""Plots of a regression's effects, and of how well it predicts."""

from typing import Any

from matplotlib.axes import Axes

from curekit._api.keywords import ValidationKeywords
from curekit._api.predicting import warn
from curekit._api.results import FitResult
from curekit._api.validating import scoring
from curekit._curves.options import Families
from curekit._curves.projection import needed_columns, project
from curekit._curves.validation import default_times
from curekit._errors import InputError
from curekit._report.figures import effects
from curekit._report.figures.group import GroupView
from curekit._report.figures.style import axes, finish
from curekit._results.records import ModelResult
from curekit._values import number, whole
from curekit.plots._arguments import Names, choice, group_view, require_known, several, titled


def forest(result: FitResult, *, group: Any = None, models: Names = None, ax: Axes | None = None) -> Axes:
    """The ratios of each part of a regression, with their 95% intervals.

    `models` are by default those whose table is printed: the leading one, and any `cox`.
    """
    view = group_view(result, group)
    chosen = _regressions(view, models)
    ax = axes(ax, height=effects.forest_height(chosen))
    key = effects.draw_forest(ax, view, chosen)
    return finish(ax, key, view.title if key else titled("Model:", chosen[0].name, view), legend_outside=True)


def effect(
    result: FitResult,
    covariate: str,
    time: float | None = None,
    *,
    group: Any = None,
    model: str | None = None,
    families: Families = None,
    ax: Axes | None = None,
) -> Axes:
    """The chance of cure and the survival at a `time` against one covariate, with pointwise 95% intervals.

    The other covariates are at their median or their commonest level. `time` is by default a late round one, `model`
    is the first that `forest` draws, and `families` is as for `predict`.
    """
    view = group_view(result, group)
    name, label = _regressions(view, model)[0].name, view.record.group
    projection = project(result._run, models=[name], times=_one_time(view, time), families=families)
    column = choice("covariate", covariate, needed_columns(projection.entries))
    ax = axes(ax)
    return finish(ax, effects.draw_effect(ax, projection, label, name, column), titled("Model:", name, view))


def calibration(
    result: FitResult,
    time: float | None = None,
    *,
    data: Any = None,
    bins: int = 5,
    group: Any = None,
    models: Names = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """The Kaplan–Meier risk of the event by a `time` against the predicted risk, in `bins` of subjects at like risk.

    The predictions are those that `result.validate` scores: of new `data`, or else cross-validated. The `options` are
    its own too, and `models` are as for `forest`.
    """
    view, bins = group_view(result, group), whole(bins, "`bins`", least=1, most=100)
    names, [time] = [each.name for each in _regressions(view, models)], _one_time(view, time)
    require_known(options, ValidationKeywords.__annotations__)
    scored = scoring(result._run, {**options, "data": data, "times": [time], "models": names})
    warn([*scored.warnings, *dict.fromkeys(each.note for each in scored.risks.values() if each.note)])
    own = {name: risks for (label, name), risks in scored.risks.items() if label == view.record.group}
    ax = axes(ax)
    key = effects.draw_calibration(ax, view, own, time, bins)
    return finish(ax, key, titled("Calibration", scored.basis, view))


def _regressions(view: GroupView, given: Names) -> list[ModelResult]:
    known = [model.name for model in view.record.models if model.coefficients]
    if not known:
        raise InputError("This plot needs a model with covariates. Fit with `cure` or `latency`.")
    names = [each.name for each in view.record.regressions] if given is None else several(given)
    return [view.record.model(choice("model with covariates", name, known)) for name in names or [""]]


def _one_time(view: GroupView, given: float | None) -> list[float]:
    return [default_times(view.run.sample(view.record.group))[-1] if given is None else number(given, "`time`")]
