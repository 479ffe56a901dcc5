"""A run's numbers and conclusions as plain text, shared by the terminal and the HTML report.

`summary` is what `--json` prints, and `group` one of its groups. Nothing here is escaped.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

Record = Mapping[str, Any]

MISSING = "–"

J_HYPOTHESIS = "The null hypothesis of a J test is that the data come from that candidate."
MJ_HYPOTHESIS = "That of MJ is that they come from one of the candidates."


def number(value: float | None, digits: int = 4) -> str:
    """To `digits` significant figures, with an exponent only for the very small and the very large."""
    if value is None:
        return MISSING
    if value == 0 or math.isinf(value):
        return f"{value:z.0f}"
    scientific = f"{value:.{digits - 1}e}"
    exponent = int(scientific.partition("e")[2] or 0)
    return f"{value:.{max(digits - 1 - exponent, 0)}f}" if -4 <= exponent < 7 else scientific


def fixed(value: float | None, decimals: int = 2) -> str:
    if value is None:
        return MISSING
    return f"{value:z.{decimals}f}" if abs(value) < 1e9 else number(value)


def p_value(value: float | None, alpha: float | None = None) -> str:
    """Three decimals, or as many more as keep it on its own side of `alpha`."""
    if value is None:
        return MISSING
    if value < 0.001 and (alpha is None or alpha >= 0.001):
        return "<0.001"
    for decimals in range(3, 10):
        rounded = round(value, decimals)
        if alpha is None or (rounded > 0 and (rounded <= alpha) == (value <= alpha)):
            return f"{value:.{decimals}f}"
    return number(value, 2)


def p_equals(value: float | None, alpha: float | None = None) -> str:
    """Such as "p = 0.012" or "p < 0.001"."""
    text = p_value(value, alpha)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def interval(lower: float | None, upper: float | None, digits: int = 4) -> str:
    if lower is None and upper is None:
        return MISSING
    return f"{number(lower, digits)} to {number(upper, digits)}"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def listed(names: Iterable[str], last_word: str = "and") -> str:
    *others, last = [*names] or ["none"]
    return f"{', '.join(others)} {last_word} {last}" if others else last


def decision(rejected: bool | None) -> str:
    return {True: "rejected", False: "not rejected", None: "not tested"}[rejected]


def group_heading(summary: Record, group: Record) -> str:
    """Such as "arm = A: 246 subjects, 94 events"."""
    counts = f"{count(group['n'], 'subject')}, {count(group['events'], 'event')}"
    return counts if group["group"] is None else f"{summary['settings']['by']} = {group['group']}: {counts}"


def data_account(summary: Record) -> str:
    """Where the data came from, and what became of each row."""
    data, settings = summary["data"], summary["settings"]
    source = f" from {data['source']}" if data["source"] else ""
    text = f"Read {count(data['rows_read'], 'row')}{source}"
    if data["left_out"]:
        reasons = "; ".join(f"{rows:,} {reason}" for reason, rows in data["left_out"].items())
        text += f", used {data['rows_used']:,} and left out {sum(data['left_out'].values()):,} ({reasons})."
    else:
        text += " and left none out."
    if data["time_unit"]:
        text += f" Times are in {data['time_unit']}."
    if step := settings["resolution"]:
        way = "to the nearest" if settings["rounding"] == "nearest" else f"{settings['rounding']} to a"
        text += f" Times are taken as rounded {way} multiple of {step:.4g}."
    if settings.get("entry"):
        text += " Subjects are at risk from their entry times."
    return text


def bootstrap_account(summary: Record) -> str:
    replicates = count(summary["settings"]["replicates"], "replicate")
    return f"Bootstrap: {replicates} under each candidate, seed {summary['seed']}."


def censoring_account(summary: Record, group: Record) -> str:
    """The scheme by which the replicates were censored, and why."""
    scheme, p = group["censoring"], group["censoring_p_value"]
    if summary["settings"]["censoring"] != "auto":
        why = "as asked"
    elif p is None:
        why = "since nobody is censored"
    else:
        finding = "are compatible with" if scheme == "exponential" else "depart from"
        why = f"since the observed censoring times {finding} an exponential law ({p_equals(p, 0.05)})"
    return f"The replicates are censored by the {scheme} scheme, {why}."


def median_survival(group: Record) -> str:
    median = group["median_survival"]
    if median["estimate"] is None:
        return "Median survival is not reached."
    upper = "not reached" if median["upper"] is None else number(median["upper"])
    ends = f"{number(median['lower'])} to {upper}"
    return f"Median survival is {number(median['estimate'])} (95% interval {ends})."


def follow_up(group: Record) -> str:
    """Whether follow-up is long enough to speak of cure."""
    test = group["follow_up"]
    if test["sufficient"] is None:
        return f"The length of follow-up was not tested. {test['note']}"
    finding = "appears long enough" if test["sufficient"] else "may be too short"
    return f"Follow-up {finding} to show a plateau (Maller–Zhou test, {p_equals(test['p_value'], 0.05)})."


def headline(summary: Record, group: Record) -> str:
    """The main finding in one sentence."""
    if not group["analysed"]:
        return "This group was not analysed."
    if summary["kind"] == "fit":
        return _fit_headline(group)
    mj, alpha = group["mj"], summary["settings"]["alpha"]
    if mj["rejected"] is None:
        return "There is no verdict, because not every candidate could be tested."
    first = summary["settings"]["statistic"]
    name = f", {first[0]} statistic" if len(first) > 1 else ""
    return (
        f"The candidate set is {decision(mj['rejected'])} at the {percent(alpha)} level "
        f"(MJ test{name}, {p_equals(mj['p_bootstrap'], alpha)})."
    )


def verdict(summary: Record, group: Record) -> list[str]:
    """The headline, and then the sentences that explain it."""
    sentences = [headline(summary, group)]
    if not group["analysed"]:
        return [*sentences, group["reason"]]
    if summary["kind"] == "fit":
        return sentences
    mj = group["mj"]
    if mj["rejected"] is None:
        return [*sentences, *_singly(group), "The warnings say why."]
    if mj["rejected"]:
        sentences.append(
            f"The data are evidence against the set as a whole: {mj['selected']} comes closest, "
            "but does not fit well enough either."
        )
    else:
        sentences.append(
            f"The selected model is {mj['selected']}: the data are compatible with it, which does not rule "
            "out other models."
        )
        sentences += _singly(group)
    return sentences + _dissent(group) + _close_call(summary, mj)


def shared_warnings(summary: Record) -> list[str]:
    """The warnings about the data as a whole."""
    return list(summary["warnings"])


def own_warnings(summary: Record, group: Record) -> list[str]:
    """The group's warnings, without those about the data as a whole."""
    return [text for text in group["warnings"] if text not in summary["warnings"]]


