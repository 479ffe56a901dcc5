"""A back-test's projections over the curve that was seen later."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from curekit._report.figures.curves import columns, draw_net_survival, draw_survival
from curekit._report.figures.group import GroupView
from curekit._report.figures.style import GREY, Key, cover


def draw_backtest(ax: Axes, group: GroupView, cuts: Sequence[float], models: Sequence[str]) -> Key:
    """Each curve is drawn from its cut on. The first model has its interval."""
    key = (draw_net_survival if group.run.summary.settings.net else draw_survival)(ax, group, [])
    rows, handles = group.table("backtest"), dict[str, Any]()
    for cut in cuts:
        ax.axvline(cut, color=GREY, linewidth=0.6, linestyle=(0, (1, 2)))
        ax.annotate(f" cut {cut:g}", (cut, 0.01), xycoords=ax.get_xaxis_transform(), color=GREY, fontsize="x-small")
        ahead = rows[rows["cut"] == cut]
        for model in (model for model in models if (ahead["model"] == model).any()):
            time, survival, *limits = columns(ahead[ahead["model"] == model], "time", "survival", "lower", "upper")
            (line,) = ax.plot(time, survival, label=model, **group.style(model))
            if model == models[0]:
                band = ax.fill_between(time, limits[0], limits[1], color=line.get_color(), alpha=0.12, linewidth=0)
                handles[f"{model}, 95% interval"] = band, line
            else:
                handles[model] = line
    cover(ax, y=(rows[["survival", "lower"]].min(axis=None), 1))
    ax.set_xlim(0, 1.05 * rows["time"].max())
    return key + [(handle, label) for label, handle in handles.items()]
