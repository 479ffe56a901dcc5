"""A study's results in words and tables of strings."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from attrs import evolve

from curekit._report.layout import Block, Heading
from curekit._report.tables import TextTable
from curekit._report.wording import MISSING
from curekit._study.tables import is_coefficient

Row = Mapping[str, Any]

_SETTING = {"study": "Study", "truth": "Truth", "n": "n", "follow_up_label": "Follow-up"}
_METHOD = {"statistic": "Statistic", "censoring": "Censoring"}
_QUANTITIES = {"q_mean": "mean q", "q_sd": "sd q", "bias": "bias", "z": "Z", "j": "J"}
_MOST_REASONS = 10
_ERRORS = "Monte Carlo standard errors are in brackets."


def title(summary: Row, joint: str = " ") -> str:
    return joint.join(
        filter(None, ["Simulation studies" if "studies" in summary else "Simulation study", summary["name"]])
    )


def each_study(summary: Row) -> Mapping[str, Row]:
    """What is each study's own, by its name among several. A study that stands alone has an empty name."""
    return summary.get("studies", {"": summary})


def study_blocks(summary: Row) -> Iterator[Block]:
    yield Heading(title(summary), major=True)
    for name, own in each_study(summary).items():
        settings, lead = own["settings"], f"{name}: " if name else ""
        done, total, runs = own["runs_done"], own["runs_total"], settings["runs"]
        yield f"{lead}{done:,} of {total:,} runs, {runs:,} for each setting, with the seed {own['seed']}."
        if settings["replicates"]:
            statistics, censoring = (", ".join(settings[key]) for key in ("statistics", "censoring"))
            yield f"Replicates: {settings['replicates']:,}. Statistic: {statistics}. Censoring: {censoring}."
    yield _ERRORS
    for table in filter(None, study_tables(summary)):
        yield from ("", table)


def lone_tables(summary: Row) -> Iterator[TextTable]:
    """The tables for LaTeX. Each is read on its own, so each says what its brackets hold."""
    for table in study_tables(summary):
        has_errors = any("(" in cell for row in table.rows for cell in row[table.labels :])
        yield evolve(table, notes=(*table.notes, _ERRORS)) if has_errors else table


def study_tables(summary: Row) -> Iterator[TextTable]:
    """Of several studies, the rows of one setting stand together. One study's tables need no column for its name."""
    first: dict[tuple[str, ...], int] = {}
    for position, setting in enumerate(summary["settings"]["grid"]):
        first.setdefault(_labels(setting, _SETTING)[1:], position)
    for table in _tables(summary):
        together = sorted(table.rows, key=lambda row: first[row[1 : len(_SETTING)]])
        yield evolve(table, rows=together) if "studies" in summary else table.without({0})


def _tables(summary: Row) -> Iterator[TextTable]:
    settings = summary["settings"]
    varied = {"statistic": settings["statistics"], "censoring": settings["censoring"]}
    method = {key: head for key, head in _METHOD.items() if len(varied[key]) > 1}
    yield _wide(
        f"Rejection rates at the {100 * settings['alpha']:g}% level",
        summary["rejections"],
        method | {"calibration": "p-value"},
        lambda row: (row["test"], _with_error(row, "rate") + ("*" if row["null_is_true"] else " ")),
        "* The null is true, so the rate is a size; the others are powers.",
        "FB is the bootstrap p-value and PB the chi-squared one.",
    )
    yield _causes(summary.get("causes", ()), method)
    yield _estimates(summary["estimates"], settings["grid"])
    yield _wide(
        "How often each model is selected",
        summary["selection"] if any(len(each["models"]) > 1 for each in settings["grid"]) else [],
        {"criterion": "By"} | method,
        lambda row: (row["model"], _with_error(row, "share")),
    )
    yield _wide(
        "How often auto picks each censoring scheme",
        summary["schemes"],
        {},
        lambda row: (row["scheme"], _with_error(row, "share")),
    )
    yield from _diagnostics(summary, method)
    yield from _counts(summary)


def _causes(rows: Sequence[Row], method: Mapping[str, str]) -> TextTable:
    keys = {**_SETTING, **method, "model": "Model"}
    lines = [
        (*_labels(row, keys), _starred(row, "cause"), _with_error(row, "rate"), _with_error(row, "named"))
        for row in rows
    ]
    notes = (
        "* The model holds the true distribution of this cause's times.",
        "A cause is named as misfitted if both the model's test and the cause's own test reject.",
    )
    return TextTable(
        "The test of each cause", (*keys.values(), "Cause", "Rejected", "Named"), lines, len(keys) + 1, notes
    )


