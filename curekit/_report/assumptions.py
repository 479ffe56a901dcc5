"""What a projection assumes, and what to know before relying on it, in words."""

from collections.abc import Iterator

import numpy as np

from curekit._curves.contrasts import SELECTED, own_selections
from curekit._curves.known_hazard import KnownHazard
from curekit._curves.projection import FAR, MOST_FORECAST, Projection, needed_columns, rejected
from curekit._curves.quantities import wanted
from curekit._report.wording import count, fixed, listed, number, percent

_LEAST_WEIGHT = 0.001
_HIGH_DISCOUNT = 0.15


def projection_notes(projection: Projection) -> list[str]:
    """With several scenarios, a note that does not hold for all of them is led by their names."""
    if scenarios := projection.scenarios:
        holders: dict[str, list[str]] = {}
        for name, each in scenarios.items():
            for note in projection_notes(each):
                holders.setdefault(note, []).append(f"'{name}'")
        ordered = sorted(holders.items(), key=lambda item: len(item[1]) < len(scenarios))
        return [note if len(names) == len(scenarios) else f"In {listed(names)}: {note}" for note, names in ordered]
    notes = [*_forecast_notes(projection), *_scenario_notes(projection), *_cure_notes(projection)]
    notes += [*_external_notes(projection), *_mortality_notes(projection)]
    if projection.discount is not None:
        notes.append(
            f"The discounted mean is the area under S(t)·(1 + {projection.discount:g})^−t, with t in years. Like the "
            f"restricted mean, it is given in {projection.unit}."
        )
    for group, weights in (projection.weights or {}).items():
        if weights:
            ranked = sorted(weights, key=lambda name: -weights[name])
            shares = [f"{name} {weights[name]:.1%}" for name in ranked if weights[name] >= _LEAST_WEIGHT]
            if slight := len(ranked) - len(shares):
                shares.append(f"{slight} more under 0.1%")
            notes.append(f"The average{_where(group)} has the Akaike weights {listed(shares)}.")
    if versus := projection.versus:
        notes.append(
            f"A contrast is another value of '{versus.column}' minus '{versus.label}'; a hazard ratio is over it."
        )
        if versus.levels is None and versus.label in (own := own_selections(projection)):
            models = listed(f"{model} for '{group}'" for group, model in own.items())
            notes.append(f"'{SELECTED}' contrasts each group's own model, so the family adds to it: {models}.")
        if projection.new is None and versus.levels is not None:
            notes.append("Each level is standardised: it is given to every subject, and their curves averaged.")
        elif projection.new is None and not projection.cohort and needed_columns(projection.entries):
            notes.append("Each group is averaged over its own subjects, so the contrast is not adjusted for them.")
    return notes


def _forecast_notes(projection: Projection) -> Iterator[str]:
    if projection.has_forecast:
        yield "The forecast rests on the data alone, and its interval allows for what the hazard might do after them."
    elif projection.new is not None and len(projection.new) > MOST_FORECAST:
        yield f"For more than {MOST_FORECAST:,} subjects the forecast is slow, and is given only if --models names it."
    if projection.candidates:
        yield "A candidate's values hold only if that model does, for ever."
    for group in projection.models if projection.has_forecast else ():
        if (first := projection.samples[group].seen.origin) > 0:
            yield f"The forecast{_where(group)} is for those who reach {first:.4g}, where its data begin."


def _scenario_notes(projection: Projection) -> Iterator[str]:
    if cohort := projection.cohort:
        weighted = ", by their weights" if np.ptp(cohort.shares) else ""
        in_each = " All of them stand in each group." if projection.run.summary.settings.by else ""
        yield f"The curves are averaged over the cohort's {count(cohort.shares.size, 'row')}{weighted}.{in_each}"
    if projection.cured_at is not None:
        yield f"Whoever survives to {projection.cured_at:g} is taken as cured: the model's hazard is 0 from then on."
    if projection.waning and (versus := projection.versus):
        start, end = projection.waning
        yield (
            f"The effect wanes: each other arm has its own hazard until {start:g}, and that of '{versus.label}' from "
            f"{end:g}. Between, the log hazard moves linearly."
        )
    fitted = projection.run.summary.settings.options.get("smr") or 1
    if projection.population and (smr := projection.population.smr, fitted) != (1, 1):
        in_fit = (
            f" In the fit they were multiplied by {fitted:g}." if projection.run.life_table and smr != fitted else ""
        )
        yield f"The life table's rates are multiplied by {smr:g}.{in_fit}"


