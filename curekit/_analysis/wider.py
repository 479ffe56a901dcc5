"""The search beyond a rejected set, for a model that is adequate."""

from collections.abc import Sequence

from attrs import evolve

from curekit._analysis.comparison import GroupAnalysis, fit_group, test_groups, with_own_causes
from curekit._analysis.settings import BootstrapSettings
from curekit._bootstrap.p_values import Runner
from curekit._fit.nesting import contains, structure_route
from curekit._fit.observed import Fit
from curekit._model.candidate import Candidate
from curekit._results.records import FAR_BEHIND

_MOST_TESTED = 5


def look_beyond(group: GroupAnalysis, settings: BootstrapSettings, runner: Runner) -> GroupAnalysis:
    """If the group's set is rejected, test the wider one in order of AIC, until a member is not rejected.

    Each is tested alone, so that comparing it alone gives the same p-value.
    """
    verdict = group.tests.verdicts[settings.deciding.name] if group.tests else None
    if verdict is None or verdict.p_bootstrap is None or verdict.p_bootstrap > settings.alpha:
        return group
    closest = min(group.fits.values(), key=lambda fit: (round(fit.aic, 6), fit.candidate.label))
    members = _members(with_own_causes(settings.wider, group.sample), closest, group)
    wider = fit_group(group.label, group.sample, members)
    group = evolve(group, wider=wider.results)
    alone = evolve(settings, statistics=(settings.for_one,), deciding=settings.for_one)
    # A model that fits far worse than a rejected one is wrong too, whatever its own test finds.
    fits = {label: fit for label, fit in wider.fits.items() if fit.aic <= closest.aic + FAR_BEHIND}
    for label in sorted(fits, key=lambda label: (round(fits[label].aic, 6), label))[:_MOST_TESTED]:
        [tested] = test_groups([evolve(wider, results={label: fits[label]})], alone, runner)
        assert tested.tests
        p_value = tested.tests.nulls[label].outcomes[alone.deciding.name].p_bootstrap
        group = evolve(group, wider_p_values={**group.wider_p_values, label: p_value})
        if p_value is not None and p_value > settings.alpha:
            return evolve(group, beyond=fits[label])
    return group


def _holds(outer: Candidate, inner: Candidate) -> bool:
    """Whether one candidate's family and structure contain another's."""
    return contains(outer.family, inner.family) and structure_route(inner.structure, outer.structure) is not None


def _members(wider: Sequence[Candidate], closest: Fit, group: GroupAnalysis) -> list[Candidate]:
    """The wider set with the closest candidate's formulas, link and fixed values.

    A member is left out if a rejected candidate contains it, or if it has no place for one of the covariates.
    """
    own, members = closest.candidate, []
    rejected = [fit.candidate for fit in group.fits.values() if fit.candidate.same_predictors(own)]
    for member in wider:
        structure = evolve(member.structure, link=own.structure.link) if member.structure.has_cure else member.structure
        member = evolve(member, structure=structure, formulas=own.formulas, fixed=own.fixed).applicable()
        contained = any(_holds(each, member) for each in rejected)
        if member.label not in group.results and _columns(member) == _columns(own) and not contained:
            members.append(member)
    return members


def _columns(candidate: Candidate) -> set[str]:
    from curekit._data.formula import parse_formula

    return {name for text in candidate.formulas.values() for name in parse_formula(text).columns}
