"""The section of a run's page that checks its models by their residuals."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice

from curekit._curves.residuals import Residuals
from curekit._report.figures.diagnostics import (
    candidate_traces,
    draw_against_covariate,
    draw_cox_snell,
    draw_log_cumulative_hazard,
    draw_qq,
)
from curekit._report.figures.group import GroupView
from curekit._report.figures.traces import common_model
from curekit._report.html.pictures import MOST_PICTURES, MOST_TRACES, Picture, parallel_picture, picture
from curekit._report.wording import listed
from curekit._results.run import Run

Checked = Mapping[str | None, Mapping[str, Residuals]]
"""The residuals, by group and then by model."""


def diagnostic_pictures(run: Run, checked: Checked, replicates: int) -> list[Picture]:
    return list(islice(_pictures(run, checked, replicates), MOST_PICTURES))


def _pictures(run: Run, checked: Checked, replicates: int) -> Iterator[Picture]:
    log_hazard = partial(draw_log_cumulative_hazard, unit=run.summary.data.time_unit)
    model = common_model(run, [name for own in checked.values() for name in own])
    if model and 1 < len(checked) <= MOST_TRACES:
        yield parallel_picture(run, model)
    for group, models in checked.items():
        view = GroupView(run, run.summary.group(group))
        where = f" for {view.title}" if view.title else ""
        yield picture(
            partial(log_hazard, traces=candidate_traces(view, list(models))),
            f"The cumulative hazard{where}. The log scales show the early events, which the survival plot hides.",
            f"Cumulative hazard against time, on log scales: the estimate and the fits of {listed(models)}.",
        )
        yield picture(
            partial(draw_cox_snell, group=view, curves={name: own.cox_snell_curve() for name, own in models.items()}),
            f"Cox–Snell residuals{where}. A right model follows the diagonal, but for noise at the far end.",
            f"The cumulative hazard of the Cox–Snell residuals of {listed(models)}, against the residuals.",
        )
        for name, own in models.items():
            plot = own.qq(replicates)
            reading = (
                plot.note or f"Under it, each point lies in the envelope of {replicates} refits in 95% of samples."
            )
            yield picture(
                partial(draw_qq, plot=plot, colour=view.style(name)["color"]),
                f"Randomised quantile residuals of {name}{where}. {reading}",
                f"Normal QQ plot of the residuals of {name}.",
            )
        if (name := view.leading or "") in models and (covariates := models[name].fit.sample.covariates) is not None:
            for covariate in covariates:
                plot = models[name].against(covariate, replicates)
                yield picture(
                    partial(draw_against_covariate, plot=plot, covariate=covariate, colour=view.style(name)["color"]),
                    f"Residuals of {name} against {covariate}{where}. A bend shows a wrong curve, and a change of "
                    f"spread an effect on the shape. {plot.note}",
                    f"Quartiles of the residuals of {name} against {covariate}.",
                )
