"""Plots of the results of `fit`, `compare` and `study`.

Each function draws on `ax`, or on a new pyplot figure, and returns the Axes. None changes Matplotlib's
settings. A candidate keeps its colour and dashes in every plot of a result. The arguments `result`, `group`, `models`
and `ax` mean everywhere what they do in `survival`.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

from matplotlib.axes import Axes

from curekit._api.keywords import ValidationKeywords
from curekit._api.predicting import PredictionRequest, ask_to_horizon, warn
from curekit._api.results import BacktestResult, CompareResult, FitResult
from curekit._api.study_result import StudyResult
from curekit._api.validating import scoring
from curekit._curves.contrasts import reference, require_levels
from curekit._curves.options import AVERAGE, FORECAST, Families
from curekit._curves.projection import needed_columns, project
from curekit._curves.residuals import residuals as _residuals
from curekit._curves.validation import default_times
from curekit._errors import InputError, suggest
from curekit._options.prediction import ENVELOPE, LEVEL, PROJECTED
from curekit._report.figures import causes, curves, diagnostics, effects, projections
from curekit._report.figures.backtest import draw_backtest
from curekit._report.figures.bootstrap import draw_bootstrap
from curekit._report.figures.group import GroupView
from curekit._report.figures.settings import SETTING, height_needed, shared_label
from curekit._report.figures.study import MEASURES, draw_estimates, draw_rejections
from curekit._report.figures.style import Key, axes, finish, make_room_below
from curekit._report.figures.text import shortened, supply_glyphs
from curekit._report.figures.traces import Panel, common_model, draw_panel, group_traces
from curekit._results.records import ModelResult, TestedGroup
from curekit._values import number, step, whole

__all__ = [
    "backtest",
    "bootstrap",
    "calibration",
    "cox_snell",
    "differences",
    "effect",
    "estimates",
    "extrapolation",
    "forest",
    "groups",
    "hazard",
    "hazard_ratio",
    "incidence",
    "levels",
    "log_cumulative_hazard",
    "net_survival",
    "outcomes",
    "qq",
    "rejections",
    "residuals",
    "scenarios",
    "survival",
]

_SOURCES = {
    FitResult: "curekit.fit or curekit.compare",
    CompareResult: "curekit.compare",
    StudyResult: "curekit.study",
    BacktestResult: "curekit.backtest",
}
_PROJECTING = [each.name for each in (*PROJECTED, LEVEL) if each.name not in ("horizon", "models")]
_Names = str | Iterable[str] | None


def survival(
    result: FitResult, *, group: Any = None, models: _Names = None, at_risk: bool = True, ax: Axes | None = None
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
    names, ax = _models(view, models), axes(ax)
    key = curves.draw_survival(ax, view, names)
    if at_risk:
        make_room_below(ax, curves.draw_numbers_at_risk(ax, view))
    return finish(ax, key, view.title)


def net_survival(result: FitResult, *, group: Any = None, models: _Names = None, ax: Axes | None = None) -> Axes:
    """For a run with a life table, the fits over the Pohar Perme estimate."""
    view = _group(result, group)
    if not len(view.table("net_survival")):
        raise InputError("Net survival needs a fit that was made with `life_table`. Use plots.survival.")
    return _fitted_curves(curves.draw_net_survival, view, models, ax)


def incidence(
    result: FitResult, *, cause: Any = None, group: Any = None, models: _Names = None, ax: Axes | None = None
) -> Axes:
    """For a run with competing causes, one cause's fitted incidences over the Aalen–Johansen estimate and its interval.

    `cause` is by default the first. A single model is drawn with its own interval.
    """
    view, known = _group(result, group), _causes(result)
    names, cause = _models(view, models), known[0] if cause is None else _choice("cause", cause, known)
    ax = axes(ax)
    return finish(ax, causes.draw_incidence(ax, view, names, cause), _title("Cause", cause, view))


def outcomes(result: FitResult, *, group: Any = None, model: str | None = None, ax: Axes | None = None) -> Axes:
    """For a run with competing causes, one model's outcomes stacked: each cause, those yet to have one, and the cured.

    `model` is by default the selected one, or after `fit` that with the lowest AIC.
    """
    view, _ = _group(result, group), _causes(result)
    model = _model(view, model)
    ax = axes(ax)
    return finish(ax, causes.draw_outcomes(ax, view, model), _title("Model:", model, view), legend_outside=True)


def differences(result: FitResult, *, group: Any = None, models: _Names = None, ax: Axes | None = None) -> Axes:
    """Kaplan–Meier minus each fitted curve, at the event times."""
    return _fitted_curves(curves.draw_differences, _group(result, group), models, ax)


def hazard(result: FitResult, *, group: Any = None, models: _Names = None, ax: Axes | None = None) -> Axes:
    """The fitted hazards over the observed event rates."""
    return _fitted_curves(curves.draw_hazard, _group(result, group), models, ax)


def log_cumulative_hazard(
    result: FitResult, *, group: Any = None, models: _Names = None, ax: Axes | None = None
) -> Axes:
    """The observed and fitted cumulative hazards against time, on log scales.

    Without `group`, all the groups are drawn, under the one model that is named or that `groups` would choose.
    """
    _require(result, FitResult)
    run = result._run
    if group is None and len(run.summary.groups) > 1:
        known = dict.fromkeys(stored.model for stored in run.fitted)
        model = common_model(
            run, None if models is None else [_choice("fitted model", x, known) for x in _several(models)]
        )
        traces, title = (group_traces(run, model), f"Model: {shortened(model)}") if model else ([], None)
    else:
        view = _group(result, group)
        traces, title = diagnostics.candidate_traces(view, _models(view, models)), view.title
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
    view, replicates = _group(result, group), ENVELOPE.settle(envelope, "`envelope`")
    model = _model(view, model)
    plot = _residuals(result._run, [model], seed, families)[view.record.group][model].qq(replicates)
    warn(filter(None, [plot.note]))
    ax = axes(ax)
    return finish(ax, diagnostics.draw_qq(ax, plot, view.style(model)["color"]), _title("Model:", model, view))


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
    view, replicates = _group(result, group), ENVELOPE.settle(envelope, "`envelope`")
    model = _model(view, model)
    own = _residuals(result._run, [model], seed, families)[view.record.group][model]
    known = list(own.fit.covariates)
    if covariate is None and len(known) != 1:
        raise InputError(f"Name one of {', '.join(known)}." if known else "No model has covariates. Use plots.qq.")
    covariate = _choice("covariate", covariate or known[0], known)
    plot = own.against(covariate, replicates)
    warn(filter(None, [plot.note]))
    ax = axes(ax)
    key = diagnostics.draw_against_covariate(ax, plot, covariate, view.style(model)["color"])
    return finish(ax, key, _title("Model:", model, view), legend_outside=True)


def cox_snell(
    result: FitResult, *, group: Any = None, models: _Names = None, families: Families = None, ax: Axes | None = None
) -> Axes:
    """The cumulative hazard of each model's Cox–Snell residuals, which under a right model follows the diagonal.

    A single model is drawn with its 95% interval. `families` is as for `predict`.
    """
    view = _group(result, group)
    found = _residuals(result._run, _models(view, models) or [_model(view, None)], None, families)[view.record.group]
    ax = axes(ax)
    key = diagnostics.draw_cox_snell(ax, view, {name: own.cox_snell_curve() for name, own in found.items()})
    return finish(ax, key, view.title)


def forest(result: FitResult, *, group: Any = None, models: _Names = None, ax: Axes | None = None) -> Axes:
    """The ratios of each part of a regression, with their 95% intervals.

    `models` are by default those whose table is printed: the leading one, and any `cox`.
    """
    view = _group(result, group)
    chosen = _regressions(view, models)
    ax = axes(ax, height=effects.forest_height(chosen))
    key = effects.draw_forest(ax, view, chosen)
    return finish(ax, key, view.title if key else _title("Model:", chosen[0].name, view), legend_outside=True)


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
    view = _group(result, group)
    name, label = _regressions(view, model)[0].name, view.record.group
    projection = project(result._run, models=[name], times=_one_time(view, time), families=families)
    column = _choice("covariate", covariate, needed_columns(projection.entries))
    ax = axes(ax)
    return finish(ax, effects.draw_effect(ax, projection, label, name, column), _title("Model:", name, view))


def calibration(
    result: FitResult,
    time: float | None = None,
    *,
    data: Any = None,
    bins: int = 5,
    group: Any = None,
    models: _Names = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """The Kaplan–Meier risk of the event by a `time` against the predicted risk, in `bins` of subjects at like risk.

    The predictions are those that `result.validate` scores: of new `data`, or else cross-validated. The `options` are
    its own too, and `models` are as for `forest`.
    """
    view, bins = _group(result, group), whole(bins, "`bins`", least=1, most=100)
    names, [time] = [each.name for each in _regressions(view, models)], _one_time(view, time)
    _require_known(options, ValidationKeywords.__annotations__)
    scored = scoring(result._run, {**options, "data": data, "times": [time], "models": names})
    warn([*scored.warnings, *dict.fromkeys(each.note for each in scored.risks.values() if each.note)])
    own = {name: risks for (label, name), risks in scored.risks.items() if label == view.record.group}
    ax = axes(ax)
    key = effects.draw_calibration(ax, view, own, time, bins)
    return finish(ax, key, _title("Calibration", scored.basis, view))


def extrapolation(
    result: FitResult,
    horizon: float | None = None,
    *,
    group: Any = None,
    models: _Names = None,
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
    view, asked = _group(result, group), _asked(result, horizon, options, models=models)
    warn(asked.warnings)
    return _draw(ax, projections.candidates_panel(asked.projection, view.record.group, _quantity(quantity)), view.title)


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
    return _draw(ax, projections.groups_panel(asked.projection, model, _quantity(quantity)), f"Model: {model}")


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
    view, (asked, model) = _group(result, group), _asked_of_one(result, horizon, model, options)
    column, found = require_levels(asked.projection, str(covariate), "plots.levels")
    warn(asked.warnings)
    panel = projections.levels_panel(asked.projection, view.record.group, model, column, found, _quantity(quantity))
    return _draw(ax, panel, _title("Model:", model, view))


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
    panel = projections.ratio_panel(asked.projection, asked.versus or reference(asked.projection, versus), model)
    return _draw(ax, panel, f"Model: {model}")


def backtest(
    result: BacktestResult,
    *,
    cut: float | None = None,
    group: Any = None,
    models: _Names = None,
    ax: Axes | None = None,
) -> Axes:
    """The projections from one `cut`, or by default from each, over the curve that was seen later.

    The first of the models is drawn with its 95% interval.
    """
    _require(result, BacktestResult)
    view = _group(result, group)
    if (rows := view.table("backtest")).empty:
        raise InputError("This group was left out of every cut, so there is nothing to plot. See result.warnings.")
    cuts, names = {f"{each:g}": each for each in rows["cut"].unique()}, list(rows["model"].unique())
    shown = list(cuts.values()) if cut is None else [cuts[_choice("cut", f"{step(cut, '`cut`'):g}", cuts)]]
    names = names if models is None else [_choice("model", name, names) for name in _several(models)]
    ax = axes(ax)
    return finish(ax, draw_backtest(ax, view, shown, names), view.title)


def scenarios(
    result: FitResult, horizon: float | None = None, *, model: str | None = None, ax: Axes | None = None, **options: Any
) -> Axes:
    """One model's life years in each of the named scenarios, and with `versus` the gains, with their intervals.

    Name them with `scenarios` or in `config`. The other arguments are those of `extrapolation` and `groups`.
    """
    asked, model = _asked_of_one(result, horizon, model, options)
    if not asked.projection.scenarios:
        raise InputError('This plot needs named scenarios, as in scenarios={"base": {}, "frail": {"smr": 2}}.')
    warn(asked.warnings)
    ax = axes(ax, height=1.4 + 0.65 * len(asked.projection.scenarios))
    key = projections.draw_scenarios(ax, asked.projection, model)
    supply_glyphs(ax.get_yticklabels())
    return finish(ax, key, f"Model: {shortened(model)}", legend_outside=True)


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
    _require(result, CompareResult)
    view = _group(result, group)
    record = view.record
    assert isinstance(record, TestedGroup)
    computed = list(record.statistics)
    tested = [name for name in view.fitted if name in record.verdict.p_values]
    first = computed[0] if len(tested) > 1 else record.verdict.statistic
    statistic = _choice("statistic", first if statistic is None else statistic, computed)
    if not record.analysed:
        raise InputError(f"This group was not analysed, so it has no replicates. {record.reason}")
    selected = record.statistics[statistic].selected
    model = _choice("fitted model", model or selected or tested[0], tested)
    ax = axes(ax)
    draw_bootstrap(ax, view, model, statistic)
    return finish(ax, [], _title("Null model:", model, view))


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
        kind: "size" for the true nulls, or "power" for the false ones. By default, both.
        calibration: "FB" for the bootstrap p-value, or "PB" for the asymptotic one.
    """
    _require(result, StudyResult)
    rows = result.rejections.dropna(subset="rate")
    if rows.empty:
        raise InputError("The study has no rejection rates. They need replicates, and runs that do not fail.")
    columns = (*SETTING, "test", "calibration")
    rows = _kept(rows, zip(columns, (truth, n, follow_up, statistic, censoring, tests, calibration), strict=True))
    if kind is not None:
        rows = rows[rows["null_is_true"] == (_choice("kind", kind, ["size", "power"]) == "size")]
    if rows.empty or rows["calibration"].nunique() > 1:
        raise InputError("These choices must leave some rates, of one calibration. See result.rejections.")
    ax = axes(ax, height=min(height_needed(rows) + 0.6, 60.0))
    key = draw_rejections(ax, rows, result.to_dict()["settings"])
    title = shared_label(rows) + (", asymptotic p-value" if calibration == "PB" else "")
    return finish(ax, key, title, legend_outside=True)


