"""Predictions and contrasts as tables of strings: one of models by quantity, or one in full for each model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import pandas as pd

from curekit._curves.contrasts import HAZARD_RATIO
from curekit._curves.life_years import LifeYears, life_years
from curekit._curves.options import FORECAST
from curekit._curves.projection import Projection, Versus, rejected
from curekit._curves.quantities import ON_REQUEST, QUANTITIES
from curekit._data.sample import COVARIATE
from curekit._report.layout import Block
from curekit._report.tables import TextTable
from curekit._report.wording import MISSING, Document, interval, number, percent, with_limits

_MOST_ROWS = 2000
_CUT_SHORT = "These are the first {:,} of {:,} values. For all, use --out or --json."
_MORE = "--times chooses the times. --full adds hazards, quantiles, chances of cure and standard errors."
_MORE_OF_SCENARIOS = "--full, --out and --json give every quantity in each scenario."
_REJECTED = "* The comparison rejected this model, as not fitting the data."
_HEADS = {each.name: each.heading for each in (*QUANTITIES, *ON_REQUEST) if each.heading} | {
    HAZARD_RATIO.name: "Hazard ratio"
}


def prediction_blocks(
    projection: Projection, tables: Mapping[str, pd.DataFrame], notes: Sequence[str], options: Mapping[str, Any]
) -> Iterator[Block]:
    """What `predict` prints. `options` are its flags, which say how much is wanted."""
    full, has_quantiles = options["full"], options["full"] or options["quantiles"] is not None
    yield f"Times are in {projection.unit or 'the unit of the data'}."
    if has_quantiles:
        yield "A quantile is the time by which that share has the event."
    yield from notes
    is_chosen = projection.quantities is not None
    if prints_life_years(projection, full=full):
        yield from ("", scenario_table(projection), "", _MORE_OF_SCENARIOS)
        return
    for name, table in tables.items():
        reference = projection.versus if name == "contrasts" else None
        if not full:
            table = table if is_chosen else main_quantities(table, quantiles=has_quantiles)
            if options["times"] is None and table["model"].nunique() > 1:
                table = table[table["time"].isna() | (table["time"] == table["time"].max())]
        shown = table.head(_MOST_ROWS)
        if full:
            for each in _full_tables(projection, reference, shown):
                yield from ("", each)
        else:
            yield from ("", models_by_quantity(name.capitalize(), projection, reference, shown))
        if len(table) > _MOST_ROWS:
            yield from ("", _CUT_SHORT.format(_MOST_ROWS, len(table)))
    if not (full or is_chosen):
        yield from ("", _MORE)


def prints_life_years(projection: Projection, *, full: bool) -> bool:
    """Whether the one table of the scenarios takes the place of the others."""
    is_plain = not full and projection.quantities is None and projection.new is None
    return bool(projection.scenarios and projection.times.size and is_plain)


def scenario_table(projection: Projection) -> TextTable:
    """A row for each model and scenario. Beside gains, the arms' own life years have no intervals."""
    figures = life_years(projection)
    heads = list(dict.fromkeys(each.heading for each in figures))
    heads.sort(key=lambda head: not head.startswith("Life years"))
    lines: dict[str, dict[str, dict[str, LifeYears]]] = {}
    for each in figures:
        lines.setdefault(each.model, {}).setdefault(each.scenario, {})[each.heading] = each

    def cell(each: LifeYears | None) -> str:
        if each is None:
            return MISSING
        is_bare = projection.versus and each.heading.startswith("Life years")
        return with_limits(each.estimate, None if is_bare else each.lower, each.upper, 2)

    rejections = {each.model for each in figures if each.is_rejected}
    rows = [
        (f"{model} *" if model in rejections else model, scenario, *(cell(own.get(head)) for head in heads))
        for model, scenarios in lines.items()
        for scenario, own in scenarios.items()
    ]
    notes = [
        f"In {'years' if projection.unit else 'the unit of the data'}, with {percent(projection.level)} intervals."
    ]
    notes += dict.fromkeys(
        f"A missing figure is {each.note}." for each in figures if math.isnan(each.lower) and each.note
    )
    title = f"Life years to {projection.times.max():.10g} {projection.unit or ''}".strip() + " in each scenario"
    return TextTable(title, ("Model", "Scenario", *heads), rows, 2, (*notes, *([_REJECTED] if rejections else [])))


def main_quantities(table: pd.DataFrame, *, quantiles: bool = False) -> pd.DataFrame:
    """The rows of the quantities that have a column in the table of models by quantity."""
    kept = table["quantity"].isin(list(_HEADS))
    if "cause" in table:
        kept |= table["cause"].notna()
    return table[kept | table["probability"].notna()] if quantiles and "probability" in table else table[kept]


