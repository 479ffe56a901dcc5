"""Each fit's curve, and how far and where it lies from the non-parametric one."""

from collections.abc import Mapping

import numpy as np
from attrs import asdict, evolve, frozen

from curekit._contract.arrays import Array, Indices
from curekit._curves.empirical import binned_hazard
from curekit._curves.incidence import Incidence, aalen_johansen, fitted_incidence, fitted_with_limits
from curekit._curves.risk_groups import Averaging
from curekit._data.kinds.base import OtherCauses
from curekit._data.sample import Sample
from curekit._errors import PluginError
from curekit._fit.observed import Fit
from curekit._results.records import Misfit
from curekit._results.run import Columns, concatenate

_CURVE_POINTS = 200
_MOST_DIFFERENCES = 1000
# Where fewer than this share of the largest risk set is left, a gap is mostly noise.
_WELL_OBSERVED = 0.1


@frozen
class Gaps:
    """How far a fitted curve lies from the non-parametric one."""

    largest: float | None = None
    mean: float | None = None
    misfits: tuple[Misfit, ...] = ()
    """The worst place, or with competing causes each one's."""


@frozen(eq=False)
class Description:
    gaps: dict[str, Gaps]
    warnings: dict[str, list[str]]
    """By kind."""
    tables: dict[str, Columns]
    """`kaplan_meier` and `hazard`, with a fit `curves` and `differences`, and with a life table `net_survival`.
    With competing causes there are `incidence` and `incidence_curves`."""
    incidence: list[Incidence]


def describe(sample: Sample, fits: Mapping[str, Fit]) -> Description:
    """`fits` may be empty, and the sample need have no events."""
    curve = sample.curve
    gaps, curves, differences, by_cause, undrawn = {}, [], [], list[Columns](), []
    incidence = aalen_johansen(sample)
    times = _curve_times(sample) if fits else np.empty(0)
    others = sample.observation.other_causes(sample.seen, curve, times) if fits else None
    for label, fit in fits.items():
        try:
            gaps[label], drawn, apart = _against_the_data(fit, sample, times, others)
            if incidence:
                gaps[label] = _by_cause(fit, sample, times, incidence)
                by_cause += [_labelled(label, each.table()) for each in fitted_with_limits(fit, sample, times)]
        except PluginError as error:
            undrawn.append(f"The curve of '{label}' cannot be drawn. {error}")
        else:
            curves.append(_labelled(label, drawn))
            differences.append(_labelled(label, apart))
    tables = {"kaplan_meier": asdict(curve), "hazard": binned_hazard(sample)}
    if curves:
        tables |= {"curves": concatenate(curves), "differences": concatenate(differences)}
    for name, parts in (("incidence", [each.table() for each in incidence]), ("incidence_curves", by_cause)):
        tables |= {name: concatenate(parts)} if parts else {}
    if others:
        tables["net_survival"] = asdict(others, filter=lambda field, _: field.name != "all_causes")
    doubts = [text for kind in sample.observation.kinds for text in kind.doubts(sample.seen, curve)]
    return Description(gaps, {"curve": doubts, "plugin": undrawn}, tables, incidence)


