"""Plots that are straight if a model is right: three of residuals, and the log cumulative hazard."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import evolve
from matplotlib.axes import Axes

from curekit._contract.arrays import Array
from curekit._curves.residuals import ResidualPlot
from curekit._data.kinds.base import Curve
from curekit._report.figures.curves import visible
from curekit._report.figures.group import GroupView
from curekit._report.figures.style import GREY, INK, SHADE, Key, cover, explain_blank, frame, log_ticks
from curekit._report.figures.text import LITERAL, distinct, shortened, supply_glyphs
from curekit._report.figures.traces import Observed, Trace, draw_traces, stored_trace


def draw_qq(ax: Axes, plot: ResidualPlot, colour: str) -> Key:
    frame(ax, "Standard normal quantile", "Randomised quantile residual")
    key = Key()
    if plot.envelope:
        key.append((ax.fill_between(plot.position, *plot.envelope, color=SHADE, lw=0), "Simulated 95% envelope"))
    ax.plot(plot.position[[0, -1]], plot.position[[0, -1]], color=INK, linewidth=0.8)
    (points,) = ax.plot(plot.position, plot.observed, "o", color=colour, markersize=2.2, markeredgewidth=0)
    return [(points, "Residuals"), *key]


def draw_against_covariate(ax: Axes, plot: ResidualPlot, covariate: str, colour: str) -> Key:
    """Draw the three quartiles of the residuals, which under a right model are level."""
    frame(ax, shortened(covariate), "Quartiles of the quantile residuals")
    is_factor = plot.position.dtype.kind == "U"
    x, key = np.tile(np.arange(plot.position.size) if is_factor else plot.position, 3), Key()
    if is_factor:
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if plot.position.size > 4 else {}
        ax.set_xticks(np.unique(x), distinct(plot.position.tolist(), 20), **slant, **LITERAL)
        supply_glyphs(ax.get_xticklabels())
    if plot.envelope:
        lower, upper = (end.ravel() for end in plot.envelope)
        key.append((ax.vlines(x, lower, upper, color=SHADE, linewidth=7, zorder=1), "Simulated 95% envelope"))
        outside = (plot.observed.ravel() < lower) | (plot.observed.ravel() > upper)
        (rings,) = ax.plot(x[outside], plot.observed.ravel()[outside], "o", color=INK, fillstyle="none", markersize=9)
        key.append((rings, "Outside it"))
    lines = ax.plot(x[: plot.position.size], plot.observed.T, "o-", color=colour, markersize=4, linewidth=0.8)
    ax.margins(x=0.1)
    return [(lines[0], "Quartiles"), *key]


@np.errstate(divide="ignore")
def draw_cox_snell(ax: Axes, group: GroupView, curves: Mapping[str, Curve]) -> Key:
    """Draw the cumulative hazard of each model's residuals. A single model has its pointwise interval too."""
    frame(ax, "Cox–Snell residual", "Cumulative hazard of the residuals")
    key, reach = Key(), 0.0
    for name, curve in curves.items():
        kept = visible(curve.time, curve.survival)
        kept = kept[curve.survival[kept] > 0]
        residual, hazard, in_steps = curve.time[kept], -np.log(curve.survival[kept]), np.isfinite(curve.lower).any()
        style = group.style(name)
        style.update(linewidth=1.2, drawstyle="steps-post" if in_steps else "default")
        key.append((ax.plot(residual, hazard, label=name, **style)[0], name))
        if len(curves) == 1 and in_steps:
            low, high = -np.log(curve.upper[kept]), -np.log(curve.lower[kept])
            key.append((ax.fill_between(residual, low, high, step="post", color=SHADE, linewidth=0), "95% interval"))
        reach = max(reach, residual[-1], hazard[-1])
    (line,) = ax.plot([0, reach], [0, reach], color=GREY, linewidth=0.8, zorder=1)
    cover(ax, x=(0, 1.03 * reach or 1.0), y=(0, 1.03 * reach or 1.0))
    return [*key, (line, "A right model")]


def candidate_traces(group: GroupView, models: Sequence[str]) -> list[Trace]:
    """One group's fits, of which the first carries the non-parametric estimate."""
    traces = [trace for name in models if (trace := stored_trace(group, name, name, group.style(name)))]
    return [evolve(trace, observed=None) if position else trace for position, trace in enumerate(traces)]


def draw_log_cumulative_hazard(ax: Axes, traces: Sequence[Trace], unit: str | None) -> Key:
    """Draw traces of survival as cumulative hazards on log scales, where proportional hazards are parallel."""
    frame(ax, f"Time ({unit}, log scale)" if unit else "Time (log scale)", "Cumulative hazard (log scale)")
    traces = [_on_log_scales(trace) for trace in traces]
    seen = [(each.observed.time, each.observed.survival) for each in traces if each.observed]
    time, hazard = np.hstack([np.empty((2, 0)), *(seen or ((each.time, each.value) for each in traces))])
    if not time.size:
        explain_blank(ax, "There is no cumulative hazard to show.")
        return []
    ax.set(xscale="log", yscale="log")
    key = draw_traces(ax, traces)
    top = max(hazard.max(), *(each.value.max(initial=0) for each in traces))
    cover(ax, x=(time.min() / 1.2, time.max() * 1.2), y=(hazard.min() / 2, 1.3 * min(top, 3 * hazard.max())))
    log_ticks(ax.xaxis)
    log_ticks(ax.yaxis)
    return key


def _on_log_scales(trace: Trace) -> Trace:
    def hazard(time: Array, survival: Array) -> tuple[Array, Array]:
        inside = (time > 0) & (survival > 0) & (survival < 1)
        return time[inside], -np.log(survival[inside])

    (time, value), seen = hazard(trace.time, trace.value), trace.observed
    observed = seen and Observed(seen.name, *hazard(seen.time, seen.survival), seen.in_steps)
    return evolve(trace, time=time, value=value, observed=observed)
