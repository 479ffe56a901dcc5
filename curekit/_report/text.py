"""A run as text for the terminal."""

import math
from collections.abc import Iterator

from curekit._report import tables, wording
from curekit._report.answer import answer
from curekit._report.layout import Block, Bullet, Heading
from curekit._results.records import Comparison, GroupResult, Summary, TestedGroup

# More Vuong tests than these would bury the rest. The JSON and the report have them all.
_MOST_PAIRS = 6


def warning_blocks(warnings: list[str]) -> list[Block]:
    return ["", Heading("Warnings"), *map(Bullet, warnings)] if warnings else []


def run_blocks(summary: Summary) -> Iterator[Block]:
    """Every group's answer, and then the detail."""
    for group in summary.groups:
        headline, *lines = answer(summary, group)
        if group.group is not None:
            yield Heading(wording.group_heading(summary, group), major=True)
        yield Heading(headline)
        yield from (*lines, "")
        if group.advice:
            yield "What to try next:"
            yield from map(Bullet, group.advice)
            yield ""
    yield wording.data_account(summary)
    if isinstance(summary, Comparison):
        yield wording.bootstrap_account(summary)
    for group in summary.groups:
        if group.analysed:
            yield from ("", Heading(wording.group_heading(summary, group), major=True))
            if isinstance(summary, Comparison) and isinstance(group, TestedGroup):
                yield wording.censoring_account(summary, group)
            for table in filter(None, _tables(summary, group)):
                yield from ("", table)


def run_tables(summary: Summary) -> Iterator[tuple[str | None, tables.Table]]:
    """Every table, with the name of its group."""
    for group in summary.groups:
        heading = None if group.group is None else f"{summary.settings.by} = {group.group}"
        yield from ((heading, table) for table in _tables(summary, group, math.inf) if group.analysed)


def _tables(summary: Summary, group: GroupResult, most_pairs: float = _MOST_PAIRS) -> list[tables.Table]:
    vuong = tables.vuong(group)
    return [
        *tables.j_tests(summary, group),
        tables.fits(group),
        tables.estimates(group),
        tables.coefficients(group),
        tables.kaplan_meier(group),
        tables.likelihood_ratios(group),
        *([vuong] if len(vuong.rows) <= most_pairs else []),
    ]