def _curve_times(sample: Sample) -> Array:
    """Even steps, and more where the events are: a curve may fall within a sliver of the follow-up."""
    among_events = np.quantile(
        np.maximum(sample.event_times, sample.seen.origin), np.linspace(0, 1, _CURVE_POINTS // 4)
    )
    return np.union1d(
        np.linspace(sample.seen.origin, sample.curve.time[-1], _CURVE_POINTS - among_events.size), among_events
    )


def _against_the_data(
    fit: Fit, sample: Sample, drawn: Array, others: OtherCauses | None
) -> tuple[Gaps, Columns, Columns]:
    """The differences are taken at each distinct event time, after the step there."""
    curve, seen = sample.curve, sample.seen
    steps = np.diff(curve.survival, prepend=1.0) < 0 if seen.inspected else curve.events > 0
    steps[-1] |= not steps.any()
    event_times, observed = curve.time[steps], curve.survival[steps]
    shown = np.linspace(0, event_times.size - 1, min(event_times.size, _MOST_DIFFERENCES)).round().astype(int)
    # An average over subjects is too dear to take at very many times, so it is interpolated between some.
    times = np.union1d(drawn, event_times[shown] if fit.model.predictors else event_times)
    survival, hazard = fitted_curve(fit, sample, times)
    rows = np.searchsorted(times, drawn)
    if seen.background is not None and others is None:
        nowhere = {"time": np.empty(0), "difference": np.empty(0)}
        return Gaps(), {"time": drawn, "survival": survival[rows], "hazard": hazard[rows]}, nowhere
    net = {}
    if others and others.all_causes:
        averaging = Averaging.of(fit, sample)
        log_net = np.atleast_2d(averaging.population(fit.point[:, 0]).log_survival(drawn))
        whole = others.all_causes(log_net, averaging.groups.member if averaging.groups else np.zeros(1, np.intp))
        net, cumulative = {"net": survival[rows]}, -np.log(np.maximum(whole, 1e-300))
        survival, hazard = np.interp(times, drawn, whole), np.interp(times, drawn, np.gradient(cumulative, drawn))
    elif others:
        net, cumulative = {"net": survival[rows]}, -np.log(np.maximum(others.expected, 1e-300))
        if fit.model.predictors:
            survival, hazard = fitted_curve(fit, sample, times, at_risk=True)
        survival = survival * np.exp(-np.interp(times, drawn, cumulative))
        hazard = hazard + np.interp(times, drawn, np.gradient(cumulative, drawn))
    difference = observed - np.interp(event_times, times, survival)
    distance = np.abs(difference)
    shown = np.union1d(shown, distance.argmax())
    # A smooth curve cannot follow a step, so one that passes through it has not missed.
    before = np.append(1.0, observed[:-1]) if seen.exact or seen.inspected else observed
    fitted = observed - difference
    misfit = largest_miss(event_times, np.clip(fitted, observed, before), fitted, curve.at_risk[steps])
    return (
        Gaps(float(distance.max()), float(distance.mean()), (misfit,) if misfit else ()),
        {"time": drawn, "survival": survival[rows], "hazard": hazard[rows], **net},
        {"time": event_times[shown], "difference": difference[shown]},
    )


def _labelled(label: str, columns: Columns) -> Columns:
    return {"model": np.full(columns["time"].size, label, dtype=object), **columns}


@np.errstate(all="ignore")
def fitted_curve(fit: Fit, sample: Sample, times: Array, *, at_risk: bool = False) -> tuple[Array, Array]:
    """Survival and hazard at rising `times`, given survival to the first. The hazard at 0 is NaN.

    With covariates they are averages, which `at_risk` takes over those at risk even without delayed entry.
    """
    averaging = Averaging.of(fit, sample)
    population = averaging.population(fit.point[:, 0])
    log_survival = np.atleast_2d(population.log_survival(times))
    log_hazard = population.log_density(np.where(times > 0, times, times[-1])) - log_survival
    hazard = np.where(times > 0, np.exp(log_hazard), np.nan)
    if averaging.groups is None:
        return np.exp(log_survival[0] - log_survival[0, 0]), hazard[0]
    if not (sample.seen.truncated or at_risk):
        weight: Array = np.exp(log_survival) * np.bincount(averaging.groups.member, sample.seen.weights)[:, None]
        return weight.sum(axis=0) / sample.n, averaging.mean(hazard, weight)
    weight = averaging.weights(times, log_survival, at_risk=True)
    steps = np.where(weight.any(axis=0), averaging.mean(np.diff(log_survival), weight), 0.0)
    return np.exp(np.cumsum(np.append(0.0, steps))), averaging.mean(hazard, np.hstack([weight[:, :1], weight]))


def _by_cause(fit: Fit, sample: Sample, drawn: Array, observed: list[Incidence]) -> Gaps:
    """The gaps of each cause's incidence, at the times of its events."""
    steps = [np.flatnonzero(np.diff(each.incidence, prepend=0) > 0) for each in observed]
    event_times = sample.curve.time[sample.curve.events > 0]
    times = np.union1d(drawn, event_times[:: 1 + event_times.size // _MOST_DIFFERENCES])
    distances, misfits = [], {}
    for each, rows, curve in zip(observed, steps, fitted_incidence(fit, sample, times), strict=True):
        after, fitted = each.incidence[rows], np.interp(each.time[rows], times, curve)
        distances.append(np.abs(after - fitted))
        nearest = np.clip(fitted, np.append(0.0, after[:-1]) if sample.seen.exact else after, after)
        if miss := largest_miss(each.time[rows], nearest, fitted, sample.curve.at_risk[rows]):
            misfits[each.cause] = evolve(miss, cause=each.cause)
    everywhere = np.concatenate(distances)
    return Gaps(float(everywhere.max()), float(everywhere.mean()), tuple(misfits.values()))


def largest_miss(times: Array, observed: Array, fitted: Array, at_risk: Indices) -> Misfit | None:
    """From values at each distinct event time."""
    gap = observed - fitted
    if np.isnan(gap).any() or not gap.size:
        return None
    worst = int(np.argmax(np.abs(gap) * (at_risk >= _WELL_OBSERVED * at_risk.max())))
    narrow = np.flatnonzero(gap * np.sign(gap[worst]) < abs(gap[worst]) / 2)
    first, last = narrow[narrow < worst].max(initial=-1) + 1, narrow[narrow > worst].min(initial=gap.size) - 1
    return Misfit(float(times[worst]), observed[worst], fitted[worst], float(times[first]), float(times[last]))
