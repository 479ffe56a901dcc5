"""Each fit's curves, and how far and where they lie from the non-parametric ones."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from attrs import asdict, evolve, frozen

from curekit._contract.arrays import Array, Indices
from curekit._curves.cohort import Cohort
from curekit._curves.empirical import Incidence, aalen_johansen, binned_hazard, round_times
from curekit._curves.fitted_model import FittedModel
from curekit._curves.sample_average import log_incidences, survival_and_hazard
from curekit._curves.survival_curve import log_survival
from curekit._data.kinds.base import OtherCauses
from curekit._data.sample import Sample
from curekit._errors import PluginError
from curekit._fit.observed import Fit
from curekit._results.records import Misfit
from curekit._results.run import Columns, concatenate

_CURVE_POINTS = 200
_MOST_DIFFERENCES = 1000
WELL_OBSERVED = 0.1
"""Where fewer than this share of the largest risk set is left, a gap is mostly noise."""


@frozen
class Gaps:
    """How far a fitted curve lies from the non-parametric one."""

    largest: float | None = None
    mean: float | None = None
    misfits: tuple[Misfit, ...] = ()
    """The worst place, or with competing causes that of each cause."""


@frozen(eq=False)
class Description:
    gaps: dict[str, Gaps]
    warnings: list[str]
    tables: dict[str, Columns]
    """`kaplan_meier` and `hazard`, with a fit `curves` and `differences`, and with a life table `net_survival`.
    With competing causes there are `incidence` and `incidence_curves`."""
    incidence: list[Incidence]


class _StepCurve(NamedTuple):
    """The steps of a non-parametric survival or incidence, and a fitted curve at their times."""

    time: Array
    before: Array
    after: Array
    at_risk: Indices
    fitted: Array
    cause: str | None


@np.errstate(all="ignore")
def describe(sample: Sample, fits: Mapping[str, Fit]) -> Description:
    """`fits` may be empty, and the sample need have no events."""
    curve, incidence, gaps = sample.curve, list(aalen_johansen(sample)), {}
    warnings = [text for kind in sample.observation.kinds for text in kind.doubts(sample.seen, curve)]
    parts = {"kaplan_meier": [asdict(curve)], "hazard": [binned_hazard(sample)]}
    if incidence:
        parts["incidence"] = [_incidence_table(each) for each in incidence]
    plotted = _plotted_times(sample) if fits else np.empty(0)
    if others := sample.observation.other_causes(sample.seen, curve, plotted) if fits else None:
        parts["net_survival"] = [asdict(others, filter=lambda field, _: field.name != "all_causes")]
    for label, fit in fits.items():
        try:
            gaps[label], tables = _compared(FittedModel.of(fit, sample), plotted, others, incidence)
        except PluginError as error:
            warnings.append(f"The curve of '{label}' cannot be drawn. {error}")
        else:
            for name, columns in tables:
                parts.setdefault(name, []).append(led_by("model", label, columns))
    return Description(gaps, warnings, {name: concatenate(own) for name, own in parts.items()}, incidence)


def led_by(name: str, text: str | None, columns: Columns) -> Columns:
    """The columns, after one that holds the same text in every row."""
    return {name: np.full(len(next(iter(columns.values()))), text, dtype=object), **columns}


def _plotted_times(sample: Sample) -> Array:
    """Even steps, and more where the events are, since a curve may fall within a sliver of the follow-up."""
    origin, shares = sample.seen.origin, np.linspace(0, 1, _CURVE_POINTS // 4)
    among_events = np.quantile(np.maximum(sample.event_times, origin), shares)
    times = np.union1d(np.linspace(origin, sample.curve.time[-1], _CURVE_POINTS - shares.size), among_events)
    if sample.seen.background is None:
        return times
    return np.union1d(times, np.maximum(round_times(sample.seen.last), origin))  # for the table of net survival


def _compared(
    fit: FittedModel, plotted: Array, others: OtherCauses | None, incidence: Sequence[Incidence]
) -> tuple[Gaps, list[tuple[str, Columns]]]:
    """One fit's gaps and its parts of the tables. With competing causes, the gaps are those of the incidences."""
    sample, seen, cohort = fit.sample, fit.sample.seen, fit.average()
    rows = _step_rows(sample)
    listed = np.linspace(0, rows.size - 1, min(rows.size, _MOST_DIFFERENCES)).round().astype(int)
    # An average over subjects is too dear to take at very many times, so it is interpolated between some.
    times = np.union1d(plotted, sample.curve.time[rows[listed] if fit.model.predictors else rows])

    def steps_of(observed: Array, first: float, rows: Indices, fitted: Array, cause: str | None = None) -> _StepCurve:
        time, after = sample.curve.time[rows], observed[rows]
        before = np.append(first, after[:-1]) if seen.exact or seen.inspected else after
        return _StepCurve(time, before, after, sample.curve.at_risk[rows], np.interp(time, times, fitted), cause)

    survival, columns = _fitted_survival(cohort, sample, times, plotted, others)
    if seen.background is not None and not others:  # the data are of all causes, and the fit's survival is net
        return Gaps(), [("curves", columns), ("differences", {"time": np.empty(0), "difference": np.empty(0)})]
    steps = steps_of(sample.curve.survival, 1.0, rows, survival)
    difference = steps.after - steps.fitted
    listed = np.union1d(listed, np.abs(difference).argmax())
    tables = [("curves", columns), ("differences", {"time": steps.time[listed], "difference": difference[listed]})]
    if not incidence:
        return _gaps([steps]), tables
    causes = [each.cause for each in incidence]
    by_cause = []
    for each, fitted in zip(incidence, log_incidences(cohort, seen, times, causes, slopes=False), strict=True):
        rises = np.flatnonzero(np.diff(each.incidence, prepend=0) > 0)
        by_cause.append(steps_of(each.incidence, 0.0, rises, np.exp(fitted.value[0]), each.cause))
    for cause, fitted in zip(causes, log_incidences(cohort, seen, plotted, causes, slopes=True), strict=True):
        with_limits = Incidence.of(cause, plotted, np.exp(fitted.value[0]), cohort.error(fitted.slopes[0]))
        tables.append(("incidence_curves", _incidence_table(with_limits)))
    return _gaps(by_cause), tables


