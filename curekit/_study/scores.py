"""How far one run's estimates are from the truth, and whether the intervals that `fit` reports hold it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from curekit._analysis.summary import reported_estimates
from curekit._contract.arrays import Array
from curekit._curves.cure import CureFraction, cure_fractions
from curekit._data.sample import Sample
from curekit._fit.estimates import Estimate, reported, spread
from curekit._fit.mean_cure import MeanCure
from curekit._fit.nesting import Embedding, same_family
from curekit._fit.observed import Fit
from curekit._model.calls import call, to_free, to_natural
from curekit._model.model import Model
from curekit._model.predictors import TargetKind
from curekit._study.plan import Setting
from curekit._study.truth import Truth

CURE, BASELINE_CURE = "cure", "baseline_cure"
"""The mean cure fraction of the subjects, and that of one whose covariates are all 0."""

_SLIGHT = 0.01  # beside the standard error, a slope along flat directions that can be neglected

_Found = tuple[float, float | None, float | None, float | None]
"""An estimate, its standard error and its two limits."""


def scores(fits: Sequence[tuple[Fit, Sample, float]], setting: Setting) -> list[dict[str, Any]]:
    """For each fit, with its sample and the true mean cure fraction of that, the columns `true`, `error`, `se`,
    `lower`, `upper` and `covered` of each parameter, such as `se.cure`."""
    cures = cure_fractions([MeanCure(fit, sample, sample.seen.weights) for fit, sample, _ in fits])
    return [_score(*each, cure, setting) for each, cure in zip(fits, cures, strict=True)]


def _score(fit: Fit, sample: Sample, true_cure: float, cure: CureFraction, setting: Setting) -> dict[str, Any]:
    table, truth = reported_estimates(fit), setting.truth
    row = _columns(CURE, true_cure, _cure(fit, sample, cure, table.get("cure")))
    if fit.candidate.label in setting.true_models and same_family(fit.candidate.family, truth.family):
        for name, true in _true_values(truth, fit.model, sample):
            # As in a fit's report, a coefficient on a boundary has no estimate.
            estimate = math.nan if (found := table[name]).boundary and found.target else found.estimate
            row |= _columns(
                BASELINE_CURE if name == CURE else name, true, (estimate, found.se, found.lower, found.upper)
            )
    return row


def _columns(name: str, true: float, found: _Found) -> dict[str, float | None]:
    estimate, se, lower, upper = found
    covered = None if lower is None or upper is None else float(lower <= true <= upper)
    values = {"true": true, "error": estimate - true, "se": se, "lower": lower, "upper": upper, "covered": covered}
    return {f"{kind}.{name}": value for kind, value in values.items()}


def _cure(fit: Fit, sample: Sample, cure: CureFraction, parameter: Estimate | None) -> _Found:
    estimate, interval = cure
    lower, upper = (interval.lower, interval.upper) if interval else (None, None)
    if parameter and not fit.model.cure_varies:
        return parameter.estimate, parameter.se, lower, upper
    return estimate, None if lower is None else _se_of_mean(fit, sample, estimate), lower, upper


@np.errstate(all="ignore")
def _se_of_mean(fit: Fit, sample: Sample, estimate: float) -> float | None:
    """The standard error of the subjects' mean cure fraction by the delta method, unless it is on a boundary."""
    slope = MeanCure(fit, sample, sample.seen.weights).derivatives(fit.search.x[:, 0])[0] / fit.space.scale[:, 0]
    determined, flat = (np.linalg.norm(slope @ directions) for directions in spread(fit))
    return float(estimate * (1 - estimate) * determined) if flat < _SLIGHT * determined else None


@np.errstate(all="ignore")
def _true_values(truth: Truth, model: Model, sample: Sample) -> list[tuple[str, float]]:
    """The truth as this model would report it. Its formulas may code or centre the covariates in their own way."""
    columns = {} if sample.covariates is None else sample.covariates
    true, point = truth.model({name: column.to_numpy() for name, column in columns.items()})
    embedding = Embedding.between(true, model)
    assert embedding
    found = reported(model, embedding.exact(_with_stretches_centred(true, point)[:, None]))
    left_out = {model.names[j] for j in model.fixed} | (set() if model.cure_varies and truth.cure else {CURE})
    if not truth.cure:
        left_out.update(name for each in model.on(TargetKind.CURE) for name in model.names[each.terms])
    # Rounded, so that a value of 0.7 or 0 is just that in every run.
    rounded = {name: float(f"{value[0]:.11g}") for name, value in found.items() if not np.isnan(value[0])}
    coefficients = {each.name for each in model.coordinates if each.target}
    return [
        (name, round(value, 11) + 0.0 if name in coefficients else value)
        for name, value in rounded.items()
        if name not in left_out
    ]


def _with_stretches_centred(true: Model, point: Array) -> Array:
    """Where covariates stretch time, a fit reports the family at their mean. That is NaN if it cannot be rescaled."""
    point = point.copy()
    for target, basis, terms in true.stretches:
        family, own, _, _ = true.lifetimes[max(target.cause - 1, 0)]
        at_mean = float(np.exp(point[terms] @ basis.vectors.mean(axis=1)))
        moved = call(family, "rescale", at_mean, **to_natural(family, point[own]))
        point[own] = np.nan if moved is None else to_free(family, "rescale", moved)
    return point
