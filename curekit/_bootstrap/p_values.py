"""The tests of each null model and of the whole candidate set."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from curekit._bootstrap.censoring import make_scheme
from curekit._bootstrap.passes import Pass, Passes
from curekit._bootstrap.reduction import pooled, reduce_block, statistic_fault, statistic_prefix
from curekit._bootstrap.replicates import Task, split, split_counts
from curekit._contract.statistic import Outcome, Statistic, Verdict, coincide
from curekit._data.sample import Sample
from curekit._errors import Cause, InputError, Reason
from curekit._fit.block import observed_fits
from curekit._fit.observed import FAILED, Fit
from curekit._results.run import Columns, concatenate

_FEW_FAILURES = 0.1

Runner = Callable[[Sequence[Task]], Iterable[Columns]]
"""Runs tasks, and gives their columns in the same order."""


@frozen(eq=False)
class NullTest:
    """Everything about the test of one candidate."""

    observed: Columns
    """The observed sample's values, as one row of the same columns as the replicates'."""
    replicates: Columns
    outcomes: Mapping[str, Outcome]
    """The outcome of each statistic, by its name."""
    has_rival: bool
    """False if the candidate stands alone, or its fit coincides with its best competitor's."""
    others: Sequence["NullTest"] = field(factory=list)
    """The tests by statistics that needed other replicates than the first. Their outcomes are among those above."""

    def of(self, statistic: str) -> "NullTest":
        """The test whose replicates a statistic read."""
        return next((each for each in self.others if statistic in each.outcomes), self)

    @property
    def q_mean(self) -> float:
        return float(self.observed["q_mean"][0])

    @property
    def q_sd(self) -> float:
        return float(self.observed["q_sd"][0])

    @property
    def failed(self) -> int:
        return int((self.replicates["status"] == FAILED).sum())

    @property
    def bias(self) -> float | None:
        """The mean of `q_mean` over the replicates that did not fail."""
        means = self.replicates["q_mean"][self.replicates["status"] != FAILED]
        return float(means.mean()) if means.size and self.has_rival else None

    def table(self) -> Columns:
        """A row for each replicate, as it is stored. `j` repeats the first statistic's column."""
        rows = len(self.replicates["status"])
        columns: Columns = {"replicate": np.arange(1, rows + 1)}
        columns |= {name: self.replicates[name] for name in ("status", "q_mean", "q_sd")}
        for position, (name, outcome) in enumerate(self.outcomes.items()):
            for suffix in ["", f".{name}"] if position == 0 else [f".{name}"]:
                columns[f"j{suffix}"] = np.full(rows, np.nan) if outcome.replicates is None else outcome.replicates
                columns[f"j_observed{suffix}"] = np.full(rows, outcome.statistic, dtype=float)
        columns |= {name: column for name, column in self.replicates.items() if not name.startswith("error.")}
        return columns | {"reason": np.array([each and str(each) for each in columns["reason"]], dtype=object)}


@frozen(eq=False)
class Tests:
    censoring: str
    """The scheme that was used, never "auto"."""
    nulls: Mapping[str, NullTest]
    verdicts: Mapping[str, Verdict | None]
    """Each statistic's verdict. It is None unless every candidate was tested and has a p-value."""
    notes: Mapping[str, str]
    """The reason why a statistic failed to combine its tests, by its name."""


