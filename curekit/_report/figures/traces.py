"""Several groups, levels or models on one plot: their survival, their hazards, or the ratio of those."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import frozen
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from curekit._contract.arrays import Array
from curekit._data.external import ExternalCounts
from curekit._data.risk_sets import LEVEL
from curekit._report.figures.curves import visible
from curekit._report.figures.group import GroupView
from curekit._report.figures.style import GREY, INK, Key, cover, explain_blank, frame, line_style, log_ticks
from curekit._results.records import Comparison
from curekit._results.run import Run

# A hazard or a ratio may be infinite at time 0, so this first share of the data's span does not set the scale.
_EARLY = 0.03
_WIDEST_RATIO = 100.0
_DOTS = {"marker": "o", "markersize": 3, "linestyle": ""}


@frozen(eq=False)
class Observed:
    """A non-parametric estimate of survival."""

    name: str
    time: Array
    survival: Array
    in_steps: bool

    @classmethod
    def of(cls, group: GroupView, *, net: bool = False) -> "Observed | None":
        """The group's estimate, if the run holds one. It has one of net survival only if it had a life table."""
        rows = group.table("net_survival" if net else "kaplan_meier")
        if not len(rows):
            return None
        has_limits, name = rows["lower"].notna().any(), group.record.estimator
        if net:
            name = "Pohar Perme" if has_limits else f"{name} over the general population"
        return cls(name, rows["time"].to_numpy(), rows["survival"].to_numpy(), has_limits and not net)


@frozen(eq=False)
class Trace:
    label: str
    time: Array
    value: Array
    style: dict[str, Any]
    limits: tuple[Array, Array] | None = None
    observed: Observed | None = None
    external: ExternalCounts | None = None


@frozen(eq=False)
class Panel:
    quantity: str
    """"survival", "hazard" or "hazard_ratio"."""
    traces: Sequence[Trace]
    unit: str | None
    last: float
    """Where the data end."""
    is_net: bool = False
    is_of_groups: bool = False


def draw_panel(ax: Axes, panel: Panel) -> Key:
    per = panel.unit.removesuffix("s") if panel.unit else "unit of time"
    label = {"survival": "Survival probability", "hazard": f"Hazard (per {per})"}.get(panel.quantity, "Hazard ratio")
    label = f"Net {label.lower()}" if panel.is_net else label
    frame(ax, f"Time ({panel.unit})" if panel.unit else "Time", label)
    if not panel.traces:
        explain_blank(ax, "There is no curve to show.")
        return []
    horizon = max(trace.time[-1] for trace in panel.traces)
    cover(ax, x=(0, 1.02 * horizon))
    key = draw_traces(ax, panel.traces) + _external(ax, panel)
    if horizon > 1.05 * panel.last:
        ax.axvline(panel.last, color=GREY, linewidth=0.6, linestyle=(0, (1, 2)))
        place: dict[str, Any] = {"xycoords": ax.get_xaxis_transform(), "xytext": (2, 3), "textcoords": "offset points"}
        ax.annotate("data end", (panel.last, 0), color=GREY, fontsize="x-small", **place)
    shown = np.concatenate([each.value[each.time >= _EARLY * min(panel.last, horizon)] for each in panel.traces])
    for counts in (each.external for each in panel.traces if each.external):
        shown = np.append(shown, counts.hazards(LEVEL)[0][counts.start < horizon])
    shown = shown[np.isfinite(shown) & (shown > 0)]
    if panel.quantity == "survival":
        cover(ax, y=(0, 1.02))
    elif panel.quantity == "hazard":
        cover(ax, y=(0, 1.08 * shown.max(initial=0) or 1.0))
    else:
        _ratio_axis(ax, shown)
    return key


def draw_traces(ax: Axes, traces: Sequence[Trace]) -> Key:
    return [*((_line(ax, trace), trace.label) for trace in traces), *_observed(ax, traces)]


def _line(ax: Axes, trace: Trace) -> Any:
    (line,) = ax.plot(trace.time, np.where(np.isfinite(trace.value), trace.value, np.nan), **trace.style)
    line.set_label(trace.label)
    if trace.limits:
        lower, upper = (np.clip(each, 1e-12, 1e12) for each in trace.limits)  # within reach of a log scale
        return ax.fill_between(trace.time, lower, upper, color=trace.style["color"], alpha=0.15, linewidth=0), line
    return line


def _observed(ax: Axes, traces: Sequence[Trace]) -> Key:
    """Draw the traces' non-parametric estimates. If there are several, each has the colour of its trace."""
    own = [(each.observed, each.style["color"]) for each in traces if each.observed]
    for curve, colour in own:
        kept = visible(curve.time, curve.survival)
        colour, steps = colour if len(own) > 1 else INK, "steps-post" if curve.in_steps else "default"
        ax.plot(curve.time[kept], curve.survival[kept], color=colour, drawstyle=steps, linewidth=0.9, zorder=1.5)
    return [(Line2D([], [], color=INK, linewidth=0.9), own[0][0].name)] if own else []