def _cure_notes(projection: Projection) -> Iterator[str]:
    for group in projection.models:
        if (cure := projection.run.summary.group(group).cure) and not cure.determined:
            yield (
                f"The data do not determine the cure fraction{_where(group)}: they allow anything from 0 to "
                f"{fixed(cure.at_most, 3)}."
            )


def _external_notes(projection: Projection) -> Iterator[str]:
    for group, counts in projection.external.items():
        span = f"from {counts.start.min():g} to {counts.stop.max():g} {projection.unit or ''}".strip()
        if counts.is_shared:
            by = projection.run.summary.settings.by
            yield (
                f"The forecast takes the external counts, {span}, to hold for every group, which leaves little room "
                f"for the groups to differ then. If they describe only one, name it in a column '{by}' of their file."
            )
            return
        yield f"The forecast{_where(group)} takes the external counts, {span}, to be of people like its subjects."
    if projection.external and len(projection.external) < len(projection.models):
        yield "After its data end, a group without counts keeps about its last hazard ratio to the group with most."


def _mortality_notes(projection: Projection) -> Iterator[str]:
    population, versus, settings = projection.population, projection.versus, projection.run.summary.settings
    if population is None:
        if settings.net:
            yield (
                "The run was fitted with background mortality, so this is net survival: as if no other cause of death "
                f"acted. For survival from all causes, {_way_to_add(projection)}."
            )
        elif projection.mortality:
            yield "As --mortality none asks, no life table is used and no other cause acts. So the cured never die."
        return
    table = f", by the life table '{population.source}'" if population.source else ""
    by_sex = [column for column, _ in population.sexes if column in (settings.by, versus and versus.column)]
    who = described(population, with_sex=settings.by not in by_sex)
    if population.columns:
        own = listed(list(population.columns))
        first = "" if projection.new is None else f" The first is {who}."
        yield f"Each subject has the mortality of their own {own}{table}.{first}"
    else:
        yield f"The general population is {who}{table}."
    if by_sex:
        yield f"Where the values of '{by_sex[0]}' are compared, each has the rates of its own sex."
    if settings.net:
        yield "Survival is from all causes: the fitted net survival times the general population's."
    elif population.floor:
        yield "The hazard is the model's, or the general population's wherever that is higher."
    else:
        yield "The general population's hazard is added to the model's, whose event is taken to leave out other deaths."
    ends = f"age {population.table.last_age}" + (f" and the year {population.years[-1]}" if population.years else "")
    yield f"The table's rates are taken as known. It ends at {ends}, and its nearest rates are used outside it."


def _way_to_add(projection: Projection) -> str:
    if not projection.run.summary.settings.net:
        return "give --life-table and --age, with --mortality floor or add"
    if projection.run.life_table is None:
        return "give --life-table and --age"
    return "give --mortality add, or --age and the rest that the life table needs"


def described(population: KnownHazard, *, with_sex: bool = True) -> str:
    """The population's first person in words, such as "female, aged 60 in 2020"."""
    sex = population.table.sexes[int(population.sex[0])] if with_sex else ""
    sex = "of both sexes" if sex == "total" else sex
    year = f" in {population.year[0]:.6g}" if population.years else ""
    return ", ".join(filter(None, [sex, f"aged {population.age[0]:g}{year}"]))


def with_rejections(projection: Projection) -> list[str]:
    """Its warnings, after one for each group in which a model that is predicted from was rejected."""
    warnings = []
    for group, models in projection.models.items():
        if names := [f"'{name}'" for name in rejected(projection.run, group) if name in models]:
            warnings.append(f"The comparison rejected {listed(names)}{_where(group)}, as not fitting the data.")
    return [*warnings, *projection.warnings]


def projection_warnings(projection: Projection) -> list[str]:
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
    horizon = projection.times[np.isfinite(projection.times)].max(initial=0)
    far = FAR * min(sample.seen.last for sample in projection.samples.values())
    if projection.mortality is None and horizon > far and any(each.is_mean for each in wanted(projection)):
        way_out = "" if projection.run.summary.settings.causes else f"To let them die, {_way_to_add(projection)}. "
        warnings.append(
            f"In these curves the cured never die, so no mean is given beyond {number(far)}, which is twice the "
            f"follow-up. {way_out}To project with no other cause of death, give --mortality none."
        )
    return warnings


def _where(group: str | None) -> str:
    return "" if group is None else f" in group '{group}'"
