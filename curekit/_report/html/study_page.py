"""The page of a study: its findings in words, its plots and its tables."""

from collections.abc import Iterator, Mapping
from functools import partial

import pandas as pd

from curekit._report.figures.settings import height_needed, panels, shared_label
from curekit._report.figures.study import MEASURES, draw_estimates, draw_rejections, wilson_interval
from curekit._report.html import pictures
from curekit._report.html.methods import CITATION, study_methods
from curekit._report.html.pictures import Picture, picture
from curekit._report.html.rendering import render
from curekit._report.html.repeat import software, study_recipe
from curekit._report.study_text import each_study, study_tables, title
from curekit._report.wording import Document, count, listed, percent
from curekit._results.document import read
from curekit._results.records import Versions

_MOST_ESTIMATE_PANELS = 12


def study_page(summary: Document, tables: Mapping[str, pd.DataFrame]) -> str:
    """A whole HTML file. Its findings and plots use the bootstrap p-value, and its tables have both."""
    settings = summary["settings"]
    rates = tables["rejections"].query("calibration == 'FB'").dropna(subset="rate")
    cure = tables["estimates"].query("parameter == 'cure'")
    true, most = rates["null_is_true"].astype(bool), pictures.MOST_PICTURES // 2
    kinds, of_cure = {"Size": panels(rates[true]), "Power": panels(rates[~true])}, panels(cure)
    return render(
        "study.html",
        title=title(summary, ": "),
        summary=summary,
        studies=[_about(name, own, rates, cure) for name, own in each_study(summary).items()],
        pictures={kind: [_rates_picture(kind, rows, settings) for rows in kinds[kind][:most]] for kind in kinds},
        estimate_pictures=[each for rows in of_cure[:_MOST_ESTIMATE_PANELS] for each in _cure_pictures(rows, settings)],
        cut_short=max(map(len, kinds.values())) > most or len(of_cure) > _MOST_ESTIMATE_PANELS,
        tables=list(study_tables(summary)),
        citation=CITATION,
    )


def _about(name: str, summary: Document, rates: pd.DataFrame, cure: pd.DataFrame) -> Document:
    """What the page says of one study, which has a `name` if it is among several."""
    versions = read(Versions, summary["versions"])
    rates, cure = (rows[rows["study"] == name] if name else rows for rows in (rates, cure))
    return {
        "name": name,
        "summary": summary,
        "findings": list(_findings(rates, summary["settings"])),
        "estimate_findings": list(_cure_findings(cure)),
        "methods": study_methods(summary, versions),
        "recipe": study_recipe(summary, versions),
        "facts": [("Seed", str(summary["seed"])), *software(versions)],
    }


def _findings(rates: pd.DataFrame, settings: Document) -> Iterator[tuple[str, list[str]]]:
    """For each statistic and scheme, its name and what was found."""
    level = percent(settings["alpha"])
    for (statistic, scheme), rows in rates.groupby(["statistic", "censoring"], sort=False):
        size, power = (rows[rows["null_is_true"] == true] for true in (True, False))
        sentences = []
        if len(size):
            above = int((wilson_interval(size, "rate")[0] > settings["alpha"]).sum())
            sentences += [
                f"At the {level} level, a true null was rejected in {_range(size['rate'])} of runs.",
                f"The size is above {level} by more than Monte Carlo error in {above or 'none'} of "
                f"{count(len(size), 'case')}.",
            ]
        if len(power):
            lead = "A" if sentences else f"At the {level} level, a"
            sentences.append(f"{lead} false null was rejected in {_range(power['rate'])} of runs.")
        yield f"With the {statistic} statistic and the {scheme} censoring scheme", sentences


def _cure_findings(cure: pd.DataFrame) -> Iterator[str]:
    """A sentence for the true models, and one for the others."""
    for true, lead in ((True, "Under a true model"), (False, "Under a wrong model")):
        if not (rows := cure[cure["model_is_true"] == true].dropna(subset="bias")).empty:
            bias, covered = _range(rows["bias"], ".3f").replace("-", "−"), rows["coverage"].dropna()
            coverage = f", and its 95% interval covered in {_range(covered)} of runs" if len(covered) else ""
            yield f"{lead}, the bias of the cure fraction was {bias}{coverage}."


def _range(values: pd.Series, form: str = ".1%") -> str:
    """The range of the values, such as "3.1% to 5.4%"."""
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))


def _rates_picture(kind: str, rows: pd.DataFrame, settings: Document) -> Picture:
    return picture(
        partial(draw_rejections, rows=rows, settings=settings),
        f"{kind}: {shared_label(rows)}.",
        f"{kind} of the tests of {listed(rows['test'].unique())}: {_range(rows['rate'])}. See the table.",
        (4.8, height_needed(rows)),
    )


def _cure_pictures(panel: pd.DataFrame, settings: Document) -> Iterator[Picture]:
    for measure in ("bias", "coverage"):
        if len(rows := panel.dropna(subset=measure)):
            yield picture(
                partial(draw_estimates, rows=rows, settings=settings, measure=measure),
                f"{MEASURES[measure]}: {shared_label(rows) or 'each setting'}.",
                f"{MEASURES[measure]} of the cure fraction under {listed(rows['model'].unique())}. See the table.",
                (4.8, height_needed(rows)),
            )