def estimates(
    result: StudyResult,
    *,
    parameter: str = "cure",
    measure: str = "bias",
    truth: _Names = None,
    n: int | Iterable[int] | None = None,
    follow_up: _Names = None,
    models: _Names = None,
    ax: Axes | None = None,
) -> Axes:
    """A study's bias, RMSE or coverage for one parameter, with 95% Monte Carlo intervals.

    It is laid out as `rejections` is. `truth`, `n`, `follow_up` and `models` choose rows of `result.estimates`.

    Args:
        parameter: One that was scored.
        measure: "bias", "rmse" or "coverage".
    """
    _require(result, StudyResult)
    rows = result.estimates.dropna(subset=_choice("measure", measure, MEASURES))
    if rows.empty:
        raise InputError(f"The study has no {measure} to plot. See result.estimates and result.warnings.")
    chosen = {"parameter": str(parameter), "truth": truth, "n": n, "follow_up": follow_up, "model": models}
    rows = _kept(rows, chosen.items())
    if rows.empty:
        raise InputError("These choices must leave some rows. See result.estimates.")
    ax = axes(ax, height=min(height_needed(rows) + 0.6, 60.0))
    key = draw_estimates(ax, rows, result.to_dict()["settings"], measure)
    return finish(ax, key, shared_label(rows), legend_outside=True)


