"""Fitting a plot into a user's figure, or a new one."""

from textwrap import fill

from matplotlib.axes import Axes

from curekit._report.figures.style import Key, add_legend
from curekit._report.figures.text import LITERAL, shortened, supply_glyphs

# A longer legend would cover the curves, wherever inside it was put.
_MOST_INSIDE = 6


def axes(given: Axes | None, height: float = 4.4) -> Axes:
    if given is not None:
        return given
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(6.8, height), layout="constrained").add_subplot()


def make_room_below(ax: Axes, points: float) -> None:
    """Without a layout engine nothing else would, so take the room from the Axes, as a colour bar does."""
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
    """By so many pixels, and by half at most."""
    x, y, width, height = ax.get_position().bounds
    lost_width, lost_height = (
        min(right / ax.bbox.width, 0.5) * width,
        min(bottom / ax.bbox.height, 0.5) * height,
    )
    ax.set_position((x, y + lost_height, width - lost_width, height - lost_height))
    ax.set_in_layout(True)  # or a later tight_layout would pass it over
