"""A group's results as tables of strings, shared by the terminal and the HTML report.

A table with no rows is false, and is not shown. Nothing here is escaped.
"""

from collections.abc import Iterable, Iterator, Sequence

from attrs import field, frozen

from curekit import _defaults
from curekit._report.wording import (
    MISSING,
    decision,
    fixed,
    interval,
    maller_zhou,
    median_survival,
    number,
    p_value,
    percent,
)
from curekit._results.records import Comparison, Decision, GroupResult, Interval, ParameterResult, Summary, TestedGroup

Row = tuple[str, ...]


def _rows(rows: Iterable[Sequence[str]]) -> tuple[Row, ...]:
    return tuple(map(tuple, rows))


@frozen
class Table:
    title: str
    heads: Row
    rows: tuple[Row, ...] = field(converter=_rows)
    labels: int = 1
    """How many leading columns hold words, and so are aligned left."""
    notes: Row = ()

    def __bool__(self) -> bool:
        return bool(self.rows)

    def without_blank_columns(self) -> "Table":
        kept = [i for i in range(len(self.heads)) if i < self.labels or any(row[i] != MISSING for row in self.rows)]
        heads, *rows = (tuple(row[i] for i in kept) for row in (self.heads, *self.rows))
        return Table(self.title, heads, rows, self.labels, self.notes)


def estimates(group: GroupResult) -> Table:
    """The families' own parameters and the cure fraction."""
    rows = [
        (model, name, _estimate(value), number(value.se, 3), interval(value.lower, value.upper))
        for model, name, value in _parameters(group)
        if not value.target
    ]
    notes = []
    if any(value.target for _, _, value in _parameters(group)):
        notes.append("These are the values where every term of the formulas is 0, unless a warning says otherwise.")
    if group.causes:
        notes.append("A cause's share is of all subjects, so the shares and cure add up to 1.")
    if any(
        model.has_profile_interval and "cure" in model.parameters and not model.cure_varies for model in group.models
    ):
        notes.append("The interval for cure is from the profile likelihood.")
    heads = ("Model", "Parameter", "Estimate", "SE", "95% interval")
    return Table("Estimates", heads, rows, 2, tuple(notes))


def coefficients(group: GroupResult) -> Table:
    found = [(model, name, value) for model, name, value in _parameters(group) if value.target]
    rows = [(model, name, *_coefficient(value)) for model, name, value in found]
    notes = []
    if any(name.startswith("cure:") for _, name, _ in found):
        notes.append("The odds ratio of a cure: term is for being cured.")
    if group.causes and any(name.startswith("share[") for _, name, _ in found):
        notes.append(f"That of a share term is for its cause against '{group.causes[0].cause}', among those not cured.")
    if any(value.boundary for _, _, value in found):
        notes.append("A coefficient on a boundary has no finite estimate that the data determine.")
    heads = ("Model", "Term", "Coefficient", "SE", "Ratio", "95% interval")
    return Table("Coefficients", heads, rows, 2, tuple(notes))


def fits(group: GroupResult) -> Table:
    """AIC and BIC, and how far each fitted curve lies from the non-parametric one."""
    rows = [
        (
            model.name,
            model.status,
            *map(fixed, (model.loglik, model.aic, model.bic)),
            fixed(model.cure_fraction, 3),
            fixed(model.km_max_difference, 3),
            fixed(model.km_mean_difference, 3),
        )
        for model in group.models
    ]
    heads = ("Model", "Status", "Log-lik.", "AIC", "BIC", "Cure", "Max gap", "Mean gap")
    notes = [f"A gap is the absolute difference from the {group.estimator} curve at an event time."]
    if any(model.cure_varies for model in group.models):
        notes.append("With covariates, Cure is the mean over the subjects.")
    if group.cure and not group.cure.determined:
        notes.append("The data do not determine cure: each figure holds only if its model does for ever.")
    return Table("Fits", heads, rows, 2, tuple(notes))


def j_tests(summary: Summary, group: GroupResult) -> list[Table]:
    """One table for each statistic, the verdict's first. None for a fit or a group that was not analysed."""
    if not (isinstance(summary, Comparison) and isinstance(group, TestedGroup) and group.analysed):
        return []
    deciding = group.verdict.statistic
    first, *rest = group.models
    others = [name for name, test in first.statistics.items() if name != deciding and (rest or test.j is not None)]
    return [_j_tests(summary, group, name) for name in [deciding, *others]]


