"""What the page of a study says and draws of the cure fraction's estimates."""

from functools import partial

import pandas as pd

from curekit._report.figures.estimates import MEASURES, draw_estimates
from curekit._report.figures.rates import naming, rate_range, setting_label, varying
from curekit._report.figures.settings import height_needed, panels
from curekit._report.html.pictures import Picture, picture
from curekit._report.wording import Document, listed

_MOST_PANELS = 12


def estimate_findings(estimates: pd.DataFrame) -> list[str]:
    """A sentence for the true models, and one for the others."""
    sentences, cure = [], estimates[estimates["parameter"] == "cure"]
    for true, lead in ((True, "Under a true model"), (False, "Under a wrong model")):
        if not (rows := cure[cure["model_is_true"] == true]).empty:
            ends = dict.fromkeys(f"{bias:.3f}".replace("-", "−") for bias in (rows["bias"].min(), rows["bias"].max()))
            covered = rows.assign(rate=rows["coverage"]).dropna(subset="rate")
            coverage = f", and its 95% interval covered in {rate_range(covered)} of runs" if len(covered) else ""
            sentences.append(f"{lead}, the bias of the cure fraction was {' to '.join(ends)}{coverage}.")
    return sentences


def estimate_pictures(estimates: pd.DataFrame, settings: Document) -> tuple[list[Picture], bool]:
    """The bias beside the coverage, and whether any were left out."""
    parts = panels(estimates[estimates["parameter"] == "cure"])
    drawn = [
        _picture(rows, settings, measure)
        for part in parts[:_MOST_PANELS]
        for measure in ("bias", "coverage")
        if len(rows := part.dropna(subset=measure))
    ]
    return drawn, len(parts) > _MOST_PANELS


def _picture(rows: pd.DataFrame, settings: Document, measure: str) -> Picture:
    shared = setting_label(rows.iloc[0], [column for column in naming(rows) if column not in varying(rows)])
    return picture(
        partial(draw_estimates, rows=rows, settings=settings, measure=measure),
        f"{MEASURES[measure]}: {shared or 'each setting'}.",
        f"{MEASURES[measure]} of the cure fraction under {listed(rows['model'].unique())}. See the table.",
        (4.8, height_needed(rows)),
    )
