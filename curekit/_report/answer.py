"""The few lines with which every output opens: the verdict, the model, its cure fraction and the plateau.

Nothing here is escaped.
"""

import math
from collections.abc import Iterable, Iterator

from curekit import _defaults
from curekit._curves.plateau import LEAST_CURE
from curekit._model.breslow import COX
from curekit._report.findings import beyond, how_wrong, lacking_terms
from curekit._report.wording import count, decision, fixed, fixed_interval, listed, number, p_equals, percent
from curekit._results.records import (
    FAR_BEHIND,
    FIXED,
    NOT_SHOWN,
    SHOWN,
    UNCERTAIN,
    Comparison,
    CureInterval,
    GroupResult,
    GroupVerdict,
    Interval,
    ModelResult,
    ReportedCure,
    Summary,
    TestedGroup,
    TestedModel,
)

_MOST_NAMES = 6


def answer(summary: Summary, group: GroupResult) -> list[str]:
    """The headline, and then a short paragraph on each further point."""
    if not group.analysed:
        return ["This group was not analysed.", str(group.reason)]
    if not (isinstance(summary, Comparison) and isinstance(group, TestedGroup)):
        return [_fit_headline(summary, group), *_cure(summary, group), plateau(group)]
    verdict, alpha = group.verdict, summary.settings.alpha
    if verdict.selected is None:
        lead = "There is no verdict, because not every candidate could be tested."
        return [lead, " ".join([*_singly(verdict, alpha), "The warnings say why."]), plateau(group)]
    model = group.model(verdict.selected)
    lines = [
        _headline(summary, group),
        *_close_call(summary, verdict),
        f"{_selection(group, model, alpha)} {how_wrong(summary, group, model, verdict)}".strip(),
        lacking_terms(verdict, alpha),
        beyond(summary, group),
        *_cure(summary, group),
        plateau(group),
        *_other_statistics(group),
    ]
    return [line for line in lines if line]


def set_test(statistic: str) -> str:
    """What the test of the whole set is called."""
    return "MJ test" if statistic == _defaults.STATISTIC else f"{statistic} test"


def cure_in_brief(group: GroupResult, cure: ReportedCure) -> str:
    """The cure fraction in few enough words for a cell of a table."""
    if not cure.determined:
        return f"not determined ({_allowed(cure.at_most)})"
    model = group.model(cure.model)
    return _with_limits(model.cure_fraction, model.cure_interval, "")


def plateau(group: GroupResult) -> str:
    found = group.follow_up
    if found.finding is None and found.p_value is None:
        return "Whether there is a plateau was not assessed."
    if found.finding is None:
        finding = "appears long enough" if (found.p_value or 0) <= 0.05 else "may be too short"
        return f"Follow-up {finding} to show a plateau (Maller–Zhou test, {p_equals(found.p_value, 0.05)})."
    if (found.cure or 0) <= LEAST_CURE:
        return f"Plateau: {NOT_SHOWN}. The data are described as well with next to nobody cured."
    why = {
        SHOWN: "Follow-up outlasts the events",
        UNCERTAIN: "Events have slowed, but may not be over when follow-up ends",
        NOT_SHOWN: "Follow-up ends while events are still to be expected",
    }
    return f"Plateau: {found.finding}. {why[found.finding]} (ratio {fixed(found.ratio, 3)})."


def _fit_headline(summary: Summary, group: GroupResult) -> str:
    aic, bic = group.lowest("aic"), group.lowest("bic")
    if not (fitted := [model.name for model in group.models if model.is_fitted]):
        return "No model could be fitted."
    if aic is None or bic is None or sum(model.aic is not None for model in group.models) == 1:
        return f"Fitted {listed(fitted)}. {'Its' if len(fitted) == 1 else 'Their'} adequacy was not tested."
    if summary.settings.sampling_weights:
        return f"The weighted AIC is lowest for {aic.name}. With sampling weights that is a rough guide, and no test."
    text = f"AIC is lowest for {aic.name}, and BIC for {bic.name}"
    text = f"AIC and BIC are lowest for {aic.name}" if aic is bic else text
    return f"{text}. They rank the models, and do not test whether any is adequate."


def _has_several(group: GroupResult) -> bool:
    """Whether several candidates were to be tested."""
    return sum(model.family != COX for model in group.models) > 1


def _headline(summary: Comparison, group: TestedGroup) -> str:
    verdict, alpha = group.verdict, summary.settings.alpha
    subject = "The candidate set" if _has_several(group) else f"The model {verdict.selected}"
    return (
        f"{subject} is {decision(verdict.rejected)} at the {percent(alpha)} level "
        f"({set_test(verdict.statistic)}, {p_equals(verdict.p_value, alpha)})."
    )


