"""What is asked of a run, checked: the models, the times, and what is assumed beyond the data."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, field, frozen

from curekit._contract.arrays import Array, Flags
from curekit._curves.average import Average, akaike_weights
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
from curekit._options import prediction
from curekit._results.records import Comparison, StoredFit, StoredFormula
from curekit._results.run import Run

_QUARTILES = (0.25, 0.5, 0.75)
FAR = 2.0  # a time is far beyond the data after this many times the follow-up
_VERY_OLD = 85  # a life table that reaches this age may carry its last rate on
MOST_FORECAST = 1000  # new subjects, beyond which the forecast is given only if it is named

Predicting = FittedModel | Forecast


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
            return self.population.last_age_ends * (1 + 1e-9)
        return np.array([np.inf])

    def follow_up(self, group: str | None) -> float:
        return self.fits[group, self.models[group][0]].sample.seen.last

    def population_of(self, group: str | None, levels: Mapping[str, Any] | None = None) -> KnownHazard | None:
        return self.population and self.population.of_level({self.run.summary.settings.by: group, **(levels or {})})

    def members(self, group: str | None, model: str) -> Mapping[str, float]:
        """The candidates that a model is made of, with their weights."""
        return self.weights[group] if self.weights and model == AVERAGE else {model: 1.0}

    def curve(
        self, group: str | None, model: str, cohort: Callable[[Predicting], SurvivalCurve], levels: Mapping[str, Any]
    ) -> SurvivalCurve:
        """The curve of the subjects that `cohort` picks from each fit, who have these `levels` of some covariates."""
        weights, population = self.members(group, model), self.population_of(group, levels)
        members = [cohort(self.fits[group, name]) for name in weights]
        return _averaged([with_background(population, each) for each in members] if population else members, weights)

    def group_curve(self, group: str | None, model: str, fixed: Mapping[str, Any] | None = None) -> GroupCurve:
        """Predict for the new subjects, or else for the fitted ones' average. `fixed` replaces some covariates."""
        key = group, model, *(fixed or {}).items()
        if key not in self._group_curves:
            weights = self.members(group, model)
            single = list(weights) == [model]
            self._group_curves[key] = self._single(group, model, fixed or {}) if single else self._average(group, fixed)
        return self._group_curves[key]

    def discounted(self, curve: SurvivalCurve) -> SurvivalCurve:
        assert self.unit and self.discount is not None
        return with_background(KnownHazard.of_discount(self.discount, self.unit), curve)

    def _average(self, group: str | None, fixed: Mapping[str, Any] | None) -> GroupCurve:
        weights = self.members(group, AVERAGE)
        members = [self.group_curve(group, name, fixed) for name in weights]
        if len(members) == 1:
            return members[0]
        return GroupCurve(
            _averaged([member.curve for member in members], weights),
            np.all([member.known for member in members], axis=0),
            self.follow_up(group),
            members[0].is_conditional,
            members=members,
        )

    def _single(self, group: str | None, model: str, fixed: Mapping[str, Any]) -> GroupCurve:
        record, fit = self.run.summary.group(group), self.fits[group, model]
        if self.new is None:
            known = np.ones(1, dtype=bool)
            cohort = fit.average(covariates=fit.covariates.assign(**fixed) if fixed else None)
        else:
            new = self.new.assign(**fixed)
            known = _has_known_levels(self.run, fit, new)
            cohort = _subjects(group, fit, new, known)
        curve = self.curve(group, model, lambda _: cohort, fixed)
        if isinstance(fit, Forecast):
            return GroupCurve(curve, known, self.follow_up(group), is_conditional=False)
        # The run's interval is for the mean cure of the fitted subjects, which others share only if all have the same.
        is_the_mean = (self.new is None and not fixed) or not (fit.model.cure_varies or _cure_varies(fit))
        is_conditional = record.cure is not None and not record.cure.determined
        limits = self._profile_limits(fit) if is_the_mean else None
        return GroupCurve(curve, known, self.follow_up(group), is_conditional, limits)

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
    return bool(np.ptp(np.exp(fit.model.population(fit.point).log_cure())) > 0)


def _weights(run: Run, entries: Sequence[StoredFit], samples: Iterable[Sample]) -> dict[str | None, dict[str, float]]:
    if any(sample.seen.weight is not None for sample in samples):
        raise InputError(
            "--average weighs the models by AIC, which is only a rough guide with sampling weights. Leave it out, "
            "and report several models."
        )
    if not entries:
        raise InputError("--average has nothing to average, since the forecast is no candidate. Name some in --models.")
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


def _averaged(members: Sequence[SurvivalCurve], weights: Mapping[str, float]) -> SurvivalCurve:
    return members[0] if len(members) == 1 else Average(members, np.array(list(weights.values())))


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
