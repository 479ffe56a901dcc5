"""A study's rejection rates, and the measures of its estimates, with Monte Carlo intervals."""

from statistics import NormalDist

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from curekit._contract.arrays import Array
from curekit._data.risk_sets import LEVEL
from curekit._report.figures.settings import draw_over_settings, model_styles
from curekit._report.figures.style import INK, Key
from curekit._report.wording import Document, percent

MEASURES = {
    "bias": "Bias",
    "empirical_sd": "Empirical SD",
    "mean_se": "Mean SE",
    "rmse": "RMSE",
    "coverage": "Coverage",
    "interval_length": "Interval length",
}
_Z = NormalDist().inv_cdf(0.975)
_WHOLE_SET = {"MJ": {"color": INK, "linestyle": "-", "linewidth": 1.1, "marker": "o", "markerfacecolor": "white"}}


def draw_rejections(ax: Axes, rows: pd.DataFrame, settings: Document) -> Key:
    """`rows` are those of `rejections` for one calibration, and each has a rate."""
    (lower, upper), true, alpha = wilson_interval(rows, "rate"), rows["null_is_true"], settings["alpha"]
    dots = rows.assign(series=rows["test"], value=rows["rate"], lower=lower, upper=upper)
    label = "Size" if true.all() else "Rejection rate" if true.any() else "Power"
    top = min(1.1 * max(upper.max(), 1.5 * alpha), 1.02) if true.all() else 1.02
    key, line = draw_over_settings(ax, dots, model_styles(settings) | _WHOLE_SET, label, (-0.02 * top, top), alpha)
    return [*key, (line, f"Nominal {percent(alpha)}")]


def draw_estimates(ax: Axes, rows: pd.DataFrame, settings: Document, measure: str) -> Key:
    """`rows` are those of `estimates` for one parameter, and have a value of `measure`."""
    lower, upper = wilson_interval(rows, measure) if measure == "coverage" else _normal_interval(rows, measure)
    dots = rows.assign(series=rows["model"], value=rows[measure], lower=lower, upper=upper)
    aim = LEVEL if measure == "coverage" else 0.0
    least, most = min(lower.min(), aim), max(upper.max(), aim)
    margin = 0.06 * (most - least) or 0.01
    label = f"{MEASURES[measure]} of {rows['parameter'].iloc[0]}"
    key, line = draw_over_settings(ax, dots, model_styles(settings), label, (least - margin, most + margin), aim)
    return [*key, (line, f"Nominal {percent(LEVEL)}")] if aim else key


def _normal_interval(rows: pd.DataFrame, measure: str) -> Array:
    """The 95% limits of a measure that is no share, of shape (2, rows)."""
    half = _Z * np.nan_to_num(rows[f"{measure}_se"].to_numpy(dtype=float))
    limits = rows[measure].to_numpy(dtype=float) + np.array([-half, half])
    return limits if measure == "bias" else np.maximum(limits, 0)


def wilson_interval(rows: pd.DataFrame, column: str) -> Array:
    """Wilson's 95% limits of a share, of shape (2, rows). They do not meet at a share of 0 or 1."""
    rate, weight = rows[column].to_numpy(dtype=float), _Z**2 / rows["runs"].to_numpy(dtype=float)
    half = np.sqrt(weight * rate * (1 - rate) + weight**2 / 4)
    return (rate + weight / 2 + np.array([-half, half])) / (1 + weight)
