"""The panels that need the models themselves: beyond the data, by level, and ratios with their intervals."""

from typing import Any

import numpy as np
from attrs import evolve
from matplotlib.axes import Axes

from curekit._curves import infinity
from curekit._curves.contrasts import HAZARD_RATIO, contrasted, pairs
from curekit._curves.group_curve import GroupCurve
from curekit._curves.levels import levels_in
from curekit._curves.life_years import life_years
from curekit._curves.options import AVERAGE, FORECAST
from curekit._curves.projection import Projection, follow_up
from curekit._curves.quantities import HAZARD, SURVIVAL
from curekit._curves.survival_curve import SurvivalCurve, log_survival
from curekit._curves.values import values
from curekit._data.transforms import level_label
from curekit._errors import InputError
from curekit._report.assumptions import described
from curekit._report.figures.group import GroupView
from curekit._report.figures.style import GREY, INK, SHADE, Key, frame, line_style, marker
from curekit._report.figures.text import LITERAL, distinct
from curekit._report.figures.traces import Observed, Panel, Trace, common_model

_AVERAGE = {"color": INK, "linestyle": (0, (4, 1)), "linewidth": 2.4}
_POPULATION = {"color": GREY, "linewidth": 3.0, "alpha": 0.45, "zorder": 1}


def shown_model(projection: Projection) -> str:
    """The one model of a plot of several groups or levels."""
    if projection.weights:
        return AVERAGE
    if projection.has_forecast:
        return FORECAST
    return str(common_model(projection.run, [model for _, model in projection.fits]))


def candidates_panel(projection: Projection, group: str | None, quantity: str) -> Panel:
    """Every model of one group."""
    view, traces = GroupView(projection.run, projection.run.summary.group(group)), list[Trace]()
    if group not in projection.models:
        raise InputError(f"None of these models was fitted in the group '{group}', so there is nothing to draw.")
    for model in projection.models[group]:
        style = view.style(model) if (group, model) in projection.fits else _AVERAGE
        curve, origin = GroupCurve.of(projection, group, model).curve, view.record.kaplan_meier_origin
        observed = None if traces else Observed.of(view, net=_net(projection))
        traces.append(_trace(projection, model, curve, quantity, style, origin, observed))
    traces[0] = _completed(projection, traces[0], group, projection.models[group][0], quantity)
    return _panel(projection, quantity, traces, float(view.table("kaplan_meier")["time"].max()), group)


def groups_panel(projection: Projection, model: str, quantity: str) -> Panel:
    traces = []
    for position, record in enumerate(projection.run.summary.groups):
        if model in projection.models.get(record.group, ()):
            view, curve = GroupView(projection.run, record), GroupCurve.of(projection, record.group, model).curve
            style, origin = line_style(position), record.kaplan_meier_origin
            observed = Observed.of(view, net=_net(projection))
            trace = _trace(projection, str(view.title), curve, quantity, style, origin, observed)
            traces.append(_completed(projection, trace, record.group, model, quantity))
    return _panel(projection, quantity, traces, follow_up(projection.run), None, projection.run.summary.settings.by)


def levels_panel(
    projection: Projection, group: str | None, model: str, column: str, levels: dict[str, Any], quantity: str
) -> Panel:
    """Each level's own subjects, so that its curve can be held against their non-parametric estimate."""
    if model not in projection.models.get(group, ()):
        raise InputError(f"The group '{group}' has no model '{model}', so there is nothing to draw. Name another.")
    name, traces = projection.run.summary.group(group).estimator, []
    labels = projection.covariates(group)[column].map(level_label).to_numpy()
    for label in levels_in(projection, group, column, levels):
        kept = labels == label
        sample = projection.samples[group].subset(kept)
        curve = GroupCurve(projection, group, model, {column: levels[label]}, kept).curve
        style, origin = line_style(list(levels).index(label)), sample.seen.origin
        observed = Observed(name, sample.curve.time, sample.curve.survival, not sample.seen.inspected)
        shown = None if _net(projection) else observed
        traces.append(_trace(projection, f"{column} = {label}", curve, quantity, style, origin, shown))
    return _panel(projection, quantity, traces, float(projection.samples[group].curve.time[-1]), group, column)