def _estimates(rows: Sequence[Row], grid: Sequence[Row]) -> TextTable:
    def cells(row: Row) -> Iterator[str]:
        yield from _labels(row, _SETTING)
        yield from (_starred(row, "model"), row["parameter"], f"{row['true']:.4g}")
        # Three digits of the RMSE, whatever the parameter's scale.
        digits = 2 - math.floor(math.log10(row["rmse"])) if row["rmse"] else 3
        form = f".{max(digits, 0)}f" if -4 < digits < 8 else ".2e"
        sd, se, length = (_value(row[key], form) for key in ("empirical_sd", "mean_se", "interval_length"))
        yield from (_with_error(row, "bias", form), sd, se, _with_error(row, "rmse", form))
        yield from (_with_error(row, "coverage"), length, f"{row['runs_apart']:,}" if row["runs_apart"] else "")

    measures = ("True", "Bias", "SD", "Mean SE", "RMSE", "Coverage", "Length", "Apart")
    heads = (*_SETTING.values(), "Model", "Parameter", *measures)
    notes = [
        "* The model holds the truth.",
        "SD is the empirical standard deviation. Coverage and mean length are those of a fit's 95% intervals.",
    ]
    settings = {_labels(each, _SETTING): each for each in grid}
    if any(is_coefficient(settings[_labels(row, _SETTING)], row["parameter"]) for row in rows):
        notes.append("With covariates, cure is the mean over the subjects.")
    if split := any(row["runs_apart"] for row in rows):
        notes.append("Runs that lie apart from the clump of estimates nearest the truth count only in the coverage.")
    table = TextTable("Estimates", heads, [tuple(cells(row)) for row in rows], len(_SETTING) + 2, tuple(notes))
    return table if split else table.without({len(heads) - 1})


def _value(value: float | None, form: str) -> str:
    return MISSING if value is None else format(value, form if value < 1e7 else ".2e")


def _diagnostics(summary: Row, method: Mapping[str, str]) -> Iterator[TextTable]:
    for title, tested in (("Means of the fits", False), ("Means of the tests", True)):
        yield _wide(
            title,
            [row for row in summary["means"] if (row["statistic"] is not None) == tested],
            {**(method if tested else {}), "model": "Null"},
            lambda row: (_QUANTITIES.get(row["quantity"], "on a boundary"), _with_error(row, "mean", ".4f")),
        )
    for title, quantity, best in (
        ("Correlation of the pointwise log-likelihoods with those of", "correlation", "best_correlation"),
        ("Share of subjects whose log-likelihood is above that of", "dominance", "best_share"),
    ):
        yield _wide(
            title,
            [row for row in summary["pointwise"] if row["quantity"] in (quantity, best)],
            {"model": "Model"},
            lambda row: (row["other"] or "the best other", _with_error(row, "mean")),
            columns=[row["model"] for row in summary["pointwise"]],
        )


def _counts(summary: Row) -> Iterator[TextTable]:
    def cells(row: Row) -> tuple[str, ...]:
        events, lost = _with_error(row, "events", ".1f"), f"{row['failed_replicates']:,} of {row['replicates']:,}"
        return *_labels(row, _SETTING), f"{row['runs']:,}", f"{row['failed']:,}", events, lost

    heads = (*_SETTING.values(), "Runs", "Failed", "Events", "Failed replicates")
    yield TextTable("Runs", heads, list(map(cells, summary["counts"])), len(_SETTING))
    keys = _SETTING | {"outcome": "Outcome", "model": "Model", "runs": "Runs", "reason": "Reason"}
    commonest = sorted(summary["failures"], key=lambda row: -row["runs"])[:_MOST_REASONS]
    rows = [_labels(row, keys) for row in commonest]
    yield TextTable("The commonest reasons for failures", tuple(keys.values()), rows, len(keys))


def _wide(
    title: str,
    rows: Sequence[Row],
    keys: Mapping[str, str],
    cell: Callable[[Row], tuple[str, str]],
    *notes: str,
    columns: Sequence[str] = (),
) -> TextTable:
    """A table with a row for each setting and value of `keys`.

    `cell` gives the column and the text for one of `rows`. The columns named in `columns` come first.
    """
    keys = {**_SETTING, **keys}
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    for row in rows:
        column, text = cell(row)
        lines.setdefault(_labels(row, keys), {})[column] = text
    columns = sorted(
        dict.fromkeys([*columns, *(column for line in lines.values() for column in line)]),
        key=lambda column: column in ("MJ", "the best other"),
    )
    return TextTable(
        title,
        (*keys.values(), *columns),
        [(*labels, *(line.get(column, MISSING) for column in columns)) for labels, line in lines.items()],
        len(keys),
        notes,
    )


def _labels(row: Row, keys: Mapping[str, str]) -> tuple[str, ...]:
    return tuple(MISSING if row.get(key) is None else str(row[key]) for key in keys)


def _starred(row: Row, key: str) -> str:
    return f"{row[key]}*" if row[f"{key}_is_true"] else row[key]


def _with_error(row: Row, key: str, form: str = ".3f") -> str:
    """A value with its standard error, which is under KEY_se or else under se."""
    value, error = row[key], row.get(f"{key}_se", row.get("se"))
    return MISSING if value is None else f"{value:{form}} ({MISSING if error is None else format(error, form)})"
