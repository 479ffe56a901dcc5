"""The page of a simulation study."""

from collections.abc import Iterator, Mapping

import pandas as pd

from curekit._report.figures.rates import rate_range, wilson_interval
from curekit._report.html.methods import CITATION, study_methods
from curekit._report.html.rendering import render
from curekit._report.html.repeat import software, study_recipe
from curekit._report.study_text import study_tables
from curekit._report.wording import Document, count, percent
from curekit._results.document import read
from curekit._results.records import Versions


def study_page(summary: Document, tables: Mapping[str, pd.DataFrame]) -> str:
    """A whole HTML file. Its findings and plots use the bootstrap p-value; its tables have both."""
    from curekit._report.html.study_pictures import study_pictures

    rates = tables["rejections"]
    rates = rates[(rates["calibration"] == "FB") & rates["rate"].notna()]
    pictures, cut_short = study_pictures(rates, summary["settings"])
    versions = read(Versions, summary["versions"])
    return render(
        "study.html",
        title=": ".join(filter(None, ["Simulation study", summary["name"]])),
        summary=summary,
        findings=list(_findings(rates, summary["settings"])),
        pictures=pictures,
        cut_short=cut_short,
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
