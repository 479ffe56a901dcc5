"""The pictures of a study, with their captions."""

from functools import partial

import pandas as pd

from curekit._report.figures.rates import SETTING, is_curve, rate_range, setting_label, varying
from curekit._report.figures.rejections import draw_rejections, height_needed
from curekit._report.html.pictures import MOST_PICTURES, Picture, picture
from curekit._report.wording import Document, listed

_MOST_CURVES, _SETTINGS_IN_A_LIST = 24, 8


def study_pictures(rates: pd.DataFrame, settings: Document) -> tuple[dict[str, list[Picture]], bool]:
    """Those of size and those of power, and whether any were left out."""
    true = rates["null_is_true"].astype(bool)
    panels = {"Size": _panels(rates[true]), "Power": _panels(rates[~true])}
    most = MOST_PICTURES // len(panels)
    drawn = {kind: [_picture(kind, rows, settings) for rows in parts[:most]] for kind, parts in panels.items()}
    return drawn, any(len(parts) > most for parts in panels.values())


def _panels(rates: pd.DataFrame) -> list[pd.DataFrame]:
    """The rows of each plot: a curve wherever n varies, unless that makes too many, and lists of the rest."""
    apart = [column for column in SETTING if column != "n"]
    curves = [rows for _, rows in rates.groupby(apart, sort=False) if is_curve(rows)]
    if len(curves) > _MOST_CURVES:
        curves = []
    rest = rates.drop(index=[label for rows in curves for label in rows.index])
    lists = []
    for _, rows in rest.groupby(["statistic", "censoring"], sort=False):
        position = rows.groupby(list(SETTING), sort=False).ngroup()
        settings = position.max() + 1
        plots = -(-settings // _SETTINGS_IN_A_LIST)
        lists += [part for _, part in rows.groupby(position * plots // settings)]
    return curves + lists


def _picture(kind: str, rows: pd.DataFrame, settings: Document) -> Picture:
    fixed = [column for column in SETTING if column not in varying(rows)]
    caption = f"{kind}: {setting_label(rows.iloc[0], fixed)}."
    return picture(
        partial(draw_rejections, rows=rows, settings=settings),
        caption,
        f"{kind} of the tests of {listed(rows['test'].unique())}: {rate_range(rows)}. See the table.",
        (4.8, height_needed(rows)),
    )