def ratio_panel(projection: Projection, model: str) -> Panel:
    traces, summary = list[Trace](), projection.run.summary
    for pair in (each for each in pairs(projection) if each.model == model):
        [ratio], versus = contrasted(pair, [HAZARD_RATIO]), pair.versus
        labels = list(versus.levels or [group.group for group in summary.groups])
        style = line_style(labels.index(pair.label) if pair.within is None else len(traces))
        within = "" if pair.within is None else f" ({summary.settings.by} = {pair.within})"
        label = f"{versus.column} = {pair.label} over {versus.label}{within}"
        traces.append(Trace(label, projection.times, ratio.estimate[0], style, (ratio.lower[0], ratio.upper[0])))
    return Panel(HAZARD_RATIO.name, traces, projection.unit, follow_up(projection.run), _net(projection))


@np.errstate(all="ignore")
def _completed(projection: Projection, trace: Trace, group: str | None, model: str, quantity: str) -> Trace:
    """A group's trace with the external counts, and with its interval if it is the forecast's."""
    trace = evolve(trace, external=projection.external.get(group))
    if model != FORECAST or not projection.has_forecast:
        return trace
    wanted = HAZARD if quantity == "hazard" else SURVIVAL
    found = values(GroupCurve.of(evolve(projection, times=trace.time), group, model), [wanted])[wanted]
    start = 1.0 if quantity == "hazard" else found.estimate[0, 0]
    return evolve(trace, limits=(found.lower[0] / start, found.upper[0] / start))


def draw_scenarios(ax: Axes, projection: Projection, model: str) -> Key:
    """One model's life years and gains with their intervals, in a row for each scenario."""
    figures, names = [each for each in life_years(projection) if each.model == model], list(projection.scenarios)
    headings, key = list(dict.fromkeys(each.heading for each in figures)), Key()
    horizon = f"{projection.times.max():.10g} {projection.unit or ''}".strip()
    frame(ax, f"{'Years' if projection.unit else 'Time'} lived or gained by {horizon}", "")
    for position, heading in enumerate(headings):
        own, colour = [each for each in figures if each.heading == heading], line_style(position)["color"]
        rows = [names.index(each.scenario) + 0.7 * ((position + 0.5) / len(headings) - 0.5) for each in own]
        ax.hlines(rows, [each.lower for each in own], [each.upper for each in own], color=colour, linewidth=1.2)
        (marks,) = ax.plot([each.estimate for each in own], rows, marker(position), color=colour, markersize=5)
        key.append((marks, heading))
    ax.axvline(0, color=INK, linewidth=0.8, zorder=1)
    ax.set_yticks(range(len(names)), distinct(names), **LITERAL)
    ax.set_yticks(np.arange(len(names) - 1) + 0.5, minor=True)
    ax.tick_params(axis="y", which="both", length=0)
    ax.grid(axis="y", which="minor", color=SHADE)
    ax.set_ylim(len(names) - 0.5, -0.5)
    return key


def _net(projection: Projection) -> bool:
    return projection.run.summary.settings.net and not projection.population


@np.errstate(all="ignore")
def _trace(
    projection: Projection,
    label: str,
    curve: SurvivalCurve,
    quantity: str,
    style: Any,
    origin: float,
    observed: Observed | None,
) -> Trace:
    """Like the observed curve, a fitted one is conditional on survival to the first entry."""
    times = projection.times
    if quantity == "hazard":
        return Trace(label, times, infinity.hazard(curve, times, projection.z).estimate[0], style)
    times = np.append(origin, times[times > origin])
    log_s = curve.value(log_survival, times[None])[0]
    return Trace(label, times, np.exp(log_s - log_s[0]), style, observed=observed)


def _panel(
    projection: Projection,
    quantity: str,
    traces: list[Trace],
    last: float,
    group: str | None,
    column: str | None = None,
) -> Panel:
    """A panel of the traces and the general population. That is left out if each value of `column` has its own."""
    population, times = projection.population, projection.times
    if population and all(column != sex for sex, _ in population.sexes):
        is_mixed = population.age.size > 1
        people = projection.people_of(group or next(iter(projection.models)), {})
        survival, hazard = people.other_causes(times)
        label = "matched to the subjects" if is_mixed else described(people.population or population)
        if not (is_mixed and column):
            traces.append(
                Trace(f"Population: {label}", times, hazard if quantity == "hazard" else survival, _POPULATION)
            )
    return Panel(quantity, traces, projection.unit, last, _net(projection), is_of_groups=column is not None)