def _step_rows(sample: Sample) -> Indices:
    """The rows at which the non-parametric survival falls, or its last if it never does."""
    curve = sample.curve
    falls = np.diff(curve.survival, prepend=1.0) < 0 if sample.seen.inspected else curve.events > 0
    return np.flatnonzero(falls) if falls.any() else np.array([falls.size - 1])


def _fitted_survival(
    cohort: Cohort, sample: Sample, times: Array, plotted: Array, others: OtherCauses | None
) -> tuple[Array, Columns]:
    """The survival at the `times`, and the columns of the `plotted` ones. Both take in any deaths from other causes."""
    seen, rows = sample.seen, np.searchsorted(times, plotted)
    survival, hazard = survival_and_hazard(cohort, seen, times, rows, among_at_risk=seen.truncated)
    if not others:
        return survival, {"time": plotted, "survival": survival[rows], "hazard": hazard}
    net = survival[rows]
    if others.all_causes:  # between visits it is not known who is at risk, so each subject is followed on their own
        log_net = evolve(cohort, shares=None).value(log_survival, plotted[None])
        whole = others.all_causes(log_net, cohort.group)
        survival, hazard = np.interp(times, plotted, whole), np.gradient(_cumulative_hazard(whole), plotted)
    else:
        if cohort.shares is not None and not seen.truncated:
            survival, hazard = survival_and_hazard(cohort, seen, times, rows, among_at_risk=True)
        expected = _cumulative_hazard(others.expected)
        survival = survival * np.exp(-np.interp(times, plotted, expected))
        hazard = hazard + np.gradient(expected, plotted)
    return survival, {"time": plotted, "survival": survival[rows], "hazard": hazard, "net": net}


def _cumulative_hazard(survival: Array) -> Array:
    return -np.log(np.maximum(survival, 1e-300))


def _incidence_table(incidence: Incidence) -> Columns:
    return led_by("cause", incidence.cause, asdict(incidence, filter=lambda field, _: field.name != "cause"))


def _gaps(curves: Sequence[_StepCurve]) -> Gaps:
    """The distances are taken at each distinct event time, after the step there."""
    distances = np.concatenate([np.abs(steps.after - steps.fitted) for steps in curves])
    return Gaps(float(distances.max()), float(distances.mean()), tuple(filter(None, map(_largest_miss, curves))))


def _largest_miss(steps: _StepCurve) -> Misfit | None:
    """A smooth curve cannot follow a step, so one that passes through it has not missed."""
    time, before, after, at_risk, fitted, cause = steps
    nearest = np.clip(fitted, np.minimum(before, after), np.maximum(before, after))
    gap = nearest - fitted
    if np.isnan(gap).any() or not gap.size:
        return None
    worst = int(np.argmax(np.abs(gap) * (at_risk >= WELL_OBSERVED * at_risk.max())))
    narrow = np.flatnonzero(gap * np.sign(gap[worst]) < abs(gap[worst]) / 2)
    first, last = narrow[narrow < worst].max(initial=-1) + 1, narrow[narrow > worst].min(initial=gap.size) - 1
    return Misfit(float(time[worst]), nearest[worst], fitted[worst], float(time[first]), float(time[last]), cause)
