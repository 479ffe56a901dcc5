"""The look that all plots share, and fitting a plot into a user's figure or a new one."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from curekit._report.figures.text import LITERAL, distinct, shortened, supply_glyphs

Key = list[tuple[Artist | tuple[Artist, ...], str]]
"""What a plot's legend should hold. The caller knows where there is room for it."""

Span = tuple[float, float]

INK, GREY, SHADE = "#111111", "#666666", "#dedede"

# The first six are Okabe and Ito's. No two candidates share a dash pattern, so colour is never needed.
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#332288", "#882255", "#999933", "#44aa99", "#aa4499", "#8c510a"),
)
_DASHES = (
    *((5, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (11, 2), (4, 1, 1, 1, 1, 1), (2.5, 2.5)),
    *((9, 1.5, 3, 1.5), (1, 3), (1, 1, 1, 3.5), (3, 1, 3, 4), (9, 1, 1, 1, 1, 1, 1, 1), (6, 5)),
)
_MARKERS = "os^vDPX<>ph*"
# A longer legend would cover the curves, wherever inside it was put.
_MOST_INSIDE = 6


def line_style(position: int) -> dict[str, Any]:
    """The style of the line at this position. After the first dozen, the colours and dashes are paired anew."""
    lap, index = divmod(position, len(_COLOURS))
    dashes = _DASHES[(index + lap) % len(_DASHES)]
    return {"color": _COLOURS[index], "linestyle": (0, dashes), "linewidth": 1.6}


def marker(position: int) -> str:
    return _MARKERS[position % len(_MARKERS)]


def frame(ax: Axes, x_label: str, y_label: str) -> None:
    """Label the axes, and write their numbers in full: an offset in a corner is easily missed."""
    ax.set_xlabel(x_label, **LITERAL)
    ax.set_ylabel(y_label, **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    for axis, most in ((ax.xaxis, 7), (ax.yaxis, 9)):
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))
    ax.ticklabel_format(useOffset=False, scilimits=(-6, 7))


def log_ticks(axis: Axis) -> None:
    """Write plain numbers on a log scale whose limits are set, at 1, 2 and 5 if there is room."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def cover(ax: Axes, *, x: Span | None = None, y: Span | None = None) -> None:
    """Set limits. Those that were set before are only widened, so that shared axes cut off no other plot."""
    if x:
        ax.set_xlim(x if ax.get_autoscalex_on() else _union(x, ax.get_xlim()))
    if y:
        ax.set_ylim(y if ax.get_autoscaley_on() else _union(y, ax.get_ylim()))


def _union(first: Span, second: Span) -> Span:
    return min(*first, *second), max(*first, *second)


def explain_blank(ax: Axes, text: str) -> None:
    """Say why a plot is empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY, **LITERAL)


def add_legend(parent: Axes | Figure, key: Key, **placement: Any) -> Legend:
    """Add a legend. Its labels are set afterwards, since Matplotlib drops one that starts with an underscore."""
    handles: Sequence[Any] = [handle for handle, _ in key]
    look: dict[str, Any] = {"frameon": False, "handlelength": 3.2, "columnspacing": 1.4, "fontsize": "small"}
    legend = parent.legend(handles, ["label"] * len(key), **look, **placement)
    for text, label in zip(legend.get_texts(), distinct([label for _, label in key]), strict=True):
        text.set(text=label, **LITERAL)
    return legend


def axes(given: Axes | None, height: float = 4.4) -> Axes:
    if given is not None:
        return given
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(6.8, height), layout="constrained").add_subplot()


def make_room_below(ax: Axes, points: float) -> None:
    """Take room for text from the bottom of the Axes, unless the figure has a layout engine that will."""
    if not ax.figure.figure.get_layout_engine():
        _shrink(ax, bottom=points / 72 * ax.figure.dpi)


def finish(ax: Axes, key: Key, title: str | None, *, legend_outside: bool = False) -> Axes:
    """Add the legend and the title, and see that every text can be drawn."""
    texts = [*ax.texts, ax.xaxis.label]
    if title:
        texts.append(ax.set_title(fill(shortened(title, 120), 64), loc="left", fontsize="medium", **LITERAL))
    outside = legend_outside or len(key) > _MOST_INSIDE
    place = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0)} if outside else {"loc": "best"}
    legend = add_legend(ax, key, **place) if key else None
    supply_glyphs([*texts, *(legend.get_texts() if legend else ())])
    if legend and outside and not ax.figure.figure.get_layout_engine():
        _shrink(ax, right=legend.get_window_extent().width)
    return ax


def _shrink(ax: Axes, bottom: float = 0.0, right: float = 0.0) -> None:
    """Shrink the Axes by so many pixels, but by half at most."""
    x, y, width, height = ax.get_position().bounds
    lost_width = min(right / ax.bbox.width, 0.5) * width
    lost_height = min(bottom / ax.bbox.height, 0.5) * height
    ax.set_position((x, y + lost_height, width - lost_width, height - lost_height))
    ax.set_in_layout(True)  # or a later tight_layout would pass it over
