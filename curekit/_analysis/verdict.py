"""One group's answer: is any candidate adequate, and which is selected?"""

from attrs import frozen

from curekit._analysis.group import GroupAnalysis
from curekit._analysis.settings import BootstrapSettings
from curekit._contract.statistic import Statistic
from curekit._describe.group import Description
from curekit._describe.misfit import Misfit
from curekit._statistics.tests import lowest_aic_kept


@frozen
class GroupVerdict:
    """`p_value`, `rejected` and `selected` are None unless every candidate in the tests has a p-value."""

    statistic: str
    p_value: float | None
    rejected: bool | None
    selected: str | None
    p_values: dict[str, float | None]
    misfit: Misfit | None = None
    """After a rejection, where the selected candidate misses."""


def decide(group: GroupAnalysis, description: Description, settings: BootstrapSettings) -> GroupVerdict:
    name, tests = settings.deciding.name, group.tests
    p_values = dict.fromkeys(group.results) | _p_values(group, name)
    verdict = tests.verdicts[name] if tests else None
    if verdict is None or verdict.p_bootstrap is None:
        return GroupVerdict(name, None, None, None, p_values)
    rejected, chosen = verdict.p_bootstrap <= settings.alpha, selected(group, settings.deciding, settings.alpha)
    misfit = description.misfits.get(chosen) if rejected and chosen else None
    return GroupVerdict(name, verdict.p_bootstrap, rejected, chosen, p_values, misfit)


def selected(group: GroupAnalysis, statistic: Statistic, alpha: float) -> str | None:
    verdict = group.tests.verdicts[statistic.name] if group.tests else None
    if verdict is None or not statistic.selects_by_aic:
        return verdict.selected if verdict else None
    aic = {label: fit.aic for label, fit in group.fits.items()}
    return lowest_aic_kept(aic, _p_values(group, statistic.name), alpha)


def _p_values(group: GroupAnalysis, statistic: str) -> dict[str, float]:
    nulls = group.tests.nulls if group.tests else {}
    found = {label: test.outcomes[statistic].p_bootstrap for label, test in nulls.items()}
    return {label: p_value for label, p_value in found.items() if p_value is not None}
