"""Whether follow-up is long enough to show a plateau."""

from collections.abc import Iterable, Sequence

import numpy as np
from attrs import evolve

from curekit import _defaults
from curekit._contract.arrays import Flags
from curekit._curves.fitted_model import FittedModel
from curekit._curves.survival_curve import log_survival
from curekit._data.sample import Sample, unfit_reason
from curekit._fit.estimates import covariance
from curekit._fit.nesting import same_family
from curekit._fit.observed import CONVERGED, SHARP, Fit, fit_candidates
from curekit._model.candidate import Candidate, resolve_candidates
from curekit._model.structure import no_cure
from curekit._registry import registry
from curekit._results.records import NOT_SHOWN, SHOWN, UNCERTAIN, FollowUpResult

# The rule follows RECeUS (Selukar and Othus 2023), with a band of doubt beyond its threshold.
LEAST_CURE, SHOWN_BELOW, _UNCERTAIN_UP_TO = 0.025, 0.05, 0.15
_BEYOND_CHANCE = 1.92  # in log-likelihood, as at the ends of a 95% profile interval


@np.errstate(all="ignore")
def uncured_ratio(fit: FittedModel, kept: Flags | slice = slice(None)) -> float:
    """The share of the `kept` subjects' survivors who are not cured when their follow-up ends, over that share at its
    start. Near 0 the uncured have had their events, and at 1 follow-up has sorted nobody out."""
    seen = fit.sample.seen
    last = (seen.closing if seen.inspected else seen.exit)[kept].max()
    [[start, end, cure]] = fit.average(kept).value(log_survival, np.array([[seen.origin, last, np.inf]]))
    return float(np.expm1(cure - end) / np.expm1(cure - start)) if cure < start else 0.0


@np.errstate(all="ignore")
def follow_up(sample: Sample, fits: Iterable[Fit]) -> FollowUpResult:
    """The plateau finding, by the reference model with the lowest AIC: is anyone cured, and have the others had
    their events? `fits` are those that the sample has already. They save work, and do not change the result.

    It is about the group as a whole, so covariates are ignored. With delayed entry, it is about those who
    survive to the earliest entry.
    """
    references = _reference_fits(sample, list(fits))
    if not references:
        return maller_zhou(sample)
    if sample.seen.inspected:
        # A curve may fall between any two visits, so a plateau counts only if the data rule out that nobody is cured.
        floor = max(fit.loglik for fit in references.values()) - _BEYOND_CHANCE
        uncured = {name: fit for name, fit in references.items() if not fit.model.structure.has_cure}
        references = {name: fit for name, fit in uncured.items() if fit.loglik > floor} or references
    name = min(references, key=lambda name: (round(references[name].aic, 6), name))
    fit = FittedModel.of(references[name], sample)
    at_origin, at_infinity = fit.central_survival(np.array([sample.seen.origin, np.inf]))
    cure, ratio = float(at_infinity / at_origin), uncured_ratio(fit)
    finding = NOT_SHOWN
    if cure > LEAST_CURE and ratio <= _UNCERTAIN_UP_TO:
        finding = SHOWN if ratio < SHOWN_BELOW else UNCERTAIN
    return evolve(maller_zhou(sample), finding=finding, ratio=ratio, model=name, cure=cure)


def _reference_fits(sample: Sample, known: list[Fit]) -> dict[str, Fit]:
    if unfit_reason(sample):
        return {}
    if sample.covariates is not None and not sample.is_repetitive:
        sample = evolve(sample, covariates=None)  # so that equal times are pooled

    def fitted(wanted: Sequence[Candidate]) -> dict[str, Fit]:
        found = {each.label: fit for each in wanted for fit in known if _same_model(fit.candidate, each)}
        missing = fit_candidates(sample, [each for each in wanted if each.label not in found])
        return found | {label: fit for label, fit in missing.items() if isinstance(fit, Fit)}

    families = [registry().built_in(name) for name in _defaults.PLATEAU]
    mixtures = fitted(resolve_candidates(families))
    lowest = min((fit.aic for fit in mixtures.values()), default=np.inf)
    beaten = {fit.model.family.name for fit in mixtures.values() if _beats_no_cure(fit, lowest)}
    uncured = [{"model": each, "structure": no_cure().plugin} for each in families if each.name not in beaten]
    return mixtures | (fitted(resolve_candidates(uncured)) if uncured else {})


def _beats_no_cure(mixture: Fit, lowest_aic: float) -> bool:
    """Whether the mixture's family need not be fitted without cure. That fit can be no higher than the mixture, and
    is far lower if the mixture's only maximum has a cure fraction that is ten standard errors from 0."""
    [cure] = mixture.model.layout.cure
    is_sharp = mixture.status == CONVERGED and covariance(mixture)[0][cure, cure] < SHARP**2
    return mixture.aic > lowest_aic + 2 * _BEYOND_CHANCE or (is_sharp and not mixture.rivals.size)


def _same_model(one: Candidate, other: Candidate) -> bool:
    return one.structure.same(other.structure) and one.same_predictors(other) and same_family(one.family, other.family)


def maller_zhou(sample: Sample) -> FollowUpResult:
    """The null hypothesis is that follow-up is too short, so a small p-value speaks for a plateau.

    The statistic counts the events in a window that ends at the last event and is as long as the
    event-free stretch after it.
    """
    last_time = sample.seen.last
    last_event = (
        float((sample.time if sample.seen.inspected else sample.seen.exit)[sample.event].max())
        if sample.events
        else None
    )
    if last_event is None or (departures := sample.observation.said("departure")):
        reason = "There are no events." if last_event is None else f"The test does not allow for {departures[0]}."
        return FollowUpResult(last_event=last_event, last_time=last_time, note=reason)
    # The window is open on the left, where times in whole steps often fall but for a rounding error.
    count = int((sample.event_times > 2 * last_event - last_time + 1e-12 * last_time).sum())
    p_value = (1 - count / sample.n) ** sample.n
    return FollowUpResult(last_event=last_event, last_time=last_time, statistic=count, p_value=p_value)
