"""The plots of a regression: its ratios, what each covariate does to the prognosis, and its calibration."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve
from matplotlib.axes import Axes

from curekit._contract.arrays import Array
from curekit._curves.group_curve import GroupCurve
from curekit._curves.levels import covariate_levels, levels_in
from curekit._curves.projection import Projection, needed_columns
from curekit._curves.quantities import CURE, SURVIVAL
from curekit._curves.validation import Risks, calibration
from curekit._curves.values import predicted
from curekit._report.effects import parts, ratio_name
from curekit._report.figures.group import GroupView
from curekit._report.figures.style import GREY, INK, Key, cover, explain_blank, frame, line_style, log_ticks, marker
from curekit._report.figures.text import LITERAL, shortened, supply_glyphs
from curekit._results.records import ModelResult, ParameterResult

_POINTS = 15
_WIDEST = 100.0  # a limit beyond this ratio runs off the plot


def forest_rows(models: Sequence[ModelResult]) -> dict[tuple[str, str | None], dict[str, ParameterResult]]:
    """Each model's coefficient by heading and label. The row of a heading itself has the label None."""
    sections: dict[str, dict[str | None, dict[str, ParameterResult]]] = {}
    for model in models:
        for value in (value for own in parts(model).values() for value in own):
            heading = ratio_name(model, value) if value.ratio else f"{value.part}: exp(coefficient)"
            sections.setdefault(heading, {None: {}}).setdefault(value.label, {})[model.name] = value
    return {(heading, label): row for heading, rows in sections.items() for label, row in rows.items()}


def forest_height(models: Sequence[ModelResult]) -> float:
    return min(0.9 + len(forest_rows(models)) * (0.17 + 0.07 * len(models)), 60.0)


@np.errstate(over="ignore")
def draw_forest(ax: Axes, group: GroupView, models: Sequence[ModelResult]) -> Key:
    rows, key, shown = forest_rows(models), Key(), [1 / 1.5, 1.5]
    frame(ax, "Ratio (95% interval, log scale)", "")
    ax.axvline(1, color=INK, linewidth=0.8)
    for position, model in enumerate(models):
        own = {place: row[model.name] for place, row in enumerate(rows.values()) if model.name in row}
        ratios = np.exp(np.array([(each.estimate, each.lower, each.upper) for each in own.values()], dtype=float).T)
        heights = np.array(list(own)) + 0.7 * ((position + 0.5) / len(models) - 0.5)
        key.append((_with_limits(ax, heights, ratios, position, group.style(model.name), across=True), model.name))
        for height in heights[np.isnan(ratios[0])]:
            ax.text(1, height, " no finite estimate", va="center", color=GREY, fontsize="x-small")
        shown += list(ratios[np.isfinite(ratios)])
    ax.set_xscale("log")
    low, high = np.clip([min(shown) / 1.1, max(shown) * 1.1], 1 / _WIDEST, _WIDEST)
    cover(ax, x=(low, high))
    log_ticks(ax.xaxis)
    ax.set_yticks(range(len(rows)), [shortened(label or heading) for heading, label in rows], **LITERAL)
    for text, (_, label) in zip(ax.get_yticklabels(), rows, strict=True):
        text.set_fontweight("normal" if label else "bold")
    supply_glyphs(ax.get_yticklabels())
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    return key if len(models) > 1 else []


@np.errstate(all="ignore")
def draw_effect(ax: Axes, projection: Projection, group: str | None, model: str, column: str) -> Key:
    """The chance of cure and the survival at the projection's one time, as a typical subject's covariate varies."""
    covariates, [time] = projection.covariates(group), projection.times
    levels = levels_in(projection, group, column, covariate_levels(projection, column))
    typical = {name: _typical(covariates[name]) for name in needed_columns(projection.entries)}
    along = list(levels.values()) or _span(covariates[column])
    projection = evolve(projection, new=pd.DataFrame(typical | {column: along}))
    curve, net = GroupCurve.of(projection, group, model), projection.run.summary.settings.net
    names = {CURE: "Cure"} if curve.curve.has_cure else {}
    names[SURVIVAL] = f"{'Net survival' if net else 'Survival'} at {time:g} {projection.unit or ''}".strip()
    frame(ax, shortened(column), "Probability (95% interval)")
    key = Key()
    for position, (name, found) in enumerate(zip(names.values(), predicted(curve, list(names)), strict=True)):
        style = line_style(position)
        chances = np.hstack([found.estimate, found.lower, found.upper]).T
        if levels:
            places = np.arange(len(levels)) + 0.16 * (position - (len(names) - 1) / 2)
            handle = _with_limits(ax, places, chances, position, style)
        else:
            band = ax.fill_between(along, *chances[1:], color=style["color"], alpha=0.15, linewidth=0)
            handle = (band, *ax.plot(along, chances[0], **style))
        key.append((handle, name))
    if levels:
        ax.set_xticks(range(len(levels)), [shortened(label, 56 // len(levels) + 2) for label in levels], **LITERAL)
        supply_glyphs(ax.get_xticklabels())
        cover(ax, x=(-0.5, len(levels) - 0.5))
    cover(ax, y=(0, 1.02))
    return key


def draw_calibration(ax: Axes, group: GroupView, risks: Mapping[str, Risks], time: float, bins: int) -> Key:
    points = {name: calibration(own, time, bins) for name, own in risks.items()}
    frame(ax, f"Predicted risk by {time:g} {group.time_unit or ''}".strip(), "Observed risk (95% interval)")
    if not (everything := np.hstack([np.empty((4, 0)), *points.values()])).size:
        explain_blank(ax, "Nobody was followed for so long.")
        return []
    key: Key = [
        (_with_limits(ax, own[0], own[1:], position, group.style(name)), name)
        for position, (name, own) in enumerate(points.items())
    ]
    reach = min(1.08 * float(np.nanmax(everything)), 1.02) or 1.0
    (diagonal,) = ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, zorder=1)
    cover(ax, x=(0, reach), y=(0, reach))
    return [*key, (diagonal, "Perfect calibration")]


def _span(column: pd.Series) -> list[float]:
    """Even steps over a measurement's range, without its far ends."""
    return list(np.linspace(column.quantile(0.02), column.quantile(0.98), _POINTS))


def _typical(column: pd.Series) -> Any:
    """A factor's commonest level, or a median that some subject has."""
    return column.quantile(0.5, interpolation="lower") if column.dtype.kind in "fiu" else column.mode()[0]


def _with_limits(
    ax: Axes, places: Array, found: Array, position: int, style: Mapping[str, Any], *, across: bool = False
) -> Any:
    """Mark estimates and their limits, (3, places), upwards or `across`."""
    (ax.hlines if across else ax.vlines)(places, *found[1:], color=style["color"], linewidth=1.3)
    at = (found[0], places) if across else (places, found[0])
    return ax.plot(*at, marker(position), color=style["color"], markersize=4.5)[0]
