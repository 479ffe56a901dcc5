"""A study's bias, RMSE or coverage for one parameter, with Monte Carlo intervals."""

from statistics import NormalDist

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from curekit._contract.arrays import Array
from curekit._data.risk_sets import LEVEL
from curekit._report.figures.rates import wilson_interval
from curekit._report.figures.settings import draw_over_settings, model_styles
from curekit._report.figures.style import Key
from curekit._report.wording import Document, percent

MEASURES = {"bias": "Bias", "rmse": "RMSE", "coverage": "Coverage"}


def draw_estimates(ax: Axes, rows: pd.DataFrame, settings: Document, measure: str) -> Key:
    """`rows` are those of `estimates` for one parameter, and have a value of `measure`."""
    lower, upper = monte_carlo_interval(rows, measure)
    dots = rows.assign(series=rows["model"], value=rows[measure], lower=lower, upper=upper)
    aim = LEVEL if measure == "coverage" else 0.0
    least, most = min(lower.min(), aim), max(upper.max(), aim)
    margin = 0.06 * (most - least) or 0.01
    label = f"{MEASURES[measure]} of {rows['parameter'].iloc[0]}"
    key, line = draw_over_settings(ax, dots, model_styles(settings), label, (least - margin, most + margin), aim)
    return [*key, (line, f"Nominal {percent(LEVEL)}")] if aim else key


def monte_carlo_interval(rows: pd.DataFrame, measure: str) -> Array:
    """At 95%, (2, rows)."""
    if measure == "coverage":
        return wilson_interval(rows.assign(rate=rows[measure]))
    half = NormalDist().inv_cdf(0.975) * np.nan_to_num(rows[f"{measure}_se"].to_numpy(dtype=float))
    return np.maximum(
        rows[measure].to_numpy(dtype=float) + np.array([-half, half]), 0 if measure == "rmse" else -np.inf
    )
