"""How far one run's estimates are from the truth, and whether the intervals that `fit` reports hold it."""

import math
from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from curekit._analysis.summary import reported_estimates
from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution
from curekit._contract.parameter import UNIT
from curekit._data.risk_sets import LEVEL
from curekit._data.sample import Sample
from curekit._describe.cure import cure_fraction
from curekit._fit.estimates import Estimate, covariance
from curekit._fit.nesting import embedded_structure, same_family, structure_route
from curekit._fit.observed import Fit, observed_batch
from curekit._fit.problem import Problem
from curekit._model.calls import call, to_free, to_natural
from curekit._model.causes import lifetimes
from curekit._model.likelihood import Likelihood
from curekit._model.model import Model, Regression
from curekit._study.causes import log_odds
from curekit._study.coefficients import linear_predictor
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
            found = table["cure" if name == BASELINE_CURE else name]
            # As in a fit's report, a coefficient on a boundary has no estimate.
            estimate = math.nan if found.boundary and ":" in name else found.estimate
            scored[name] = (true, estimate, _holds(found.lower, found.upper, true))
    return {
        f"{kind}.{name}": value
        for name, (true, estimate, covered) in scored.items()
        for kind, value in (("true", true), ("error", estimate - true), ("covered", covered))
    }


def _holds(lower: float | None, upper: float | None, true: float) -> float:
    return math.nan if lower is None or upper is None else float(lower <= true <= upper)


def _cure(fit: Fit, sample: Sample, wald: Estimate | None, true: float) -> tuple[float, float]:
    """The estimate, and whether its interval covers. The profile's limits are dear, and seldom needed for that."""
    plain = not fit.model.cure
    if wald and plain and true and fit.score_spread is None and _surely_kept(fit, sample, true):
        return wald.estimate, 1.0
    estimate, interval = cure_fraction(fit, sample)
    covered = _holds(interval.lower, interval.upper, true) if interval else math.nan
    return wald.estimate if wald and plain else estimate, covered


def _surely_kept(fit: Fit, sample: Sample, cure: float) -> bool:
    """Whether one point with this cure fraction is high enough: the profile there can only be higher."""
    [j], spread = fit.model.layout.cure, covariance(fit)[0]
    point = fit.point + spread[:, [j]] / spread[j, j] * (fit.model.structure.link.to_real(cure) - fit.point[j])
    if not np.isfinite(point).all():
        return False
    problem = Problem(Likelihood.of(fit.model, observed_batch(sample, fit.model.factor)), fit.space)
    return bool(fit.search.value[0] - problem.value(point / fit.space.scale)[0] < _GREATEST_FALL)


def _true_values(truth: Truth, model: Model, sample: Sample) -> Iterator[tuple[str, float]]:
    """The truth as this model would report it. Its formulas may code or centre the covariates in their own way."""
    own, odds, cure = dict(truth.parameters), log_odds(truth.family, truth.shares), truth.cure
    for each in model.regressions:
        if each.part == "cure" and not truth.cure:
            continue
        at_mean, at_zero, coefficients = _in_basis(truth, each, sample)
        yield from zip(model.names[each.terms], coefficients, strict=True)
        if each.part == "cure":
            cure = float(UNIT.from_real(UNIT.to_real(cure) + at_zero)) if at_zero else cure
            yield BASELINE_CURE, cure
        elif each.part == "shares":
            odds[model.names[each.intercepts[0]]] += at_zero
        else:
            lifetime = lifetimes(truth.family)[max(each.cause - 1, 0)]
            values = {name: own.pop(name + lifetime.tag) for name in lifetime.untagged(truth.parameters)}
            own |= lifetime.tagged(_moved(lifetime.family, values, at_mean, at_zero))
    yield from ((name, float(value)) for name, value in own.items())
    route = structure_route(truth.form, model.structure) or []
    natural = embedded_structure(route, model.structure, truth.structure_parameters)
    for name, parameter in zip(model.names[model.layout.structure], model.structure.plugin.parameters, strict=True):
        yield name, float(natural[parameter.name])
    if odds or (truth.shares and model.structure.has_cure):
        weights = np.exp([0.0, *odds.values()])
        yield from zip(truth.shares, np.round((1 - cure) * weights / weights.sum(), 12).tolist(), strict=True)


def _moved(family: Distribution, own: Mapping[str, Any], at_mean: float, at_zero: float) -> Mapping[str, Any]:
    """The parameters where a fit reports them: at covariates of 0, or at their mean if they stretch time."""
    if not family.covariate_parameters:
        return (call(family, "rescale", math.exp(at_mean), **own) or {}) if at_mean else own
    if not at_zero:
        return own
    shift = [at_zero * (parameter.name in family.covariate_parameters) for parameter in family.parameters]
    return to_natural(family, np.array(to_free(family, "parameters", own), dtype=float) + shift)


def _in_basis(truth: Truth, regression: Regression, sample: Sample) -> tuple[float, float, list[float]]:
    """The true effects at the mean of a formula's columns and where they are all 0, and the columns' coefficients."""
    assert sample.covariates is not None
    covariates: dict[str, Array] = {name: column.to_numpy() for name, column in sample.covariates.items()}
    basis, effects = regression.basis, linear_predictor(truth.effects, regression.part, covariates, regression.cause)
    if effects is None:
        return 0.0, 0.0, [0.0] * len(basis.names)
    at_mean, *coordinates = np.linalg.lstsq(np.vstack([np.ones(effects.size), basis.vectors]).T, effects)[0]
    coefficients = basis.to_coefficients @ coordinates
    # Rounded, so that a coefficient of 0.7 or 0 is just that in every run.
    found = (np.round([at_mean, at_mean - basis.centre @ coefficients, *coefficients], 12) + 0.0).tolist()
    return found[0], found[1], found[2:]
