"""What is asked of a run, checked: the models, the times, and what is assumed beyond the data."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, field, frozen

from curekit._contract.arrays import Array
from curekit._curves.average import akaike_weights
from curekit._curves.empirical import round_times
from curekit._curves.fitted_model import FittedModel
from curekit._curves.forecast import Forecast, forecasts
from curekit._curves.known_hazard import KnownHazard
from curekit._curves.options import AVERAGE, FORECAST, choose_models, listed_times, numbers, time_unit
from curekit._curves.people import People
from curekit._curves.restoring import restored
from curekit._data.design import formula_columns
from curekit._data.external import ExternalCounts
from curekit._data.life_table import VERY_OLD
from curekit._data.sample import Sample
from curekit._errors import InputError
from curekit._model.breslow import COX
from curekit._options import prediction, settle
from curekit._results.records import Comparison, StoredFit, StoredFormula
from curekit._results.run import Run

_SETTLED = (prediction.LEVEL, prediction.DISCOUNT, prediction.CURED_AT, prediction.WANING, prediction.QUANTITIES)
_QUARTILES = (0.25, 0.5, 0.75)
FAR = 2.0  # a time is far beyond the data after this many times the follow-up
MOST_FORECAST = 1000  # new subjects, beyond which the forecast is given only if it is named

Predicting = FittedModel | Forecast


@frozen
class Versus:
    """The group or level against which the others are contrasted."""

    column: str
    label: str
    levels: Mapping[str, Any] | None = None
    """A covariate's values by their labels. None for the groups of --by."""


@frozen(eq=False, slots=False)
class Projection:
    run: Run
    samples: Mapping[str | None, Sample]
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
    external: Mapping[str | None, ExternalCounts]
    """The counts of --external, for the groups that have any."""
    cohort: People | None
    """The people to average over, if they are not the fitted subjects. Their mortality is `population`."""
    cured_at: float | None
    waning: tuple[float, float] | None
    quantities: Sequence[str] | None
    versus: Versus | None = None
    scenarios: Mapping[str, "Projection"] = field(factory=dict)
    """The named scenarios, if there are any. The other fields are then those of the first."""
    warnings: Sequence[str] = ()
    """These leave out the warnings about rejected models, since in Python the verdict already says so."""
    kept: dict[Any, Any] = field(factory=dict, init=False)
    """The curves and the people that were made for it, and will be needed again."""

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
        if self.population and self.population.table.last_age < VERY_OLD:
            ends = self.population.last_age_ends * (1 + 1e-9)
            return ends.min(keepdims=True) if self.new is None else ends
        return np.array([np.inf])

    def covariates(self, group: str | None) -> pd.DataFrame:
        """Those of the fitted subjects. It has a row for each, even if it has no columns."""
        return pd.DataFrame(self.samples[group].covariates, index=range(self.samples[group].n))

    def population_of(self, group: str | None, levels: Mapping[str, Any] | None = None) -> KnownHazard | None:
        population = self.population
        if population and population.age.size > 1 and self.new is None and self.cohort is None:
            population = population.of_rows(self.run.of_group("data", group).index.to_numpy())
        return population and population.of_level({self.run.summary.settings.by: group, **(levels or {})})

    def people_of(self, group: str | None, levels: Mapping[str, Any]) -> People:
        """The cohort, or else the group's subjects, all with these levels of some covariates."""
        population, weights = self.population_of(group, levels), self.samples[group].seen.weights
        if self.cohort:
            return People(self.cohort.covariates.assign(**levels), self.cohort.shares, population)
        return People(self.covariates(group).assign(**levels), weights / weights.sum(), population)

    def at_horizon(self) -> "Projection":
        """The same for the last of its times alone."""
        if self.times.size == 1:
            return self
        scenarios = {name: each.at_horizon() for name, each in self.scenarios.items()}
        return evolve(self, times=np.sort(self.times)[-1:], scenarios=scenarios)

    def members(self, group: str | None, model: str) -> Mapping[str, float]:
        """The candidates that a model is made of, with their weights."""
        return self.weights[group] if self.weights and model == AVERAGE else {model: 1.0}


@np.errstate(all="ignore")
def project(run: Run, **options: Any) -> Projection:
    """Check the options of `predict`, and restore the fits. One that is absent or None was not given.

    The files must have been read: `new`, `cohort`, `population` and `external` are as a `Projection` holds them.
    """
    given = settle(_SETTLED, options)
    models, new, population, external = (options.get(key) for key in ("models", "new", "population", "external"))
    entries, with_forecast = choose_models(run.fitted, models)
    if models is None and not external and new is not None and len(new) > MOST_FORECAST:
        with_forecast = False
    unit = time_unit(run, options.get("unit"), None if given["discount"] is None else "--discount")
    times = listed_times(round_times(follow_up(run)) if options.get("times") is None else options["times"])
    quantiles = _QUARTILES if options.get("quantiles") is None else options["quantiles"]
    expected = "probabilities between 0 and 1, such as 0.5 for the median"
    probabilities = numbers(quantiles, "--quantiles", expected, lambda p: 0 < p < 1)
    groups = dict.fromkeys(each.group for each in (run.fitted if with_forecast else entries))
    samples = {group: run.sample(group) for group in groups}
    weights = _weights(run, entries, samples.values()) if prediction.AVERAGE.settle(options.get("average")) else None
    formulas = {group: stored_formulas(each for each in run.fitted if each.group == group) for group in samples}
    leading = forecasts(samples, formulas, external or {}) if with_forecast else {}
    fits: dict[tuple[str | None, str], Predicting] = {}
    for group, sample in samples.items():
        fits |= {(group, FORECAST): leading[group]} if leading else {}
        for each in (each for each in entries if each.group == group):
            fits[group, each.model] = restored(run, each, sample, options.get("families"))
    projection = Projection(
        run,
        samples,
        fits,
        weights,
        times,
        probabilities,
        unit=unit,
        mortality=options.get("mortality") or ("add" if population else None),
        population=population,
        new=new,
        external=external or {},
        cohort=options.get("cohort"),
        **given,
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
    return tuple(dict.fromkeys(name for part in stored_formulas(entries) for name in formula_columns(part.formula)))


def rejected(run: Run, group: str | None) -> list[str]:
    """The candidates that the verdict rejects."""
    summary = run.summary
    if not isinstance(summary, Comparison):
        return []
    [verdict] = (each.verdict for each in summary.groups if each.group == group)
    return verdict.candidates(summary.settings.alpha, rejected=True)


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


def stored_formulas(entries: Iterable[StoredFit]) -> list[StoredFormula]:
    return [part for stored in entries for part in stored.record.formulas]
