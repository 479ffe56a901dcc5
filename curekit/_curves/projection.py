"""What is asked of a run, checked: the models, the times, and what is assumed beyond the data."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, field, frozen

from curekit._contract.arrays import Array, Flags
from curekit._curves.assumed import Assumed
from curekit._curves.average import akaike_weights
from curekit._curves.background import with_background
from curekit._curves.empirical import round_times
from curekit._curves.fitted_model import FittedModel
from curekit._curves.forecast import Forecast, forecasts
from curekit._curves.known_hazard import KnownHazard
from curekit._curves.options import (
    AVERAGE,
    FORECAST,
    Families,
    choose_family,
    choose_models,
    choose_structure,
    listed_times,
    numbers,
    time_unit,
)
from curekit._curves.people import People
from curekit._curves.stored_fit import restore
from curekit._curves.survival_curve import SurvivalCurve
from curekit._data.design import formula_columns
from curekit._data.external import ExternalCounts
from curekit._data.risk_sets import LEVEL
from curekit._data.sample import Sample
from curekit._data.transforms import level_label
from curekit._errors import CurekitError, InputError
from curekit._fit.mean_cure import MeanCure
from curekit._fit.observed import BOUNDARY, Fit
from curekit._fit.profile import cure_limits
from curekit._model.breslow import COX
from curekit._options import prediction
from curekit._results.records import Comparison, StoredFit, StoredFormula
from curekit._results.run import Run

_QUARTILES = (0.25, 0.5, 0.75)
FAR = 2.0  # a time is far beyond the data after this many times the follow-up
_VERY_OLD = 85  # a life table that reaches this age may carry its last rate on
MOST_FORECAST = 1000  # new subjects, beyond which the forecast is given only if it is named

Predicting = FittedModel | Forecast


@frozen
class Versus:
    """The group or level against which the others are contrasted."""

    column: str
    label: str
    levels: Mapping[str, Any] | None = None
    """A covariate's values by their labels. None for the groups of --by."""


@frozen(eq=False)
class GroupCurve:
    """One model's curve for one group, with what else its intervals need."""

    curve: SurvivalCurve
    known: Flags
    """False for a new subject whom the model cannot predict for. Another's values stand in that row."""
    follow_up: float
    is_conditional: bool
    """Whether its cure fraction rests on the model alone, as the data do not determine it."""
    cure_limits: tuple[float, float] | None = None
    """The cure fraction's profile-likelihood limits, if every row has the cure fraction that they are for."""
    members: Sequence["GroupCurve"] = ()
    """An average's models."""
    is_forecast: bool = False
    origin: float = 0.0
    """The time to which all whom it describes have survived. Only a forecast under delayed entry starts late."""
    bands: dict[Any, Any] = field(factory=dict)
    """The quantities that were computed from the curve and will be needed again."""