def _fitted_curves(
    draw: Callable[[Axes, GroupView, Sequence[str]], Key], view: GroupView, models: _Names, ax: Axes | None
) -> Axes:
    names, ax = _models(view, models), axes(ax)
    return finish(ax, draw(ax, view, names), view.title)


def _kept(rows: Any, choices: Iterable[tuple[str, object]]) -> Any:
    for column, given in choices:
        if given is not None:
            present = rows[column].astype(str)
            rows = rows[present.isin([_choice(column, each, present.unique()) for each in _several(given)])]
    return rows


def _regressions(view: GroupView, given: _Names) -> list[ModelResult]:
    known = [model.name for model in view.record.models if model.coefficients]
    if not known:
        raise InputError("This plot needs a model with covariates. Fit with `cure` or `latency`.")
    names = [each.name for each in view.record.regressions] if given is None else _several(given)
    return [view.record.model(_choice("model with covariates", name, known)) for name in names or [""]]


def _one_time(view: GroupView, given: float | None) -> list[float]:
    return [default_times(view.run.sample(view.record.group))[-1] if given is None else number(given, "`time`")]


def _require_known(options: Iterable[str], known: Collection[str]) -> None:
    for name in options:
        if name not in known:
            raise InputError(f"This plot has no option '{name}'. {suggest(name, known)}")


