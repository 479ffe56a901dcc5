"""One group's fits and tests as the records that are reported."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import asdict, evolve

from curekit._analysis.comparison import GroupAnalysis
from curekit._analysis.settings import BootstrapSettings
from curekit._bootstrap.censoring import CONDITIONAL, exponentiality
from curekit._bootstrap.p_values import NullTest, lowest_aic_kept
from curekit._contract.statistic import Outcome, Statistic, Verdict
from curekit._curves.cure import cure_fraction, reported_cure
from curekit._curves.description import Description, Gaps
from curekit._curves.empirical import landmark_rows, landmarks, median, median_between
from curekit._curves.error_bound import error_bound, unbounded_reason
from curekit._curves.fitted_model import FittedModel
from curekit._curves.pairs import likelihood_ratio, pointwise, vuong_tests
from curekit._curves.plateau import follow_up
from curekit._data.sample import Sample
from curekit._fit.estimates import Estimate, covariance, estimates, part_of
from curekit._fit.observed import BOUNDARY, Failure, Fit
from curekit._results import records
from curekit._results.document import read

# On the search's scale. A maximum with this variance is 0.045 standard errors from the end of its range, and
# higher than the likelihood there by 0.001 on the log scale.
_AS_GOOD_AS_AT_THE_END = 500.0
_AIC_ALIKE = 2.0


def summarise(
    group: GroupAnalysis, description: Description, settings: BootstrapSettings | None
) -> records.GroupResult:
    """The group's record. Its warnings and advice are drawn from it later."""
    sample, fits, beyond = group.sample, group.fits, group.beyond
    result = records.GroupResult(
        group=group.label,
        n=sample.n,
        events=sample.events,
        analysed=group.refusal is None,
        reason=group.refusal,
        models=tuple(_model(fit, sample, description.gaps.get(label, Gaps())) for label, fit in group.results.items()),
        estimator=sample.observation.said("estimator")[-1],
        kaplan_meier=_landmarks(sample, description),
        causes=_causes(sample, description) or None,
        kaplan_meier_origin=sample.seen.origin,
        median_survival=median(sample),
        median_between=median_between(sample),
        follow_up=follow_up(sample, fits.values()),
        likelihood_ratio=tuple(likelihood_ratio(each, fits) for each in ([] if group.refusal else group.nestings)),
        warnings=(),
        advice=(),
        wider_model=_model(beyond, sample, description.gaps.get(beyond.candidate.label, Gaps())) if beyond else None,
    )
    if settings:
        result = _with_tests(result, group, description, settings)
    kept = _kept(result, settings)
    if isinstance(result, records.TestedGroup) and result.verdict.selected is None:
        return result
    chosen = result.leading
    return evolve(result, cure=_cure(result, group, chosen.name, kept) if chosen else None)


def common_model(
    groups: Sequence[GroupAnalysis], results: Sequence[records.GroupResult], settings: BootstrapSettings | None
) -> records.CommonModel | None:
    """The one model under which to set the groups side by side, if there is one."""
    analysed = [(group, result) for group, result in zip(groups, results, strict=True) if result.analysed]
    if len(analysed) < 2:
        return None
    names = set.intersection(*(set(_kept(result, settings) if settings else group.fits) for group, result in analysed))
    if not (aic := {name: sum(group.reported_fits[name].aic for group, _ in analysed) for name in names}):
        return None
    name, cure = min(aic, key=lambda name: (round(aic[name], 6), name)), {}
    for group, result in analysed:
        own = result.cure if result.cure and result.cure.model == name else None
        cure[str(group.label)] = own or _cure(result, group, name, _kept(result, settings))
    return records.CommonModel(name, aic[name], cure)


def _kept(result: records.GroupResult, settings: BootstrapSettings | None) -> list[str]:
    """The models that are not rejected, or without tests those whose AIC is about the lowest."""
    if settings and isinstance(result, records.TestedGroup):
        beyond = [result.wider_model.name] if result.wider_model else []
        return result.verdict.candidates(settings.alpha, rejected=False) + beyond
    aic = {model.name: model.aic for model in result.models if model.aic is not None}
    return [name for name in aic if aic[name] < min(aic.values()) + _AIC_ALIKE]


def _cure(result: records.GroupResult, group: GroupAnalysis, chosen: str, alike: list[str]) -> records.ReportedCure:
    models, shown = [result.model(name) for name in (chosen, *alike)], result.follow_up.finding == records.SHOWN
    return reported_cure(group.reported_fits[chosen], group.sample, models, plateau_shown=shown)


