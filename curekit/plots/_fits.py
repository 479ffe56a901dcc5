"""Plots of fitted models beside the data."""

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.axes import Axes

from curekit._api.predicting import warn
from curekit._api.results import FitResult
from curekit._curves.options import Families
from curekit._curves.residuals import residuals as _residuals
from curekit._errors import InputError
from curekit._options.prediction import ENVELOPE
from curekit._report.figures import causes, curves, diagnostics
from curekit._report.figures.group import GroupView
from curekit._report.figures.style import Key, axes, finish, make_room_below
from curekit._report.figures.text import shortened
from curekit._report.figures.traces import common_model, group_traces
from curekit.plots._arguments import Names, choice, chosen_model, chosen_models, group_view, require, several, titled


def survival(
    result: FitResult, *, group: Any = None, models: Names = None, at_risk: bool = True, ax: Axes | None = None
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
    view = group_view(result, group)
    names, ax = chosen_models(view, models), axes(ax)
    key = curves.draw_survival(ax, view, names)
    if at_risk:
        make_room_below(ax, curves.draw_numbers_at_risk(ax, view))
    return finish(ax, key, view.title)


def net_survival(result: FitResult, *, group: Any = None, models: Names = None, ax: Axes | None = None) -> Axes:
    """For a run with a life table, the fits over the Pohar Perme estimate."""
    view = group_view(result, group)
    if not len(view.table("net_survival")):
        raise InputError("Net survival needs a fit that was made with `life_table`. Use plots.survival.")
    return _fitted_curves(curves.draw_net_survival, view, models, ax)


def incidence(
    result: FitResult, *, cause: Any = None, group: Any = None, models: Names = None, ax: Axes | None = None
) -> Axes:
    """For a run with competing causes, one cause's fitted incidences over the Aalen–Johansen estimate and its interval.

    `cause` is by default the first. A single model is drawn with its own interval.
    """
    view, known = group_view(result, group), _causes(result)
    names, cause = chosen_models(view, models), known[0] if cause is None else choice("cause", cause, known)
    ax = axes(ax)
    return finish(ax, causes.draw_incidence(ax, view, names, cause), titled("Cause", cause, view))


def outcomes(result: FitResult, *, group: Any = None, model: str | None = None, ax: Axes | None = None) -> Axes:
    """For a run with competing causes, one model's outcomes stacked: each cause, those yet to have one, and the cured.

    `model` is by default the selected one, or after `fit` that with the lowest AIC.
    """
    view, _ = group_view(result, group), _causes(result)
    model = chosen_model(view, model)
    ax = axes(ax)
    return finish(ax, causes.draw_outcomes(ax, view, model), titled("Model:", model, view), legend_outside=True)


def differences(result: FitResult, *, group: Any = None, models: Names = None, ax: Axes | None = None) -> Axes:
    """Kaplan–Meier minus each fitted curve, at the event times."""
    return _fitted_curves(curves.draw_differences, group_view(result, group), models, ax)


def hazard(result: FitResult, *, group: Any = None, models: Names = None, ax: Axes | None = None) -> Axes:
    """The fitted hazards over the observed event rates."""
    return _fitted_curves(curves.draw_hazard, group_view(result, group), models, ax)


def log_cumulative_hazard(
    result: FitResult, *, group: Any = None, models: Names = None, ax: Axes | None = None
) -> Axes:
    """The observed and fitted cumulative hazards against time, on log scales.

    Without `group`, all the groups are drawn, under the one model that is named or that `groups` would choose.
    """
    require(result, FitResult)
    run = result._run
    if group is None and len(run.summary.groups) > 1:
        known = dict.fromkeys(stored.model for stored in run.fitted)
        model = common_model(
            run, None if models is None else [choice("fitted model", x, known) for x in several(models)]
        )
        traces, title = (group_traces(run, model), f"Model: {shortened(model)}") if model else ([], None)
    else:
        view = group_view(result, group)
        traces, title = diagnostics.candidate_traces(view, chosen_models(view, models)), view.title
    ax = axes(ax)
    return finish(ax, diagnostics.draw_log_cumulative_hazard(ax, traces, run.summary.data.time_unit), title)


def qq(
    result: FitResult,
    *,
    group: Any = None,
    model: str | None = None,
    envelope: int = 199,
    seed: int = 1,
    families: Families = None,
    ax: Axes | None = None,
) -> Axes:
    """A normal QQ plot of one model's randomised quantile residuals, with a simulated pointwise 95% envelope.

    Args:
        model: By default the selected one, or after `fit` that with the lowest AIC.
        envelope: How many samples to draw from the model and fit anew. With 0, there is no envelope.
        seed: As for `result.residuals`, whose values are the ones drawn.
        families: As for `predict`.
    """
    view, replicates = group_view(result, group), ENVELOPE.settle(envelope, "`envelope`")
    model = chosen_model(view, model)
    plot = _residuals(result._run, [model], seed, families)[view.record.group][model].qq(replicates)
    warn(filter(None, [plot.note]))
    ax = axes(ax)
    return finish(ax, diagnostics.draw_qq(ax, plot, view.style(model)["color"]), titled("Model:", model, view))


def residuals(
    result: FitResult,
    covariate: str | None = None,
    *,
    group: Any = None,
    model: str | None = None,
    envelope: int = 199,
    seed: int = 1,
    families: Families = None,
    ax: Axes | None = None,
) -> Axes:
    """The quartiles of one model's quantile residuals against a covariate, with a simulated pointwise 95% envelope.

    A bend shows a wrong curve, and a change of spread an effect on the shape. The keywords are those of `qq`.

    Args:
        covariate: A column that any candidate's formulas use. It may be left out if there is only one.
    """
    view, replicates = group_view(result, group), ENVELOPE.settle(envelope, "`envelope`")
    model = chosen_model(view, model)
    own = _residuals(result._run, [model], seed, families)[view.record.group][model]
    known = list(own.fit.covariates)
    if covariate is None and len(known) != 1:
        raise InputError(f"Name one of {', '.join(known)}." if known else "No model has covariates. Use plots.qq.")
    covariate = choice("covariate", covariate or known[0], known)
    plot = own.against(covariate, replicates)
    warn(filter(None, [plot.note]))
    ax = axes(ax)
    key = diagnostics.draw_against_covariate(ax, plot, covariate, view.style(model)["color"])
    return finish(ax, key, titled("Model:", model, view), legend_outside=True)


def cox_snell(
    result: FitResult, *, group: Any = None, models: Names = None, families: Families = None, ax: Axes | None = None
) -> Axes:
    """The cumulative hazard of each model's Cox–Snell residuals, which under a right model follows the diagonal.

    A single model is drawn with its 95% interval. `families` is as for `predict`.
    """
    view = group_view(result, group)
    found = _residuals(result._run, chosen_models(view, models) or [chosen_model(view, None)], None, families)[
        view.record.group
    ]
    ax = axes(ax)
    key = diagnostics.draw_cox_snell(ax, view, {name: own.cox_snell_curve() for name, own in found.items()})
    return finish(ax, key, view.title)


def _fitted_curves(
    draw: Callable[[Axes, GroupView, Sequence[str]], Key], view: GroupView, models: Names, ax: Axes | None
) -> Axes:
    names, ax = chosen_models(view, models), axes(ax)
    return finish(ax, draw(ax, view, names), view.title)


def _causes(result: FitResult) -> list[str]:
    if not (known := result._run.summary.settings.causes):
        raise InputError("This plot needs a fit that was made with `causes`. Use plots.survival.")
    return known