def _asked(result: FitResult, horizon: float | None, options: dict[str, Any], **more: Any) -> PredictionRequest:
    _require_known(options, _PROJECTING)
    return ask_to_horizon(result._run, {**options, **more, "horizon": horizon})


def _asked_of_one(
    result: FitResult, horizon: float | None, model: str | None, options: dict[str, Any], **more: Any
) -> tuple[PredictionRequest, str]:
    """The average needs every model's family, and a single model only its own."""
    _require(result, FitResult)
    labels = [stored.model for stored in result._run.fitted]
    if (model == AVERAGE and AVERAGE not in labels) or (model is None and options.get("average")):
        return _asked(result, horizon, options | {"average": True}, **more), AVERAGE
    if model is None:
        model = FORECAST if horizon or options.get("external") is not None else common_model(result._run)
    return _asked(result, horizon, options, models=None if model is None else [model], **more), str(model)


def _causes(result: FitResult) -> list[str]:
    if not (known := result._run.summary.settings.causes):
        raise InputError("This plot needs a fit that was made with `causes`. Use plots.survival.")
    return known


def _quantity(given: str) -> str:
    return _choice("quantity", given, ("survival", "hazard"))


def _draw(ax: Axes | None, panel: Panel, title: str | None) -> Axes:
    ax = axes(ax)
    return finish(ax, draw_panel(ax, panel), title)


