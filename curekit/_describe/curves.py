"""Each fit's curve, and how far and where it lies from the non-parametric one."""

from collections.abc import Mapping

import numpy as np
from attrs import asdict, frozen

from curekit._contract.arrays import Array, Indices
from curekit._data.kinds.base import OtherCauses
from curekit._data.sample import Sample
from curekit._describe.empirical import binned_hazard
from curekit._describe.risk_groups import RiskGroups
from curekit._errors import PluginError
from curekit._fit.observed import Fit
from curekit._model.population import Population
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
    misfit: Misfit | None = None


@frozen(eq=False)
class Description:
    gaps: dict[str, Gaps]
    warnings: dict[str, list[str]]
    """By kind."""
    tables: dict[str, Columns]
    """`kaplan_meier` and `hazard`, with a fit `curves` and `differences`, and with a life table `net_survival`."""


def describe(sample: Sample, fits: Mapping[str, Fit]) -> Description:
    """`fits` may be empty, and the sample need have no events."""
    curve = sample.curve
    gaps, curves, differences, undrawn = {}, [], [], []
    times = _curve_times(sample) if fits else np.empty(0)
    kinds = sample.observation.kinds if fits else ()
    others = next(filter(None, (kind.other_causes(sample.seen, curve, times) for kind in kinds)), None)
    for label, fit in fits.items():
        try:
            gaps[label], drawn, apart = _against_the_data(fit, sample, times, others)
        except PluginError as error:
            undrawn.append(f"The curve of '{label}' cannot be drawn. {error}")
        else:
            curves.append(_labelled(label, drawn))
            differences.append(_labelled(label, apart))
    tables = {"kaplan_meier": asdict(curve), "hazard": binned_hazard(sample)}
    if curves:
        tables |= {"curves": concatenate(curves), "differences": concatenate(differences)}
    if others:
        tables["net_survival"] = asdict(others)
    doubts = [text for kind in sample.observation.kinds for text in kind.doubts(sample.seen, curve)]
    return Description(gaps, {"curve": doubts, "plugin": undrawn}, tables)


def _curve_times(sample: Sample) -> Array:
    """Even steps, and more where the events are: a curve may fall within a sliver of the follow-up."""
    among_events = np.quantile(sample.event_times, np.linspace(0, 1, _CURVE_POINTS // 4))
    return np.union1d(
        np.linspace(sample.seen.origin, sample.curve.time[-1], _CURVE_POINTS - among_events.size), among_events
    )


def _against_the_data(
    fit: Fit, sample: Sample, drawn: Array, others: OtherCauses | None
) -> tuple[Gaps, Columns, Columns]:
    """The differences are taken at each distinct event time, after the step there."""
    curve, seen = sample.curve, sample.seen
    steps = np.diff(curve.survival, prepend=1.0) < 0 if seen.inspected else curve.events > 0
    event_times, observed = curve.time[steps], curve.survival[steps]
    shown = np.linspace(0, event_times.size - 1, min(event_times.size, _MOST_DIFFERENCES)).round().astype(int)
    # An average over subjects is too dear to take at very many times, so it is interpolated between some.
    times = np.union1d(drawn, event_times[shown] if fit.model.latency or fit.model.cure else event_times)
    survival, hazard = fitted_curve(fit, sample, times)
    rows = np.searchsorted(times, drawn)
    if seen.background is not None and others is None:
        nowhere = {"time": np.empty(0), "difference": np.empty(0)}
        return Gaps(), {"time": drawn, "survival": survival[rows], "hazard": hazard[rows]}, nowhere
    net = {}
    if others:
        net, cumulative = {"net": survival[rows]}, -np.log(np.maximum(others.expected, 1e-300))
        if fit.model.regressions and not seen.inspected:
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
        Gaps(float(distance.max()), float(distance.mean()), misfit),
        {"time": drawn, "survival": survival[rows], "hazard": hazard[rows], **net},
        {"time": event_times[shown], "difference": difference[shown]},
    )


def _labelled(label: str, columns: Columns) -> Columns:
    return {"model": np.full(columns["time"].size, label, dtype=object), **columns}


@np.errstate(all="ignore")
def fitted_curve(fit: Fit, sample: Sample, times: Array, *, at_risk: bool = False) -> tuple[Array, Array]:
    """Survival and hazard at rising `times`, given survival to the first. The hazard at 0 is NaN.

    With covariates it is the mean of the subjects' curves. With delayed entry as well, the sample holds
    only those who lived to enter and that mean is too high. There the hazard is averaged over those at
    risk at each time, which is what Kaplan–Meier estimates. `at_risk` asks for that in any case.
    """
    population, groups = _risk_groups(fit)
    log_survival = np.atleast_2d(population.log_survival(times))
    log_hazard = population.log_density(np.where(times > 0, times, times[-1])) - log_survival
    hazard = np.where(times > 0, np.exp(log_hazard), np.nan)
    if groups is None:
        return np.exp(log_survival[0] - log_survival[0, 0]), hazard[0]
    if not (sample.seen.truncated or at_risk):
        weight: Array = np.exp(log_survival) * np.bincount(groups.member, sample.seen.weights)[:, None]
        return weight.sum(axis=0) / sample.n, _mean(hazard, weight)
    weight = _under_observation(groups, sample, times)
    steps = np.where(weight.any(axis=0), _mean(np.diff(log_survival), weight), 0.0)
    return np.exp(np.cumsum(np.append(0.0, steps))), _mean(hazard, np.hstack([weight[:, :1], weight]))


def _risk_groups(fit: Fit) -> tuple[Population, RiskGroups | None]:
    """The population with a row for each kind of subject."""
    model, point = fit.model, fit.point[:, 0]
    effects = model.effects(point)
    if not model.regressions:
        return model.population(point), None
    groups = RiskGroups.of(*(effect for effect in effects if effect is not None))
    return model.population(point, [None if each is None else groups.means(each[None]) for each in effects]), groups


def _under_observation(groups: RiskGroups, sample: Sample, times: Array) -> Array:
    """How many of each group are at risk at some point between neighbouring times, (groups, gaps)."""
    first, beyond = sample.seen.watched(times)
    changes = np.zeros((groups.size.size, times.size))
    np.add.at(changes, (groups.member, first), sample.seen.weights)
    np.add.at(changes, (groups.member, beyond), -sample.seen.weights)
    return changes.cumsum(axis=1)[:, :-1].round(9)  # an empty group is 0, whatever rounding leaves


def _mean(values: Array, weight: Array) -> Array:
    return np.where(weight > 0, values * weight, 0.0).sum(axis=0) / weight.sum(axis=0)


def largest_miss(times: Array, observed: Array, fitted: Array, at_risk: Indices) -> Misfit | None:
    """From values at each distinct event time."""
    gap = observed - fitted
    if np.isnan(gap).any():
        return None
    worst = int(np.argmax(np.abs(gap) * (at_risk >= _WELL_OBSERVED * at_risk.max())))
    narrow = np.flatnonzero(gap * np.sign(gap[worst]) < abs(gap[worst]) / 2)
    first, last = narrow[narrow < worst].max(initial=-1) + 1, narrow[narrow > worst].min(initial=gap.size) - 1
    return Misfit(*map(float, (times[worst], observed[worst], fitted[worst], times[first], times[last])))
