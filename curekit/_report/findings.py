"""The sentences of an answer that say how wrong a model may be, what it lacks, and what lies beyond the set."""

import math

from curekit._report.wording import listed, p_equals
from curekit._results.records import Beyond, Comparison, GroupVerdict, ModelResult, TestedGroup

_FAULTS = {
    "omitted": "{covariate} acts on {part} too",
    "curve": "the effect of {covariate} on {part} has another curve",
    "interaction": "the effect of {covariate} on {part} depends on {other}",
    "time": "the effect of {covariate} changes with time, through the parameter {part}",
}


def how_wrong(summary: Comparison, group: TestedGroup, model: ModelResult, found: GroupVerdict | Beyond) -> str:
    """The error bound of the selected candidate, or of the model beyond the set, and whether it is close enough."""
    tolerance, reason = summary.settings.tolerance, group.verdict.no_bound_because
    if found.error_bound is None:
        return f"Its error cannot be bounded. {reason}" if reason and (tolerance or group.verdict.rejected) else ""
    curve = ("mean " if model.formulas.terms else "") + ("net survival" if summary.settings.net else "survival")
    subject = f"its {curve} and incidences are" if group.causes else f"its {curve} is"
    points = math.ceil(1000 * found.error_bound) / 10  # a bound is never rounded down
    text = f"With 95% confidence, {subject} within {points:.1f} points of the truth while a tenth are at risk."
    if tolerance is None:
        return text
    if not found.close_enough:
        return f"{text} That does not show it to be within the tolerance of {100 * tolerance:g} points."
    despite = ", although it is rejected" if found is group.verdict and group.verdict.rejected else ""
    return f"{text} So it is close enough for the tolerance of {100 * tolerance:g} points{despite}."


def lacking_terms(verdict: GroupVerdict, alpha: float) -> str:
    faults = [
        _FAULTS.get(each.kind, "{covariate} is misfitted on {part}").format(
            covariate=each.covariate, part=each.part, other=each.other
        )
        + f" ({p_equals(each.p_value, alpha)})"
        for each in verdict.misfitted_terms
    ]
    return f"The formulas of {verdict.selected} lack something: {'; '.join(faults)}." if faults else ""


def beyond(summary: Comparison, group: TestedGroup) -> str:
    tested, found, alpha = group.verdict.wider_p_values, group.verdict.beyond, summary.settings.alpha
    if tested is None:
        return ""
    if found is None:
        how = f"Those with the lowest AICs were tested: {listed(tested)}." if tested else "None fits nearly as well."
        return f"No adequate model was found in the wider set either. {how}"
    gain = (group.model(str(group.verdict.selected)).aic or 0) - found.aic
    sentences = [
        f"Beyond the set, {found.model} is adequate: it is not rejected ({p_equals(found.p_value, alpha)}), and its "
        f"AIC is {abs(gain):.1f} {'lower' if gain >= 0 else 'higher'}.",
        f"It was tested after {listed(list(tested)[:-1])}." if len(tested) > 1 else "",
        how_wrong(summary, group, group.model(found.model), found),
    ]
    return " ".join(filter(None, sentences))
