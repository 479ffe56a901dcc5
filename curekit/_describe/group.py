"""The descriptive part of one group's analysis."""

from collections.abc import Mapping

import numpy as np
from attrs import asdict, frozen

from curekit._contract.arrays import Array
from curekit._describe.curves import fitted_curve
from curekit._describe.hazard import binned_hazard
from curekit._describe.misfit import largest_miss
from curekit._errors import PluginError
from curekit._fitting.observed import Fit
from curekit._results.records import Misfit
from curekit._results.run import Columns, concatenate
from curekit._sample.sample import Sample

_CURVE_POINTS = 200
_MOST_DIFFERENCES = 1000


@frozen
class Gaps:
    """How far a fitted curve lies from Kaplan–Meier."""

    largest: float | None = None
    mean: float | None = None
    misfit: Misfit | None = None


@frozen(eq=False)
class Description:
    gaps: dict[str, Gaps]
    warnings: dict[str, list[str]]
    """By kind."""
    tables: dict[str, Columns]
    """`kaplan_meier` and `hazard`, and with a fit `curves` and `differences`."""


def describe(sample: Sample, fits: Mapping[str, Fit]) -> Description:
    """`fits` may be empty, and the sample need have no events."""
    curve = sample.curve
    gaps, curves, differences, undrawn = {}, [], [], []
    times = _curve_times(sample) if fits else np.empty(0)
    for label, fit in fits.items():
        try:
            gaps[label], drawn, apart = _against_kaplan_meier(fit, sample, times)
        except PluginError as error:
            undrawn.append(f"The curve of '{label}' cannot be drawn. {error}")
        else:
            curves.append(_labelled(label, drawn))
            differences.append(_labelled(label, apart))
    tables = {"kaplan_meier": asdict(curve), "hazard": binned_hazard(sample)}
    if curves:
        tables |= {"curves": concatenate(curves), "differences": concatenate(differences)}
    doubts = [text for kind in sample.observation.kinds for text in kind.doubts(sample.seen, curve)]
    return Description(gaps, {"curve": doubts, "plugin": undrawn}, tables)


def _curve_times(sample: Sample) -> Array:
    """Even steps, and more where the events are: a curve may fall within a sliver of the follow-up."""
    among_events = np.quantile(sample.event_times, np.linspace(0, 1, _CURVE_POINTS // 4))
    return np.union1d(
        np.linspace(sample.seen.origin, sample.curve.time[-1], _CURVE_POINTS - among_events.size), among_events
    )


def _against_kaplan_meier(fit: Fit, sample: Sample, drawn: Array) -> tuple[Gaps, Columns, Columns]:
    """The differences are taken at each distinct event time, after the step there."""
    curve = sample.curve
    event_times, observed = curve.time[curve.events > 0], curve.survival[curve.events > 0]
    shown = np.linspace(0, event_times.size - 1, min(event_times.size, _MOST_DIFFERENCES)).round().astype(int)
    # An average over subjects is too dear to take at very many times, so it is interpolated between some.
    times = np.union1d(drawn, event_times[shown] if fit.model.latency or fit.model.cure else event_times)
    survival, hazard = fitted_curve(fit, sample, times)
    difference = observed - np.interp(event_times, times, survival)
    distance = np.abs(difference)
    shown, rows = np.union1d(shown, distance.argmax()), np.searchsorted(times, drawn)
    # A smooth curve cannot follow a step, so one that passes through it has not missed.
    before = np.append(1.0, observed[:-1]) if sample.seen.exact else observed
    fitted = observed - difference
    misfit = largest_miss(event_times, np.clip(fitted, observed, before), fitted, curve.at_risk[curve.events > 0])
    return (
        Gaps(float(distance.max()), float(distance.mean()), misfit),
        {"time": drawn, "survival": survival[rows], "hazard": hazard[rows]},
        {"time": event_times[shown], "difference": difference[shown]},
    )


def _labelled(label: str, columns: Columns) -> Columns:
    return {"model": np.full(columns["time"].size, label, dtype=object), **columns}