def _with_tests(
    result: records.GroupResult, group: GroupAnalysis, description: Description, settings: BootstrapSettings
) -> records.TestedGroup:
    sample, fits, tests = group.sample, group.fits, group.tests
    models = tuple(_tested(model, tests.nulls.get(model.name) if tests else None, settings) for model in result.models)
    whole = {each.name: _set_test(group, models, each, settings.alpha) for each in settings.statistics}
    deciding, p_values = whole[settings.deciding.name], _p_values(models, settings.deciding)
    selected = None if deciding.rejected is None else deciding.selected
    misfit, misfitted = None, None
    if deciding.rejected and selected:
        own = (
            next(model for model in models if model.name == selected).statistics[settings.deciding.name].cause_p_values
        )
        misfitted = tuple(cause for cause, p_value in own.items() if p_value <= settings.alpha) if own else None
        misfit = min(
            description.gaps.get(selected, Gaps()).misfits,
            key=lambda each: (bool(misfitted) and (own or {}).get(str(each.cause)), -abs(each.fitted - each.observed)),
            default=None,
        )
    verdict = records.GroupVerdict(
        settings.deciding.name, deciding.p_bootstrap, deciding.rejected, selected, p_values, misfit, misfitted
    )
    return records.TestedGroup(
        **asdict(evolve(result, models=models), recurse=False),
        verdict=_with_findings(verdict, group, settings),
        censoring=tests.censoring if tests else None,
        censoring_p_value=exponentiality(sample) if tests else None,
        censoring_by_covariates=(tests and tests.censoring == CONDITIONAL and bool(sample.censoring_risk)) or None,
        mj=next(iter(whole.values())),
        statistics=whole,
        vuong=tuple(vuong_tests(pointwise(sample, fits))),
    )


def with_statistics(
    result: records.TestedGroup, group: GroupAnalysis, settings: BootstrapSettings
) -> records.TestedGroup:
    """A group's record with the tests by further statistics."""
    nulls, alpha = group.tests.nulls if group.tests else {}, settings.alpha

    def tested(model: records.TestedModel) -> records.TestedModel:
        own = {each.name: _candidate_test(nulls.get(model.name), each, alpha) for each in settings.statistics}
        return evolve(model, statistics=model.statistics | own)

    models = tuple(map(tested, result.models))
    whole = {each.name: _set_test(group, models, each, alpha) for each in settings.statistics}
    return evolve(result, models=models, statistics=result.statistics | whole)


def _landmarks(sample: Sample, description: Description) -> tuple[records.Landmark, ...]:
    marks, net = landmarks(sample), description.tables.get("net_survival")
    if net is None or sample.seen.inspected:
        return marks
    estimates = (
        np.interp([mark.time for mark in marks], net["time"], net[key]) for key in ("survival", "lower", "upper")
    )
    return tuple(evolve(mark, net=records.Interval(*own)) for mark, *own in zip(marks, *estimates, strict=True))


def _with_findings(
    verdict: records.GroupVerdict, group: GroupAnalysis, settings: BootstrapSettings
) -> records.GroupVerdict:
    """Add how wrong the selected candidate may be, what it lacks, and what was found beyond the set."""
    if verdict.selected is None or group.tests is None:
        return verdict
    reason = unbounded_reason(group.sample)

    def closeness(fit: Fit) -> dict[str, Any]:
        bound = None if reason else error_bound(FittedModel.of(fit, group.sample))
        within = None if bound is None or settings.tolerance is None else bool(bound <= settings.tolerance)
        return {"error_bound": bound, "close_enough": within}

    if fit := group.beyond:
        label, p_value = list(group.wider_p_values.items())[-1]
        verdict = evolve(verdict, beyond=records.Beyond(label, p_value or 0, fit.aic, **closeness(fit)))
    lacking = group.tests.nulls[str(verdict.selected)].outcomes[verdict.statistic].lacking_terms
    return evolve(
        verdict,
        misfitted_terms=tuple(each for each in lacking if verdict.rejected and each.p_value <= settings.alpha),
        wider_p_values=dict(group.wider_p_values) if group.wider else None,
        no_bound_because=reason,
        **closeness(group.fits[str(verdict.selected)]),
    )


def _causes(sample: Sample, description: Description) -> tuple[records.CauseResult, ...]:
    rows = landmark_rows(sample)
    return tuple(
        records.CauseResult(
            each.cause,
            sample.times_of(position).size,
            tuple(records.Interval(each.incidence[row], each.lower[row], each.upper[row]) for row in rows),
        )
        for position, each in enumerate(description.incidence, start=1)
    )


def _model(fit: Fit | Failure, sample: Sample, gaps: Gaps) -> records.ModelResult:
    candidate = fit.candidate
    unfitted = records.ModelResult(
        name=candidate.label,
        family=candidate.family.name,
        structure=candidate.structure.name,
        formulas=read(records.Formulas, candidate.record()),
        settings=candidate.settings,
        status=fit.status,
        loglik=None,
        aic=None,
        bic=None,
        cure_fraction=None,
        parameters={},
    )
    if isinstance(fit, Failure):
        return evolve(unfitted, reason=str(fit.reason))
    table = reported_estimates(fit)
    cure, interval = cure_fraction(fit, sample)
    if "cure" in table and not fit.model.cure_varies:
        cure = table["cure"].estimate  # exactly 0 on that boundary
        if interval and interval.method == records.PROFILE:
            table["cure"] = evolve(table["cure"], lower=interval.lower, upper=interval.upper)
    if candidate.is_cox:  # its likelihood has a parameter for each event time, so it ranks beside no other
        del table[fit.model.names[0]]
    else:
        loglik = fit.loglik * sample.mean_weight
        unfitted = evolve(unfitted, n_parameters=fit.model.estimated, loglik=loglik, aic=fit.aic, bic=fit.bic)
    boundary = tuple(name for name, estimate in table.items() if estimate.boundary)
    return evolve(
        unfitted,
        status=BOUNDARY if boundary else fit.status,
        boundary=boundary,
        cure_fraction=cure,
        cure_interval=interval,
        parameters=_with_words({name: _parameter(estimate) for name, estimate in table.items()}, fit, sample),
        km_max_difference=gaps.largest,
        km_mean_difference=gaps.mean,
    )


