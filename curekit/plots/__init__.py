"""Plots of the results of `fit`, `compare` and `study`.

Each function draws on `ax`, or on a new pyplot figure, and returns the Axes. None changes Matplotlib's
settings. A candidate keeps its colour and dashes in every plot of a result. The arguments `result`, `group`, `models`
and `ax` mean everywhere what they do in `survival`.
"""

from curekit.plots._fits import (
    cox_snell,
    differences,
    hazard,
    incidence,
    log_cumulative_hazard,
    net_survival,
    outcomes,
    qq,
    residuals,
    survival,
)
from curekit.plots._projections import backtest, extrapolation, groups, hazard_ratio, levels, scenarios
from curekit.plots._regression import calibration, effect, forest
from curekit.plots._simulations import bootstrap, estimates, rejections

__all__ = [
    "backtest",
    "bootstrap",
    "calibration",
    "cox_snell",
    "differences",
    "effect",
    "estimates",
    "extrapolation",
    "forest",
    "groups",
    "hazard",
    "hazard_ratio",
    "incidence",
    "levels",
    "log_cumulative_hazard",
    "net_survival",
    "outcomes",
    "qq",
    "rejections",
    "residuals",
    "scenarios",
    "survival",
]