@frozen(eq=False, slots=False)
class Projection:
    run: Run
    fits: Mapping[tuple[str | None, str], Predicting]
    """The forecasts and the fits by group and model, in the order of the tables."""
    weights: Mapping[str | None, Mapping[str, float]] | None
    """The models' weights in each group's average, if that is asked for. A group without one has none."""
    times: Array
    probabilities: Array
    level: float
    unit: str | None
    discount: float | None
    mortality: str | None
    """How other causes of death count: "add", "floor" or "none". None if nobody has said."""
    population: KnownHazard | None
    new: pd.DataFrame | None
    external: Mapping[str | None, ExternalCounts] = field(factory=dict)
    """The counts of --external, for the groups that have any."""
    cohort: People | None = None
    """The people to average over, if they are not the fitted subjects. Their mortality is `population`."""
    cured_at: float | None = None
    waning: tuple[float, float] | None = None
    versus: Versus | None = None
    quantities: Sequence[str] | None = None
    scenarios: Mapping[str, "Projection"] = field(factory=dict)
    """The named scenarios, if there are any. The other fields are then those of the first."""
    _people: dict[Any, People] = field(factory=dict, init=False)
    _group_curves: dict[Any, GroupCurve] = field(factory=dict, init=False)

    @property
    def z(self) -> float:
        return NormalDist().inv_cdf(0.5 + self.level / 2)

    @cached_property
    def models(self) -> dict[str | None, list[str]]:
        """Each group's models, followed by its average if it has one."""
        models: dict[str | None, list[str]] = {}
        for group, model in self.fits:
            models.setdefault(group, []).append(model)
        for group, weights in (self.weights or {}).items():
            if weights:
                models[group].append(AVERAGE)
        return models

    @property
    def candidates(self) -> dict[tuple[str | None, str], FittedModel]:
        return {key: fit for key, fit in self.fits.items() if not isinstance(fit, Forecast)}

    @property
    def has_forecast(self) -> bool:
        return len(self.candidates) < len(self.fits)

    @property
    def entries(self) -> Sequence[StoredFit]:
        """The stored fits whose formulas are used. The forecast follows those of all."""
        if self.has_forecast:
            return self.run.fitted
        stored = {(each.group, each.model): each for each in self.run.fitted}
        return [stored[key] for key in self.fits]

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the new subjects that the predictions depend on."""
        return tuple(
            dict.fromkeys([*needed_columns(self.entries), *(self.population.columns if self.population else ())])
        )

    @property
    def reach(self) -> Array:
        """The time up to which the life table holds, for each of its people."""
        if self.population and self.population.table.last_age < _VERY_OLD:
            ends = self.population.last_age_ends * (1 + 1e-9)
            return ends.min(keepdims=True) if self.new is None else ends
        return np.array([np.inf])

    def follow_up(self, group: str | None) -> float:
        return self.fits[group, self.models[group][0]].sample.seen.last

    def population_of(self, group: str | None, levels: Mapping[str, Any] | None = None) -> KnownHazard | None:
        population = self.population
        if population and population.age.size > 1 and self.new is None and self.cohort is None:
            population = population.of_rows(self.run.of_group("data", group).index.to_numpy())
        return population and population.of_level({self.run.summary.settings.by: group, **(levels or {})})

    def people_of(self, group: str | None, levels: Mapping[str, Any]) -> People:
        """The cohort, or else the group's subjects, all with these levels of some covariates."""
        fit, population = self.fits[group, self.models[group][0]], self.population_of(group, levels)
        if self.cohort:
            return People(self.cohort.covariates.assign(**levels), self.cohort.shares, population)
        weights = fit.sample.seen.weights
        return People(fit.covariates.reindex(range(weights.size)).assign(**levels), weights / weights.sum(), population)

    def at_horizon(self) -> "Projection":
        """The same for the last of its times alone."""
        if self.times.size == 1:
            return self
        scenarios = {name: each.at_horizon() for name, each in self.scenarios.items()}
        return evolve(self, times=np.sort(self.times)[-1:], scenarios=scenarios)

    def members(self, group: str | None, model: str) -> Mapping[str, float]:
        """The candidates that a model is made of, with their weights."""
        return self.weights[group] if self.weights and model == AVERAGE else {model: 1.0}

    def curve(
        self, group: str | None, model: str, fixed: Mapping[str, Any], kept: Flags | None = None
    ) -> SurvivalCurve:
        """The curves of the new subjects, or else the average of the cohort or of the `kept` fitted subjects."""
        assumed, population = Assumed(self, group, model, fixed), self.population_of(group, fixed)
        if (new := self.new) is not None:
            known = self._known(group, model, fixed)
            return assumed.curve(lambda fit, changes: _subjects(group, fit, new.assign(**changes), known), population)
        # A floor and waning act on each subject, and not on their mean. But the forecast is of the group as a whole.
        differ = needed_columns(self.run.fitted) and not isinstance(self.fits.get((group, model)), Forecast)
        acts_on_each = differ and (assumed.reference or (population and population.floor))
        if self.cohort or acts_on_each or (population and population.age.size > 1):
            if kept is not None and not self.cohort:
                return assumed.averaged_over(self.people_of(group, fixed).take(kept).distinct())
            if (key := (group, *fixed.items())) not in self._people:
                self._people[key] = self.people_of(group, fixed).distinct()
            return assumed.averaged_over(self._people[key])

        def average(fit: Predicting, changes: Mapping[str, Any]) -> SurvivalCurve:
            return fit.average(
                slice(None) if kept is None else kept, fit.covariates.assign(**changes) if changes else None
            )

        return assumed.curve(average, population)

    def _known(self, group: str | None, model: str, fixed: Mapping[str, Any]) -> Flags:
        """The new subjects whose levels every fit has that the curve is made from."""
        if self.new is None:
            return np.ones(1, dtype=bool)
        sides = filter(None, [(group, fixed), Assumed(self, group, model, fixed).reference])
        fits = ((self.fits[side, name], changes) for side, changes in sides for name in self.members(side, model))
        return np.all([_has_known_levels(self.run, fit, self.new.assign(**changes)) for fit, changes in fits], axis=0)

    def group_curve(self, group: str | None, model: str, fixed: Mapping[str, Any] | None = None) -> GroupCurve:
        """Predict for the new subjects, or else for the fitted ones' average. `fixed` replaces some covariates."""
        key = group, model, *(fixed or {}).items()
        if key not in self._group_curves:
            self._group_curves[key] = self._group_curve(group, model, fixed or {})
        return self._group_curves[key]

    def discounted(self, curve: SurvivalCurve) -> SurvivalCurve:
        assert self.unit and self.discount is not None
        return with_background(KnownHazard.of_discount(self.discount, self.unit), curve)

    def _group_curve(self, group: str | None, model: str, fixed: Mapping[str, Any]) -> GroupCurve:
        reference, names = Assumed(self, group, model, fixed).reference, list(self.members(group, model))
        members = [] if reference or names == [model] else [self.group_curve(group, name, fixed) for name in names]
        if len(members) == 1:
            return members[0]
        cures = (self.run.summary.group(each).cure for each in {group, reference[0] if reference else group})
        is_assumed = self.cured_at is not None and self.cured_at <= self.follow_up(group)
        is_conditional = any(cure and not cure.determined for cure in cures) and not is_assumed
        fit, limits = self.fits.get((group, model)), None
        if isinstance(fit, FittedModel) and not reference and self.cured_at is None:
            # The run's interval is for the fitted subjects' mean cure, which others share only if all have the same.
            is_the_mean = self.new is None and self.cohort is None and not fixed
            limits = self._profile_limits(fit) if is_the_mean or not _cure_varies(fit) else None
        return GroupCurve(
            self.curve(group, model, fixed),
            self._known(group, model, fixed),
            self.follow_up(group),
            is_conditional and not isinstance(fit, Forecast),
            limits,
            members,
            isinstance(fit, Forecast),
            fit.sample.seen.origin if isinstance(fit, Forecast) else 0.0,
        )

    def _profile_limits(self, fit: FittedModel) -> tuple[float, float] | None:
        """The cure fraction's limits, if the run holds such an interval. At another level they are found anew."""
        if self.level == LEVEL or not fit.cure_limits:
            return fit.cure_limits
        again = fit.refitted()
        if not isinstance(again, Fit):
            return None
        return cure_limits(MeanCure(again, fit.sample, fit.sample.seen.weights), self.level)


