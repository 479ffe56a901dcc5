"""A group's results as tables of strings, shared by the terminal and the HTML report.

A table with no rows is false, and is not shown. Nothing here is escaped.
"""

from collections.abc import Iterable, Iterator, Sequence

from attrs import evolve, field, frozen

from curekit import _defaults
from curekit._model.breslow import COX
from curekit._report.wording import (
    MISSING,
    decision,
    fixed,
    fixed_interval,
    interval,
    listed,
    maller_zhou,
    median_survival,
    number,
    p_value,
    percent,
    with_limits,
)
from curekit._results.records import (
    FIXED,
    Comparison,
    Decision,
    GroupResult,
    Interval,
    ModelResult,
    ParameterResult,
    Summary,
    TestedGroup,
)

Row = tuple[str, ...]

_LINKS = {
    "logit": "An odds ratio of cure above 1 means that more are cured.",
    "probit": "A coefficient of cure acts on its probit, so a positive one means that more are cured.",
    "loglog": "A coefficient of cure acts on log(−log cure), so a positive one means that fewer are cured.",
}


def _rows(rows: Iterable[Sequence[str]]) -> tuple[Row, ...]:
    return tuple(map(tuple, rows))


@frozen
class TextTable:
    title: str
    heads: Row
    rows: tuple[Row, ...] = field(converter=_rows)
    labels: int = 1
    """How many leading columns hold words, and so are aligned left."""
    notes: Row = ()

    def __bool__(self) -> bool:
        return bool(self.rows)

    def without(self, columns: set[int]) -> "TextTable":
        kept = [i for i in range(len(self.heads)) if i not in columns]
        heads, *rows = (tuple(row[i] for i in kept) for row in (self.heads, *self.rows))
        return TextTable(self.title, heads, rows, sum(i < self.labels for i in kept), self.notes)

    def without_blank_columns(self) -> "TextTable":
        numbers = range(self.labels, len(self.heads))
        return self.without({i for i in numbers if all(row[i] in (MISSING, "") for row in self.rows)})


def candidates(summary: Summary, group: GroupResult) -> TextTable:
    """A row for each candidate, with its fit, its cure fraction and, in a comparison, the test that decides."""
    heads: Row = ("Model", "Status", "Log-lik.", "AIC", "BIC", "Cure", "95% interval")
    rows = [(*_fit(model), _cure_limits(model)) for model in group.models]
    notes = _fit_notes(group)
    if isinstance(summary, Comparison) and isinstance(group, TestedGroup):
        alpha = summary.settings.alpha
        heads += ("p", f"At {percent(alpha)}", "Failed replicates")
        for position, model in enumerate(group.models):
            test, failed = model.statistics[summary.deciding], str(model.failed_replicates or MISSING)
            rows[position] += (p_value(test.p_bootstrap, alpha), decision(test.rejected), failed)
        notes.insert(0, f"p is from the bootstrap {summary.deciding} test that the data come from that candidate.")
    table = TextTable("Candidates", heads, rows, 2, tuple(notes)).without_blank_columns()
    if all(model.status == "converged" for model in group.models):
        return table.without({table.heads.index("Status")})
    return table


def model_estimates(group: GroupResult, model: ModelResult) -> TextTable:
    """One model's parameters, without its coefficients."""
    notes = list(_parameter_notes(group, [model]))
    if len(group.models) == 1 and model.aic is not None:
        notes.append(f"Log-likelihood {fixed(model.loglik)}, AIC {fixed(model.aic)}, BIC {fixed(model.bic)}.")
    table = estimates(evolve(group, models=(model,), wider_model=None)).without({0}).without_blank_columns()
    return evolve(table, title=f"Estimates of {model.name}", notes=tuple(notes))


def estimates(group: GroupResult) -> TextTable:
    """The families' own parameters and the cure fraction."""
    rows = [
        (model, name, _estimate(value), number(value.se, 3), interval(value.lower, value.upper))
        for model, name, value in _parameters(group.all_models)
        if not value.target
    ]
    heads = ("Model", "Parameter", "Estimate", "SE", "95% interval")
    return TextTable("Estimates", heads, rows, 2, tuple(_parameter_notes(group, group.all_models)))


