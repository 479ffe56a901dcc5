"""The scores of `validate` as tables of strings."""

from collections.abc import Iterator

import pandas as pd

from curekit._report.tables import TextTable
from curekit._report.wording import with_limits

_HEADS = {"auc": "AUC", "brier": "Brier score", "concordance": "Concordance"}
_NUMBERS = ["estimate", "lower", "upper"]
_NOTES = (
    "Each scores the predicted chance of any event by that time, is weighted for censoring, and has its 95% interval.",
    "The AUC and Uno's concordance are 0.5 for a guess and 1 at best. The Brier score is 0 at best.",
)


def validation_tables(scores: pd.DataFrame, basis: str, by: str | None) -> Iterator[TextTable]:
    """A table for each group, with a row for each model and time."""
    for group, own in scores.groupby("group", dropna=False, sort=False):
        rows = [
            (model, f"{time:g}", *map(with_limits, *found.drop_duplicates("measure")[_NUMBERS].to_numpy().T))
            for (model, time), found in own.groupby(["model", "time"], sort=False)
        ]
        title = f"Validation {basis}" + (f": {by} = {group}" if by else "")
        notes = (*_NOTES, *own["note"].dropna().unique())
        yield TextTable(title, ("Model", "Time", *_HEADS.values()), rows, 1, notes)
