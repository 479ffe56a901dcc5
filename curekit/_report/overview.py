"""The table that sets the groups side by side, under one model where there is one."""

from curekit._report.answer import cure_in_brief, set_test
from curekit._report.tables import TextTable
from curekit._report.wording import MISSING, decision, fixed, p_value, percent
from curekit._results.records import Comparison, GroupResult, Summary, TestedGroup


def overview(summary: Summary) -> TextTable | None:
    if len(summary.groups) < 2:
        return None
    by, common = str(summary.settings.by), summary.common
    rows = [
        (str(group.group), *_finding(summary, group), f"{group.n:,}", f"{group.events:,}") for group in summary.groups
    ]
    after = ("Plateau", "Cure (95% interval)", "Subjects", "Events")
    tested = isinstance(summary, Comparison)
    family = (
        f"No model {'is adequate' if tested else 'has an AIC'} in every group. Cure is under each group's own, and "
        "where those differ, a difference may come from the family alone."
    )
    if common:
        family = (
            f"Cure is under {common.model}, which has the lowest summed AIC ({fixed(common.aic)}) of the models that "
            f"are {'adequate' if tested else 'fitted'} in every group."
        )
    if not isinstance(summary, Comparison):
        note = "AIC ranks the models, and does not test whether any is adequate."
        return TextTable("Each group", (by, "Lowest AIC", *after), rows, 3, (family, note))
    note = (
        f"By the {set_test(summary.deciding)}, at the "
        f"{percent(summary.settings.alpha)} level. The p-values are not adjusted for the number of groups."
    )
    heads = (by, "Candidate set", "Selected", "p", *after)
    return TextTable("The verdict in each group", heads, rows, 3, (family, note))


def _finding(summary: Summary, group: GroupResult) -> tuple[str, ...]:
    model, cure = group.leading, summary.cure_of(group)
    cells: tuple[str, ...] = (model.name if model else "nothing was fitted",)
    if isinstance(summary, Comparison) and isinstance(group, TestedGroup):
        verdict = group.verdict
        if not verdict.has_adequate_model:
            model = None
        cells = (
            decision(verdict.rejected) if group.analysed else "not analysed",
            model.name + (" (beyond it)" if verdict.beyond else "") if model else MISSING,
            p_value(verdict.p_value, summary.settings.alpha),
        )
    return *cells, group.follow_up.finding or MISSING, cure_in_brief(group, cure) if model and cure else MISSING