@np.errstate(all="ignore")
def project(
    run: Run,
    *,
    times: Any = None,
    quantiles: Any = None,
    new: pd.DataFrame | None = None,
    models: str | Iterable[str] | None = None,
    level: float | None = None,
    families: Families = None,
    discount: float | None = None,
    average: bool | None = None,
    unit: str | None = None,
    mortality: str | None = None,
    population: KnownHazard | None = None,
    external: Mapping[str | None, ExternalCounts] | None = None,
) -> Projection:
    """Check what is asked, and restore the fits. `families` gives instances of plugins that are not installed."""
    level, discount = prediction.LEVEL.settle(level), prediction.DISCOUNT.settle(discount)
    entries, with_forecast = choose_models(run.fitted, models)
    if models is None and not external and new is not None and len(new) > MOST_FORECAST:
        with_forecast = False
    unit = time_unit(run, unit, None if discount is None else "--discount")
    times = listed_times(round_times(follow_up(run)) if times is None else times)
    expected = "probabilities between 0 and 1, such as 0.5 for the median"
    shares = numbers(_QUARTILES if quantiles is None else quantiles, "--quantiles", expected, lambda p: 0 < p < 1)
    if new is not None:
        _require_subjects(run, new, population)
    samples = {each: run.sample(each) for each in _groups(run.fitted if with_forecast else entries)}
    weights = _weights(run, entries, samples.values()) if prediction.AVERAGE.settle(average) else None
    formulas = {group: list(_parts(each for each in run.fitted if each.group == group)) for group in samples}
    leading = forecasts(samples, formulas, external or {}) if with_forecast else {}
    fits: dict[tuple[str | None, str], Predicting] = {}
    for group, sample in samples.items():
        fits |= {(group, FORECAST): leading[group]} if leading else {}
        fits |= {(group, each.model): _restored(run, each, sample, families) for each in entries if each.group == group}
    mortality = mortality or ("add" if population else None)
    projection = Projection(
        run, fits, weights, times, shares, level, unit, discount, mortality, population, new, external or {}
    )
    _require_mortality(projection)
    return projection


def _require_mortality(projection: Projection) -> None:
    """Refuse a horizon for which the deaths from other causes are not known."""
    horizon, last, population = projection.times.max(initial=0), follow_up(projection.run), projection.population
    if projection.discount is not None and projection.mortality is None and horizon > FAR * last:
        raise InputError(
            f"The data end at {last:.4g}, and the cured never die in these models. A discounted mean to {horizon:g} "
            "therefore needs --mortality: floor or add with --life-table and --age, or none to allow no other cause "
            "of death."
        )
    if population and horizon > projection.reach.min():
        raise InputError(
            f"The life table ends at age {population.table.last_age}, which someone aged {population.age.max():g} "
            f"passes at the time {projection.reach.min():.4g}. Give a table of older ages too, or end the times there."
        )


def follow_up(run: Run) -> float:
    """The last time at which anyone was seen."""
    return float(run.tables["kaplan_meier"]["time"].max())