def _external(ax: Axes, panel: Panel) -> Key:
    """Draw the external counts. Those of one group among several have the colour of its trace."""
    key: Key = []
    for trace in panel.traces:
        if not (counts := trace.external):
            continue
        is_own = panel.is_of_groups and not counts.is_shared
        look: dict[str, Any] = _DOTS | {"color": trace.style["color"] if is_own else GREY}
        if panel.quantity == "hazard":
            hazard, lower, upper = np.minimum(counts.hazards(LEVEL), 1e12)  # infinite if nobody survived
            middle, half = (counts.start + counts.stop) / 2, (counts.stop - counts.start) / 2
            bars = ax.errorbar(middle, hazard, [hazard - lower, upper - hazard], half, elinewidth=0.6, **look)
            key = [(bars.lines[0], "External counts, with 95% limits")]
        elif trace.observed and (continued := _continued(trace.observed, counts)):
            key = [(ax.plot(*continued, **look)[0], "Continued by external counts")]
    return key


def _continued(observed: Observed, counts: ExternalCounts) -> tuple[Array, Array] | None:
    """Counts give only conditional survival. They make a curve if they go on from the data with no gap or overlap."""
    if counts.start[0] > observed.time[-1] or not np.allclose(counts.start[1:], counts.stop[:-1]):
        return None
    at_start = np.append(1.0, observed.survival)[np.searchsorted(observed.time, counts.start[0], side="right")]
    return counts.stop, at_start * np.cumprod(counts.survivors / counts.at_risk)


def _ratio_axis(ax: Axes, shown: Array) -> None:
    low = max(shown.min(initial=1) / 2, 1 / _WIDEST_RATIO)
    high = min(shown.max(initial=1) * 2, _WIDEST_RATIO)
    ax.set_yscale("log")
    ax.axhline(1, color=INK, linewidth=0.8, zorder=1)
    cover(ax, y=(low, high))
    log_ticks(ax.yaxis)


def common_model(run: Run, among: Sequence[str] | None = None) -> str | None:
    """The model to show for all groups.

    It is the one fitted in the most groups, then rejected in the fewest, and then with the lowest total AIC. So it is
    the run's common model, if it has one.
    """
    summary = run.summary
    rejections = []
    if isinstance(summary, Comparison):
        rejections = [g.verdict.candidates(summary.settings.alpha, rejected=True) for g in summary.groups]
    aic: dict[str, list[float]] = {}
    for model in (model for group in summary.groups for model in group.all_models):
        if model.is_fitted and (among is None or model.name in among):
            aic.setdefault(model.name, []).append(np.inf if model.aic is None else model.aic)

    def rank(name: str) -> tuple[bool, int, int, float]:
        return (
            np.inf in aic[name],
            -len(aic[name]),
            sum(name in names for names in rejections),
            round(sum(aic[name]), 6),
        )

    return min(aic, key=rank, default=None)


def stored_trace(
    group: GroupView, model: str, label: str, style: dict[str, Any], quantity: str = "survival"
) -> Trace | None:
    """A model's curve as the run holds it, so that no plugin is needed."""
    if not len(rows := group.table("curves", model=model)):
        return None
    observed = Observed.of(group, net=_holds_net(group.run)) if quantity == "survival" else None
    return Trace(label, rows["time"].to_numpy(), rows[quantity].to_numpy(), style, observed=observed)


def group_traces(run: Run, model: str, quantity: str = "survival") -> list[Trace]:
    views = enumerate(GroupView(run, record) for record in run.summary.groups)
    traces = (stored_trace(view, model, str(view.title), line_style(place), quantity) for place, view in views)
    return list(filter(None, traces))


def _holds_net(run: Run) -> bool:
    """Whether the stored curves are of net survival. With a life table they are of all causes."""
    return run.summary.settings.net and "net_survival" not in run.tables


def stored_panels(run: Run, model: str) -> list[Panel]:
    """The groups' survival, hazards and ratios over the first one's."""
    survival, hazards = (group_traces(run, model, quantity) for quantity in ("survival", "hazard"))
    if len(survival) < 2:
        return []
    ratios = [_ratio(trace, hazards[0]) for trace in hazards[1:]]
    last = max(trace.time[-1] for trace in survival)
    panels = {"survival": survival, "hazard": hazards, "hazard_ratio": ratios}
    return [Panel(name, traces, run.summary.data.time_unit, last, _holds_net(run)) for name, traces in panels.items()]


@np.errstate(all="ignore")
def _ratio(one: Trace, other: Trace) -> Trace:
    """The ratio of two hazards, at the times that both cover.

    A log-hazard is nearly straight in log time, so it is interpolated on that scale.
    """
    known = other.time > 0
    log_other = np.interp(np.log(one.time), np.log(other.time[known]), np.log(other.value[known]), np.nan, np.nan)
    return Trace(f"{one.label} over {other.label}", one.time, one.value / np.exp(log_other), one.style)
