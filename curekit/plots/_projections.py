"""Plots that go beyond the data."""

from typing import Any

from matplotlib.axes import Axes

from curekit._api.predicting import ask_to_horizon, warn
from curekit._api.results import BacktestResult, FitResult
from curekit._curves.levels import require_levels
from curekit._curves.options import AVERAGE, FORECAST
from curekit._curves.projection import Projection
from curekit._errors import InputError
from curekit._options.prediction import LEVEL, PROJECTED
from curekit._report.figures import projections
from curekit._report.figures.backtest import draw_backtest
from curekit._report.figures.style import axes, finish
from curekit._report.figures.text import shortened, supply_glyphs
from curekit._report.figures.traces import Panel, common_model, draw_panel
from curekit._values import step
from curekit.plots._arguments import Names, choice, group_view, require, require_known, several, titled

_PROJECTING = [each.name for each in (*PROJECTED, LEVEL) if each.name not in ("horizon", "models")]


def extrapolation(
    result: FitResult,
    horizon: float | None = None,
    *,
    group: Any = None,
    models: Names = None,
    quantity: str = "survival",
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """The forecast and every candidate up to a horizon, over Kaplan–Meier and any general population.

    Args:
        horizon: The last time to draw. By default, the end of the data.
        quantity: "survival" or "hazard".
        options: Those of `predict` that say what is assumed: the life table's, the scenario's, `average`, `external`,
            `level`, `families` and `config`.
    """
    view, asked = group_view(result, group), _asked(result, horizon, options, models=models)
    warn(asked.warnings)
    return _draw(ax, projections.candidates_panel(asked, view.record.group, _quantity(quantity)), view.title)


def groups(
    result: FitResult,
    horizon: float | None = None,
    *,
    model: str | None = None,
    quantity: str = "survival",
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """One model in every group, each with its Kaplan–Meier estimate.

    `model` may be "forecast" or "average". With a horizon the default is the forecast. Without one it is the candidate
    with the lowest total AIC, among those that are rejected in the fewest groups. The other arguments are those of
    `extrapolation`.
    """
    asked, model = _asked_of_one(result, horizon, model, options)
    if result._run.summary.settings.by is None:
        raise InputError("The result has no groups, as it was made without `by`. For a covariate, use plots.levels.")
    warn(asked.warnings)
    return _draw(ax, projections.groups_panel(asked, model, _quantity(quantity)), f"Model: {model}")


def levels(
    result: FitResult,
    covariate: str,
    horizon: float | None = None,
    *,
    group: Any = None,
    model: str | None = None,
    quantity: str = "survival",
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """One model for the subjects of each level of a covariate, with their Kaplan–Meier estimate.

    The other arguments are those of `extrapolation` and `groups`.
    """
    view, (asked, model) = group_view(result, group), _asked_of_one(result, horizon, model, options)
    column, found = require_levels(asked, str(covariate), "plots.levels")
    warn(asked.warnings)
    panel = projections.levels_panel(asked, view.record.group, model, column, found, _quantity(quantity))
    return _draw(ax, panel, titled("Model:", model, view))


def hazard_ratio(
    result: FitResult,
    versus: Any,
    horizon: float | None = None,
    *,
    model: str | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """The other groups' or levels' hazards over those of `versus`, with pointwise intervals.

    `versus` is as for `contrasts`. The other arguments are those of `extrapolation` and `groups`.
    """
    asked, model = _asked_of_one(result, horizon, model, options, versus=versus)
    warn(asked.warnings)
    panel = projections.ratio_panel(asked, model)
    return _draw(ax, panel, f"Model: {model}")


def backtest(
    result: BacktestResult,
    *,
    cut: float | None = None,
    group: Any = None,
    models: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """The projections from one `cut`, or by default from each, over the curve that was seen later.

    The first of the models is drawn with its 95% interval.
    """
    require(result, BacktestResult)
    view = group_view(result, group)
    if (rows := view.table("backtest")).empty:
        raise InputError("This group was left out of every cut, so there is nothing to plot. See result.warnings.")
    cuts, names = {f"{each:g}": each for each in rows["cut"].unique()}, list(rows["model"].unique())
    shown = list(cuts.values()) if cut is None else [cuts[choice("cut", f"{step(cut, '`cut`'):g}", cuts)]]
    names = names if models is None else [choice("model", name, names) for name in several(models)]
    ax = axes(ax)
    return finish(ax, draw_backtest(ax, view, shown, names), view.title)


def scenarios(
    result: FitResult, horizon: float | None = None, *, model: str | None = None, ax: Axes | None = None, **options: Any
) -> Axes:
    """One model's life years in each of the named scenarios, and with `versus` the gains, with their intervals.

    Name them with `scenarios` or in `config`. The other arguments are those of `extrapolation` and `groups`.
    """
    asked, model = _asked_of_one(result, horizon, model, options)
    if not asked.scenarios:
        raise InputError('This plot needs named scenarios, as in scenarios={"base": {}, "frail": {"smr": 2}}.')
    warn(asked.warnings)
    ax = axes(ax, height=1.4 + 0.65 * len(asked.scenarios))
    key = projections.draw_scenarios(ax, asked, model)
    supply_glyphs(ax.get_yticklabels())
    return finish(ax, key, f"Model: {shortened(model)}", legend_outside=True)


def _asked(result: FitResult, horizon: float | None, options: dict[str, Any], **more: Any) -> Projection:
    require_known(options, _PROJECTING)
    return ask_to_horizon(result._run, {**options, **more, "horizon": horizon})


def _asked_of_one(
    result: FitResult, horizon: float | None, model: str | None, options: dict[str, Any], **more: Any
) -> tuple[Projection, str]:
    """The average needs every model's family, and a single model only its own."""
    require(result, FitResult)
    labels = [stored.model for stored in result._run.fitted]
    if (model == AVERAGE and AVERAGE not in labels) or (model is None and options.get("average")):
        return _asked(result, horizon, options | {"average": True}, **more), AVERAGE
    if model is None:
        model = FORECAST if horizon or options.get("external") is not None else common_model(result._run)
    return _asked(result, horizon, options, models=None if model is None else [model], **more), str(model)


def _quantity(given: str) -> str:
    return choice("quantity", given, ("survival", "hazard"))


def _draw(ax: Axes | None, panel: Panel, title: str | None) -> Axes:
    ax = axes(ax)
    return finish(ax, draw_panel(ax, panel), title)
