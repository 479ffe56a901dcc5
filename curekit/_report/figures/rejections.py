"""A study's rejection rates, with their Monte Carlo intervals and the nominal level."""

import pandas as pd
from matplotlib.axes import Axes

from curekit._report.figures.rates import wilson_interval
from curekit._report.figures.settings import draw_over_settings, model_styles
from curekit._report.figures.style import INK, Key
from curekit._report.wording import Document, percent

_WHOLE_SET = {"MJ": {"color": INK, "linestyle": "-", "linewidth": 1.1, "marker": "o", "markerfacecolor": "white"}}


def draw_rejections(ax: Axes, rows: pd.DataFrame, settings: Document) -> Key:
    """`rows` have a rate and one calibration."""
    (lower, upper), true, alpha = wilson_interval(rows), rows["null_is_true"], settings["alpha"]
    dots = rows.assign(series=rows["test"], value=rows["rate"], lower=lower, upper=upper)
    label = "Size" if true.all() else "Rejection rate" if true.any() else "Power"
    top = min(1.1 * max(upper.max(), 1.5 * alpha), 1.02) if true.all() else 1.02
    key, line = draw_over_settings(ax, dots, model_styles(settings) | _WHOLE_SET, label, (-0.02 * top, top), alpha)
    return [*key, (line, f"Nominal {percent(alpha)}")]
