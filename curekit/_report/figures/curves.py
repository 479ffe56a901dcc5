"""The fitted curves against the data: survival, its differences, and the hazard."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from curekit._contract.arrays import Array, Indices
from curekit._report.figures.group import GroupView
from curekit._report.figures.style import GREY, INK, SHADE, Key, cover, explain_blank, frame

# More marks than this merge into a thick line.
_MOST_CENSORING_MARKS = 150
# A curve that stays above this would be a flat line on the whole scale from 0 to 1.
_ZOOM_ABOVE = 0.75
_SLICES = 400


def draw_survival(ax: Axes, group: GroupView, models: Sequence[str]) -> Key:
    """The non-parametric estimate and the fitted curves. With covariates, each is the subjects' average."""
    time_frame(ax, group, "Survival probability")
    key = _observed(ax, group.table("kaplan_meier"), group.record.estimator)
    key += _fitted_lines(ax, group, models, "curves", "survival")
    if len(others := group.table("net_survival")):
        (line,) = ax.plot(*columns(others, "time", "expected"), color=GREY, linewidth=1.0, linestyle=":")
        key.append((line, "General population"))
    lowest = ax.dataLim.y0
    bottom = 1 - 1.3 * (1 - lowest) if _ZOOM_ABOVE < lowest < 1 else 0.0
    cover(ax, y=(bottom, 1 + 0.02 * (1 - bottom)))
    return key


def draw_net_survival(ax: Axes, group: GroupView, models: Sequence[str]) -> Key:
    """Draw the fits of a run with a life table over the estimate of net survival."""
    time_frame(ax, group, "Net survival")
    time, survival, lower, upper = columns(group.table("net_survival"), "time", "survival", "lower", "upper")
    key = Key()
    if not np.isnan(survival).all():
        band = ax.fill_between(time, lower, upper, color=SHADE, linewidth=0)
        key.append(((band, *ax.plot(time, survival, color=INK, linewidth=1.0)), "Pohar Perme, 95% interval"))
    key += _fitted_lines(ax, group, models, "curves", "net")
    # The estimate may rise, and late in follow-up wildly so.
    cover(ax, y=(0, 1.02 * float(np.clip(np.nan_to_num(survival).max(), 1, 1.2))))
    return key


def draw_differences(ax: Axes, group: GroupView, models: Sequence[str]) -> Key:
    time_frame(ax, group, f"{group.record.estimator} minus fitted survival")
    key = _fitted_lines(ax, group, models, "differences", "difference")
    reach = max(np.abs(ax.dataLim.intervaly).max(), 1e-3) if key else 1.0
    ax.axhline(0, color=INK, linewidth=0.8, zorder=1)
    cover(ax, y=(-1.08 * reach, 1.08 * reach))
    for line in ax.lines:
        line.set_linewidth(min(line.get_linewidth(), 1.2))
    return key


def draw_hazard(ax: Axes, group: GroupView, models: Sequence[str]) -> Key:
    """The population's hazard, over the events per unit of time at risk in each interval."""
    unit = group.time_unit
    time_frame(ax, group, f"Hazard (per {unit.removesuffix('s') if unit else 'unit of time'})")
    bins, key = group.table("hazard"), Key()
    heights = []
    if len(bins):
        start, end, rate, lower, upper = columns(bins, "start", "end", "hazard", "lower", "upper")
        edges = np.column_stack([start, end]).ravel()
        band = ax.fill_between(edges, lower.repeat(2), upper.repeat(2), color=SHADE, linewidth=0)
        (line,) = ax.plot(edges, rate.repeat(2), color=INK, linewidth=1.0)
        key.append((line, "Observed rate") if np.isnan(lower).all() else ((band, line), "Observed rate, 95% interval"))
        heights += [rate, np.minimum(upper, 3 * np.nanmax(rate, initial=0))]
    key += _fitted_lines(ax, group, models, "curves", "hazard")
    # A hazard may be infinite at time 0, so its first stretch does not set the scale.
    for name in models:
        if len(curve := group.table("curves", model=name)):
            time, hazard = columns(curve, "time", "hazard")
            heights.append(hazard[time >= 0.03 * time.max()])
    values = np.concatenate([[0.0], *heights])
    cover(ax, y=(0, 1.08 * values[np.isfinite(values)].max() or 1.0))
    if not key:
        explain_blank(ax, "There is no hazard to show.")
    return key


