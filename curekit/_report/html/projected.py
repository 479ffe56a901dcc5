"""The section of a run's page that projects its models."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

from attrs import frozen

from curekit._curves.contrasts import contrasts
from curekit._curves.levels import covariate_levels
from curekit._curves.predictions import predictions
from curekit._curves.projection import Projection, needed_columns
from curekit._report.assumptions import projection_notes, with_rejections
from curekit._report.figures.projections import (
    candidates_panel,
    draw_scenarios,
    groups_panel,
    levels_panel,
    ratio_panel,
    shown_model,
)
from curekit._report.figures.traces import Panel
from curekit._report.html.methods import FORECAST_METHOD, LIMITS_METHOD
from curekit._report.html.pictures import MOST_PICTURES, MOST_TRACES, Picture, panel_picture, picture
from curekit._report.predictions import main_quantities, models_by_quantity, scenario_table
from curekit._report.tables import TextTable
from curekit._report.wording import percent


@frozen
class Projected:
    title: str
    notes: Sequence[str]
    warnings: Sequence[str]
    pictures: list[Picture]
    tables: list[TextTable]
    methods: str


def projected_section(projection: Projection) -> Projected:
    """Plots up to the horizon, which is the projection's last time, and tables of the values at it."""
    at_horizon = projection.at_horizon()
    tables = [models_by_quantity("At the horizon", at_horizon, None, main_quantities(predictions(at_horizon)))]
    if versus := projection.versus:
        differences = main_quantities(contrasts(at_horizon))
        tables.insert(0, models_by_quantity("Contrasts at the horizon", at_horizon, versus, differences))
    pictures = [panel_picture(*each) for each in islice(_panels(projection), MOST_PICTURES)]
    if projection.scenarios:
        model, first = shown_model(projection), next(iter(projection.scenarios))
        caption = f"Each scenario's life years under {model}. The other plots are of the scenario '{first}'."
        draw = partial(draw_scenarios, projection=at_horizon, model=model)
        pictures.insert(0, picture(draw, caption, "Life years in each scenario. The first table gives the values."))
        tables.insert(0, scenario_table(at_horizon))
    title = f"Projection to {projection.times[-1]:.10g} {projection.unit or ''}".strip()
    methods = f"{FORECAST_METHOD} {LIMITS_METHOD}" if projection.has_forecast else LIMITS_METHOD
    return Projected(title, projection_notes(projection), with_rejections(projection), pictures, tables, methods)


def _panels(projection: Projection) -> Iterator[tuple[Panel, str]]:
    by, model = projection.run.summary.settings.by, shown_model(projection)

    def where(group: str | None) -> str:
        return "" if group is None else f" for {by} = {group}"

    if 1 < len(projection.models) <= MOST_TRACES:
        for quantity in ("survival", "hazard"):
            yield groups_panel(projection, model, quantity), f"Each group's {quantity} under {model}."
    if projection.versus:
        caption = f"The hazard ratio under {model}, with its pointwise {percent(projection.level)} interval."
        yield ratio_panel(projection, model), caption
    for group in projection.models:
        for quantity in ("survival", "hazard"):
            yield candidates_panel(projection, group, quantity), f"Every model's {quantity}{where(group)}."
    for column in needed_columns(projection.entries):
        levels = covariate_levels(projection, column)
        for group in (group for group, models in projection.models.items() if model in models):
            if 1 < len(levels) <= MOST_TRACES and not projection.cohort:
                for quantity in ("survival", "hazard"):
                    caption = (
                        f"The {quantity} of each level of {column}{where(group)} under {model}, for its own subjects."
                    )
                    yield levels_panel(projection, group, model, column, levels, quantity), caption