def coefficients(group: GroupResult) -> TextTable:
    found = [(model, value) for model, _, value in _parameters(group.all_models) if value.target]
    rows = [(name, str(each.part), str(each.label), *_coefficient(each), p_value(each.p_value)) for name, each in found]
    notes = list(coefficient_notes(group, group.all_models))
    if any(value.ratio is None and not value.boundary for _, value in found):
        notes.append("Where there is no ratio, the interval is the coefficient's.")
    heads = ("Model", "Part", "Term", "Coefficient", "SE", "Ratio", "95% interval", "p")
    return TextTable("Coefficients", heads, rows, 3, tuple(notes))


def fits(group: GroupResult) -> TextTable:
    """AIC and BIC, and how far each fitted curve lies from the non-parametric one."""
    rows = [
        (*_fit(each), fixed(each.km_max_difference, 3), fixed(each.km_mean_difference, 3)) for each in group.all_models
    ]
    heads = ("Model", "Status", "Log-lik.", "AIC", "BIC", "Cure", "Max gap", "Mean gap")
    gap = f"A gap is the absolute difference from the {group.estimator} curve at an event time."
    return TextTable("Fits", heads, rows, 2, (gap, *_fit_notes(group)))


def _fit(model: ModelResult) -> Row:
    return model.name, model.status, *map(fixed, (model.loglik, model.aic, model.bic)), fixed(model.cure_fraction, 3)


def _cure_limits(model: ModelResult) -> str:
    if (ends := model.cure_interval) is None:
        return MISSING
    return "fixed" if ends.method == FIXED else fixed_interval(ends.lower, ends.upper)


def _fit_notes(group: GroupResult) -> list[str]:
    notes = []
    if any(model.cure_varies for model in group.models):
        notes.append("With covariates, Cure is the mean over the subjects.")
    if unranked := [model.name for model in group.models if model.family == COX]:
        notes.append(f"With a free baseline, {listed(unranked)} has no AIC and is not tested.")
    if group.cure and not group.cure.determined:
        notes.append("The data do not determine cure: each figure holds only if its model does for ever.")
    holders: dict[str, list[str]] = {}
    for model, name, value in _parameters(group.models):
        if value.fixed:
            holders.setdefault(f"{name} is fixed at {value.estimate:g}", []).append(model)
    return notes + [
        f"In {listed(models)}, {held}, and AIC and BIC do not count it." for held, models in holders.items()
    ]


def _parameter_notes(group: GroupResult, models: Sequence[ModelResult]) -> Iterator[str]:
    if any(value.target for _, _, value in _parameters(models)):
        yield "A parameter's value is where every term of the formulas is 0, unless a warning says otherwise."
    if group.causes:
        yield "A cause's share is of all subjects, so the shares and cure add up to 1."
    if any(model.has_profile_interval and "cure" in model.parameters and not model.cure_varies for model in models):
        yield "The interval for cure is from the profile likelihood."


def coefficient_notes(group: GroupResult, models: Sequence[ModelResult]) -> Iterator[str]:
    links: dict[str | None, list[str]] = {}
    for model in models:
        if model.cure_varies:
            links.setdefault(model.formulas.link, []).append(model.name)
    for link, names in links.items():
        meaning = _LINKS.get(link or "logit", f"A coefficient of cure acts through the link '{link}'.")
        yield meaning if len(links) == 1 else f"In {listed(names)}, {meaning[0].lower()}{meaning[1:]}"
    found = [(name, value) for _, name, value in _parameters(models) if value.target]
    if group.causes and any(name.startswith("share[") for name, _ in found):
        yield f"A share term's odds ratio is for its cause against '{group.causes[0].cause}', among those not cured."
    if any(value.boundary for _, value in found):
        yield "A coefficient on a boundary has no finite estimate that the data determine."


def j_tests(summary: Summary, group: GroupResult) -> list[TextTable]:
    """A table for each statistic, the verdict's first. A fit, or a group that was not analysed, has none."""
    if not (isinstance(summary, Comparison) and isinstance(group, TestedGroup) and group.analysed):
        return []
    deciding = group.verdict.statistic
    first, *rest = group.models
    others = [name for name, test in first.statistics.items() if name != deciding and (rest or test.j is not None)]
    return [_j_tests(summary, group, name) for name in [deciding, *others]]


def vuong(group: GroupResult) -> TextTable:
    rows = [
        (pair.first, pair.second, fixed(pair.statistic), p_value(pair.p_value))
        for pair in (group.vuong if isinstance(group, TestedGroup) else ())
    ]
    note = "z is positive where the first fits better. These compare two models, and test neither's adequacy."
    return TextTable("Vuong tests", ("First", "Second", "z", "p"), rows, 2, (note,))


