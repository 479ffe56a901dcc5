"""One group's results in the form of `--json`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import asdict, evolve

from curekit._analysis.cautions import advice, cautions
from curekit._analysis.group import GroupAnalysis
from curekit._analysis.settings import BootstrapSettings
from curekit._analysis.verdict import decide, selected
from curekit._bootstrap.censoring import exponentiality
from curekit._contract.statistic import Outcome, Statistic, Verdict
from curekit._describe.cure import PROFILE, cure_fraction
from curekit._describe.group import Description
from curekit._fitting.estimates import Estimate, covariance, estimates
from curekit._fitting.observed import BOUNDARY, Failure, Fit
from curekit._sample.sample import Sample
from curekit._statistics.observed import pointwise, vuong_tests
from curekit._statistics.tests import NullTest

Record = dict[str, Any]

# On the search's scale. A maximum with this variance is 0.045 standard errors from the end of its range, and
# higher than the likelihood there by 0.001 on the log scale.
_AS_GOOD_AS_AT_THE_END = 500.0


def summarise(
    group: GroupAnalysis, description: Description, settings: BootstrapSettings | None, shared: Sequence[str]
) -> Record:
    """`shared` holds the warnings about the data as a whole, which every group repeats."""
    sample, tests = group.sample, group.tests
    models = [_fit(label, fit, sample) | description.models.get(label, {}) for label, fit in group.results.items()]
    record: Record = {
        "group": group.label,
        "n": sample.n,
        "events": sample.events,
        "analysed": group.refusal is None,
        "reason": group.refusal,
        "models": models,
    }
    if settings:
        for model in models:
            model |= _test(tests.nulls.get(model["name"]) if tests else None, settings)
        verdicts = {s.name: _verdict(group, s, settings) for s in settings.statistics}
        record |= {
            "verdict": asdict(decide(group, description, settings)),
            "censoring": tests and tests.censoring,
            "censoring_p_value": exponentiality(sample) if tests else None,
            "mj": next(iter(verdicts.values())),
            "statistics": verdicts,
            "vuong": [asdict(test) for test in vuong_tests(pointwise(sample, group.fits))],
        }
    record |= description.summary
    own = [*sample.warnings, *cautions(group, record, settings), *description.warnings]
    return record | {"warnings": list(dict.fromkeys([*shared, *own])), "advice": advice(group, record)}


def _fit(label: str, fit: Fit | Failure, sample: Sample) -> Record:
    candidate = fit.candidate
    record: Record = {
        "name": label,
        "family": candidate.family.name,
        "structure": candidate.structure,
        "formulas": {"cure": candidate.cure, "latency": candidate.latency},
        "settings": candidate.family.settings,
        "status": fit.status,
    }
    if isinstance(fit, Failure):
        blank = dict.fromkeys(("loglik", "aic", "bic", "cure_fraction", "cure_interval"))
        return record | {"reason": fit.reason, "boundary": [], **blank, "parameters": {}}
    table = _estimates(fit)
    cure, interval = cure_fraction(fit, sample, table["cure"]) if "cure" in table else (0.0, None)
    if interval and interval.method == PROFILE:
        table["cure"] = evolve(table["cure"], lower=interval.lower, upper=interval.upper)
    boundary = [name for name, estimate in table.items() if estimate.boundary]
    return record | {
        "status": BOUNDARY if boundary else fit.status,
        "reason": None,
        "boundary": boundary,
        "loglik": fit.loglik,
        "aic": fit.aic,
        "bic": fit.bic,
        "cure_fraction": cure,
        "cure_interval": interval and asdict(interval),
        "parameters": {name: _parameter(name, estimate) for name, estimate in table.items()},
    }


def _estimates(fit: Fit) -> dict[str, Estimate]:
    """A parameter that the data cannot tell from the end of its range is reported as on that boundary."""
    table, space, x = estimates(fit), fit.space, fit.search.x
    outward = (space.nearer_end(x) * (x - space.anchor / space.scale))[:, 0] > 2
    vague = covariance(fit)[0].diagonal() > _AS_GOOD_AS_AT_THE_END * space.scale[:, 0] ** 2
    for name in np.array(list(table))[outward & vague]:
        table[name] = evolve(table[name], se=None, lower=None, upper=None, boundary=True)
    return table


def _parameter(name: str, estimate: Estimate) -> Record:
    record = asdict(estimate)
    meaning = record.pop("ratio")
    if ":" in name and estimate.boundary:
        record["estimate"] = None  # it is infinite or undetermined; where the search stopped means nothing
    if ":" in name and meaning:
        with np.errstate(over="ignore"):
            ends = {key: record[key] for key in ("estimate", "lower", "upper")}
            ratios = {key: None if end is None else np.exp(end) for key, end in ends.items()}
        record["ratio"] = {"kind": meaning, **ratios}
    return record


def _test(test: NullTest | None, settings: BootstrapSettings) -> Record:
    outcomes = {s.name: _outcome(test.outcomes[s.name] if test else None, test, settings) for s in settings.statistics}
    return {
        "q_mean": test and test.q_mean,
        "q_sd": test and test.q_sd,
        "bias": test and test.bias,
        **{key: value for key, value in next(iter(outcomes.values())).items() if key != "note"},
        "failed_replicates": test and test.failed,
        "statistics": outcomes,
    }


def _outcome(outcome: Outcome | None, test: NullTest | None, settings: BootstrapSettings) -> Record:
    undefined = None
    if outcome and test and outcome.replicates is not None:
        undefined = int(np.isnan(outcome.replicates).sum()) - test.failed
    return {
        "j": outcome and outcome.statistic,
        **_p_values(outcome, settings),
        "undefined_replicates": undefined,
        "note": outcome and outcome.note,
    }


def _verdict(group: GroupAnalysis, statistic: Statistic, settings: BootstrapSettings) -> Record:
    verdict = group.tests.verdicts[statistic.name] if group.tests else None
    return {
        "statistic": verdict and verdict.statistic,
        "selected": selected(group, statistic, settings.alpha),
        **_p_values(verdict, settings),
    }


def _p_values(result: Outcome | Verdict | None, settings: BootstrapSettings) -> Record:
    p_bootstrap = result.p_bootstrap if result else None
    return {
        "p_bootstrap": p_bootstrap,
        "p_asymptotic": result and result.p_asymptotic,
        "rejected": None if p_bootstrap is None else p_bootstrap <= settings.alpha,
    }
