"""The pictures in the page of a run, with their captions."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial

import matplotlib.style
from attrs import frozen
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from curekit._report import wording
from curekit._report.figures.backtest import draw_backtest
from curekit._report.figures.bootstrap import draw_bootstrap
from curekit._report.figures.causes import draw_incidence, draw_outcomes
from curekit._report.figures.curves import (
    draw_differences,
    draw_hazard,
    draw_net_survival,
    draw_numbers_at_risk,
    draw_survival,
)
from curekit._report.figures.diagnostics import draw_log_cumulative_hazard
from curekit._report.figures.group import GroupView
from curekit._report.figures.style import Key, add_legend
from curekit._report.figures.text import shortened
from curekit._report.figures.traces import Panel, common_model, draw_panel, group_traces, stored_panels
from curekit._report.wording import listed
from curekit._results.records import Comparison, TestedGroup
from curekit._results.run import Run

# The browser draws the text, so it finds a font for any script. The salt fixes the SVG's identifiers.
_LOOK = {
    "svg.fonttype": "none",
    "svg.hashsalt": "curekit",
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Helvetica", "Arial"],
}
_LEGEND_ROW, _PIXELS_PER_INCH = 0.19, 96

MOST_PICTURES = 60
"""A page starts no further set of plots once it has this many, so that it stays quick and small."""
MOST_TRACES = 8
"""With more groups or levels than this, one plot of them all cannot be read."""


@frozen
class Picture:
    address: str
    width: int
    height: int
    caption: str
    description: str
    """The alternative text, for a reader who cannot see the picture."""


def picture(
    draw: Callable[[Axes], Key | None], caption: str, description: str, size: tuple[float, float] = (4.8, 3.3)
) -> Picture:
    """`size` is in inches and leaves out the legend. It is small, so that the text can be read on a phone."""
    with matplotlib.style.context(["default", _LOOK]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure(size, layout="constrained")
        if key := draw(figure.add_subplot()):
            columns = _columns(key, size[0])
            figure.set_figheight(size[1] + _LEGEND_ROW * -(-len(key) // columns))
            add_legend(figure, key, loc="outside lower center", ncols=columns)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    # What comes before the element names a DTD on the network.
    element = svg.getvalue()[svg.getvalue().index(b"<svg") :]
    width, height = (round(inches * _PIXELS_PER_INCH) for inches in figure.get_size_inches())
    address = f"data:image/svg+xml;base64,{base64.b64encode(element).decode()}"
    return Picture(address, width, height, caption, description)


def _columns(key: Key, inches: float) -> int:
    """How many columns of the legend fit in this width, even if its letters are wide."""
    longest = max(len(shortened(label)) for _, label in key)
    return int(min(max(inches // (0.6 + 0.065 * longest), 1), len(key)))


@frozen
class GroupPictures:
    curves: list[Picture]
    bootstrap: list[Picture]


def run_pictures(run: Run, opening: Callable[[GroupView], list[Picture]]) -> list[GroupPictures | None]:
    """The pictures of each group, after those of `opening`. Once the page has many, the later groups get none."""
    drawn: list[GroupPictures | None] = []
    total = 0
    for record in run.summary.groups:
        if record.analysed and total < MOST_PICTURES:
            group = GroupView(run, record)
            drawn.append(
                pictures := GroupPictures([*opening(group), *_causes(group), *_curves(group)], _bootstrap(group))
            )
            total += len(pictures.curves) + len(pictures.bootstrap)
        else:
            drawn.append(None)
    return drawn


def backtest_pictures(run: Run) -> list[Picture]:
    drawn: list[Picture] = []
    for group in (GroupView(run, record) for record in run.summary.groups):
        for cut, rows in group.table("backtest").groupby("cut") if len(drawn) < MOST_PICTURES else ():
            draw = partial(draw_backtest, group=group, cuts=[cut], models=list(rows["model"].unique()))
            caption = f"The projections from the cut at {cut:g}" + (f" for {group.title}." if group.title else ".")
            drawn.append(picture(draw, caption, "Each model's projected survival, over the curve that was seen later."))
    return drawn


def panel_picture(panel: Panel, caption: str) -> Picture:
    description = (
        f"{panel.quantity.replace('_', ' ').capitalize()} against time: {listed(t.label for t in panel.traces)}."
    )
    return picture(partial(draw_panel, panel=panel), caption, description, (4.8, 3.6))


def group_comparison(run: Run, drawn: list[GroupPictures | None]) -> list[Picture]:
    """Pictures that each show all the groups, over the time that was observed."""
    model, total = common_model(run), sum(len(each.curves) + len(each.bootstrap) for each in drawn if each)
    if model is None or len(drawn) > MOST_TRACES or total >= MOST_PICTURES:
        return []
    captions = (
        f"Each group's survival under {model}.",
        f"Each group's hazard under {model}.",
        "The ratio of those hazards. It is level only if they are proportional.",
    )
    pictures = list(map(panel_picture, stored_panels(run, model), captions))
    return [parallel_picture(run, model), *pictures] if run.summary.joint else pictures


def parallel_picture(run: Run, model: str) -> Picture:
    return picture(
        partial(draw_log_cumulative_hazard, traces=group_traces(run, model), unit=run.summary.data.time_unit),
        f"Each group's cumulative hazard, with {model}. The curves are parallel if the hazards are proportional.",
        "Each group's cumulative hazard against time, on log scales.",
        (4.8, 3.6),
    )


def _causes(group: GroupView) -> list[Picture]:
    causes, models, size = [each.cause for each in group.record.causes or ()], group.fitted, (4.8, 3.6)
    drawn = [
        picture(
            partial(draw_incidence, group=group, models=models, cause=cause),
            f"The cumulative incidence of cause {cause}: by Aalen–Johansen with its 95% interval, and as fitted.",
            f"Incidence of cause {cause} against time: Aalen–Johansen and the fits of {listed(models)}.",
            size,
        )
        for cause in causes
    ]
    if not (causes and group.leading and len(group.table("incidence_curves", model=group.leading))):
        return drawn
    caption = f"Where the subjects are at each time under {group.leading}. The steps are Aalen–Johansen's."
    description = f"The incidences of {listed(causes)} stacked against time, below those with no event."
    return [*drawn, picture(partial(draw_outcomes, group=group, model=group.leading), caption, description, size)]


def _curves(group: GroupView) -> list[Picture]:
    models = group.fitted
    fits = listed(models)

    def survival(ax: Axes) -> Key:
        key = draw_survival(ax, group, models)
        draw_numbers_at_risk(ax, group)
        return key

    size, name = (4.8, 3.6), group.record.estimator
    limits = " with its pointwise 95% interval" if group.table("kaplan_meier")["lower"].notna().any() else ""
    notes = ""
    if any(model.terms for model in group.run.summary.settings.models):
        notes += " Each fitted curve is an average over the subjects."
    if origin := group.record.kaplan_meier_origin:
        notes += f" All are conditional on survival to {origin:.4g}, before which few or none had entered."
    if has_life_table := len(group.table("net_survival")) > 0:
        notes += " The fits include the general population's mortality."
    elif group.run.summary.settings.net:
        notes += " The fits are of net survival, so they lie above the estimate, which counts deaths from all causes."
    drawn = [
        picture(
            survival,
            f"The {name} estimate{limits}, and the fitted survival curves.{notes}",
            f"Survival against time: {name} and the fits of {fits}. The tables give its values.",
            size,
        )
    ]
    if not models:
        return drawn
    if has_life_table:
        caption = "Net survival, as if no other cause of death acted."
        description = f"Net survival against time: the fits of {fits}."
        drawn.append(picture(partial(draw_net_survival, group=group, models=models), caption, description, size))
    if len(group.table("differences")):
        largest = (
            group.table("differences").groupby("model", sort=False)["difference"].agg(lambda each: each.abs().max())
        )
        gaps = (f"{wording.fixed(gap, 3)} for {model}" for model, gap in largest.items())
        caption = f"{name} minus each fitted curve, at the event times. Above zero, a fit is too low."
        description = f"Differences from {name} against time. The largest is {listed(gaps)}."
        drawn.append(picture(partial(draw_differences, group=group, models=models), caption, description, size))
    caption = "The fitted hazards of all who are at risk, over the events per time at risk in each interval."
    description = f"Hazard against time: observed rates and the fits of {fits}."
    return [*drawn, picture(partial(draw_hazard, group=group, models=models), caption, description, size)]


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
