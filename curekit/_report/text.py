"""A run as text for the terminal."""

import math
from collections.abc import Iterator

from curekit._report import effects, tables, wording
from curekit._report.answer import answer
from curekit._report.backtest import backtest_answer, backtest_tables
from curekit._report.layout import Block, Bullet, Heading
from curekit._report.overview import overview
from curekit._results.records import Backtest, Comparison, GroupResult, Summary

# More Vuong tests than these would bury the rest. The JSON and the report have them all.
_MOST_PAIRS = 6


def warning_blocks(warnings: list[str]) -> list[Block]:
    return ["", Heading("Warnings"), *map(Bullet, warnings)] if warnings else []


def run_blocks(summary: Summary, *, full: bool, way_to_rest: str) -> Iterator[Block]:
    """Each group's answer with its table, and the account of the data.

    With `full`, every other table follows. Without it, the last line says that `way_to_rest` gives them.
    """
    if isinstance(summary, Backtest):
        headline, *lines = backtest_answer(summary)
        yield Heading(headline)
        yield from (*lines, "")
        for table in backtest_tables(summary):
            yield from (table, "")
        if not full:
            yield from (wording.data_account(summary), f"For the fits of all the data, use {way_to_rest}.")
            return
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
        if group.analysed:
            for table in filter(None, _main_tables(summary, group)):
                yield from (table, "")
        if group.group is None:
            yield f"The sample: {wording.group_heading(summary, group)}."
    if groups := overview(summary):
        yield from (groups, "")
    if summary.joint:
        yield from (tables.joint_or_separate(summary), "")
    yield wording.data_account(summary)
    if isinstance(summary, Comparison):
        yield wording.bootstrap_account(summary)
        yield from _censoring(summary)
    if not full:
        yield f"For all the estimates and tests, and the observed curve, use {way_to_rest}."
    for group in summary.groups:
        if full and group.analysed:
            yield from ("", Heading(f"In full: {wording.group_heading(summary, group)}", major=True))
            for table in filter(None, _tables(summary, group)):
                yield from ("", table)


def _main_tables(summary: Summary, group: GroupResult) -> Iterator[tables.TextTable]:
    """The candidates, if there is a choice. A single model is wanted for its estimates, and a regression for its
    effects."""
    fitted = [model for model in group.models if model.is_fitted]
    if len(group.models) > 1 or not fitted:
        yield tables.candidates(summary, group)
    yield from (effects.effects(group, model) for model in group.regressions)
    if len(fitted) == 1:
        yield tables.model_estimates(group, fitted[0])
    yield from filter(None, [tables.net_survival(group)])


def _censoring(summary: Comparison) -> list[str]:
    """How the replicates were censored. It is said once if it is the same in every group."""
    accounts = {group.group: wording.censoring_account(summary, group) for group in summary.groups if group.analysed}
    if len(distinct := set(accounts.values())) == 1:
        return list(distinct)
    return [f"{summary.settings.by} = {label}: {text}" for label, text in accounts.items()]


def run_tables(summary: Summary) -> Iterator[tuple[str | None, tables.TextTable]]:
    """Every table, with the name of its group."""
    if isinstance(summary, Backtest):
        yield from ((None, table) for table in backtest_tables(summary))
    for group in summary.groups:
        heading = None if group.group is None else f"{summary.settings.by} = {group.group}"
        if group.analysed:
            yield from ((heading, effects.effects(group, model)) for model in group.regressions)
            yield from ((heading, table) for table in _tables(summary, group, math.inf))
    if summary.joint:
        yield None, tables.joint_or_separate(summary)


def _tables(summary: Summary, group: GroupResult, most_pairs: float = _MOST_PAIRS) -> list[tables.TextTable]:
    vuong = tables.vuong(group)
    return [
        *tables.j_tests(summary, group),
        tables.fits(group),
        tables.estimates(group),
        tables.coefficients(group),
        effects.term_tests(group),
        tables.kaplan_meier(group),
        tables.net_survival(group),
        tables.likelihood_ratios(group),
        *([vuong] if len(vuong.rows) <= most_pairs else []),
    ]