def likelihood_ratios(group: GroupResult) -> TextTable:
    tests = group.likelihood_ratio
    rows = [(test.inner, test.outer, test.reference, fixed(test.statistic, 3), p_value(test.p_value)) for test in tests]
    notes = (
        "A small p-value rejects the smaller model in favour of the larger.",
        *dict.fromkeys(test.note for test in tests if test.note),
    )
    return TextTable("Likelihood-ratio tests", ("Smaller", "Larger", "Reference", "Statistic", "p"), rows, 3, notes)


def joint_or_separate(summary: Summary) -> TextTable:
    fits = summary.joint or ()
    footnotes = list(dict.fromkeys(each.note for each in fits if each.note))
    rows = [
        (
            each.model + (f" [{footnotes.index(each.note) + 1}]" if each.note else ""),
            *map(fixed, (each.aic_joint, each.aic_separate, each.statistic)),
            str(each.df or MISSING),
            p_value(each.p_value),
        )
        for each in fits
    ]
    by = summary.settings.by
    notes = (
        f"A joint model has {by} on cure and latency, and shares all else. The separate fits' AICs are summed.",
        "The lower AIC is the better, and a small p-value rejects the joint model. To predict from that model, fit "
        f"with {by} in --cure and --latency in place of --by.",
        *(f"[{position}] {note}" for position, note in enumerate(footnotes, start=1)),
    )
    heads = ("Model", "AIC, joint", "AIC, separate", "Likelihood ratio", "df", "p")
    return TextTable("Joint or separate fits", heads, rows, 1, notes)


def kaplan_meier(group: GroupResult) -> TextTable:
    rows: list[Row] = [
        (
            f"{row.time:g}",
            f"{row.at_risk:,}",
            f"{row.events:,}",
            " to ".join(fixed(each, 3) for each in row.between or [row.survival]),
            fixed_interval(row.lower, row.upper),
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
    return TextTable(f"{group.estimator} estimates", heads, rows, 0, tuple(notes)).without_blank_columns()


def net_survival(group: GroupResult) -> TextTable:
    rows = [
        (f"{row.time:g}", f"{row.at_risk:,}", fixed(row.survival, 3), _with_limits(row.net))
        for row in group.kaplan_meier
        if row.net
    ]
    note = (
        "Net survival is as if no other cause of death acted. It may rise, and is erratic once few of the old remain."
    )
    heads = ("Time", "At risk", "All causes", "Net (95% interval)")
    return TextTable("Net survival without a model (Pohar Perme)", heads, rows, 0, (note,))


def _with_limits(value: Interval) -> str:
    return with_limits(value.estimate, value.lower, value.upper)


def _j_tests(summary: Comparison, group: TestedGroup, statistic: str) -> TextTable:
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
    symbol = "J" if papers else "Statistic"
    heads = ("Null model", symbol, "p (bootstrap)", "p (asymptotic)", f"At {percent(alpha)}", "Failed replicates")
    title = f"{'J and MJ tests' if papers else 'Tests'} ({statistic} statistic)"
    notes: Row = ()
    if statistic == group.verdict.statistic:
        notes = (
            "The null hypothesis is that the data come from that candidate or, for the set, from one of them.",
            "The verdict follows these bootstrap p-values.",
        )
    return TextTable(title, heads, rows, 1, notes).without_blank_columns()


def _parameters(models: Iterable[ModelResult]) -> Iterator[tuple[str, str, ParameterResult]]:
    for model in models:
        for name, value in model.parameters.items():
            yield model.name, name, value


def _estimate(value: ParameterResult) -> str:
    if not value.boundary:
        return f"{number(value.estimate)} (fixed)" if value.fixed else number(value.estimate)
    return "boundary" if value.estimate is None else f"{number(value.estimate)} (boundary)"


def _coefficient(value: ParameterResult) -> Row:
    """A coefficient's cells. The interval is that of its ratio, if it has one."""
    if value.boundary:
        return "boundary", MISSING, MISSING, MISSING
    plain = _estimate(value), number(value.se, 3)
    if not (ratio := value.ratio):
        return *plain, MISSING, interval(value.lower, value.upper)
    return *plain, f"{ratio.kind} {number(ratio.estimate)}", interval(ratio.lower, ratio.upper)
