"""The page of a fit or a comparison."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from attrs import frozen

from curekit._report import tables, wording
from curekit._report.answer import cure_with_interval, set_test
from curekit._report.html.methods import CITATION, run_methods
from curekit._report.html.rendering import render
from curekit._report.html.repeat import run_recipe, software
from curekit._report.tables import Table
from curekit._results.records import (
    Comparison,
    GroupResult,
    Summary,
    TestedGroup,
)
from curekit._results.run import Run

if TYPE_CHECKING:
    from curekit._report.html.run_pictures import GroupPictures

_TITLES = {"fit": "Fitted cure models", "compare": "Comparison of cure models"}
# With more groups than this, the verdicts open the page as one table.
_MOST_VERDICTS = 4


@frozen
class Section:
    """What is shown of one group."""

    group: GroupResult
    tests: list[Table]
    fits: list[Table]
    data: list[Table]
    pictures: "GroupPictures | None" = None


def run_page(run: Run) -> str:
    """A whole HTML file."""
    from curekit._report.html.run_pictures import run_pictures

    summary = run.summary
    drawn = run_pictures(run)
    return render(
        "run.html",
        title=_TITLES[summary.kind],
        summary=summary,
        overview=_overview(summary) if len(summary.groups) > _MOST_VERDICTS else None,
        sections=[_section(summary, *pair) for pair in zip(summary.groups, drawn, strict=True)],
        methods=run_methods(summary),
        citation=CITATION,
        recipe=run_recipe(summary),
        facts=list(_facts(summary)),
    )


def run_fragment(run: Run) -> str:
    """For a notebook: no plots, and no styles that would reach the rest of its page."""
    sections = [_section(run.summary, group) for group in run.summary.groups]
    return render("fragment.html", summary=run.summary, sections=sections)


def _section(summary: Summary, group: GroupResult, pictures: "GroupPictures | None" = None) -> Section:
    if not group.analysed:
        return Section(group, [], [], [tables.kaplan_meier(group)])
    fits = [tables.fits, tables.estimates, tables.coefficients, tables.likelihood_ratios, tables.vuong]
    return Section(
        group,
        tables.j_tests(summary, group),
        [make(group) for make in fits],
        [tables.kaplan_meier(group)],
        pictures,
    )


def _overview(summary: Summary) -> Table:
    by = str(summary.settings.by)
    rows = [
        (str(group.group), *_finding(summary, group), f"{group.n:,}", f"{group.events:,}") for group in summary.groups
    ]
    after = ("Plateau", "Cure (95% interval)", "Subjects", "Events")
    if not isinstance(summary, Comparison):
        note = "AIC ranks the models, and does not test whether any is adequate."
        return Table("Each group", (by, "Lowest AIC", *after), rows, 3, (note,))
    note = (
        f"By the {set_test(summary.deciding)}, at the "
        f"{wording.percent(summary.settings.alpha)} level. The p-values are not adjusted for the number of groups."
    )
    return Table("The verdict in each group", (by, "Candidate set", "Selected", "p", *after), rows, 3, (note,))


def _finding(summary: Summary, group: GroupResult) -> tuple[str, ...]:
    cells: tuple[str, ...]
    if not (isinstance(summary, Comparison) and isinstance(group, TestedGroup)):
        model = group.lowest("aic")
        cells = (model.name if model else "nothing was fitted",)
    else:
        verdict = group.verdict
        chosen = verdict.selected if verdict.rejected is False else None
        model = group.model(chosen) if chosen else None
        cells = (
            wording.decision(verdict.rejected) if group.analysed else "not analysed",
            chosen or wording.MISSING,
            wording.p_value(verdict.p_value, summary.settings.alpha),
        )
    return (
        *cells,
        group.follow_up.finding or wording.MISSING,
        cure_with_interval(model) if model else wording.MISSING,
    )


def _facts(summary: Summary) -> Iterator[tuple[str, str]]:
    if summary.seed is not None:
        yield "Seed", str(summary.seed)
    yield "Hash of the values used", summary.data.hash
    yield from software(summary.versions)
