"""How far one run's estimates are from the truth, and whether the intervals that `fit` reports hold it."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from curekit._analysis.summary import reported_estimates
from curekit._contract.arrays import Array
from curekit._curves.cure import cure_fraction
from curekit._data.risk_sets import LEVEL
from curekit._data.sample import Sample
from curekit._fit.estimates import Estimate, covariance, reported
from curekit._fit.nesting import Embedding, same_family
from curekit._fit.observed import Fit, observed_batch
from curekit._fit.problem import Problem
from curekit._model.calls import call, to_free, to_natural
from curekit._model.likelihood import Likelihood
from curekit._model.model import Model
from curekit._model.predictors import TargetKind
from curekit._study.plan import Setting
from curekit._study.truth import Truth

CURE, BASELINE_CURE = "cure", "baseline_cure"
"""The mean cure fraction of the subjects, and that of one whose covariates are all 0."""

_GREATEST_FALL = NormalDist().inv_cdf(0.5 + LEVEL / 2) ** 2 / 2  # of the log-likelihood, within a profile interval


def score(fit: Fit, sample: Sample, setting: Setting, true_cure: float) -> dict[str, Any]:
    """The columns `true.NAME`, `error.NAME` and `covered.NAME`. The last is NaN where there is no interval."""
    table, truth = reported_estimates(fit), setting.truth
    scored = {CURE: (true_cure, *_cure(fit, sample, table.get("cure"), true_cure))}
    if fit.candidate.label in setting.true_models and same_family(fit.candidate.family, truth.family):
        for name, true in _true_values(truth, fit.model, sample):
            # As in a fit's report, a coefficient on a boundary has no estimate.
            estimate = math.nan if (found := table[name]).boundary and found.target else found.estimate
            scored[BASELINE_CURE if name == CURE else name] = (true, estimate, _holds(found.lower, found.upper, true))
    return {
        f"{kind}.{name}": value
        for name, (true, estimate, covered) in scored.items()
        for kind, value in (("true", true), ("error", estimate - true), ("covered", covered))
    }


def _holds(lower: float | None, upper: float | None, true: float) -> float:
    return math.nan if lower is None or upper is None else float(lower <= true <= upper)


def _cure(fit: Fit, sample: Sample, wald: Estimate | None, true: float) -> tuple[float, float]:
    """The estimated cure fraction, and whether its interval holds the truth. The slow profile is seldom needed."""
    plain = not fit.model.cure_varies
    if wald and plain and true and not wald.fixed and fit.score_spread is None and _surely_kept(fit, sample, true):
        return wald.estimate, 1.0
    estimate, interval = cure_fraction(fit, sample)
    covered = _holds(interval.lower, interval.upper, true) if interval else math.nan
    return wald.estimate if wald and plain else estimate, covered


def _surely_kept(fit: Fit, sample: Sample, cure: float) -> bool:
    """Whether a single point proves that the profile interval holds `cure`, since the profile can only be higher."""
    [j], spread = fit.model.layout.cure, covariance(fit)[0]
    point = fit.point + spread[:, [j]] / spread[j, j] * (
        fit.model.structure.link.transform.to_real(cure) - fit.point[j]
    )
    if not np.isfinite(point).all():
        return False
    problem = Problem(Likelihood.of(fit.model, observed_batch(sample, fit.model.factor)), fit.space)
    return bool(fit.search.value[0] - problem.value(point / fit.space.scale)[0] < _GREATEST_FALL)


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