def draw_numbers_at_risk(ax: Axes, group: GroupView) -> float:
    """A row under the time axis, with a number at each tick. Returns its height in points."""
    size = ax.xaxis.label.get_fontproperties().get_size_in_points()
    ticks = np.asarray(ax.get_xticks())
    ticks = ticks[(ticks >= 0) & (ticks <= ax.get_xlim()[1])]

    def write(text: str, time: float, lines_down: float, **properties: Any) -> None:
        ax.annotate(
            text,
            (time, 0.0),
            xycoords=(ax.get_xaxis_transform(), ax.xaxis.label),
            xytext=(0, -lines_down * size),
            textcoords="offset points",
            va="top",
            fontsize=0.9 * size,
            **properties,
        )

    write("Number at risk", 0.0, 0.0, ha="left", color=GREY)
    for time, count in zip(ticks, _at_risk(group, ticks), strict=True):
        write(f"{count:,}", time, 1.25, ha="center")
    return 2.5 * size


def _at_risk(group: GroupView, times: Array) -> Indices:
    """The numbers at risk, as in the Kaplan–Meier table, where a rounded exit is at the middle of its interval."""
    # A tick at 0.3 is 0.30000000000000004, and must not pass those who left at 0.3.
    return group.run.sample(group.record.group).seen.at_risk(np.array([float(f"{time:.12g}") for time in times]))


def time_frame(ax: Axes, group: GroupView, y_label: str) -> None:
    frame(ax, f"Time ({group.time_unit})" if group.time_unit else "Time", y_label)
    cover(ax, x=(0, 1.02 * group.table("kaplan_meier")["time"].max() or 1.0))


def columns(rows: pd.DataFrame, *names: str) -> list[Array]:
    return [rows[name].to_numpy(dtype=float, na_value=np.nan) for name in names]


def draw_steps(ax: Axes, rows: pd.DataFrame, column: str, name: str) -> Key:
    time, value, lower, upper = columns(rows, "time", column, "lower", "upper")
    kept = visible(time, value)
    band = ax.fill_between(time[kept], lower[kept], upper[kept], step="post", color=SHADE, linewidth=0)
    (line,) = ax.step(time[kept], value[kept], where="post", color=INK, linewidth=1.0)
    return [((band, line), f"{name}, 95% interval")]


def _observed(ax: Axes, estimate: pd.DataFrame, name: str) -> Key:
    time, survival, lower, censored = columns(estimate, "time", "survival", "lower", "censored")
    if np.isnan(lower).all():
        # Where within a box the curve falls, the data do not say.
        boxes = ax.fill_between(
            time.repeat(2)[1:-1], survival[:-1].repeat(2), survival[1:].repeat(2), color=SHADE, lw=0
        )
        return [((boxes, *ax.plot(time, survival, color=INK, linewidth=1.0)), name)]
    key = draw_steps(ax, estimate, "survival", name)
    if 0 < np.count_nonzero(marked := censored > 0) <= _MOST_CENSORING_MARKS:
        (marks,) = ax.plot(time[marked], survival[marked], "|", color=INK, markersize=4, markeredgewidth=0.6)
        key.append((marks, "Censored"))
    return key


def _fitted_lines(ax: Axes, group: GroupView, models: Sequence[str], table: str, column: str) -> Key:
    key = Key()
    for name in models:
        if len(rows := group.table(table, model=name)):
            time, values = columns(rows, "time", column)
            kept = visible(time, values)
            (line,) = ax.plot(time[kept], values[kept], label=name, **group.style(name))
            key.append((line, name))
    return key


def visible(x: Array, y: Array) -> NDArray[np.intp]:
    """The positions of the first, last, lowest and highest point in each narrow slice of the sorted `x`.

    So no peak is lost, as it could be by taking every tenth point.
    """
    if x.size <= 2 * _SLICES or x[-1] == x[0]:
        return np.arange(x.size)
    slices = np.floor((x - x[0]) / (x[-1] - x[0]) * _SLICES)
    first = np.flatnonzero(np.diff(slices, prepend=-1))
    last = np.append(first[1:], x.size) - 1
    by_height = np.lexsort((y, slices))
    return np.unique(np.concatenate([first, last, by_height[first], by_height[last]]))
