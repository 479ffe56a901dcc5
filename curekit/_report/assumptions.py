"""What a projection assumes, and what to know before relying on it, in words."""

from collections.abc import Iterator

import numpy as np

from curekit._fit.observed import BOUNDARY
from curekit._predict.contrasts import Versus
from curekit._predict.general_population import GeneralPopulation
from curekit._predict.outlook import log_cure, log_event_later, log_survival
from curekit._predict.projection import Projection, follow_up, rejected
from curekit._report.wording import listed, number, percent

_FAR = 2.0  # a horizon this many times the follow-up is far past it
_SOME_CURED = 0.001
_LEAST_WEIGHT = 0.001
_HIGH_DISCOUNT = 0.15
# The share of those left at the end of follow-up who are not cured. Above it, differences were seen to undercover.
_STILL_AT_RISK = 0.15


def projection_notes(projection: Projection, versus: Versus | None = None) -> list[str]:
    notes = list(_mortality_notes(projection))
    if projection.discount is not None:
        notes.append(
            f"The discounted mean is the area under S(t)·(1 + {projection.discount:g})^−t, with t in years. Like the "
            f"restricted mean, it is given in {projection.unit}."
        )
    for group, weights in (projection.weights or {}).items():
        if weights:
            ranked = sorted(weights, key=lambda name: -weights[name])
            shares = [f"{name} {weights[name]:.1%}" for name in ranked if weights[name] >= _LEAST_WEIGHT]
            shares += [f"{len(ranked) - len(shares)} more under 0.1%"] * (len(shares) < len(ranked))
            notes.append(f"The average{_where(group)} has the Akaike weights {listed(shares)}.")
    if versus:
        notes.append(
            f"A contrast is another value of '{versus.column}' minus '{versus.label}'; a hazard ratio is over it."
        )
        if projection.new is None and versus.levels is not None:
            notes.append("Each level is standardised: it is given to every fitted subject, and their curves averaged.")
        elif projection.new is None and any(fit.model.regressions for fit in projection.fits.values()):
            notes.append("Each group is averaged over its own subjects, so the contrast is not adjusted for them.")
    return notes


def _mortality_notes(projection: Projection) -> Iterator[str]:
    population = projection.population
    if population is None:
        if projection.run.summary.settings.net:
            yield (
                "The run was fitted with background mortality, so this is net survival: as if no other cause of death "
                "acted. For survival from all causes, give --age and the rest that the life table needs."
            )
        return
    table = f", by the life table '{population.source}'" * bool(population.source)
    yield f"The general population is {described(population)}{table}. Its rates are taken as known."
    if projection.run.summary.settings.net:
        yield "Survival is from all causes: the fitted net survival times the general population's."
    elif population.floor:
        yield "The hazard is the model's, or the general population's wherever that is higher."
    else:
        yield (
            "The general population's hazard is added to the model's. If the event includes deaths from other causes, "
            "the model holds those of the follow-up already, and they count twice. --mortality floor avoids that."
        )
    if len(years := population.years) > 1:
        yield f"After {years[-1]}, the life table's last year, that year's rates are used."
    if projection.new is not None:
        yield "Every new subject has that population's mortality, whatever their covariates."


def described(population: GeneralPopulation) -> str:
    """Such as "female, aged 60 in 2020"."""
    sex = population.table.sexes[population.sex]
    year = f" in {population.year:.6g}" if population.years and population.year else ""
    return f"{sex}{', ' * bool(sex)}aged {population.age:g}{year}"


def rejections(projection: Projection) -> list[str]:
    """A warning for each group in which a model that is predicted from was rejected."""
    warnings = []
    for group, models in projection.models.items():
        if names := [f"'{name}'" for name in rejected(projection.run, group) if name in models]:
            warnings.append(f"The comparison rejected {listed(names)}{_where(group)}. Such predictions may mislead.")
    return warnings


@np.errstate(all="ignore")
def projection_warnings(projection: Projection, *, contrasted: bool = False) -> list[str]:
    horizon, last = projection.times.max(initial=0), follow_up(projection.run)
    if not (projection.population or projection.discount or contrasted):
        # Without these an infinite time asks for the model's limit, which nobody takes for a forecast.
        horizon = projection.times[np.isfinite(projection.times)].max(initial=0)
    warnings = [
        f"There is no average{_where(group)}, since the comparison rejected each of these candidates there."
        for group, weights in (projection.weights or {}).items()
        if not weights
    ]
    if (projection.discount or 0) > _HIGH_DISCOUNT:
        assert projection.discount
        warnings.append(
            f"--discount {projection.discount:g} is {percent(projection.discount)} a year. For "
            f"{projection.discount:g}%, give {projection.discount / 100:g}."
        )
    if projection.population:
        warnings += _outside_the_table(projection.population, horizon)
    elif horizon > _FAR * last and _some_cured(projection):
        way_out = "--age" if projection.run.summary.settings.net else "--life-table and --age"
        way_out = "" if projection.run.summary.settings.causes else f" Add background mortality with {way_out}."
        warnings.append(
            f"The data end at {number(last)} and these predictions run to {horizon:g}. The cured never die in these "
            f"models, so survival and the means are too high that far out.{way_out}"
        )
    if contrasted:
        warnings += _poor_coverage(projection, horizon)
    return warnings


def _some_cured(projection: Projection) -> bool:
    cohorts = (fit.average() for fit in projection.fits.values())
    return any(cohort.value(log_cure, np.ones((1, 1))).item() > np.log(_SOME_CURED) for cohort in cohorts)


def _outside_the_table(population: GeneralPopulation, horizon: float) -> Iterator[str]:
    years, year = population.years, population.year
    if len(years) > 1 and year and not years.start <= year < years.stop:
        yield (
            f"--year {year:.6g} is outside the life table, which has {years[0]} to {years[-1]}. The rates of the "
            "nearest year are used."
        )
    if horizon > population.last_age_ends * (1 + 1e-9):
        left = np.exp(population.background.log_survival(np.array([population.last_age_ends]))[0])
        yield (
            f"The life table ends at age {population.table.last_age}, which {100 * left:.2g}% of the general "
            "population outlive within this horizon. They keep the rate of that age."
        )


def _poor_coverage(projection: Projection, horizon: float) -> Iterator[str]:
    for group in projection.models:
        doubtful = []
        for (own, model), fit in projection.fits.items():
            if own == group:
                cohort, end = fit.average(), fit.sample.curve.time[None, -1:]
                uncured = np.exp(cohort.value(log_event_later, end) - cohort.value(log_survival, end)).item()
                on_boundary = projection.run.summary.group(group).model(model).status == BOUNDARY
                if horizon > end.item() and (on_boundary or (cohort.has_cure and uncured > _STILL_AT_RISK)):
                    doubtful.append(f"'{model}'")
        if doubtful:
            yield (
                f"Under {listed(doubtful)}{_where(group)}, follow-up ends before the plateau or the fit is on a "
                "boundary. There, intervals for differences beyond the data can hold the truth less often than "
                "they claim. Report several models, and do not rest a decision on one interval."
            )


def _where(group: str | None) -> str:
    return "" if group is None else f" in group '{group}'"
