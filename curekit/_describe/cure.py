"""A fit's cure fraction with its interval, and whether follow-up is long enough to show one."""

from collections.abc import Iterable
from statistics import NormalDist

import numpy as np
from attrs import evolve

from curekit import _defaults
from curekit._contract.arrays import Array
from curekit._contract.parameter import UNIT
from curekit._data.risk_sets import LEVEL
from curekit._data.sample import Sample, unfit_reason
from curekit._fit.estimates import Estimate, covariance
from curekit._fit.nesting import same_family
from curekit._fit.observed import Fit, fit_candidates
from curekit._fit.profile import cure_limits
from curekit._model.candidate import Candidate, resolve_candidates
from curekit._model.structure import no_cure
from curekit._registry import registry
from curekit._results.records import NOT_SHOWN, PROFILE, SHOWN, UNCERTAIN, WALD, CureInterval, FollowUpResult

# The rule follows RECeUS (Selukar and Othus 2023), with a band of doubt beyond its threshold.
LEAST_CURE, _SHOWN_BELOW, _UNCERTAIN_UP_TO = 0.025, 0.05, 0.15


def cure_fraction(fit: Fit, sample: Sample, wald: Estimate) -> tuple[float, CureInterval]:
    """With covariates on it, it is the mean over the subjects. `wald` is the parameter `cure`."""
    if fit.model.cure:
        return _mean_over_subjects(fit, sample)
    if limits := cure_limits(fit, sample, LEVEL):
        return wald.estimate, CureInterval(*limits, PROFILE)
    return wald.estimate, CureInterval(wald.lower, wald.upper, WALD)


@np.errstate(all="ignore")
def _mean_over_subjects(fit: Fit, sample: Sample) -> tuple[float, CureInterval]:
    """By the delta method on the logit scale."""

    def mean(point: Array) -> float:
        return float(sample.seen.total(np.exp(fit.model.population(point).log_cure()))) / sample.n

    point, steps = fit.point[:, 0], 1e-5 * fit.space.scale[:, 0]
    up, down = (UNIT.to_real(np.array([mean(point + sign * move) for move in np.diag(steps)])) for sign in (1, -1))
    slopes, (spread, flat), estimate = (up - down) / (2 * steps), covariance(fit), mean(point)
    reach = NormalDist().inv_cdf(0.5 + LEVEL / 2) * np.sqrt(slopes @ spread @ slopes)
    if not (np.isfinite(reach) and np.abs(slopes @ flat).sum() < 0.01):
        return estimate, CureInterval(None, None, WALD)  # it moves with a parameter that is on a boundary
    lower, upper = UNIT.from_real(UNIT.to_real(estimate) + np.array([-reach, reach]))
    return estimate, CureInterval(float(lower), float(upper), WALD)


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
    name = min(references, key=lambda name: (round(references[name].aic, 6), name))
    population = references[name].model.population(references[name].point[:, 0])
    ends = np.array([sample.seen.origin, sample.seen.last])
    everyone, susceptible = (each.log_survival(ends) for each in (population, population.susceptible()))
    cure = float(np.exp(population.log_cure() - everyone[0]))
    ratio = float(np.exp(np.diff(susceptible) - np.diff(everyone))[0]) if cure else 1.0
    finding = NOT_SHOWN
    if cure > LEAST_CURE and ratio <= _UNCERTAIN_UP_TO:
        finding = SHOWN if ratio < _SHOWN_BELOW else UNCERTAIN
    return evolve(maller_zhou(sample), sufficient=finding == SHOWN, finding=finding, ratio=ratio, model=name, cure=cure)


def _reference_fits(sample: Sample, known: list[Fit]) -> dict[str, Fit]:
    if unfit_reason(sample):
        return {}
    families = map(registry().built_in, _defaults.PLATEAU)
    wanted = resolve_candidates(
        {"model": each, "structure": form} for each in families for form in (None, no_cure().plugin)
    )
    found = {each.label: fit for each in wanted for fit in known if _same_model(fit.candidate, each)}
    missing = fit_candidates(evolve(sample, covariates=None), [each for each in wanted if each.label not in found])
    return found | {label: fit for label, fit in missing.items() if isinstance(fit, Fit)}


def _same_model(one: Candidate, other: Candidate) -> bool:
    return one.structure.same(other.structure) and not any(one.formulas) and same_family(one.family, other.family)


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
