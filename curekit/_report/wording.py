"""A run's numbers and conclusions as plain text, shared by the terminal and the HTML report. Nothing is escaped."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from curekit._data.kinds import words
from curekit._results.records import Comparison, GroupResult, Summary, TestedGroup

Document = Mapping[str, Any]
"""A study's summary, or a part of it."""

MISSING = "–"
_MOST_VALUES = 8


def number(value: float | None, digits: int = 4) -> str:
    """The value to `digits` significant figures, with an exponent only if it is very small or very large."""
    if value is None:
        return MISSING
    if value == 0 or math.isinf(value):
        return f"{value:z.0f}"
    scientific = f"{value:.{digits - 1}e}"
    exponent = int(scientific.partition("e")[2] or 0)
    return f"{value:.{max(digits - 1 - exponent, 0)}f}" if -4 <= exponent < 7 else scientific


def fixed(value: float | None, decimals: int = 2) -> str:
    if value is None:
        return MISSING
    return f"{value:z.{decimals}f}" if abs(value) < 1e9 else number(value)


def p_value(value: float | None, alpha: float | None = None) -> str:
    """A p-value to three decimals, or to as many more as it takes to show on which side of `alpha` it lies."""
    if value is None:
        return MISSING
    if value < 0.001 and (alpha is None or alpha >= 0.001):
        return "<0.001"
    for decimals in range(3, 10):
        rounded = round(value, decimals)
        if alpha is None or (rounded > 0 and (rounded <= alpha) == (value <= alpha)):
            return f"{value:.{decimals}f}"
    return number(value, 2)


def p_equals(value: float | None, alpha: float | None = None) -> str:
    """A p-value for use in a sentence, such as "p = 0.012" or "p < 0.001"."""
    text = p_value(value, alpha)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def interval(lower: float | None, upper: float | None, digits: int = 4) -> str:
    if lower is None and upper is None:
        return MISSING
    return f"{number(lower, digits)} to {number(upper, digits)}"


def fixed_interval(lower: float | None, upper: float | None) -> str:
    """The limits of a probability, to three decimals."""
    return MISSING if lower is None else f"{fixed(lower, 3)} to {fixed(upper, 3)}"


def with_limits(estimate: float | None, lower: float | None, upper: float | None, decimals: int = 3) -> str:
    """An estimate and any interval, such as "0.31 (0.25 to 0.37)". NaN is missing too."""
    if estimate is None or math.isnan(estimate):
        return MISSING
    limits = "" if lower is None or math.isnan(lower) else f" ({fixed(lower, decimals)} to {fixed(upper, decimals)})"
    return fixed(estimate, decimals) + limits


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def listed(names: Iterable[str], last_word: str = "and") -> str:
    *others, last = [*names] or ["none"]
    return f"{', '.join(others)} {last_word} {last}" if others else last


def decision(rejected: bool | None) -> str:
    return {True: "rejected", False: "not rejected", None: "not tested"}[rejected]


def group_heading(summary: Summary, group: GroupResult) -> str:
    """A group's label and size, such as "arm = A: 246 subjects, 94 events"."""
    counts = f"{count(group.n, 'subject')}, {count(group.events, 'event')}"
    return counts if group.group is None else f"{summary.settings.by} = {group.group}: {counts}"


def data_account(summary: Summary) -> str:
    """Where the data came from, and what became of each row."""
    data = summary.data
    source = f" from {data.source}" if data.source else ""
    text = f"Read {count(data.rows_read, 'row')}{source}"
    if data.left_out:
        reasons = "; ".join(f"{rows:,} {reason}" for reason, rows in data.left_out.items())
        text += f", used {data.rows_used:,} and left out {sum(data.left_out.values()):,} ({reasons})."
    else:
        text += " and left none out."
    if status := data.status:
        taken = {"event": status.event, "censored": status.censored, "missing": status.missing}
        kinds = [f"{kind}: {_tally(counts)}" for kind, counts in taken.items() if counts]
        text += f" Status in '{status.column}' was read as {'; '.join(kinds)}."
    if data.time_unit:
        text += f" Times are in {data.time_unit}."
    return " ".join([text, *(each.account for each in words(summary.settings.options))])


def _tally(counts: Mapping[str, int]) -> str:
    ordered = sorted(counts, key=lambda value: (-counts[value], value))
    shown = [f"{repr(value) if value else 'empty'} ({counts[value]:,})" for value in ordered[:_MOST_VALUES]]
    if rest := ordered[_MOST_VALUES:]:
        shown.append(f"{len(rest):,} more ({sum(map(counts.__getitem__, rest)):,})")
    return ", ".join(shown)


def bootstrap_account(summary: Comparison) -> str:
    replicates = count(summary.settings.replicates, "replicate")
    return f"Bootstrap: {replicates} under each candidate, seed {summary.seed}."


def censoring_account(summary: Comparison, group: TestedGroup) -> str:
    """The scheme by which the replicates were censored, and why."""
    scheme, p = group.censoring, group.censoring_p_value
    if group.censoring_by_covariates:
        why = "with each subject's own risk of it, since follow-up depends on the covariates"
    elif summary.settings.censoring != "auto":
        why = "as asked"
    elif p is None and scheme == "conditional":
        why = "as visits require"
    elif p is None:
        why = "since nobody is censored"
    else:
        finding = "are compatible with" if scheme == "exponential" else "depart from"
        why = f"since the observed censoring times {finding} an exponential law ({p_equals(p, 0.05)})"
    return f"The replicates are censored by the {scheme} scheme, {why}."


def median_survival(group: GroupResult) -> str:
    median = group.median_survival
    if median.estimate is None:
        return "Median survival is not reached."
    if visits := group.median_between:
        return f"Median survival lies between {number(visits[0])} and {number(visits[1])}."
    if median.lower is None:
        return f"Median survival is {number(median.estimate)}."
    upper = "not reached" if median.upper is None else number(median.upper)
    ends = f"{number(median.lower)} to {upper}"
    return f"Median survival is {number(median.estimate)} (95% interval {ends})."


def maller_zhou(group: GroupResult) -> str:
    test = group.follow_up
    if test.p_value is None:
        return f"There is no Maller–Zhou test. {test.note}"
    return f"The Maller–Zhou test, which rests on the last event alone, has {p_equals(test.p_value)}."


def own_warnings(summary: Summary, group: GroupResult) -> list[str]:
    """The group's warnings, without those about the data as a whole."""
    return [text for text in group.warnings if text not in summary.warnings]


def all_warnings(summary: Summary) -> list[str]:
    """Every warning once, led by the group's label where it concerns one of several groups."""
    texts = list(summary.warnings)
    for group in summary.groups:
        lead = "" if group.group is None else f"Group '{group.group}': "
        lead += "In the fit of all the data: " if summary.kind == "backtest" else ""
        texts += [lead + text for text in own_warnings(summary, group)]
    return texts
