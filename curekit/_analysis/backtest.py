"""A back-test: the models are fitted to follow-up that is cut short, and scored against what was seen later."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from attrs import asdict, evolve

from curekit._analysis.analyse import analyse
from curekit._analysis.cutting import (
    FEWEST_EVENTS,
    cut_short,
    effective_at_risk,
    observed_survival,
    usual_cuts,
    usual_time,
    why_not,
)
from curekit._analysis.settings import FitSettings
from curekit._curves import bands
from curekit._curves.description import led_by
from curekit._curves.group_curve import GroupCurve
from curekit._curves.projection import Projection, needed_columns, project
from curekit._curves.quantities import SURVIVAL
from curekit._curves.values import predicted
from curekit._data.external import ExternalCounts
from curekit._data.kinds import ObservationScheme
from curekit._data.sample import Sample
from curekit._errors import InputError
from curekit._reading.dataset import Dataset
from curekit._results.document import plain, read
from curekit._results.records import Backtest, BacktestRow, LaterSurvival
from curekit._results.run import Columns, Run, Tables

_POINTS = 25  # of each curve that is kept for the plots
_NET_STEPS = 200
Samples = Mapping[str | None, Sample]


@np.errstate(all="ignore")
def backtest(
    run: Run,
    dataset: Dataset,
    fitting: FitSettings,
    given: Mapping[str, Any],
    external: Mapping[str | None, ExternalCounts],
    warnings: list[str],
) -> Run:
    """Add a back-test to the fit of all the data. `given` has "cuts", "at" and the name of "external", or None."""
    summary = run.summary
    samples = {group.group: run.sample(group.group) for group in summary.groups}
    _require_comparable(run, samples, fitting)
    time, chosen = _choose(samples, given["cuts"], given["at"], warnings)
    later = {group: _later(run, group, samples[group], time) for groups in chosen.values() for group in groups}

    # The data's rounding is settled, and a part of them must not be refused for heaps that the whole may have.
    fitting = FitSettings(fitting.candidates, ObservationScheme.of({}, {"resolution": 0}))
    rows, curves = list[BacktestRow](), list[Columns]()
    for cut, groups in chosen.items():
        subjects = tuple(cut_short(each, samples[each.label], cut) for each in dataset.groups if each.label in groups)
        try:
            earlier = analyse(evolve(dataset, groups=subjects), fitting)
            projection = project(earlier, times=np.linspace(cut, time, _POINTS), external=external)
        except InputError as error:
            if given["cuts"]:
                raise InputError(f"At the cut {cut:g}: {error} Or give later --cuts.") from None
            warnings.append(f"The cut at {cut:g} is left out. {error}")
            continue
        warnings += _failures(earlier, cut)
        for group, model, curve in _curves(projection, samples):
            estimate, lower, upper = (curve[key][-1] for key in ("survival", "lower", "upper"))
            seen = later[group].estimate
            held = None if np.isnan(lower + upper) else bool(lower <= seen <= upper)
            rows.append(BacktestRow(group, cut, model, time, estimate, lower, upper, seen, held))
            curves.append(led_by("group", group, led_by("model", model, {"cut": np.full(_POINTS, cut), **curve})))
    if not rows:
        raise InputError(warnings[-1])

    used = {**given, "cuts": sorted({row.cut for row in rows}), "at": time}
    options = summary.settings.options | {name: value for name, value in used.items() if value}
    record = asdict(summary, recurse=False) | {
        "kind": "backtest",
        "settings": evolve(summary.settings, options=options),
        "warnings": [*dict.fromkeys(warnings), *summary.warnings],
        "groups": [evolve(group, warnings=(*dict.fromkeys(warnings), *group.warnings)) for group in summary.groups],
        "backtest": sorted(rows, key=lambda row: list(samples).index(row.group)),
        "later": list(later.values()),
    }
    return evolve(run, summary=read(Backtest, plain(record)), tables={**run.tables, **Tables({"backtest": curves})})


def _require_comparable(run: Run, samples: Samples, fitting: FitSettings) -> None:
    """Refuse the data whose non-parametric curve does not estimate what the models project."""
    options, seen = run.summary.settings.options, [sample.seen for sample in samples.values()]
    if options.get("background_hazard"):
        raise InputError(
            "A back-test needs the net survival that was seen later, which --background-hazard does not say enough "
            "for. Give --life-table with --age, --sex and --year."
        )
    if run.summary.settings.net and any(each.inspected for each in seen):
        raise InputError(
            "With --lower and --upper there is no estimate of net survival to score against. Leave out --life-table "
            "to back-test survival from all causes."
        )
    if needed_columns(run.fitted) and any(each.truncated for each in seen):
        raise InputError(
            "With --entry, those at risk later have other covariates than those who were fitted, so the later curve "
            "is not the one that is projected. Leave out the formulas, or make groups with --by."
        )
    if options.get("resolution") and (labels := [each.label for each in fitting.candidates if each.is_cox]):
        raise InputError(f"A cut turns rounded times into intervals, which '{labels[0]}' cannot take. Leave it out.")


def _choose(
    samples: Samples, cuts: Sequence[float] | None, time: float | None, warnings: list[str]
) -> tuple[float, dict[float, list[str | None]]]:
    """The time to score at, and the groups to fit at each cut. A cut that the user gave must suit some group."""
    large = [sample for sample in samples.values() if sample.events >= 2 * FEWEST_EVENTS] or list(samples.values())
    time, chosen = time or usual_time(large), {}
    for cut in cuts or usual_cuts(large, time):
        reasons = {group: why_not(sample, cut, time) for group, sample in samples.items()}
        left_out = [_in_group(group, reason) for group, reason in reasons.items() if reason]
        if groups := [group for group, reason in reasons.items() if not reason]:
            chosen[cut] = groups
        elif cuts:
            raise InputError(left_out[0])
        warnings += [f"A cut is left out. {reason}" for reason in left_out]
    if not chosen:
        raise InputError(left_out[0])
    return time, chosen


def _in_group(group: str | None, text: str) -> str:
    return text if group is None else f"In group '{group}': {text}"


def _failures(earlier: Run, cut: float) -> Iterator[str]:
    for group in earlier.summary.groups:
        if group.reason:
            yield _in_group(group.group, f"Nothing was fitted at the cut {cut:g}. {group.reason}")
        for model in (model for model in group.models if not model.is_fitted and not group.reason):
            yield _in_group(group.group, f"'{model.name}' was not fitted at the cut {cut:g}. {model.reason}")


def _later(run: Run, group: str | None, sample: Sample, time: float) -> LaterSurvival:
    """What all the data show at that time. With a life table it is net survival, as the models' is."""
    seen, at, keys = sample.seen, np.array([time]), ("survival", "lower", "upper")
    name, found = run.summary.group(group).estimator, [observed_survival(sample, at, key) for key in keys]
    if net := sample.observation.other_causes(seen, sample.curve, np.linspace(seen.origin, time, _NET_STEPS)):
        name, found = "Pohar Perme", [getattr(net, key) for key in keys]
    estimate, lower, upper = (float(each[-1]) for each in found)
    return LaterSurvival(group, name, round(effective_at_risk(sample, time)), estimate, lower, upper)


def _curves(projection: Projection, samples: Samples) -> Iterator[tuple[str | None, str, Columns]]:
    """Each model's survival from the cut on. Like the observed curve, it is of those who reach its origin."""
    for group, models in projection.models.items():
        origin = samples[group].seen.origin
        quantity = evolve(SURVIVAL, name="given", compute=partial(bands.survival_from, origin)) if origin else SURVIVAL
        for model in models:
            [found] = predicted(GroupCurve.of(projection, group, model), [quantity])
            columns = {"survival": found.estimate[0], "lower": found.lower[0], "upper": found.upper[0]}
            yield group, model, {"time": projection.times, **columns}
