"""The tables and pictures with which the page of a regression opens."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

from attrs import evolve

from curekit._curves.projection import needed_columns, project
from curekit._curves.validation import default_times, require_scorable, risks_in
from curekit._errors import CurekitError
from curekit._report.figures.effects import draw_calibration, draw_effect, draw_forest, forest_height
from curekit._report.figures.group import GroupView
from curekit._report.html.pictures import Picture, picture
from curekit._report.wording import listed

_MOST_COVARIATES, _BINS = 12, 5


def regression_pictures(group: GroupView) -> list[Picture]:
    if not (models := group.record.regressions):
        return []
    names = listed(model.name for model in models)
    draw, size = partial(draw_forest, group=group, models=models), (4.8, forest_height(models))
    drawn = [picture(draw, f"The effects under {names}.", "A forest plot. The tables give its values.", size)]
    # The others need the models' plugins, which may not be installed. Some kinds of data have no calibration.
    with suppress(CurekitError):
        for each in _predicted(group, [model.name for model in models]):
            drawn.append(each)
    return drawn


def _predicted(group: GroupView, models: list[str]) -> Iterator[Picture]:
    label, model, sample = group.record.group, models[0], group.run.sample(group.record.group)
    own = evolve(group.run, fitted=[each for each in group.run.fitted if each.group == label])
    projection = project(own, models=models, times=default_times(sample)[-1:])
    [time], cure = projection.times, group.record.cure
    doubt = (
        " The data do not determine cure, so it holds only if the model does." if cure and not cure.determined else ""
    )
    for column in islice(needed_columns(each for each in projection.entries if each.model == model), _MOST_COVARIATES):
        yield picture(
            partial(draw_effect, projection=projection, group=label, model=model, column=column),
            f"The prognosis by {column} under {model}, with any other at its median or commonest level.{doubt}",
            f"The chance of cure and of survival against {column}.",
        )
    require_scorable(sample)
    risks = {name: risks_in(sample, projection.candidates[label, name], projection.times) for name in models}
    yield picture(
        partial(draw_calibration, group=group, risks=risks, time=time, bins=_BINS),
        "Calibration, in groups of like risk. These subjects were fitted, so it flatters: `curekit validate` does not.",
        "The Kaplan–Meier risk against the predicted one.",
    )
