"""The warnings and the advice that go with a group's results."""

from collections.abc import Iterable, Iterator, Sequence

from attrs import evolve

from curekit._analysis.advice import advice
from curekit._analysis.comparison import GroupAnalysis
from curekit._analysis.settings import BootstrapSettings
from curekit._bootstrap.censoring import EXPONENTIAL
from curekit._bootstrap.p_values import Tests, commonest_reason
from curekit._curves.description import Description
from curekit._errors import Cause
from curekit._fit.observed import FAILED
from curekit._fit.unit_dependence import depends_on_unit, moved_by_unit
from curekit._results.records import GroupResult, ModelResult, TestedGroup

_TOLERATED_FAILURES = 0.01
_FEW_EVENTS = 20
_NOTABLE_SHORTFALL = 0.01
_MOST_ALIKE = 3  # more warnings of one kind than these become one, so that they do not bury the others
_NO_CURE = 0.005


def with_warnings(
    result: GroupResult,
    group: GroupAnalysis,
    description: Description,
    settings: BootstrapSettings | None,
    shared: Sequence[str],
) -> GroupResult:
    """`shared` holds the warnings about the data as a whole."""
    found = [*shared, *group.sample.warnings]
    if group.refusal:
        found.append(f"This group was not analysed. {group.refusal}")
    else:
        found += _about_events(result)
        found += _about_boundaries(result.all_models)
        found += [text for model in result.all_models for text in _about_fit(group, model)]
    if settings and group.tests and isinstance(result, TestedGroup):
        found += _about_candidates(group, result, settings)
        found += about_replicates(group.tests, settings)
        found += _about_verdict(group, result, settings)
    found += description.warnings
    steps = advice(group, result.verdict) if isinstance(result, TestedGroup) and result.verdict.rejected else []
    return evolve(result, warnings=tuple(dict.fromkeys(found)), advice=tuple(steps))


def _quoted(names: Iterable[str]) -> str:
    *others, last = [f"'{name}'" for name in names]
    return f"{', '.join(others)} and {last}" if others else last


def _about_events(result: GroupResult) -> Iterator[str]:
    if result.events < _FEW_EVENTS:
        yield f"There are only {result.events} events. Intervals and p-values are rough with so few."
    elif few := [f"'{each.cause}' has only {each.events}" for each in result.causes or () if each.events < _FEW_EVENTS]:
        yield f"Of the causes, {' and '.join(few)} events. A distribution is poorly determined by so few."


def _about_boundaries(models: Sequence[ModelResult]) -> Iterator[str]:
    no_cure, others = [], {}
    for model in models:
        boundary = model.boundary
        if "cure" in boundary and (model.cure_fraction or 0) < _NO_CURE:
            boundary = tuple(each for each in boundary if "cure" not in (each, model.parameters[each].target))
            no_cure.append(model.name)
        if boundary:
            others[model.name] = [_in_words(model, name) for name in boundary]
    if no_cure:
        yield (
            f"Under {_quoted(no_cure)} the data show no cure fraction: cure is on its boundary at 0, with no "
            "standard error."
        )
    if others:
        (first, names), *rest = others.items()
        also = "".join(f", and that of '{name}' in {_quoted(boundary)}" for name, boundary in rest)
        text = (
            f"The fit of '{first}' is on a boundary in {_quoted(names)}{also}: the likelihood is highest at the end "
            "of the range, or level on the way there, so there is no standard error."
        )
        if any(each.boundary for model in models if model.name in others for each in model.coefficients.values()):
            text += " A level or range of a covariate may have no events, or no plateau."
        yield text


def _in_words(model: ModelResult, name: str) -> str:
    found = model.parameters[name]
    return f"{found.label}, on {found.part}" if found.target else name