def all_warnings(summary: Record) -> list[str]:
    """Every warning once, led by the group's label where it concerns one of several groups."""
    texts = shared_warnings(summary)
    for group in summary["groups"]:
        lead = "" if group["group"] is None else f"Group '{group['group']}': "
        texts += [lead + text for text in own_warnings(summary, group)]
    return texts


def _fit_headline(group: Record) -> str:
    fitted = [model for model in group["models"] if model["aic"] is not None]
    if not fitted:
        return "No model could be fitted."
    if len(fitted) == 1:
        return f"Fitted {fitted[0]['name']}. Its adequacy was not tested."
    aic, bic = (min(fitted, key=lambda model: model[key])["name"] for key in ("aic", "bic"))
    lowest = f"AIC and BIC are lowest for {aic}" if aic == bic else f"AIC is lowest for {aic}, and BIC for {bic}"
    return f"{lowest}. They rank the models, and do not test whether any is adequate."


def _singly(group: Record) -> list[str]:
    parts = []
    for rejected in (True, False):
        if names := [model["name"] for model in group["models"] if model["rejected"] is rejected]:
            parts.append(f"{listed(names)} {'is' if len(names) == 1 else 'are'} {decision(rejected)}")
    return [f"Tested one by one, {'; '.join(parts)}."] if parts else []


def _close_call(summary: Record, mj: Record) -> list[str]:
    """Within two Monte Carlo standard errors of the level."""
    alpha, replicates = summary["settings"]["alpha"], summary["settings"]["replicates"]
    if abs(mj["p_bootstrap"] - alpha) > 2 * math.sqrt(alpha * (1 - alpha) / replicates):
        return []
    return ["The p-value is so near the level that another seed could change the verdict. Raise --replicates."]


def _dissent(group: Record) -> list[str]:
    """Where a further statistic comes to another conclusion than the first."""
    mj = group["mj"]
    sentences = []
    for name, other in group["statistics"].items():
        if other["rejected"] not in (None, mj["rejected"]):
            sentences.append(f"With the {name} statistic, however, the set is {decision(other['rejected'])}.")
        elif other["rejected"] is False and other["selected"] != mj["selected"]:
            sentences.append(f"The {name} statistic selects {other['selected']} instead.")
    return sentences