def _selection(group: TestedGroup, model: ModelResult, alpha: float) -> str:
    verdict, name, several = group.verdict, model.name, _has_several(group)
    if not verdict.rejected:
        lead = f"The selected model is {name}: the" if several else "The"
        sentences = [f"{lead} data are compatible with it, which does not rule out other models."]
        if (best := group.lowest("aic")) and (behind := (model.aic or 0) - (best.aic or 0)) > FAR_BEHIND:
            sentences.append(f"But it is {behind:.0f} AIC points behind {best.name}, which is evidence against it.")
        if several:
            sentences += _singly(verdict, alpha)
        return " ".join(sentences)
    sentences = [f"No candidate is adequate: {name} is only the closest."] if several else []
    if verdict.misfitted_causes is not None and len(group.causes or ()) > 1:
        sentences.append(_misfitted(model, verdict, alpha))
    if (miss := verdict.misfit) and miss.fitted != miss.observed:
        gap = miss.fitted - miss.observed
        span = f"between times {number(miss.start, 3)} and {number(miss.end, 3)}"
        curve = "survival" if miss.cause is None else f"incidence of cause '{miss.cause}'"
        where = span if miss.start < miss.end else f"at time {number(miss.time, 3)}"
        sentences.append(
            f"It misses most {where}, where its {curve} is up to {100 * abs(gap):.1f} points too "
            f"{'high' if gap > 0 else 'low'} ({fixed(miss.fitted, 3)} at {number(miss.time, 3)}, against "
            f"{fixed(miss.observed, 3)} by {group.estimator})."
        )
        if model.formulas.terms:
            sentences.append("That is on average over the subjects, so it may miss by more for some of them.")
    return " ".join(sentences)


def _misfitted(model: ModelResult, verdict: GroupVerdict, alpha: float) -> str:
    assert isinstance(model, TestedModel)
    p_values, causes = model.statistics[verdict.statistic].cause_p_values or {}, verdict.misfitted_causes or ()

    def named(wanted: Iterable[str]) -> str:
        return listed(f"cause '{cause}' ({p_equals(p_values[cause], alpha)})" for cause in wanted)

    if not causes:
        return f"The misfit is not clearly in one cause: it fits {named(p_values)} when each is tested alone."
    if others := [cause for cause in p_values if cause not in causes]:
        return f"It misfits {named(causes)}, and not {named(others)}."
    return f"It misfits {named(causes)}."


def _cure(summary: Summary, group: GroupResult) -> list[str]:
    """The lines on the cure fraction, overall and by level.

    If the data do not determine it, their range comes first.
    """
    if (cure := summary.cure_of(group)) is None:
        return []
    model = group.model(cure.model)
    figure = _with_limits(model.cure_fraction, model.cure_interval)
    if model.cure_varies or cure.levels:
        figure = f"on average {figure}"
    lines = [f"Cure fraction under {model.name}: {figure}."]
    if not cure.determined:
        if model.cure_interval is None:
            given = f"If {model.name} held for ever, nobody would be cured."
        elif model.cure_interval.method == FIXED:
            given = f"Under {model.name} it is {figure}."
        else:
            given = f"If {model.name} held for ever, it would be {figure}."
        lines = [f"Cure fraction: not determined. The data allow anything from {_allowed(cure.at_most)}. {given}"]
    if group.cure and group.cure.model != cure.model:
        lines[0] += " That model is used for every group, so that they can be compared."
    if summary.settings.net:
        lines[0] += " The cured are those with no risk beyond the population's."
    for level in cure.levels:
        figure = _with_limits(level.estimate, level, "")
        figure = figure if cure.determined else f"{_allowed(level.at_most)}; under {model.name}, {figure}"
        lines.append(f"Cure where {level.column} is {level.level}: {figure}.")
    return lines


def _allowed(at_most: float) -> str:
    return f"0 to {fixed(at_most, 3)}"


def _with_limits(estimate: float | None, ends: CureInterval | Interval | None, called: str = "95% interval ") -> str:
    if isinstance(ends, CureInterval) and ends.method == FIXED:
        return f"{fixed(estimate, 3)}, as it was fixed"
    if ends is None or ends.lower is None:
        return fixed(estimate, 3)
    return f"{fixed(estimate, 3)} ({called}{fixed_interval(ends.lower, ends.upper)})"


def _singly(verdict: GroupVerdict, alpha: float) -> list[str]:
    parts = []
    for rejected in (True, False):
        if names := verdict.candidates(alpha, rejected=rejected):
            who = listed(names) if len(names) <= _MOST_NAMES else count(len(names), "candidate")
            parts.append(f"{who} {'is' if len(names) == 1 else 'are'} {decision(rejected)}")
    return [f"Tested one by one, {'; '.join(parts)}."] if parts else []


def _close_call(summary: Comparison, verdict: GroupVerdict) -> list[str]:
    """A caution if the p-value is within two Monte Carlo standard errors of the level."""
    p = verdict.p_value or 0
    if abs(p - summary.settings.alpha) > 2 * math.sqrt(p * (1 - p) / summary.settings.replicates):
        return []
    return ["The p-value is so near the level that another seed could change the verdict. Raise --replicates."]


def _other_statistics(group: TestedGroup) -> Iterator[str]:
    """The paper's MJ is given as a figure. Any further statistic is mentioned if it disagrees."""
    verdict = group.verdict
    if len(group.models) > _defaults.SMALL_SET and list(group.statistics) == [_defaults.VERDICT]:
        both = f"{_defaults.VERDICT},{_defaults.STATISTIC}"
        yield f"The paper's MJ test says little of so many candidates. To add it, give --statistic {both}."
    for name, test in group.statistics.items():
        if name == verdict.statistic or test.p_bootstrap is None:
            continue
        p = p_equals(test.p_bootstrap)
        if name == _defaults.STATISTIC:
            value = f"MJ = {fixed(test.statistic, 3)}, the J of {test.selected}"
            yield f"For reference, the paper's MJ test has {p} ({value}). The verdict does not use it."
        elif test.rejected != verdict.rejected:
            finding = "rejects the set" if test.rejected else f"keeps the set, with {test.selected}"
            yield f"The {name} test disagrees: it {finding} ({p})."
        elif not test.rejected and test.selected != verdict.selected:
            yield f"The {name} test selects {test.selected} instead."