def vuong(group: GroupResult) -> Table:
    rows = [
        (pair.first, pair.second, fixed(pair.statistic), p_value(pair.p_value))
        for pair in (group.vuong if isinstance(group, TestedGroup) else ())
    ]
    note = "z is positive where the first fits better. These compare two models, and test neither's adequacy."
    return Table("Vuong tests", ("First", "Second", "z", "p"), rows, 2, (note,))


def likelihood_ratios(group: GroupResult) -> Table:
    tests = group.likelihood_ratio
    rows = [
        (
            test.inner,
            test.outer,
            test.reference,
            fixed(test.statistic, 3),
            p_value(test.p_value),
        )
        for test in tests
    ]
    notes = (
        "A small p-value rejects the smaller model in favour of the larger.",
        *dict.fromkeys(test.note for test in tests if test.note),
    )
    return Table("Likelihood-ratio tests", ("Smaller", "Larger", "Reference", "Statistic", "p"), rows, 3, notes)


def kaplan_meier(group: GroupResult) -> Table:
    rows: list[Row] = [
        (
            f"{row.time:g}",
            f"{row.at_risk:,}",
            f"{row.events:,}",
            " to ".join(fixed(each, 3) for each in row.between or [row.survival]),
            MISSING if row.lower is None else f"{fixed(row.lower, 3)} to {fixed(row.upper, 3)}",
        )
        for row in group.kaplan_meier
    ]
    heads: Row = ("Time", "At risk", "Events so far", "Survival", "95% interval")
    notes = [median_survival(group), maller_zhou(group)]
    if any(row.between for row in group.kaplan_meier):
        notes.insert(0, "A range is where the curve falls between two visits, and the data do not say when.")
    if group.causes:
        heads = (*heads[:3], "No event", *(f"Cause {each.cause}" for each in group.causes))
        cells = zip(*(map(_with_limits, each.incidence) for each in group.causes), strict=True)
        rows = [(*row[:4], *more) for row, more in zip(rows, cells, strict=True)]
        notes.insert(0, "Under each cause is its cumulative incidence, with the 95% interval.")
    return Table(f"{group.estimator} estimates", heads, rows, 0, tuple(notes)).without_blank_columns()


def _with_limits(value: Interval) -> str:
    return f"{fixed(value.estimate, 3)} ({fixed(value.lower, 3)} to {fixed(value.upper, 3)})"


def _j_tests(summary: Comparison, group: TestedGroup, statistic: str) -> Table:
    alpha, papers = summary.settings.alpha, statistic == _defaults.STATISTIC

    def cells(value: float | None, test: Decision) -> Row:
        p_values = p_value(test.p_bootstrap, alpha), p_value(test.p_asymptotic, alpha)
        return fixed(value, 3), *p_values, decision(test.rejected)

    rows = []
    for model in group.models:
        test = model.statistics[statistic]
        rows.append((model.name, *cells(test.j, test), str(model.failed_replicates or MISSING)))
    verdict = group.statistics[statistic]
    if len(rows) > 1:
        rows.append(("MJ (the set)" if papers else "The set", *cells(verdict.statistic, verdict), MISSING))
    heads = (
        "Null model",
        "J" if papers else "Statistic",
        "p (bootstrap)",
        "p (asymptotic)",
        f"At {percent(alpha)}",
        "Failed replicates",
    )
    title = f"{'J and MJ tests' if papers else 'Tests'} ({statistic} statistic)"
    notes: Row = ()
    if statistic == group.verdict.statistic:
        notes = (
            "The null hypothesis is that the data come from that candidate or, for the set, from one of them.",
            "The verdict follows these bootstrap p-values.",
        )
    return Table(title, heads, rows, 1, notes).without_blank_columns()


def _parameters(group: GroupResult) -> Iterator[tuple[str, str, ParameterResult]]:
    for model in group.models:
        for name, value in model.parameters.items():
            yield model.name, name, value


def _estimate(value: ParameterResult) -> str:
    if not value.boundary:
        return f"{number(value.estimate)} (fixed)" if value.fixed else number(value.estimate)
    return "boundary" if value.estimate is None else f"{number(value.estimate)} (boundary)"


def _coefficient(value: ParameterResult) -> Row:
    """The interval is the ratio's, where the coefficient has one."""
    if value.boundary:
        return "boundary", MISSING, MISSING, MISSING
    plain = _estimate(value), number(value.se, 3)
    if not (ratio := value.ratio):
        return *plain, MISSING, interval(value.lower, value.upper)
    return *plain, f"{ratio.kind} {number(ratio.estimate)}", interval(ratio.lower, ratio.upper)
