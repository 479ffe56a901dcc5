"""A fit's cure fraction with its interval, and what the data allow where they do not determine it."""

from collections.abc import Iterator, Sequence
from statistics import NormalDist

import numpy as np
from attrs import evolve

from curekit._contract.arrays import Array, Flags
from curekit._contract.parameter import UNIT
from curekit._curves.cohort import Cohort
from curekit._curves.fitted_model import FittedModel
from curekit._curves.plateau import SHOWN_BELOW, uncured_ratio
from curekit._curves.survival_curve import log_survival
from curekit._data.risk_sets import LEVEL
from curekit._data.sample import Sample
from curekit._fit.mean_cure import MeanCure
from curekit._fit.observed import BOUNDARY, Fit
from curekit._fit.profile import cure_limits
from curekit._model.predictors import TargetKind
from curekit._results.records import FIXED, PROFILE, WALD, CureInterval, CureLevel, ModelResult, ReportedCure

_DISAGREEMENT = 0.1  # between the cure fractions of models that fit alike
_MOST_LEVELS = 12
_NET_TIMES, _NET_AT_RISK = 100, 30  # among fewer, a net survival is too erratic to bound anything

CureFraction = tuple[float, CureInterval | None]


def cure_fraction(fit: Fit, sample: Sample, kept: Flags | bool = True) -> CureFraction:
    """The mean survival at infinity of the `kept` subjects. There is no interval if the model allows no cure."""
    return cure_fractions([MeanCure(fit, sample, sample.seen.weights * kept)])[0]


@np.errstate(all="ignore")
def cure_fractions(cures: Sequence[MeanCure]) -> list[CureFraction]:
    """The same for several fits, whose limits are sought side by side."""
    found = {each: _if_known(each) for each in cures}
    profiled = [each for each in cures if not (found[each] or each.fit.candidate.is_cox)]
    for each, limits in zip(profiled, cure_limits(profiled, LEVEL), strict=True):
        found[each] = limits and (each.estimate, CureInterval(*limits, PROFILE))
    return [found[each] or _without_profile(each) for each in cures]


def _if_known(cure: MeanCure) -> CureFraction | None:
    if not cure.fit.model.structure.has_cure and cure.defective_start is None:
        return 0.0, None
    return (cure.estimate, CureInterval(None, None, FIXED)) if cure.is_fixed else None


def _without_profile(cure: MeanCure) -> CureFraction:
    fit, sample = cure.fit, cure.sample
    if fit.status == BOUNDARY and fit.score_spread is None:
        return cure.estimate, CureInterval(None, None, WALD)  # Wald's would take the boundary as known
    cohort = evolve(FittedModel.of(fit, sample), on_boundary=fit.status == BOUNDARY).average(cure.weights > 0)
    if fit.score_spread is not None and not cohort.is_normal:  # its draws follow a profile that allows for the weights
        drawn = np.exp(cohort.drawn().value(log_survival, np.array([[np.inf]]))).round(8)
        least, most = np.quantile(drawn, [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], method="hazen").tolist()
        return cure.estimate, CureInterval(min(least, cure.estimate), max(most, cure.estimate), PROFILE)
    lower, upper = _wald(cohort, np.inf)
    return cure.estimate, CureInterval(lower, upper, WALD)


def _wald(cohort: Cohort, time: float) -> tuple[float, float] | tuple[None, None]:
    """The limits of a survival, formed on the logit scale. There are none if a parameter on a boundary moves it."""
    log_s = cohort.linear(log_survival, np.array([[time]]))
    failed = -np.expm1(log_s.value.item())
    slopes = log_s.slopes[0, 0] / failed
    reach = NormalDist().inv_cdf(0.5 + LEVEL / 2) * cohort.error(slopes)
    if cohort.undetermined(slopes) or not 0 < reach < np.inf:
        return None, None
    lower, upper = UNIT.from_real(log_s.value.item() - np.log(failed) + np.array([-reach, reach]))
    return float(lower), float(upper)


@np.errstate(all="ignore")
def reported_cure(fit: Fit, sample: Sample, alike: Sequence[ModelResult], *, plateau_shown: bool) -> ReportedCure:
    """What to say of cure under the model that the answer reports. `alike` are it and those that fit as well.

    The data determine it only if they show a plateau, those models agree with each other and with the observed
    survival, and under this one the uncured have had their events, in every level of a factor too.
    """
    everyone, levels = np.ones(sample.n, dtype=bool), list(_levels(fit, sample))
    fitted = FittedModel.of(fit, sample)
    ratios = [uncured_ratio(fitted, kept) for kept in (everyone, *(kept for _, _, kept in levels))]
    agree = np.ptp([model.cure_fraction or 0.0 for model in alike]) <= _DISAGREEMENT
    rows = []
    for column, label, kept in levels:
        estimate, interval = cure_fraction(fit, sample, kept)
        ends = (interval.lower, interval.upper) if interval else (None, None)
        rows.append(CureLevel(estimate, *ends, column, label, _at_most(fitted, kept, interval)))
    at_most = _at_most(fitted, everyone, alike[0].cure_interval)
    is_fixed = fit.model.fixed.keys() & fit.model.layout.cure or not fit.model.estimated
    agree = agree and (alike[0].cure_fraction or 0.0) <= at_most
    determined = bool(plateau_shown and agree and not is_fixed and max(ratios) < SHOWN_BELOW)
    return ReportedCure(fit.model.label, determined, at_most, tuple(rows))


def _levels(fit: Fit, sample: Sample) -> Iterator[tuple[str, str, Flags]]:
    """The column, label and subjects of each level of a factor that acts on cure. Two numbers are a factor too."""
    model = fit.model
    defective = model.predictors and MeanCure(fit, sample, sample.seen.weights).defective_start is not None
    if not (predictors := model.predictors if defective else model.on(TargetKind.CURE)):
        return
    from curekit._data.formula import parse_formula
    from curekit._data.transforms import Factor

    assert sample.covariates is not None
    most: dict[str, int] = {}
    for _, basis, _ in predictors:
        formula = parse_formula(basis.formula)
        for name in formula.columns:
            most[name] = _MOST_LEVELS if name in basis.levels or name not in formula.bare_columns else 2
    for name in most:
        if len((factor := Factor.of(sample.covariates[name])).levels) <= most[name]:
            yield from ((name, label, factor.codes == code) for code, label in enumerate(factor.levels))


def _at_most(fit: FittedModel, kept: Flags, cure: CureInterval | None) -> float:
    """No more can be cured than survive, so this is the lowest upper limit of the subjects' survival.

    That is the non-parametric one. Where the data give none, it is the model's at the end of follow-up, or the upper
    limit of its `cure` if that is higher.
    """
    part = fit.sample if kept.all() else fit.sample.subset(kept)
    limits = _upper_limits(part)
    if np.isfinite(limits).any():
        return min(float(np.nanmin(limits)), 1.0)
    return max(_wald(fit.average(kept), part.seen.last)[1] or 1.0, (cure and cure.upper) or 0.0)


def _upper_limits(sample: Sample) -> Array:
    """The upper limits of the survival that the models describe. With other causes of death, that is the net one."""
    seen, curve = sample.seen, sample.curve
    if seen.background is None:
        return curve.upper
    times = np.linspace(seen.origin, seen.last, _NET_TIMES)
    net = sample.observation.other_causes(seen, curve, times)
    return net.upper[seen.at_risk(times) >= _NET_AT_RISK] if net else np.empty(0)
