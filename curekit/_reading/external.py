"""The file of --external."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve

from curekit._data.external import ExternalCounts
from curekit._data.life_table import YEARS_PER_UNIT
from curekit._data.sample import COVARIATE, Sample
from curekit._errors import InputError
from curekit._reading.cells import listing
from curekit._reading.column import Column, Mask
from curekit._reading.formats import read_table
from curekit._reading.labels import cell_labels, loose_key
from curekit._reading.missing import empty_quantities
from curekit._reading.numbers import parse_number, read_numbers
from curekit._reading.options import DataOptions
from curekit._reading.table import Need, Request, Table, title_key
from curekit._results.run import Run

_COUNTS = ("start", "stop", "at_risk", "survivors")
_LAYOUT = "Each row says that of at_risk people without the event at the time start, survivors were so at stop."
_LIFETIME = 110  # years
_FAR = 20  # times the follow-up
_SOME_EVENTS = 5  # so many more than expected may be chance


def read_external(
    source: Any, run: Run, unit: str | None, reading: DataOptions, warnings: list[str]
) -> dict[str | None, ExternalCounts]:
    """The counts of each group that has any. Those of a file without the column of --by are every group's."""
    by = run.summary.settings.by
    needs = [Need("the counts", ((name,),)) for name in _COUNTS] + ([Need("--by", ((by,), ()))] if by else [])
    request = Request(needs, reading.encoding, reading.sheet, lambda header: range(len(header)))
    try:
        table = read_table(source, request)
        counts = _counts({name: evolve(table.column(name), decimal_mark=reading.decimal_mark) for name in _COUNTS})
        found, is_shared = {}, by is not None and by not in table.columns
        for group, rows in _rows_by_group(table, run).items():
            if len(own := counts[rows & (counts["at_risk"] > 0)].sort_values(list(_COUNTS))):
                found[group] = ExternalCounts(**{name: own[name].to_numpy() for name in _COUNTS}, is_shared=is_shared)
                _require_same_unit(found[group], run.sample(group), unit)
    except InputError as error:
        raise InputError(f"In --external: {error}") from None
    warnings += [f"In --external: {warning}" for warning in table.warnings]
    return found


def _counts(columns: Mapping[str, Column]) -> pd.DataFrame:
    found = {}
    for name, column in columns.items():
        column.refuse(column.rows_where(lambda cell: np.isinf(parse_number(cell))), "is infinite", "Give a finite one.")
        found[name] = read_numbers(empty_quantities(column), f"Correct the value. {_LAYOUT}")
        _require_filled(column, np.isnan(found[name]))
        column.refuse(found[name] < 0, "is negative", _LAYOUT)
    start, stop, at_risk, survivors = found.values()
    columns["stop"].refuse(stop <= start, "is not after start", f"{_LAYOUT} The sixth year, for one, is from 5 to 6.")
    columns["survivors"].refuse(survivors > at_risk, "is more than at_risk", f"{_LAYOUT} Are the two swapped?")
    if not at_risk.any():
        raise InputError(f"There is no row with anyone at risk. {_LAYOUT}")
    if survivors.max() <= 1:
        is_share = (survivors > 0) & (survivors < 1) & (at_risk > 1)
        remedy = "Multiply it by at_risk. If fewer than one in all are meant to survive, give 0."
        columns["survivors"].refuse(is_share, "looks like a share, and not a number of people", remedy)
    return pd.DataFrame(found)


def _require_filled(column: Column, empty: Mask) -> None:
    if empty.any():
        place = column.place(int(empty.argmax()))
        raise InputError(f"Column '{column.name}', {place} has no value. Fill it in, or remove the row.")


def _rows_by_group(table: Table, run: Run) -> dict[str | None, Mask]:
    by, groups = run.summary.settings.by, [record.group for record in run.summary.groups]
    if by not in table.columns:
        _refuse_other_grouping(table, run, [group for group in groups if group is not None])
        return dict.fromkeys(groups, np.ones(len(table.column("start").values), dtype=bool))
    column, by_key = table.column(str(by)).with_value_labels(), {loose_key(str(group)): group for group in groups}
    _require_filled(column, column.empty)
    meant = (label if label in groups else by_key.get(loose_key(label)) for label in cell_labels(column))
    found = column.spread(meant, None, object)
    remedy = f"Give each row one of {listing(map(str, groups))}, or remove it."
    column.refuse(pd.isna(found), "is no group of the run", remedy)
    return {group: found == group for group in groups}


def _refuse_other_grouping(table: Table, run: Run, groups: Sequence[str]) -> None:
    """Counts that are meant for some of the subjects must not be taken as everyone's."""
    settings = run.summary.settings
    covariates = {title_key(name.removeprefix(COVARIATE)) for name in run.tables["data"] if name.startswith(COVARIATE)}
    filters = {title_key(each.column) for each in DataOptions(where=settings.options.get("where")).conditions}
    for title, cells in table.spare.items():
        values = set(map(loose_key, cell_labels(Column.of(title, pd.Series(cells)))))
        if values and values <= set(map(loose_key, groups)):
            raise InputError(f"Column '{title}' seems to name the groups. Call it '{settings.by}', or remove it.")
        if title_key(title) in covariates or (title_key(title) in filters and len(values) > 1):
            raise InputError(
                f"The run has no groups by '{title}', and counts are of a group as a whole. Fit it with --by {title}, "
                "or keep the rows that hold for all of its subjects and remove that column."
            )


def _require_same_unit(counts: ExternalCounts, sample: Sample, unit: str | None) -> None:
    """Times in a shorter unit than the run's outlast a life. Those in a longer one come too early, and too fast."""
    end, last = counts.stop.max(), sample.seen.last
    convert = f"Give start and stop in {unit or 'the unit of the data'}, counted from time 0"
    if end * YEARS_PER_UNIT[unit] > _LIFETIME if unit else end > max(_LIFETIME, _FAR * last):
        way_out = f"{convert}." if unit else f"{convert}. If they are, say which that is with --unit."
        raise InputError(f"The counts run to {end:g} and the data to {last:.4g}, so their units may differ. {way_out}")
    survival = np.append(1.0, sample.curve.survival)[np.searchsorted(sample.curve.time, end, side="right")]
    expected = counts.at_risk @ (1 - survival ** ((counts.stop - counts.start) / end))
    events = np.sum(counts.at_risk - counts.survivors)
    if end < last and sample.events and events > 2 * expected + _SOME_EVENTS:
        raise InputError(
            f"The counts end at {end:g}, before the data do at {last:.4g}, and have {events:.0f} events where the "
            f"data's rate gives {expected:.0f}. So their units may differ. {convert}. If they are, the counts are not "
            "of people like these, so leave them out."
        )