def _require(result: object, kind: type) -> None:
    if not isinstance(result, kind):
        raise InputError(f"This plot needs the result of {_SOURCES[kind]}, not a {type(result).__name__}.")


def _group(result: FitResult, label: object) -> GroupView:
    _require(result, FitResult)
    known = {record.group: record for record in result._run.summary.groups}
    if label is None and len(known) > 1:
        raise InputError(f"The result has {len(known)} groups. Name one, as in group={next(iter(known))!r}.")
    if label is not None and None in known:
        raise InputError("The result has no groups, as it was made without `by`. Leave `group` out.")
    return GroupView(
        result._run, known[next(iter(known)) if label is None else _choice("group", label, map(str, known))]
    )


def _models(view: GroupView, given: _Names) -> Sequence[str]:
    return view.fitted if given is None else [_choice("fitted model", name, view.fitted) for name in _several(given)]


def _model(view: GroupView, given: str | None) -> str:
    if view.leading is None:
        raise InputError("No model was fitted, so there is nothing to plot. See result.warnings.")
    return _choice("fitted model", view.leading if given is None else given, view.fitted)


def _title(lead: str, name: str, view: GroupView) -> str:
    return f"{lead} {shortened(name)}" + (f" ({view.title})" if view.title else "")


def _several(given: object) -> Iterable[object]:
    return given if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _choice(noun: str, given: object, choices: Iterable[str]) -> str:
    if str(given) not in (known := list(choices)):
        raise InputError(f"There is no {noun} '{given}' to plot. {suggest(str(given), known)}")
    return str(given)