def _about_fit(group: GroupAnalysis, model: ModelResult) -> Iterator[str]:
    name, parameters = model.name, model.parameters
    if model.status == FAILED:
        yield f"'{name}' could not be fitted and is left out. {model.reason}"
        return
    if lost := [key for key, value in parameters.items() if value.se is None and not (value.boundary or value.fixed)]:
        yield (
            f"{_quoted(lost)} of '{name}' is too extreme to be written as a number. The fit, tests and predictions "
            "are unaffected. To see it, choose a unit in which times are near 1, and centre any covariate that is "
            "far from 0."
        )
    if name not in group.fits:
        return
    if (shortfall := group.reported_fits[name].shortfall) > _NOTABLE_SHORTFALL:
        yield (
            f"The fit of '{name}' is its best regular maximum. The log-likelihood is {shortfall:.2f} higher at a "
            "limit where the family degenerates, which shows that the data say little about its shape."
        )
    if depends_on_unit(group.reported_fits[name], group.sample):
        yield (
            f"'{name}' has no scale parameter, so its fit depends on the unit of time: in days and in years it is a "
            "different model, with other estimates, AIC and tests. Report the unit, or give the family a scale."
        )
    elif moved := moved_by_unit(group.reported_fits[name]):
        yield (
            f"In '{name}', the effects of --on would move {_quoted(moved)} too in another unit of time, so the fit "
            "depends on the unit. Give those parameters the same terms, or report the unit."
        )
    if group.reported_fits[name].model.stretches:
        yield f"Covariates stretch time in '{name}', and its own parameters are given at the mean covariates."


def _about_candidates(group: GroupAnalysis, record: TestedGroup, settings: BootstrapSettings) -> Iterator[str]:
    for name, reason in group.withdrawn.items():
        yield f"'{name}' failed in most replicates, so the others were tested without it. {reason}"
    if not settings.deciding.needs_competitor:
        return
    if nested := [f"'{each.inner}' is nested in '{each.outer}'" for each in group.nestings]:
        yield (
            f"{_some(nested)}, and the theory of the J tests assumes non-nested candidates. The likelihood-ratio "
            "test is made for such a pair."
        )
    if same := [f"'{pair.first}' and '{pair.second}'" for pair in record.vuong if pair.statistic is None]:
        yield (
            f"The fits of {_some(same)} coincide, so neither can be tested against the other. Drop one of them, or "
            "put a different family in its place."
        )


def _some(pairs: Sequence[str]) -> str:
    if len(pairs) > _MOST_ALIKE:
        return f"{pairs[0]} (as with {len(pairs) - 1} more pairs)"
    return "; ".join(pairs)


def about_replicates(tests: Tests, settings: BootstrapSettings) -> Iterator[str]:
    for null, test in tests.nulls.items():
        reason = commonest_reason(test.replicates)
        if reason and (test.failed > _TOLERATED_FAILURES * settings.replicates or reason.cause is Cause.PLUGIN):
            yield (
                f"{test.failed} of {settings.replicates} replicates under '{null}' could not be fitted, so its test "
                f"rests on the others. One reason: {reason}"
            )
    for statistic in settings.statistics:
        notes = {null: note for null, test in tests.nulls.items() if (note := test.outcomes[statistic.name].note)}
        aside = "" if statistic is settings.deciding else f" by the {statistic.name} statistic"
        if len(notes) > _MOST_ALIKE:
            null, note = next(iter(notes.items()))
            yield f"Testing '{null}'{aside}: {note} The JSON has notes on {len(notes) - 1} more candidates."
        else:
            yield from (f"Testing '{null}'{aside}: {note}" for null, note in notes.items())
    yield from tests.notes.values()


def _about_verdict(group: GroupAnalysis, record: TestedGroup, settings: BootstrapSettings) -> Iterator[str]:
    p_value = record.censoring_p_value
    if record.censoring == EXPONENTIAL and (group.sample.censoring_risk or (p_value is not None and p_value <= 0.05)):
        yield (
            "The censoring times are not exponential at one rate, and the exponential scheme then rejects a right "
            "model too often. Use --censoring auto or conditional."
        )
    verdict = record.verdict
    if verdict.rejected and (kept := verdict.candidates(settings.alpha, rejected=False)):
        yield (
            f"The set is rejected although the test of {_quoted(kept)} alone is not. The verdict follows the "
            "candidate with the smallest statistic, which need not have the largest p-value."
        )
