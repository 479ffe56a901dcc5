"""A statistic's bootstrap distribution under one null model, with its observed value."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.ticker import MaxNLocator

from curekit import _defaults
from curekit._contract.arrays import Array
from curekit._report.figures.group import GroupView
from curekit._report.figures.style import GREY, INK, Span, cover, explain_blank, frame
from curekit._report.figures.text import LITERAL, shortened

# An observed value further off than this many widths of the histogram would squeeze it into a bar or two.
_FURTHEST = 2.0


def draw_bootstrap(ax: Axes, group: GroupView, model: str, statistic: str) -> None:
    """Draw a histogram of the replicates. Those that are in no bar are counted in a note."""
    symbol = "J" if statistic == _defaults.STATISTIC else "Value"
    frame(ax, f"{symbol} ({shortened(statistic, 24)} statistic)", "Replicates")
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    rows = group.table("replicates", null_model=model)
    if not len(rows):
        explain_blank(ax, "No replicates were drawn.")
        return
    drawn, observed = (
        rows[f"{column}.{statistic}"].to_numpy(dtype=float, na_value=np.nan) for column in ("j", "j_observed")
    )
    finite = drawn[np.isfinite(drawn)]
    low, high = _span(finite, observed[0])
    shown = finite[(finite >= low) & (finite <= high)]
    counts, edges = np.histogram(shown, int(np.clip(1.5 * np.sqrt(shown.size), 10, 40)), (low, high))
    colour = group.style(model)["color"]
    ax.stairs(counts, edges, fill=True, facecolor=to_rgba(colour, 0.4), edgecolor=colour, linewidth=1.0)
    cover(ax, x=(low - 0.025 * (high - low), high + 0.04 * (high - low)))
    missing = {
        "beyond the axis": finite.size - shown.size,
        "infinite": np.count_nonzero(np.isinf(drawn)),
        "failed or undefined": np.count_nonzero(np.isnan(drawn)),
    }
    lines = [f"{count:,} {why}" for why, count in missing.items() if count]
    cover(ax, y=(0, (1.35 + 0.2 * len(lines) if lines else 1.2) * max(int(counts.max()), 1)))
    _mark_observed(ax, observed[0], (low, high), "\n".join(["Not shown:", *lines]) if lines else None)


def _span(finite: Array, observed: float) -> Span:
    """The range of the bars. It leaves out outlying replicates, and takes in the observed value if that is near."""
    low, high = 0.0, 0.0
    if finite.size:
        inner_low, inner_high = np.quantile(finite, [0.05, 0.95])
        reach = 2 * (inner_high - inner_low)
        near = finite[(finite >= inner_low - reach) & (finite <= inner_high + reach)]
        low, high = min(near.min(), 0.0), near.max()
    width = high - low or np.inf
    if np.isfinite(observed) and low - _FURTHEST * width <= observed <= high + _FURTHEST * width:
        low, high = min(low, observed), max(high, observed)
    return low, high if high > low else low + 1.0


def _mark_observed(ax: Axes, observed: float, span: Span, note: str | None) -> None:
    """Mark the observed value by a line, or by an arrow if it is off the scale. The text goes where there is room."""
    low, high = span
    label = f"Observed: {observed:.{3 if abs(observed) < 100 else 4}g}".replace("inf", "∞")
    x, side = 1.0, "right"
    if np.isnan(observed):
        label = "No observed value"
    elif observed > high:
        label += ", off the scale →"
    elif observed < low:
        label, x, side = f"← {label}, off the scale", 0.02, "left"
    else:
        ax.axvline(observed, color=INK, linewidth=1.4)
        share = float(np.interp(observed, ax.get_xlim(), (0, 1)))
        x, side = (share + 0.02, "left") if share < 0.55 else (share - 0.02, "right")
    look: dict[str, Any] = {"ha": side, "va": "top", "fontsize": "small", **LITERAL}
    text = ax.text(x, 0.98, label, transform=ax.transAxes, **look)
    if note:
        corner = (float(side == "right"), 0.0)
        ax.annotate(note, corner, (0, -5), text, "offset points", color=GREY, **look)