class Bootstrap:
    """The tests of some of the `fits` of one sample, by default all, against the other fits.

    Its `tasks` may be run anywhere, and beside those of other samples. `seed` is the user's seed followed by any
    numbers below 2³² that set this bootstrap apart from others. With `alpha`, a p-value is withheld where the
    replicates that failed leave the decision at that level open.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        sample: Sample,
        fits: Mapping[str, Fit],
        statistics: Sequence[Statistic],
        censoring: str,
        replicates: int,
        seed: tuple[int, ...],
        nulls: Iterable[str] | None = None,
        alpha: float | None = None,
        keeps_fits: bool = True,
    ) -> None:
        for reason in sample.observation.said("untestable"):
            raise InputError(reason)
        self.n, self.fits, self.statistics, self.scheme = sample.n, fits, statistics, make_scheme(sample, censoring)
        self.alpha = alpha
        fitted = observed_fits(sample, fits)
        passes, self.tasks = Passes(sample, fits, statistics, self.scheme), list[Task]()
        counted = pooled(sample, fitted) if passes.strata else (fitted, sample.seen)
        # Each pass of each null, with the observed sample's row and the number of its tasks.
        self._passes: list[tuple[str, Pass, Columns, int]] = []
        for null in fits if nulls is None else nulls:
            for each in passes.under(null):
                blocks, seen = counted if each.cells else (fitted, sample.seen)
                own = {label: blocks[label] for label in each.fits}
                row = reduce_block(sample, null, own, seen, each.statistics, keeps_fits)
                usable, slow = self._usable(each, row), any(fit.model.many_shapes for fit in each.fits.values())
                parts = (
                    split_counts(each.cells, replicates) if each.cells else split(self.n, replicates, many_shapes=slow)
                )
                parts = parts if usable else []
                task = Task(sample, each.fits, usable, self.scheme, null, seed, (), each.cells, keeps_fits)
                self.tasks += [evolve(task, blocks=part) for part in parts]
                self._passes.append((null, each, row, len(parts)))

    @np.errstate(all="ignore")
    def conclude(self, results: Iterable[Columns]) -> Tests:
        """Make the tests from the results of the tasks, given in their order."""
        results, tests = iter(results), dict[str, NullTest]()
        for null, each, row, count in self._passes:
            test = self._test_of(each, row, list(islice(results, count)))
            tests[null] = self._joined(tests[null], test) if null in tests else test
        notes: dict[str, str] = {}
        whole = len(tests) == len(self.fits)
        verdicts = {each.name: _combine(each, tests, notes) if whole else None for each in self.statistics}
        return Tests(self.scheme.name, tests, verdicts, notes)

    def _test_of(self, own: Pass, row: Columns, parts: list[Columns]) -> NullTest:
        drawn = concatenate(parts) if parts else {name: column[:0] for name, column in row.items()}
        for reason in filter(None, drawn["reason"]):
            reason.unless_of_the_machine()
        found = {each.name: _test(each, row, drawn, self.n) for each in self._usable(own, row)}
        if self.alpha:
            found = {name: _if_decided(outcome, drawn, self.alpha) for name, outcome in found.items()}
        outcomes = {each.name: found.get(each.name, _untested(None)) for each in own.statistics}
        return NullTest(row, drawn, outcomes, self._has_rival(own, row))

    def _joined(self, first: NullTest, later: NullTest) -> NullTest:
        """The first pass's test with a later one's outcomes. Its table gains what the later statistics reduced."""
        found = {**first.outcomes, **later.outcomes}
        observed = _with_reduced(first.observed, later.observed, later.outcomes)
        replicates = _with_reduced(first.replicates, later.replicates, later.outcomes)
        outcomes = {each.name: found[each.name] for each in self.statistics if each.name in found}
        return NullTest(observed, replicates, outcomes, first.has_rival, [*first.others, later])

    def _has_rival(self, own: Pass, row: Columns) -> bool:
        return len(own.fits) > 1 and not coincide(row["q_sd"][0], self.n)

    def _usable(self, own: Pass, row: Columns) -> list[Statistic]:
        return [each for each in own.statistics if self._has_rival(own, row) or not each.needs_competitor]


def _with_reduced(first: Columns, later: Columns, statistics: Iterable[str]) -> Columns:
    """One pass's columns, with what these statistics reduced in a later one. Either pass may have drawn no rows."""
    if not len(later["status"]):
        return first
    if not len(first["status"]):
        return later
    prefixes = tuple(map(statistic_prefix, statistics))
    return first | {name: column for name, column in later.items() if name.startswith(prefixes)}