def needed_columns(entries: Iterable[StoredFit]) -> tuple[str, ...]:
    """The covariates that these fits use."""
    return tuple(dict.fromkeys(name for part in _parts(entries) for name in formula_columns(part.formula)))


def rejected(run: Run, group: str | None) -> list[str]:
    """The candidates that the verdict rejects."""
    summary = run.summary
    if not isinstance(summary, Comparison):
        return []
    [verdict] = (each.verdict for each in summary.groups if each.group == group)
    return verdict.candidates(summary.settings.alpha, rejected=True)


def _cure_varies(fit: FittedModel) -> bool:
    """Whether the subjects differ in cure, as covariates on the latency make them if the family levels off."""
    return fit.model.cure_varies or bool(np.ptp(np.exp(fit.model.population(fit.point).log_cure())) > 0)


def _weights(run: Run, entries: Sequence[StoredFit], samples: Iterable[Sample]) -> dict[str | None, dict[str, float]]:
    if any(sample.seen.weight is not None for sample in samples):
        raise InputError(
            "--average weighs the models by AIC, which is only a rough guide with sampling weights. Leave it out, "
            "and report several models."
        )
    if all(each.record.family == COX for each in entries):
        raise InputError(f"--average needs models that have an AIC, unlike the forecast and {COX}. Name some.")
    if any(stored.model == AVERAGE for stored in entries):
        raise InputError(f"--average adds a model called '{AVERAGE}', as a candidate is. Give that another label.")
    aic: dict[str | None, dict[str, float]] = {stored.group: {} for stored in entries}
    for stored in entries:
        value = run.summary.group(stored.group).model(stored.model).aic
        if value is not None and stored.model not in rejected(run, stored.group):
            aic[stored.group][stored.model] = value
    if not any(aic.values()):
        raise InputError(
            "--average has nothing to average, since the comparison rejected every one of these candidates. Compare "
            "more flexible ones, or use `curekit fit`, after which all are averaged."
        )
    weights = {group: akaike_weights(own) if own else {} for group, own in aic.items()}
    return {group: {model: weight for model, weight in own.items() if weight > 0} for group, own in weights.items()}


def _groups(entries: Iterable[StoredFit]) -> list[str | None]:
    return list(dict.fromkeys(stored.group for stored in entries))


def _parts(entries: Iterable[StoredFit]) -> Iterable[StoredFormula]:
    return (part for stored in entries for part in stored.record.formulas)


def _require_subjects(run: Run, new: Any, population: KnownHazard | None) -> None:
    if not isinstance(new, pd.DataFrame):
        raise InputError(f"`new` must be a DataFrame with a row for each subject, not a {type(new).__name__}.")
    if not (needed_columns(run.fitted) or (population and population.columns)):
        raise InputError("No model of this run has covariates, so all subjects are alike. Leave out --new.")
    if not len(new):
        raise InputError("The new data have no rows. Give a row for each subject.")


def _restored(run: Run, stored: StoredFit, sample: Sample, families: Families) -> FittedModel:
    label = stored.model
    try:
        family = choose_family(label, stored.record.family, families, run)
        structure = choose_structure(label, stored.record, families, run)
        fit = restore(label, stored.record, family, structure, sample)
        result = run.summary.group(stored.group).model(label)
        cure = result.cure_interval if result.has_profile_interval else None
        limits = (cure.lower or 0.0, cure.upper or 0.0) if cure else None
        return evolve(fit, on_boundary=result.status == BOUNDARY, cure_limits=limits, group=stored.group)
    except CurekitError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"The stored fit of '{label}' is damaged ({type(error).__name__}: {error}). Fit it again."
        ) from error


def _has_known_levels(run: Run, fit: Predicting, new: pd.DataFrame) -> Flags:
    """False for a subject with a level that only other groups had. One that none had is an error later."""
    known = np.ones(len(new), dtype=bool)
    for name, levels in fit.levels.items():
        if list(new.columns).count(name) == 1:
            elsewhere = {level for other in _parts(run.fitted) for level in other.levels.get(name, ())}
            known &= ~new[name].astype(object).map(level_label).isin(elsewhere - set(levels)).to_numpy()
    return known


def _subjects(group: str | None, fit: Predicting, new: pd.DataFrame, known: Flags) -> SurvivalCurve:
    """A known subject stands in for each other one, so that rows keep their numbers in messages."""
    if not known.any():
        return fit.subjects(fit.covariates.iloc[np.zeros(known.size, dtype=int)])
    try:
        return fit.subjects(new.iloc[np.where(known, np.arange(known.size), known.argmax())])
    except InputError as error:
        if group is None:
            raise
        raise InputError(f"In group '{group}': {error}") from None
