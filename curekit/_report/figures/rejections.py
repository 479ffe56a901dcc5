"""A study's rejection rates, with their Monte Carlo intervals and the nominal level."""

from collections.abc import Iterator
from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from curekit._report.figures.rates import SETTING, is_curve, setting_label, varying, wilson_interval
from curekit._report.figures.style import GREY, INK, Key, cover, frame, line_style, marker
from curekit._report.figures.text import LITERAL, shortened
from curekit._report.wording import Document, percent

_MJ = "MJ"
# In a list of settings, heights are counted in dots: the gap above a label, and each of its lines.
_GAP, _LINE = 1.2, 1.4
_DOT_INCHES = 0.105


def height_needed(rows: pd.DataFrame) -> float:
    """Of the figure, in inches."""
    if is_curve(rows):
        return 3.0
    dots = sum(_GAP + _LINE * len(lines) + len(own) for lines, own in _labelled(rows))
    return 0.8 + _DOT_INCHES * dots


def draw_rejections(ax: Axes, rows: pd.DataFrame, settings: Document) -> Key:
    """Curves over the sample size, or else a list of the settings. `rows` have a rate and one calibration."""
    models = list(dict.fromkeys(model for setting in settings["grid"] for model in setting["models"]))
    styles = {name: line_style(at) | {"marker": marker(at)} for at, name in enumerate(models)}
    styles[_MJ] = {
        "color": INK,
        "linestyle": "-",
        "linewidth": 1.1,
        "marker": "o",
        "markerfacecolor": "white",
    }
    styles = {name: style for name, style in styles.items() if (rows["test"] == name).any()}
    true, alpha = rows["null_is_true"], settings["alpha"]
    label = "Size" if true.all() else "Rejection rate" if true.any() else "Power"
    top = min(1.1 * max(wilson_interval(rows)[1].max(), 1.5 * alpha), 1.02) if true.all() else 1.02
    level: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "zorder": 1}
    if is_curve(rows):
        frame(ax, "Sample size", label)
        key, line = _curves(ax, rows, styles), ax.axhline(alpha, **level)
        cover(ax, y=(-0.02 * top, top))
    else:
        frame(ax, label, "")
        key, line = _list(ax, rows, styles), ax.axvline(alpha, **level)
        cover(ax, x=(-0.02 * top, top))
    return [*key, (line, f"Nominal {percent(alpha)}")]


def _curves(ax: Axes, rows: pd.DataFrame, styles: Document) -> Key:
    key = Key()
    for place, (test, style) in enumerate(styles.items()):
        own = rows[rows["test"] == test].sort_values("n")
        # Side by side, since MJ often has the very rate of one candidate.
        shift = (rows["n"].max() / rows["n"].min()) ** (0.018 * (place - (len(styles) - 1) / 2))
        sizes = own["n"].to_numpy(dtype=float) * shift
        ax.vlines(sizes, *wilson_interval(own), color=style["color"], linewidth=1.0)
        key.append((ax.plot(sizes, own["rate"].to_numpy(), markersize=5, label=test, **style)[0], test))
    ticks = np.unique(rows["n"])
    ticks = ticks[:: -(-ticks.size // 7)]
    ax.set_xscale("log")
    ax.set_xticks(ticks, [f"{n:,}" for n in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    return key


def _list(ax: Axes, rows: pd.DataFrame, styles: Document) -> Key:
    """Each setting's label stands above its dots, where it takes no width from them."""
    depth, placed = 0.0, []
    for lines, own in _labelled(rows):
        depth += _GAP + _LINE * len(lines)
        ax.text(
            0.0,
            depth - 0.15,
            "\n".join(lines),
            transform=ax.get_yaxis_transform(),
            va="bottom",
            fontsize="small",
            in_layout=False,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
            **LITERAL,
        )
        placed.append(own.assign(depth=depth + 0.5 + np.arange(len(own))))
        depth += len(own)
    rows, key = pd.concat(placed), Key()
    for test, style in styles.items():
        own = rows[rows["test"] == test]
        rates, depths = own["rate"].to_numpy(), own["depth"].to_numpy()
        ax.hlines(depths, *wilson_interval(own), color=style["color"], linewidth=1.0)
        key.append((ax.plot(rates, depths, markersize=5, label=test, **style | {"linestyle": ""})[0], test))
    ax.set(ylim=(depth + 0.8, 0), yticks=[])
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x", color="#eeeeee")
    ax.set_axisbelow(True)
    return key


def _labelled(rows: pd.DataFrame) -> Iterator[tuple[list[str], pd.DataFrame]]:
    """The lines of each setting's label, and its rows."""
    named = varying(rows) or ["truth", "n", "follow_up"]
    for _, own in rows.groupby(list(SETTING), sort=False):
        yield wrap(shortened(setting_label(own.iloc[0], named), 180), 64), own
