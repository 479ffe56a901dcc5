"""Fitting and testing one group."""

from collections import Counter
from collections.abc import Mapping, Sequence

from attrs import evolve, field, frozen

from curekit._analysis.settings import BootstrapSettings
from curekit._errors import InputError
from curekit._fitting.observed import Failure, Fit, fit_candidates
from curekit._model.candidate import Candidate
from curekit._sample.sample import Sample, unfit_reason
from curekit._statistics.observed import Nesting, nestings
from curekit._statistics.tests import Runner, Tests, run_tests


@frozen(eq=False)
class GroupAnalysis:
    label: str | None
    sample: Sample
    results: Mapping[str, Fit | Failure] = field(factory=dict)
    nestings: Sequence[Nesting] = ()
    refusal: str | None = None
    """Why the group could not be analysed."""
    tests: Tests | None = None
    withdrawn: Mapping[str, str] = field(factory=dict)
    """The candidates that fit the sample but not its replicates, and why."""

    @property
    def fits(self) -> dict[str, Fit]:
        return {label: fit for label, fit in self.results.items() if isinstance(fit, Fit)}


def fit_group(label: str | None, sample: Sample, candidates: Sequence[Candidate], needed: int) -> GroupAnalysis:
    """The group is refused unless `needed` of the candidates can be fitted."""
    if reason := unfit_reason(sample):
        advice = "" if sample.events else " Check the event column and --event-value."
        return GroupAnalysis(label, sample, refusal=reason + advice)
    try:
        group = GroupAnalysis(label, sample, fit_candidates(sample, candidates))
    except InputError as error:
        # A covariate may be constant in this group alone.
        return GroupAnalysis(label, sample, refusal=str(error))
    if len(group.fits) < needed:
        reasons = [f"'{name}': {fit.reason}" for name, fit in group.results.items() if isinstance(fit, Failure)]
        lead = f"The tests need two fitted candidates, and {len(group.fits)} could be fitted."
        lead = lead if needed > 1 else "No candidate could be fitted."
        return evolve(group, refusal=" ".join([lead, *reasons]))
    return evolve(group, nestings=nestings(sample, group.fits))


def test_group(group: GroupAnalysis, settings: BootstrapSettings, runner: Runner) -> GroupAnalysis:
    """A candidate that spoils most replicates of any null is withdrawn, so that the others are still tested."""
    fits = group.fits
    withdrawn: dict[str, str] = {}
    while True:
        tests = run_tests(
            group.sample,
            fits,
            settings.statistics,
            settings.censoring,
            settings.replicates,
            (settings.seed,),
            runner=runner,
        )
        count, culprit, reason = _worst_failure(tests)
        if count <= settings.replicates / 2 or len(fits) <= 2:
            return evolve(group, tests=tests, withdrawn=withdrawn)
        withdrawn[culprit] = reason
        fits = {label: fit for label, fit in fits.items() if label != culprit}


def _worst_failure(tests: Tests) -> tuple[int, str, str]:
    """The largest number of one null's replicates that failed through one candidate, which, and why."""
    worst = (0, "", "")
    for test in tests.nulls.values():
        blamed = test.replicates["failed_model"]
        for culprit, count in Counter(blamed[blamed.astype(bool)]).items():
            worst = max(worst, (count, culprit, test.replicates["reason"][blamed == culprit][0]))
    return worst
