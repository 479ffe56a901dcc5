"""The page of a fit or a comparison."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from curekit._report import effects, tables
from curekit._report.backtest import backtest_answer, backtest_tables
from curekit._report.html.methods import CITATION, run_methods
from curekit._report.html.pictures import GroupPictures, Picture, backtest_pictures, group_comparison, run_pictures
from curekit._report.html.regression import regression_pictures
from curekit._report.html.rendering import render
from curekit._report.html.repeat import run_recipe, software
from curekit._report.overview import overview
from curekit._results.records import Backtest, GroupResult, Summary
from curekit._results.run import Run

if TYPE_CHECKING:
    from curekit._report.html.projected import Projected

_TITLES = {"fit": "Fitted cure models", "compare": "Comparison of cure models", "backtest": "Back-test of cure models"}
# With more groups than this, the table of them all opens the page alone.
_MOST_VERDICTS = 4


def run_page(run: Run, projected: "Projected | None" = None, diagnostics: Sequence[Picture] = ()) -> str:
    """A whole HTML file."""
    summary, drawn = run.summary, run_pictures(run, regression_pictures)
    seed = [] if summary.seed is None else [("Seed", str(summary.seed))]
    return render(
        "run.html",
        title=_TITLES[summary.kind],
        summary=summary,
        backtest=_backtest(run, summary) if isinstance(summary, Backtest) else None,
        overview=overview(summary),
        many=len(summary.groups) > _MOST_VERDICTS,
        sections=[_section(summary, *pair) for pair in zip(summary.groups, drawn, strict=True)],
        joint=tables.joint_or_separate(summary),
        together=group_comparison(run, drawn),
        projected=projected,
        diagnostics=diagnostics,
        methods=[*run_methods(summary), *([projected.methods] if projected else [])],
        citation=CITATION,
        recipe=run_recipe(summary),
        facts=[*seed, ("Hash of the values used", summary.data.hash), *software(summary.versions)],
    )


def _backtest(run: Run, summary: Backtest) -> dict[str, Any]:
    return {"lines": backtest_answer(summary), "tables": backtest_tables(summary), "pictures": backtest_pictures(run)}


def _section(summary: Summary, group: GroupResult, pictures: GroupPictures | None) -> dict[str, Any]:
    """What the template shows of one group."""
    fits = [
        tables.fits,
        tables.estimates,
        tables.coefficients,
        effects.term_tests,
        tables.likelihood_ratios,
        tables.vuong,
    ]
    shown = [make(group) for make in fits if group.analysed] + [tables.kaplan_meier(group), tables.net_survival(group)]
    opening, tests = [effects.effects(group, model) for model in group.regressions], tables.j_tests(summary, group)
    return {"group": group, "effects": opening, "tests": tests, "tables": shown, "pictures": pictures}
