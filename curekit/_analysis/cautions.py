"""The warnings and the advice that go with a group's results."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from curekit._analysis.group import GroupAnalysis
from curekit._analysis.settings import BootstrapSettings
from curekit._bootstrap.censoring import EXPONENTIAL
from curekit._errors import CurekitError
from curekit._fitting.nesting import contains
from curekit._fitting.outcome import FAILED
from curekit._model.calls import is_fault
from curekit._registry import registry
from curekit._statistics.tests import Tests, commonest_reason

Record = Mapping[str, Any]

_TOLERATED_FAILURES = 0.01
_CURE_SPREAD = 0.1
_FEW_EVENTS = 20
_NOTABLE_SHORTFALL = 0.01


def cautions(group: GroupAnalysis, record: Record, settings: BootstrapSettings | None) -> Iterator[str]:
    if group.refusal:
        yield f"This group was not analysed. {group.refusal}"
        return
    if group.sample.events < _FEW_EVENTS:
        yield f"There are only {group.sample.events} events. Intervals and p-values are rough with so few."
    for model in record["models"]:
        yield from _about_fit(group, model)
    if settings and group.tests:
        yield from _about_candidates(group, record)
        yield from _about_replicates(group.tests, settings)
        yield from _about_verdict(record, settings)


def advice(group: GroupAnalysis, record: Record) -> list[str]:
    """What to try next, if the candidate set was rejected."""
    if not record.get("mj", {}).get("rejected"):
        return []
    steps = ["Look at the differences from the Kaplan–Meier curve to see at which times the candidates miss."]
    if wider := _wider_families(group):
        steps.append(f"Try more flexible families, which contain some of these candidates: {', '.join(wider)}.")
    if all(model["structure"] == record["models"][0]["structure"] for model in record["models"]):
        steps.append("Try another cure structure: write a candidate as FAMILY:nonmixture or FAMILY:nocure.")
    if group.sample.covariates is None:
        steps.append("If the subjects differ in prognosis, split them with --by, or use --cure and --latency.")
    if group.sample.grid is None:
        steps.append("If the times were rounded, to the month for example, say so with --resolution.")
    return steps


def _quoted(names: Iterable[str]) -> str:
    *others, last = [f"'{name}'" for name in names]
    return f"{', '.join(others)} and {last}" if others else last


def _about_fit(group: GroupAnalysis, model: Record) -> Iterator[str]:
    name, parameters = model["name"], model["parameters"]
    if model["status"] == FAILED:
        yield f"'{name}' could not be fitted and is left out. {model['reason']}"
        return
    boundary = list(model["boundary"])
    if "cure" in boundary and model["cure_fraction"] < 1e-4:
        boundary = [each for each in boundary if each.partition(":")[0] != "cure"]
        yield f"Under '{name}' the data show no cure fraction: cure is on its boundary at 0, with no standard error."
    if boundary:
        cause = " A level or range of a covariate may have no events, or no plateau." * any(":" in b for b in boundary)
        yield (
            f"The fit of '{name}' is on a boundary in {_quoted(boundary)}: the likelihood is highest at the end "
            f"of the range, or level on the way there, so there is no standard error.{cause}"
        )
    if lost := [key for key, value in parameters.items() if value["se"] is None and not value["boundary"]]:
        yield (
            f"{_quoted(lost)} of '{name}' is too extreme to be written as a number. The fit, tests and predictions "
            "are unaffected. To see it, choose a unit in which times are near 1, and centre any covariate that is "
            "far from 0."
        )
    if (shortfall := group.fits[name].shortfall) > _NOTABLE_SHORTFALL:
        yield (
            f"The fit of '{name}' is its best regular maximum. The log-likelihood is at least {shortfall:.2f} higher "
            "where the family degenerates, is not smooth or overflows, so treat this fit and its AIC with caution."
        )
    if group.fits[name].model.stretches:
        yield f"Covariates stretch time in '{name}', and its own parameters are given at the mean covariates."


def _about_candidates(group: GroupAnalysis, record: Record) -> Iterator[str]:
    for name, reason in group.withdrawn.items():
        yield f"'{name}' failed in most replicates, so the others were tested without it. {reason}"
    for nesting in group.nestings:
        yield (
            f"'{nesting.inner}' is nested in '{nesting.outer}', and the theory of the J tests assumes non-nested "
            "candidates. The likelihood-ratio test is made for such a pair."
        )
    for pair in record["vuong"]:
        if pair["statistic"] is None:
            yield (
                f"The fits of '{pair['first']}' and '{pair['second']}' coincide, so neither can be tested against "
                "the other. Drop one of them, or put a different family in its place."
            )


def _about_replicates(tests: Tests, settings: BootstrapSettings) -> Iterator[str]:
    for null, test in tests.nulls.items():
        reason = commonest_reason(test.replicates)
        if reason and (test.failed > _TOLERATED_FAILURES * settings.replicates or is_fault(reason)):
            yield (
                f"{test.failed} of {settings.replicates} replicates under '{null}' failed and are left out, which "
                f"may bias its p-value. One reason: {reason}"
            )
        yield from (f"Testing '{null}': {outcome.note}" for outcome in test.outcomes.values() if outcome.note)
    yield from tests.notes
    if 1 / (settings.replicates + 1) > settings.alpha:
        yield (
            f"With {settings.replicates} replicates no p-value can be as small as {settings.alpha:g}, so nothing "
            "can be rejected. Raise --replicates."
        )


def _about_verdict(record: Record, settings: BootstrapSettings) -> Iterator[str]:
    p_value = record["censoring_p_value"]
    if record["censoring"] == EXPONENTIAL and p_value is not None and p_value <= 0.05:
        yield (
            "The censoring times are not exponential, and the exponential scheme then rejects a right model too "
            "often. Use --censoring auto or conditional."
        )
    standing = {model["name"]: model["cure_fraction"] for model in record["models"] if model["rejected"] is False}
    if standing and record["mj"]["rejected"]:
        yield (
            f"The set is rejected although the test of {_quoted(standing)} alone is not. The verdict follows the "
            "candidate with the smallest statistic, which need not have the largest p-value."
        )
    if standing and max(standing.values()) - min(standing.values()) > _CURE_SPREAD:
        listed = ", ".join(f"{cure:.2f} under '{name}'" for name, cure in standing.items())
        yield (
            f"The cure fraction differs much between the candidates that were not rejected: {listed}. "
            "The data do not settle it, so report the range."
        )


def _wider_families(group: GroupAnalysis) -> list[str]:
    tried = [fit.candidate.family for fit in group.fits.values()]
    wider = []
    for entry in registry().families:
        try:
            if entry.item.name not in {f.name for f in tried} and any(contains(entry.item, f) for f in tried):
                wider.append(entry.item.name)
        except CurekitError:
            continue  # a broken family that was not asked for must not spoil this run
    return sorted(set(wider))
