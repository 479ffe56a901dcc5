"""One figure of a study across its settings: curves over the sample size, or else a list of dots.

The rows have the columns that name a setting, and `series`, `value`, `lower` and `upper`.
"""

from collections.abc import Iterator, Sequence
from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from curekit._report.figures.style import GREY, Key, Span, cover, frame, line_style, marker
from curekit._report.figures.text import LITERAL, shortened
from curekit._report.wording import Document

SETTING = ("study", "truth", "n", "follow_up", "statistic", "censoring")
"""The columns of `rejections` that, with the test and the calibration, tell its rows apart."""

# In a list of settings, heights are counted in dots: the gap above a label, and each of its lines.
_GAP, _LINE = 1.2, 1.4
_DOT_INCHES = 0.105
_MOST_CURVES, _SETTINGS_IN_A_LIST = 24, 8


def shared_label(rows: pd.DataFrame) -> str:
    """What the rows' settings have in common, such as "weibull, n = 250"."""
    return _label(rows.iloc[0], [column for column in _naming(rows) if column not in _varying(rows)])


def _is_curve(rows: pd.DataFrame) -> bool:
    """Whether the rows' settings differ in the sample size alone."""
    return _varying(rows) == ["n"]


def _naming(rows: pd.DataFrame) -> list[str]:
    """The columns that name a setting in this table."""
    return [column for column in SETTING if column in rows]


def _varying(rows: pd.DataFrame) -> list[str]:
    return [column for column in _naming(rows) if rows[column].nunique() > 1]


def _label(row: Document, columns: Sequence[str]) -> str:
    forms = {"n": "n = {:,}", "statistic": "{} statistic", "censoring": "{} scheme"}
    return ", ".join(forms.get(column, "{}").format(row[column]) for column in columns)


def panels(table: pd.DataFrame) -> list[pd.DataFrame]:
    """The rows of each plot: a curve wherever n varies, unless that makes too many, and lists of the rest."""
    apart = [column for column in _naming(table) if column != "n"]
    curves = [rows for _, rows in table.groupby(apart, sort=False) if _is_curve(rows)]
    if len(curves) > _MOST_CURVES:
        curves = []
    rest = table.drop(index=[label for rows in curves for label in rows.index])
    lists = []
    methods = [column for column in ("statistic", "censoring") if column in rest]
    for _, rows in rest.groupby(methods or np.zeros(len(rest)), sort=False):
        position = rows.groupby(_naming(rows), sort=False).ngroup()
        settings = position.max() + 1
        plots = -(-settings // _SETTINGS_IN_A_LIST)
        lists += [part for _, part in rows.groupby(position * plots // settings)]
    return curves + lists


def height_needed(rows: pd.DataFrame) -> float:
    """The height of the figure, in inches."""
    if _is_curve(rows):
        return 3.0
    dots = sum(_GAP + _LINE * len(lines) + len(own) for lines, own in _labelled(rows))
    return 0.8 + _DOT_INCHES * dots


def model_styles(settings: Document) -> dict[str, dict[str, Any]]:
    """Each candidate's line style and marker, which are the same in every plot of a study."""
    models = dict.fromkeys(model for setting in settings["grid"] for model in setting["models"])
    return {name: line_style(at) | {"marker": marker(at)} for at, name in enumerate(models)}


def draw_over_settings(
    ax: Axes, rows: pd.DataFrame, styles: Document, label: str, span: Span, aim: float
) -> tuple[Key, Artist]:
    """Draw the rows, and a line at the value `aim`. Returns the key of the series, and that line."""
    styles = {name: style for name, style in styles.items() if (rows["series"] == name).any()}
    look: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "zorder": 1}
    if _is_curve(rows):
        frame(ax, "Sample size", label)
        drawn = _curves(ax, rows, styles), ax.axhline(aim, **look)
        cover(ax, y=span)
    else:
        frame(ax, label, "")
        drawn = _list(ax, rows, styles), ax.axvline(aim, **look)
        cover(ax, x=span)
    return drawn


def _curves(ax: Axes, rows: pd.DataFrame, styles: Document) -> Key:
    key = Key()
    for place, (name, style) in enumerate(styles.items()):
        own = rows[rows["series"] == name].sort_values("n")
        # Side by side, since MJ often has the very rate of one candidate.
        shift = (rows["n"].max() / rows["n"].min()) ** (0.018 * (place - (len(styles) - 1) / 2))
        sizes = own["n"].to_numpy(dtype=float) * shift
        ax.vlines(sizes, own["lower"], own["upper"], color=style["color"], linewidth=1.0)
        key.append((ax.plot(sizes, own["value"].to_numpy(), markersize=5, label=name, **style)[0], name))
    ticks = np.unique(rows["n"])
    ticks = ticks[:: -(-ticks.size // 7)]
    ax.set_xscale("log")
    ax.set_xticks(ticks, [f"{n:,}" for n in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    return key


def _list(ax: Axes, rows: pd.DataFrame, styles: Document) -> Key:
    """Draw a list of dots. Each setting's label stands above its dots, where it takes no width from them."""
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
    for name, style in styles.items():
        own = rows[rows["series"] == name]
        values, depths = own["value"].to_numpy(), own["depth"].to_numpy()
        ax.hlines(depths, own["lower"], own["upper"], color=style["color"], linewidth=1.0)
        key.append((ax.plot(values, depths, markersize=5, label=name, **style | {"linestyle": ""})[0], name))
    ax.set(ylim=(depth + 0.8, 0), yticks=[])
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x", color="#eeeeee")
    ax.set_axisbelow(True)
    return key


def _labelled(rows: pd.DataFrame) -> Iterator[tuple[list[str], pd.DataFrame]]:
    """The lines of each setting's label, and its rows. What the settings share is left to the title."""
    named = _varying(rows)
    for _, own in rows.groupby(_naming(rows), sort=False):
        yield wrap(shortened(_label(own.iloc[0], named), 180), 64), own