def models_by_quantity(title: str, projection: Projection, versus: Versus | None, table: pd.DataFrame) -> TextTable:
    """A row for each group, model, subject and time, and a column for each quantity.

    With `versus`, the values are contrasts. A quantity that has no time stands in its model's first row.
    """
    times = table["time"].dropna().unique()
    rows = _records(table)
    footnotes = list(dict.fromkeys(note for row in rows for note in _notes(row)))
    # A note that holds for a whole column is marked once, on its head.
    shared: dict[str, set[str]] = {}
    for row in rows:
        shared.setdefault(_head(row, times), set(footnotes)).intersection_update(_notes(row))

    def marks(notes: set[str]) -> str:
        return "".join(f" [{position}]" for position, note in enumerate(footnotes, start=1) if note in notes)

    lines: dict[tuple[str, ...], dict[str, str]] = {}
    labels: dict[str, str] = {}
    for row in rows:
        labels, head = _labels(projection, versus, row), _head(row, times)
        if len(times) > 1:
            labels["Time"] = f"{times[0] if row['time'] is None else row['time']:.10g}"
        cell = _with_limits(row) + marks(set(_notes(row)) - shared[head])
        lines.setdefault(tuple(labels.values()), {})[head] = cell
    notes = [
        f"With {percent(projection.level)} intervals. A mean is the area under the survival curve up to that time."
    ]
    if versus:
        notes.append("Each value but the hazard ratio is a difference.")
    if any(_is_rejected(projection, versus, row) for row in rows):
        notes.append(_REJECTED)
    notes += [f"[{position}] {note}" for position, note in enumerate(footnotes, start=1)]
    return TextTable(
        f"{title}, against {versus.column} = {versus.label}" if versus else title,
        (*labels, *(head + marks(own) for head, own in shared.items())),
        [(*names, *(cells.get(head, "") for head in shared)) for names, cells in lines.items()],
        len(labels),
        tuple(notes),
    )


def _labels(projection: Projection, versus: Versus | None, row: Document) -> dict[str, str]:
    """The cells that say whose values a row holds, by their heads."""
    labels = {"Scenario": row["scenario"]} if "scenario" in row else {}
    if (group := row["within" if versus else "group"]) is not None:
        labels["Group"] = group
    if versus:
        labels["Level" if versus.levels else "Group"] = row["group"]
    labels["Model"] = f"{row['model']} *" if _is_rejected(projection, versus, row) else row["model"]
    if row["subject"] is not None:
        labels["Subject"] = _subject(row)
    return labels


def _is_rejected(projection: Projection, versus: Versus | None, row: Document) -> bool:
    """A contrast of groups rests on the model in both."""
    groups = [row["group"]]
    if versus:
        groups = [row["within"]] if versus.levels else [row["group"], versus.label]
    return any(row["model"] in rejected(projection.run, group) for group in groups)


def _head(row: Document, times: Sequence[float]) -> str:
    if row.get("probability") is not None:
        return f"{percent(row['probability'])} quantile"
    name = _HEADS.get(row["quantity"]) or row["quantity"].replace("_", " ").capitalize()
    name += f" of {row['cause']}" if row.get("cause") else ""
    return f"{name} at {times[0]:.10g}" if len(times) == 1 and row["time"] is not None else name


def _with_limits(row: Document) -> str:
    if row["lower"] is None or row["lower"] == row["upper"]:
        return number(row["estimate"], 3)
    return f"{number(row['estimate'], 3)} ({interval(row['lower'], row['upper'], 3)})"


def _notes(row: Document) -> list[str]:
    return row["note"].split("; ") if row["note"] else []


def _full_tables(projection: Projection, versus: Versus | None, table: pd.DataFrame) -> Iterator[TextTable]:
    """A table for each group, model and subject. With `versus`, the rows are contrasts."""
    heads = ("Quantity", "At", "Estimate", "SE", f"{percent(projection.level)} interval")
    for title, found in groupby(_records(table), key=lambda row: _title(projection, versus, row)):
        rows = list(found)
        notes = list(dict.fromkeys(row["note"] for row in rows if row["note"]))
        cells = [(*_cells(row), f"[{notes.index(row['note']) + 1}]" if row["note"] else MISSING) for row in rows]
        footnotes = tuple(f"[{position}] {note}" for position, note in enumerate(notes, start=1))
        yield TextTable(title, (*heads, "Note"), cells, 1, footnotes).without_blank_columns()


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _title(projection: Projection, versus: Versus | None, row: Document) -> str:
    by, is_forecast = projection.run.summary.settings.by, projection.has_forecast and row["model"] == FORECAST
    parts = [row["model"] if is_forecast else f"{row['model']}, if it holds for ever"]
    parts += [f"scenario {row['scenario']}"] if "scenario" in row else []
    if (group := row["within" if versus else "group"]) is not None:
        parts.append(f"{by} = {group}")
    if versus:
        parts.append(f"{versus.column} = {row['group']} versus {versus.label}")
    if row["subject"] is not None:
        parts.append(f"subject {_subject(row)}")
    return "; ".join(parts)


def _subject(row: Document) -> str:
    """The subject's number and covariates, such as "1 (age = 45.5, stage = 2)"."""
    values = ", ".join(
        f"{key.removeprefix(COVARIATE)} = {format(value, '.10g' if isinstance(value, float) else '')}"
        for key, value in row.items()
        if key.startswith(COVARIATE)
    )
    return f"{row['subject']} ({values})" if values else str(row["subject"])


def _cells(row: Document) -> tuple[str, ...]:
    at = "" if row["time"] is None else f"{row['time']:.10g}"
    return (
        row["quantity"] + (f" of cause {row['cause']}" if row.get("cause") else ""),
        at if row.get("probability") is None else percent(row["probability"]),
        number(row["estimate"]),
        number(row["se"], 3),
        interval(row["lower"], row["upper"]),
    )
