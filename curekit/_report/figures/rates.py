"""Reading the rows of a study's `rejections` and `estimates` tables."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

from curekit._contract.arrays import Array
from curekit._report.wording import Document

SETTING = ("truth", "n", "follow_up", "statistic", "censoring")
"""The columns of `rejections` that, with the test and the calibration, tell its rows apart."""


def is_curve(rows: pd.DataFrame) -> bool:
    """Whether the rows' settings differ in the sample size alone."""
    return varying(rows) == ["n"]


def naming(rows: pd.DataFrame) -> list[str]:
    """The columns that name a setting in this table."""
    return [column for column in SETTING if column in rows]


def varying(rows: pd.DataFrame) -> list[str]:
    return [column for column in naming(rows) if rows[column].nunique() > 1]


def setting_label(row: Document, columns: Sequence[str]) -> str:
    forms = {"n": "n = {:,}", "statistic": "{} statistic", "censoring": "{} scheme"}
    return ", ".join(forms.get(column, "{}").format(row[column]) for column in columns)


def wilson_interval(rows: pd.DataFrame) -> Array:
    """Wilson's 95% interval (2, rows), which does not vanish at a rate of 0 or 1."""
    rate, runs = rows["rate"].to_numpy(dtype=float), rows["runs"].to_numpy(dtype=float)
    weight = NormalDist().inv_cdf(0.975) ** 2 / runs
    half = np.sqrt(weight * rate * (1 - rate) + weight**2 / 4)
    return (rate + weight / 2 + np.array([-half, half])) / (1 + weight)


def rate_range(rows: pd.DataFrame) -> str:
    """Such as "3.1% to 5.4%"."""
    return " to ".join(dict.fromkeys(f"{rate:.1%}" for rate in (rows["rate"].min(), rows["rate"].max())))
