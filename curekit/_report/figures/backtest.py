"""A back-test's projections over the curve that was seen later."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from curekit._report.figures.curves import columns, draw_net_survival, draw_survival
from curekit._report.figures.group import GroupView
from curekit._report.figures.style import GREY, Key, cover


def draw_backtest(ax: Axes, group: GroupView, cuts: Sequence[float], models: Sequence[str]) -> Key:
    """Each curve is drawn from its cut on. The first model has its interval."""
    key = (draw_net_survival if group.run.summary.settings.net else draw_survival)(ax, group, [])
    rows, lines = group.table("backtest"), {}
    for cut in cuts:
        ax.axvline(cut, color=GREY, linewidth=0.6, linestyle=(0, (1, 2)))
        ax.annotate(f" cut {cut:g}", (cut, 0.01), xycoords=ax.get_xaxis_transform(), color=GREY, fontsize="x-small")
        for model in models:
            own, style = rows[(rows["cut"] == cut) & (rows["model"] == model) & (rows["time"] >= cut)], group.style(model)
            if len(own):
                time, survival, lower, upper = columns(own, "time", "survival", "lower", "upper")
                lines[model] = tuple(ax.plot(time, survival, label=model, **style))
                if model == models[0]:
                    band = ax.fill_between(time, lower, upper, color=style["color"], alpha=0.12, linewidth=0)
                    lines[model] = (band, *lines[model])
    cover(ax, y=(rows[["survival", "lower"]].min(axis=None), 1))
    ax.set_xlim(0, 1.05 * rows["time"].max())
    return key + [(handle, f"{model}, 95% interval" if model == models[0] else model) for model, handle in lines.items()]
