"""The pages of a fit, a comparison and a study. Every value in them is escaped."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import pandas as pd
from attrs import frozen
from jinja2 import Environment, PackageLoader, StrictUndefined

from curekit._report import tables, wording
from curekit._report.answer import answer, cure_in_brief, set_test
from curekit._report.characters import printable
from curekit._report.figures.rates import rate_range, wilson_interval
from curekit._report.html.methods import CITATION, run_methods, study_methods
from curekit._report.html.repeat import run_recipe, software, study_recipe
from curekit._report.layout import Block
from curekit._report.study_text import study_tables
from curekit._report.tables import Table
from curekit._report.wording import Document, count, percent
from curekit._results.document import read
from curekit._results.records import Comparison, GroupResult, Summary, TestedGroup, Versions
from curekit._results.run import Run

if TYPE_CHECKING:
    from curekit._report.html.pictures import GroupPictures, Picture
    from curekit._report.html.projected import Projected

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


def run_page(run: Run, projected: "Projected | None" = None, diagnostics: Sequence["Picture"] = ()) -> str:
    """A whole HTML file."""
    from curekit._report.html.pictures import group_comparison, run_pictures

    summary = run.summary
    drawn = run_pictures(run)
    return render(
        "run.html",
        title=_TITLES[summary.kind],
        summary=summary,
        overview=_overview(summary) if len(summary.groups) > _MOST_VERDICTS else None,
        sections=[_section(summary, *pair) for pair in zip(summary.groups, drawn, strict=True)],
        together=group_comparison(run, drawn),
        projected=projected,
        diagnostics=diagnostics,
        methods=run_methods(summary),
        citation=CITATION,
        recipe=run_recipe(summary),
        facts=list(_facts(summary)),
    )


def fragment(blocks: Iterable[Block]) -> str:
    """The text of a result for a notebook. It has no styles, which would reach the rest of the notebook's page."""
    return render("fragment.html", blocks=[(type(block).__name__, block) for block in blocks if block])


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
        cure_in_brief(group, group.cure) if model and group.cure else wording.MISSING,
    )


def _facts(summary: Summary) -> Iterator[tuple[str, str]]:
    if summary.seed is not None:
        yield "Seed", str(summary.seed)
    yield "Hash of the values used", summary.data.hash
    yield from software(summary.versions)


def study_page(summary: Document, tables: Mapping[str, pd.DataFrame]) -> str:
    """A whole HTML file. Its findings and plots use the bootstrap p-value; its tables have both."""
    from curekit._report.html.pictures import study_pictures
    from curekit._report.html.study_estimates import estimate_findings, estimate_pictures

    rates = tables["rejections"]
    rates = rates[(rates["calibration"] == "FB") & rates["rate"].notna()]
    pictures, cut_short = study_pictures(rates, summary["settings"])
    estimated, more = estimate_pictures(tables["estimates"], summary["settings"])
    versions = read(Versions, summary["versions"])
    return render(
        "study.html",
        title=": ".join(filter(None, ["Simulation study", summary["name"]])),
        summary=summary,
        findings=list(_findings(rates, summary["settings"])),
        pictures=pictures,
        estimate_findings=estimate_findings(tables["estimates"]),
        estimate_pictures=estimated,
        cut_short=cut_short or more,
        tables=list(study_tables(summary)),
        methods=study_methods(summary, versions),
        citation=CITATION,
        recipe=study_recipe(summary, versions),
        facts=[("Seed", str(summary["seed"])), *software(versions)],
    )


def study_fragment(summary: Document) -> str:
    """For a notebook: the tables alone."""
    return render("study_fragment.html", summary=summary, tables=list(study_tables(summary)))


def _findings(rates: pd.DataFrame, settings: Document) -> Iterator[tuple[str, list[str]]]:
    """For each statistic and scheme, its name and what was found."""
    level = percent(settings["alpha"])
    for (statistic, scheme), rows in rates.groupby(["statistic", "censoring"], sort=False):
        size, power = (rows[rows["null_is_true"] == true] for true in (True, False))
        sentences = []
        if len(size):
            above = int((wilson_interval(size)[0] > settings["alpha"]).sum())
            sentences += [
                f"At the {level} level, a true null was rejected in {rate_range(size)} of runs.",
                f"The size is above {level} by more than Monte Carlo error in {above or 'none'} of "
                f"{count(len(size), 'case')}.",
            ]
        if len(power):
            lead = "A" if sentences else f"At the {level} level, a"
            sentences.append(f"{lead} false null was rejected in {rate_range(power)} of runs.")
        yield f"With the {statistic} statistic and the {scheme} censoring scheme", sentences


def render(template: str, **values: Any) -> str:
    page = _environment().get_template(template).render(values)
    # A label may hold a control character, which HTML forbids, or a mark that reverses the rest of its line.
    return "\n".join(map(printable, page.split("\n")))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"wording": wording, "answer": answer}
    return environment
