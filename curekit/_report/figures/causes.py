"""Competing causes: each one's cumulative incidence, and all of the outcomes stacked."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from curekit._report.figures.curves import columns, draw_steps, time_frame, visible
from curekit._report.figures.group import GroupView
from curekit._report.figures.style import GREY, INK, SHADE, Key, cover, line_style

_HATCHES = ("", "//", "..", "\\\\", "xx")


def draw_incidence(ax: Axes, group: GroupView, models: Sequence[str], cause: str) -> Key:
    """Draw the fitted incidences over the Aalen–Johansen estimate and its interval.

    A single fit has its interval too.
    """
    time_frame(ax, group, "Cumulative incidence")
    if not len(observed := group.table("incidence", cause=cause)):
        cover(ax, y=(0, 1))
        return [(ax.axhline(0, color=INK), "No event of this cause")]
    key = draw_steps(ax, observed, "incidence", "Aalen–Johansen")
    for name in models:
        if len(rows := group.table("incidence_curves", model=name, cause=cause)):
            time, estimate, lower, upper = columns(rows, "time", "incidence", "lower", "upper")
            (line,) = ax.plot(time, estimate, **group.style(name))
            if len(models) == 1:
                band = ax.fill_between(time, lower, upper, color=line.get_color(), alpha=0.2, linewidth=0)
                key.append(((band, line), f"{name}, 95% interval"))
            else:
                key.append((line, name))
    cover(ax, y=(0, min(1.08 * ax.dataLim.y1, 1.02) or 1.0))
    return key


def draw_outcomes(ax: Axes, group: GroupView, model: str) -> Key:
    """Stack one model's shares of the subjects: those with each cause's event, those yet to have one, and the cured."""
    time_frame(ax, group, "Share of the subjects")
    key, fitted, observed = Key(), np.zeros(1), np.zeros(1)
    for cause in (each.cause for each in group.record.causes or ()):
        place = group.run.summary.settings.causes.index(cause)  # so that a cause looks alike in all groups
        time, own = columns(group.table("incidence_curves", model=model, cause=cause), "time", "incidence")
        look = {"facecolor": line_style(place)["color"], "hatch": _HATCHES[place % len(_HATCHES)]}
        area = ax.fill_between(time, fitted, fitted + own, edgecolor="white", alpha=0.6, lw=0, **look)
        fitted = fitted + own
        key.append((area, f"Cause {cause}"))
        steps, own = columns(group.table("incidence", cause=cause), "time", "incidence")
        observed = observed + own
        kept = visible(steps, observed)
        (line,) = ax.step(steps[kept], observed[kept], where="post", color=INK, linewidth=0.9)
    # With delayed entry the curves are of those who lived to enter, among whom more are cured.
    cure = 0.0 if group.record.kaplan_meier_origin else group.record.model(model).cure_fraction or 0.0
    top = np.maximum(1 - cure, fitted)
    key.append((ax.fill_between(time, fitted, top, color=SHADE, lw=0), "Event to come" if cure else "No event yet"))
    if cure:
        key.append((ax.fill_between(time, top, 1, facecolor="white", edgecolor=GREY, lw=0.6), "Cured"))
    cover(ax, y=(0, 1))
    return [*key, (line, "Aalen–Johansen")]
