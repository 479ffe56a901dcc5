"""The workbook's sheet of the forecast's draws."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from curekit._curves.group_curve import GroupCurve
from curekit._curves.levels import levels_in
from curekit._curves.options import FORECAST
from curekit._curves.projection import Projection
from curekit._curves.survival_curve import DRAWS, log_survival

_HEADS = ("scenario", "group", "level", "subject", "draw")
_MOST_COLUMNS, _MOST_CELLS = 16_384, 4_000_000  # the first is Excel's limit, and the second takes a minute to write
NOTE = (
    f"The forecast has no formula. Each row is its survival at the times in the head, in one of its {DRAWS:,} draws, "
    "with every assumption applied. Use one draw for all groups and levels, as they share the tail."
)


def forecast_sheet(projection: Projection, draws: int, seed: int) -> tuple[list[Sequence[Any]], list[str]]:
    """The rows, and a warning if there was no room for all the draws. The seed picks among the forecast's own."""
    curves, width = list(_curves(projection)), len(_HEADS) + projection.times.size
    room = _MOST_CELLS // (width * sum(each.curve.rows for _, each in curves)) if width <= _MOST_COLUMNS else 0
    chosen = np.random.default_rng(seed).permutation(DRAWS)[: min(draws, room)]
    rows: list[Sequence[Any]] = [(*_HEADS, *projection.times) if chosen.size else _HEADS]
    for labels, each in curves if chosen.size else ():
        for subject, curve in enumerate(each.curve.batches(1)):
            if each.known[subject]:
                with np.errstate(all="ignore"):
                    survival = np.exp(curve.drawn().value(log_survival, projection.times[None])[chosen])
                whose = *labels, None if projection.new is None else subject + 1
                rows += [(*whose, number, *row) for number, row in enumerate(survival.tolist(), start=1)]
    if not projection.scenarios:
        rows = [row[1:] for row in rows]
    if room >= min(draws, DRAWS):
        return rows, []
    return rows, [f"The sheet has room for only {room} draws. For more, ask for fewer times, subjects or scenarios."]


def _curves(projection: Projection) -> Iterator[tuple[tuple[str | None, ...], GroupCurve]]:
    """Each curve with its scenario, group and level."""
    for name, each in (projection.scenarios or {"": projection}).items():
        for group in each.models:
            yield (name or None, group, None), GroupCurve.of(each, group, FORECAST)
            if (versus := each.versus) and versus.levels:
                for label, value in levels_in(each, group, versus.column, versus.levels).items():
                    yield (name or None, group, label), GroupCurve.of(each, group, FORECAST, {versus.column: value})
