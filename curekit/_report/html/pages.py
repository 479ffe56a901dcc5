"""The page of a fit or a comparison."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from curekit._report import tables, wording
from curekit._report.answer import cure_in_brief, set_test
from curekit._report.backtest import backtest_answer, backtest_tables
from curekit._report.html.methods import CITATION, run_methods
from curekit._report.html.pictures import GroupPictures, Picture, backtest_pictures, group_comparison, run_pictures
from curekit._report.html.rendering import render
from curekit._report.html.repeat import run_recipe, software
from curekit._report.tables import TextTable
from curekit._report.wording import percent
from curekit._results.records import Backtest, Comparison, GroupResult, Summary, TestedGroup
from curekit._results.run import Run

if TYPE_CHECKING:
    from curekit._report.html.projected import Projected

_TITLES = {"fit": "Fitted cure models", "compare": "Comparison of cure models", "backtest": "Back-test of cure models"}
# With more groups than this, the verdicts open the page as one table.
_MOST_VERDICTS = 4


def run_page(run: Run, projected: "Projected | None" = None, diagnostics: Sequence[Picture] = ()) -> str:
    """A whole HTML file."""
    summary, drawn = run.summary, run_pictures(run)
    seed = [] if summary.seed is None else [("Seed", str(summary.seed))]
    return render(
        "run.html",
        title=_TITLES[summary.kind],
        summary=summary,
        backtest=_backtest(run, summary) if isinstance(summary, Backtest) else None,
        overview=_overview(summary) if len(summary.groups) > _MOST_VERDICTS else None,
        sections=[_section(summary, *pair) for pair in zip(summary.groups, drawn, strict=True)],
        joint=tables.joint_or_separate(summary),
        together=group_comparison(run, drawn),
        projected=projected,
        diagnostics=diagnostics,
        methods=run_methods(summary),
        citation=CITATION,
        recipe=run_recipe(summary),
        facts=[*seed, ("Hash of the values used", summary.data.hash), *software(summary.versions)],
    )


def _backtest(run: Run, summary: Backtest) -> dict[str, Any]:
    return {"lines": backtest_answer(summary), "tables": backtest_tables(summary), "pictures": backtest_pictures(run)}


def _section(summary: Summary, group: GroupResult, pictures: GroupPictures | None) -> dict[str, Any]:
    """What the template shows of one group."""
    fits = [tables.fits, tables.estimates, tables.coefficients, tables.likelihood_ratios, tables.vuong]
    shown = [make(group) for make in fits if group.analysed] + [tables.kaplan_meier(group), tables.net_survival(group)]
    return {"group": group, "tests": tables.j_tests(summary, group), "tables": shown, "pictures": pictures}


def _overview(summary: Summary) -> TextTable:
    by = str(summary.settings.by)
    rows = [
        (str(group.group), *_finding(summary, group), f"{group.n:,}", f"{group.events:,}") for group in summary.groups
    ]
    after = ("Plateau", "Cure (95% interval)", "Subjects", "Events")
    if not isinstance(summary, Comparison):
        note = "AIC ranks the models, and does not test whether any is adequate."
        return TextTable("Each group", (by, "Lowest AIC", *after), rows, 3, (note,))
    note = (
        f"By the {set_test(summary.deciding)}, at the "
        f"{percent(summary.settings.alpha)} level. The p-values are not adjusted for the number of groups."
    )
    return TextTable("The verdict in each group", (by, "Candidate set", "Selected", "p", *after), rows, 3, (note,))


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
        cure_in_brief(group, group.cure) if model and group.cure else wording.MISSING,
    )