def lowest_aic_kept(aic: Mapping[str, float], p_values: Mapping[str, float], alpha: float) -> str:
    """The candidate with the lowest AIC among those not rejected, or among all if none is left."""
    return min(p_values, key=lambda name: (p_values[name] <= alpha, round(aic[name], 6), name))


def commonest_reason(replicates: Columns) -> Reason | None:
    """Why replicates failed. A family's fault comes before any other reason, since it can be mended."""
    reasons = Counter(replicates["reason"][replicates["status"] == FAILED])
    return max(reasons, key=lambda reason: (reason.cause is Cause.PLUGIN, reasons[reason]), default=None)


def _raised(statistic: Statistic, method: str, error: Exception) -> str:
    return str(Reason.of(statistic_fault(statistic, method, error)).unless_of_the_machine())


def _untested(note: str | None) -> Outcome:
    return Outcome(statistic=None, p_bootstrap=None, note=note)


def _test(statistic: Statistic, observed: Columns, replicates: Columns, n: int) -> Outcome:
    kept = replicates["status"] != FAILED
    if not kept.any():
        return _untested(f"Every replicate failed, so there is no p-value. {commonest_reason(replicates)}")
    for columns in (observed, replicates):
        for error in columns.get(f"error.{statistic.name}", ()):
            if error is not None:
                return _untested(str(error))
    prefix = statistic_prefix(statistic.name)
    keys = [name.removeprefix(prefix) for name in observed if name.startswith(prefix)]
    try:
        outcome = statistic.test(
            {key: observed[prefix + key][0] for key in keys},
            {key: replicates[prefix + key][kept] for key in keys},
            n,
        )
        if not isinstance(outcome, Outcome):
            raise TypeError(f"it returned a {type(outcome).__name__}, not a curekit.Outcome")
        values = np.full(kept.size, np.nan)
        if outcome.replicates is not None:
            values[kept] = outcome.replicates
        return evolve(_checked(outcome), replicates=values)
    except Exception as error:
        return _untested(_raised(statistic, "test", error))


def _if_decided(outcome: Outcome, replicates: Columns, alpha: float) -> Outcome:
    """Withhold the p-value if many replicates failed and could have turned the decision."""
    total, p_value = replicates["status"].size, outcome.p_bootstrap
    failed = int((replicates["status"] == FAILED).sum())
    if p_value is None or not failed:
        return outcome
    least = p_value * (total - failed + 1) / (total + 1)
    can_reject = (total - failed + 1) * alpha >= 1
    if not least <= alpha < least + failed / (total + 1) or (can_reject and failed <= _FEW_FAILURES * total):
        return outcome
    note = f"{failed} of {total} replicates failed, which leaves the decision open, so there is no p-value."
    return evolve(outcome, p_bootstrap=None, note=note if can_reject else f"{note} Raise --replicates.")


def _combine(statistic: Statistic, tests: Mapping[str, NullTest], notes: dict[str, str]) -> Verdict | None:
    outcomes = {null: tests[null].outcomes[statistic.name] for null in sorted(tests)}
    if any(outcome.p_bootstrap is None for outcome in outcomes.values()):
        return None
    try:
        verdict = statistic.combine(outcomes)
        if verdict.selected not in outcomes:
            raise ValueError(f"it selected {verdict.selected!r}, which is no candidate")
        return _checked(verdict)
    except Exception as error:
        notes[statistic.name] = _raised(statistic, "combine", error)
        return None


def _checked(result: Any) -> Any:
    """An outcome or a verdict with plain floats, once they are known to make sense."""
    numbers = {name: getattr(result, name) for name in ("statistic", "p_bootstrap", "p_asymptotic")}
    for name, value in numbers.items():
        if value is not None and (np.isnan(value) or (name != "statistic" and not 0 <= value <= 1)):
            raise ValueError(f"its {name} is {value}; give None where there is no value")
    return evolve(result, **{name: None if value is None else float(value) for name, value in numbers.items()})
