"""The one path from a sample to its tests. A comparison takes each group along it, and a study each run."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from curekit._analysis.settings import BootstrapSettings
from curekit._bootstrap.kept import kept_fit
from curekit._bootstrap.p_values import Bootstrap, Runner, Tests
from curekit._bootstrap.running import run_side_by_side
from curekit._curves.pairs import Nesting, nestings
from curekit._data.sample import Sample, unfit_reason
from curekit._errors import InputError, Reason
from curekit._fit.observed import Failure, Fit, fit_candidates
from curekit._fit.outset import Outset
from curekit._model.breslow import COX
from curekit._model.candidate import Candidate
from curekit._model.defective import defective_point

_OWN_CURE = 1e-3  # a family's limit below this changes no figure that is reported


@frozen(eq=False, slots=False)
class GroupAnalysis:
    label: str | None
    sample: Sample
    results: Mapping[str, Fit | Failure] = field(factory=dict)
    refusal: str | None = None
    """Why the group could not be analysed."""
    tests: Tests | None = None
    withdrawn: Mapping[str, str] = field(factory=dict)
    """The candidates that fit the sample but not its replicates, and why."""
    wider: Mapping[str, Fit | Failure] = field(factory=dict)
    """The models that were fitted after the candidates had been rejected."""
    wider_p_values: Mapping[str, float | None] = field(factory=dict)
    beyond: Fit | None = None
    """The first of those that was not rejected."""
    stream: tuple[int, ...] = ()
    """This sets a study's run apart from the others with its seed."""

    @property
    def reported_fits(self) -> dict[str, Fit]:
        results = {**self.results, **({self.beyond.candidate.label: self.beyond} if self.beyond else {})}
        return {label: fit for label, fit in results.items() if isinstance(fit, Fit)}

    @property
    def fits(self) -> dict[str, Fit]:
        """The candidates' parametric fits, which are ranked and tested."""
        return {label: fit for label, fit in self.results.items() if isinstance(fit, Fit) and not fit.candidate.is_cox}

    @property
    def failures(self) -> dict[str, Failure]:
        return {label: fit for label, fit in self.results.items() if isinstance(fit, Failure)}

    @cached_property
    def nestings(self) -> list[Nesting]:
        return nestings(self.sample, self.fits)


def with_own_causes(candidates: Sequence[Candidate], sample: Sample) -> list[Candidate]:
    """The candidates for those of the competing causes that the sample has."""
    causes = competing.labels if (competing := sample.observation.competing) else ()
    return [each.with_causes(causes) for each in candidates]


def fit_group(
    label: str | None,
    sample: Sample,
    candidates: Sequence[Candidate],
    needed: int = 0,
    stored: Mapping[str, Any] | None = None,
    outsets: Sequence[Outset] = (),
) -> GroupAnalysis:
    """The group is refused unless `needed` of the candidates can be fitted. `stored` has any earlier fits' rows."""
    if reason := unfit_reason(sample):
        return GroupAnalysis(label, sample, refusal=reason)
    try:
        kept = {each.label: kept_fit(each, sample, (stored or {}).get(each.label, {})) for each in candidates}
        fits = fit_candidates(sample, [each for each in candidates if not kept[each.label]], outsets=outsets)
    except InputError as error:
        # A covariate may be constant in this group alone.
        return GroupAnalysis(label, sample, refusal=str(error))
    group = GroupAnalysis(label, sample, {name: fit or _if_identified(fits[name]) for name, fit in kept.items()})
    if len(group.fits) >= needed:
        return group
    lead = f"The tests need two fitted candidates, and {len(group.fits)} could be fitted."
    reasons = [f"'{name}': {failure.reason}" for name, failure in group.failures.items()]
    if len(group.reported_fits) > len(group.fits):
        reasons.append(f"'{COX}' is never tested, so name a family beside it, or use `curekit fit`.")
    return evolve(
        group, refusal=" ".join([lead if needed > 1 else "No candidate could be fitted and tested.", *reasons])
    )


def _if_identified(fit: Fit | Failure) -> Fit | Failure:
    """A family that levels off has a cure fraction of its own, which the data cannot tell from another beside it."""
    if isinstance(fit, Failure) or fit.candidate.is_cox or not (fit.model.structure.has_cure or fit.model.odds):
        return fit
    model, space = fit.model, fit.space
    limit = np.exp(np.mean(model.population(fit.point[:, 0], ()).log_family_limit))
    own = model.layout.family
    if not limit > _OWN_CURE or defective_point(model.family, space.anchor[own, 0], space.scale[own, 0]) is None:
        return fit
    name = model.family.name
    what = f"It is not identified: '{name}' levels off by itself, and the data cannot tell that from another cure."
    way_out = f"Fit {name}:nocure, whose cure fraction is the family's own limit."
    if model.odds:
        way_out = "With competing causes, use a family whose survival falls to 0."
    return Failure(fit.candidate, Reason(what, way_out=way_out))


def test_groups(
    groups: Sequence[GroupAnalysis], settings: BootstrapSettings, runner: Runner = run_side_by_side
) -> list[GroupAnalysis]:
    """The replicates of all groups go to the `runner` together, so that its workers share them."""
    tested, waiting = list(groups), [position for position, group in enumerate(groups) if not group.refusal]
    while waiting:
        bootstraps = {position: _bootstrap(tested[position], settings) for position in waiting}
        tasks = [task for each in bootstraps.values() for task in each.tasks]
        results = iter(runner(tasks))
        waiting = []
        for position, bootstrap in bootstraps.items():
            group, tests = tested[position], bootstrap.conclude(islice(results, len(bootstrap.tasks)))
            count, culprit, reason = _worst_failure(tests)
            # A candidate that spoils most replicates of any null is withdrawn, so that the others are still tested.
            if settings.withdraws and count > settings.replicates / 2 and len(bootstrap.fits) > 2:
                tested[position] = evolve(group, withdrawn={**group.withdrawn, culprit: reason})
                waiting.append(position)
            else:
                tested[position] = evolve(group, tests=tests)
    return tested


def _bootstrap(group: GroupAnalysis, settings: BootstrapSettings) -> Bootstrap:
    fits = {label: fit for label, fit in group.fits.items() if label not in group.withdrawn}
    seed = (settings.seed, *group.stream)
    alpha = settings.alpha if settings.withdraws else None
    method = settings.statistics, settings.censoring, settings.replicates
    return Bootstrap(group.sample, fits, *method, seed, settings.nulls, alpha, settings.keeps_fits)


def _worst_failure(tests: Tests) -> tuple[int, str, str]:
    """The largest number of one null's replicates that failed through one candidate, which, and why."""
    worst = (0, "", "")
    for test in (each for first in tests.nulls.values() for each in (first, *first.others)):
        blamed = test.replicates["failed_model"]
        for culprit, count in Counter(blamed[blamed.astype(bool)]).items():
            worst = max(worst, (count, culprit, str(test.replicates["reason"][blamed == culprit][0])))
    return worst