def reported_estimates(fit: Fit) -> dict[str, Estimate]:
    """A parameter that the data cannot tell from the end of its range is reported as on that boundary."""
    table, space, x = estimates(fit), fit.space, fit.search.x
    outward = (space.nearer_end(x) * (x - space.anchor / space.scale))[:, 0] > 2
    vague = covariance(fit)[0].diagonal() > _AS_GOOD_AS_AT_THE_END * space.scale[:, 0] ** 2
    for name in table.keys() & np.array(fit.model.names)[outward & vague]:
        table[name] = evolve(table[name], se=None, lower=None, upper=None, boundary=True)
    return table


@np.errstate(over="ignore")
def _parameter(found: Estimate) -> records.ParameterResult:
    # A coefficient on a boundary is infinite or undetermined, so where the search stopped means nothing.
    target = found.target
    ends = (None if target and found.boundary else found.estimate, found.lower, found.upper)
    estimate, lower, upper = (None if end is None else np.exp(end) for end in ends)
    ratio = records.Ratio(estimate, lower, upper, target.ratio) if target and target.ratio else None
    return records.ParameterResult(*ends, found.se, found.boundary, ratio, target and target.name, found.fixed or None)


def _with_words(
    parameters: dict[str, records.ParameterResult], fit: Fit, sample: Sample
) -> dict[str, records.ParameterResult]:
    """Give each coefficient its p-value, and the words that stand for it in a table."""
    for target, basis, positions in fit.model.predictors:
        from curekit._data.design import build_design

        design = build_design(basis.formula, sample.covariates)
        for name, term, label in zip(fit.model.names[positions], design.terms, design.labels, strict=True):
            p_value = records.normal_p_value(parameters[name].estimate, parameters[name].se)
            parameters[name] = evolve(parameters[name], p_value=p_value, part=part_of(target), term=term, label=label)
    return parameters


def _tested(model: records.ModelResult, test: NullTest | None, settings: BootstrapSettings) -> records.TestedModel:
    by_statistic = {each.name: _candidate_test(test, each, settings.alpha) for each in settings.statistics}
    return records.TestedModel(
        **asdict(model, recurse=False),
        q_mean=test.q_mean if test else None,
        q_sd=test.q_sd if test else None,
        bias=test.bias if test else None,
        failed_replicates=test.failed if test else None,
        statistics=by_statistic,
    )


def _candidate_test(test: NullTest | None, statistic: Statistic, alpha: float) -> records.CandidateTest:
    outcome = test.outcomes[statistic.name] if test else Outcome(statistic=None, p_bootstrap=None)
    undefined = None
    if test and outcome.replicates is not None:
        undefined = int(np.isnan(outcome.replicates).sum()) - test.of(statistic.name).failed
    return records.CandidateTest(
        **_decision(outcome, alpha),
        j=outcome.statistic,
        undefined_replicates=undefined,
        note=outcome.note,
        cause_p_values=None if outcome.cause_p_values is None else dict(outcome.cause_p_values),
    )


def _set_test(
    group: GroupAnalysis, models: tuple[records.TestedModel, ...], statistic: Statistic, alpha: float
) -> records.SetTest:
    verdict = group.tests.verdicts[statistic.name] if group.tests else None
    if verdict is None:
        return records.SetTest(**_decision(None, alpha), statistic=None, selected=None)
    selected = verdict.selected
    if statistic.selects_by_aic:
        p_values = {name: p for name, p in _p_values(models, statistic).items() if p is not None}
        selected = lowest_aic_kept({label: fit.aic for label, fit in group.fits.items()}, p_values, alpha)
    return records.SetTest(**_decision(verdict, alpha), statistic=verdict.statistic, selected=selected)


def _p_values(models: tuple[records.TestedModel, ...], statistic: Statistic) -> dict[str, float | None]:
    return {model.name: model.statistics[statistic.name].p_bootstrap for model in models}


def _decision(result: Outcome | Verdict | None, alpha: float) -> dict[str, Any]:
    p_bootstrap, p_asymptotic = (result.p_bootstrap, result.p_asymptotic) if result else (None, None)
    return {
        "p_bootstrap": p_bootstrap,
        "p_asymptotic": p_asymptotic,
        "rejected": None if p_bootstrap is None else p_bootstrap <= alpha,
    }
