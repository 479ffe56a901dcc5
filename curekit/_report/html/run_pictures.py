"""The pictures of a fit or a comparison, with their captions."""

from functools import partial

from attrs import frozen
from matplotlib.axes import Axes

from curekit._report import wording
from curekit._report.figures.bootstrap import draw_bootstrap
from curekit._report.figures.curves import draw_differences, draw_hazard, draw_numbers_at_risk, draw_survival
from curekit._report.figures.group import GroupView
from curekit._report.figures.style import Key
from curekit._report.html.pictures import MOST_PICTURES, Picture, picture
from curekit._results.records import (
    Comparison,
    TestedGroup,
)
from curekit._results.run import Run


@frozen
class GroupPictures:
    curves: list[Picture]
    bootstrap: list[Picture]


def run_pictures(run: Run) -> list[GroupPictures | None]:
    """For each group. Once there are many, the later groups get none."""
    drawn: list[GroupPictures | None] = []
    total = 0
    for record in run.summary.groups:
        if record.analysed and total < MOST_PICTURES:
            group = GroupView(run, record)
            drawn.append(pictures := GroupPictures(_curves(group), _bootstrap(group)))
            total += len(pictures.curves) + len(pictures.bootstrap)
        else:
            drawn.append(None)
    return drawn


def _curves(group: GroupView) -> list[Picture]:
    models = group.fitted
    fits = wording.listed(models)

    def survival(ax: Axes) -> Key:
        key = draw_survival(ax, group, models)
        draw_numbers_at_risk(ax, group)
        return key

    notes = " Each fitted curve is an average over the subjects." * group.has_covariates
    if origin := group.record.kaplan_meier_origin:
        notes += f" All are conditional on survival to the first entry, at {origin:.4g}."
    size = (4.8, 3.6)
    first = picture(
        survival,
        f"The Kaplan–Meier estimate with its pointwise 95% interval, and the fitted survival curves.{notes}",
        f"Survival against time: Kaplan–Meier and the fits of {fits}. The tables give its values.",
        size,
    )
    if not models:
        return [first]
    gaps = (f"{wording.fixed(group.record.model(name).km_max_difference, 3)} for {name}" for name in models)
    return [
        first,
        picture(
            partial(draw_differences, group=group, models=models),
            "Kaplan–Meier minus each fitted curve, at the event times. Above zero, a fit is too low.",
            f"Differences from Kaplan–Meier against time. The largest is {wording.listed(gaps)}.",
            size,
        ),
        picture(
            partial(draw_hazard, group=group, models=models),
            "The fitted hazards of all who are at risk, over the events per time at risk in each interval.",
            f"Hazard against time: observed rates and the fits of {fits}.",
            size,
        ),
    ]


def _bootstrap(group: GroupView) -> list[Picture]:
    summary, record = group.run.summary, group.record
    if not (isinstance(summary, Comparison) and isinstance(record, TestedGroup)):
        return []
    return [
        picture(
            partial(draw_bootstrap, group=group, model=model.name, statistic=statistic),
            f"Under {model.name}: {wording.p_equals(test.p_bootstrap, summary.settings.alpha)}, "
            f"{wording.decision(test.rejected)}.",
            f"Histogram of the {statistic} statistic in the replicates under {model.name}. "
            f"The observed value is {wording.fixed(test.j, 3)}.",
            (3.3, 2.3),
        )
        for statistic in sorted(summary.settings.statistic, key=lambda name: name != summary.deciding)
        for model in record.models
        if (test := model.statistics[statistic]).p_bootstrap is not None
    ]
