"""The options of `validate`, with its new data, which are read as the run's own were."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from curekit._contract.arrays import Array
from curekit._curves.options import listed_times, time_unit
from curekit._curves.projection import needed_columns
from curekit._curves.restoring import restored_fits
from curekit._curves.validation import Risks, cross_validated, default_times, require_scorable, risks_in
from curekit._data.sample import Sample, make_sample
from curekit._errors import InputError
from curekit._options.analysis import FILES, READING
from curekit._options.validation import FOLDS, READ_ANEW, SEED
from curekit._reading.dataset import DataOptions, read_dataset
from curekit._results.records import StoredFit
from curekit._results.run import Run

_OTHER_UNIT = 8.0  # with a margin below the twelve months of a year


class Scoring(NamedTuple):
    risks: dict[tuple[str | None, str], Risks]
    """The predictions of each group's models."""
    times: Array
    basis: str
    """Whom they are for, in words."""
    warnings: list[str]


def scoring(run: Run, options: Mapping[str, Any]) -> Scoring:
    """Check the options of `validate`, and predict. One that is absent or None was not given."""
    fits, doubts = restored_fits(run, options.get("models"), options.get("families")), list[str]()
    samples = {group: fit.sample for (group, _), fit in fits.items()}
    require_scorable(next(iter(samples.values())))
    is_new = options.get("data") is not None
    for unused in (FOLDS, SEED) if is_new else (*READ_ANEW, *FILES):
        if options.get(unused.name) is not None:
            raise InputError(f"{unused.flag} has no effect {'with' if is_new else 'without'} --data. Leave it out.")
    if is_new:
        time_unit(run, options.get("unit"), None)
        new = _new_samples(run, options, [each for each in run.fitted if (each.group, each.model) in fits], doubts)
        for group in new if options.get("unit") is None else ():
            _require_like_times(samples[group], new[group])
        samples = new
    times = default_times(*samples.values()) if options.get("times") is None else listed_times(options["times"])
    if is_new:
        risks = {key: risks_in(samples[key[0]], fit, times) for key, fit in fits.items() if key[0] in samples}
        return Scoring(risks, times, "on new data", doubts)
    folds, seed = (each.settle(options.get(each.name)) for each in (FOLDS, SEED))
    risks = {key: cross_validated(fit, times, folds, seed) for key, fit in fits.items()}
    return Scoring(risks, times, f"by {folds}-fold cross-validation, seed {seed}", doubts)


def _new_samples(
    run: Run, options: Mapping[str, Any], entries: list[StoredFit], doubts: list[str]
) -> dict[str | None, Sample]:
    """The subjects of `data`, by group. The run's options name the columns, unless they are given anew."""
    own = run.summary.settings.options
    given = {each.name: options[each.name] for each in (*READ_ANEW, *FILES) if options.get(each.name) is not None}
    replaced = {"example", *(each.name for each in FILES)}
    replaced.update(name for each in READ_ANEW if each.name in given for name in each.replaces)
    inherited = {each.name: own.get(each.name) for each in READING if each.name not in replaced}
    inherited |= {name: name for name, value in inherited.items() if value == "<array>"}
    factors = {name for each in entries for part in each.record.formulas for name in part.levels}
    dataset = read_dataset(options["data"], DataOptions(**inherited | given), needed_columns(entries), factors=factors)
    known = {each.group for each in entries}
    doubts += dataset.warnings
    doubts += [
        f"The run has no fit for the group '{each.label}'." for each in dataset.groups if each.label not in known
    ]
    recorded = own | dataset.options.record()
    groups = [each for each in dataset.groups if each.label in known]
    if not groups:
        raise InputError(f"The new data have none of the run's groups of '{run.summary.settings.by}'.")
    return {each.label: make_sample(each.time, each.event, each.columns, each.covariates, recorded) for each in groups}


def _require_like_times(fitted: Sample, new: Sample) -> None:
    """Compare the times by which the two have had the same share of events, which no length of follow-up changes."""
    level = (1 + max(each.curve.survival[-1] for each in (fitted, new))) / 2
    own, other = (each.curve.time[np.argmax(each.curve.survival <= level)] for each in (fitted, new))
    if max(own, other) > _OTHER_UNIT * min(own, other):
        raise InputError(
            f"Survival falls to {level:.2f} at the time {own:.4g} in the run, and at {other:.4g} in the new data, so "
            "their times look to be in another unit. Convert them. If the unit is the same, name it with --unit."
        )
