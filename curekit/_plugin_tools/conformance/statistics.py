"""The checks of a test statistic. Each waits for those before it, since one fault would fail many."""

from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.statistic import Block, Outcome, Statistic, Verdict
from curekit._plugin_tools.conformance import shared
from curekit._plugin_tools.conformance.cases import Broken, Tested, invoke, numbers, where
from curekit._plugin_tools.conformance.checks import Check, Report, check, run_checks
from curekit._plugin_tools.conformance.trials import NULL, REPLICATES, RIVAL, SUBJECTS, Trial, misfit, under_the_null

Reduced = Mapping[str, Array]

_FORMULAS = (None, "dose")
_SAMPLES = 200
# For each level, the shares of true nulls that may be rejected. They leave room for chance and for a conservative test.
_REJECTED = {0.05: (0.0, 0.14), 0.25: (0.06, 0.42), 0.5: (0.2, 0.68)}
_FIRST, _REST = slice(1), slice(1, None)


def check_statistic(statistic: Statistic | str) -> Report:
    """Run every conformance check on a statistic, given as an instance or a registered name."""
    return run_checks(statistic, Statistic, CHECKS, lambda plugin: Tested(plugin, []), _notes)


def _notes(tested: Tested) -> Iterator[str]:
    if _test(tested.plugin, _reduce(tested.plugin, misfit(None).block())).p_bootstrap == 1:
        yield f"Its p-value is 1 for a plainly wrong '{NULL}'. Make sure that it counts the right tail."


def _on_trials(remedy: str, *members: str) -> Callable[[Callable[[Statistic, Trial], None]], Check]:
    """Make a check that runs without covariates, and then with one."""

    def decorate(function: Callable[[Statistic, Trial], None]) -> Check:
        def run(tested: Tested) -> None:
            for formula in _FORMULAS:
                with where("with a covariate" if formula else "without covariates"):
                    function(deepcopy(tested.plugin), misfit(formula))

        return Check(function.__name__.replace("_", "-"), run, remedy, members, last=True)

    return decorate


def _reduce(statistic: Statistic, block: Block) -> Reduced:
    found, shape = invoke(statistic, "reduce", block), block.loglik[block.null].shape[:1]
    if not isinstance(found, Mapping):
        raise Broken(f"reduce returned a {type(found).__name__}, not a dict")
    return {key: numbers(f"for '{key}', reduce", np.multiply(values, 1), shape) for key, values in found.items()}


def _test(statistic: Statistic, reduced: Reduced, row: int = 0) -> Outcome:
    """The test with one row as the observed sample, and the others as its replicates."""
    observed = {key: values[row] for key, values in reduced.items()}
    replicates = {key: np.delete(values, row) for key, values in reduced.items()}
    outcome = _require_result("test", invoke(statistic, "test", observed, replicates, SUBJECTS), Outcome)
    if outcome.replicates is not None:
        numbers("as `replicates`, test", outcome.replicates, (REPLICATES,))
    return outcome


def _p_values(statistic: Statistic, reduced: Reduced) -> list[float]:
    """Each row's p-value among the others, so that one of them is the most extreme. It is 0 where there is none."""
    return [_test(statistic, reduced, row).p_bootstrap or 0 for row in range(REPLICATES + 1)]


def _require_result(method: str, result: Any, kind: type[Outcome | Verdict]) -> Any:
    if not isinstance(result, kind):
        raise Broken(f"{method} returned a {type(result).__name__}, not a curekit.{kind.__name__}")
    if result.p_bootstrap is not None and not 0 < result.p_bootstrap <= 1:
        raise Broken(f"{method} gave a p_bootstrap of {result.p_bootstrap:.4g}, which is not in (0, 1]")
    if result.p_asymptotic is not None and not 0 <= result.p_asymptotic <= 1:
        raise Broken(f"{method} gave a p_asymptotic of {result.p_asymptotic:.4g}")
    if np.isnan(result.statistic or 0):
        raise Broken(f"{method} gave a statistic of NaN, and not None")
    return result


def _require_same(found: Reduced, whole: Reduced, when: str, rows: Any = slice(None)) -> None:
    """`found` must be those rows of the whole, but for what a search leaves open."""
    if odd := found.keys() ^ whole.keys():
        raise Broken(f"the key '{min(odd)}' comes or goes {when}")
    for key, values in whole.items():
        spread = np.nan_to_num(np.std(values[np.isfinite(values)]))
        if not np.allclose(found[key], values[rows], rtol=1e-6, atol=1e-3 * spread + 1e-9, equal_nan=True):
            raise Broken(f"'{key}' changes {when}")


@_on_trials("Make new arrays, since other statistics read the same block: x = np.sort(x), not x.sort().")
def inputs_unchanged(statistic: Statistic, trial: Trial) -> None:
    block, untouched = deepcopy(trial).block(), trial.block()
    try:
        statistic.reduce(block)
    except Exception as error:
        if "read-only" in str(error):  # the next check reports any other
            raise Broken("reduce writes into one of the block's arrays") from error
    for name in ("loglik", "q", "q_mean", "q_sd", "estimates", "covariates"):
        try:
            np.testing.assert_equal(getattr(block, name), getattr(untouched, name))
        except AssertionError:
            raise Broken(f"reduce changes block.{name}") from None


@_on_trials("Return a dict of arrays with one number for each row. The observed sample is a block of one row.")
def shapes(statistic: Statistic, trial: Trial) -> None:
    for rows in (_FIRST, _REST):
        _reduce(statistic, trial.block(rows))


@_on_trials("Keep nothing in the instance between calls, and draw no random numbers.")
def repeatable(statistic: Statistic, trial: Trial) -> None:
    first, second, idle = (deepcopy(statistic) for _ in range(3))
    reduced = _reduce(first, trial.block())
    _reduce(second, trial.block(_REST, RIVAL))
    _require_same(_reduce(second, trial.block()), reduced, "from one call to another")
    # Workers reduce the replicates, so `test` cannot count on what `reduce` has seen.
    if _p_values(first, reduced) != _p_values(idle, reduced):
        raise Broken("the p-value changes from one call to another")


@_on_trials("Reduce along axis 1 only, and return the same keys for any rows. Compare the rows in `test`.")
def rows(statistic: Statistic, trial: Trial) -> None:
    whole = _reduce(statistic, trial.block())
    for row in range(REPLICATES + 1):
        _require_same(_reduce(statistic, trial.block([row])), whole, "when a row is reduced alone", [row])


@_on_trials("Sort each row by time yourself, and treat tied times alike. The subjects come in any order.")
def order(statistic: Statistic, trial: Trial) -> None:
    shuffled = trial.of_subjects(np.random.default_rng(0).permutation(SUBJECTS))
    _require_same(_reduce(statistic, shuffled.block()), _reduce(statistic, trial.block()), "with the subjects' order")


@_on_trials("Sum with block.total and count with block.n, or set takes_weights = False.", "takes_weights")
def weights(statistic: Statistic, trial: Trial) -> None:
    counts = trial.draw_counts(4)
    weighted = _reduce(statistic, trial.counted(counts).block())
    for row, own in enumerate(counts):
        repeated = trial.of_subjects(np.arange(SUBJECTS).repeat(own.astype(int)), _FIRST)
        _require_same(_reduce(statistic, repeated.block()), weighted, "if weights replace repeated subjects", [row])


@_on_trials("Count the sample among its replicates: p = (1 + as extreme) / (1 + replicates). Give None for no value.")
def p_values(statistic: Statistic, trial: Trial) -> None:
    _p_values(statistic, _reduce(statistic, trial.block()))


@_on_trials("Set needs_competitor = False if, and only if, the statistic can test a candidate that stands alone.")
def competitor(statistic: Statistic, trial: Trial) -> None:
    if not statistic.needs_competitor:
        with where("for a candidate alone"):
            _test(statistic, _reduce(statistic, trial.block(alone=True)))
        return
    try:
        _require_same(_reduce(statistic, trial.block(alone=True)), _reduce(statistic, trial.block()), "")
    except Broken:
        return
    raise Broken("reduce makes no use of the competitors, yet a candidate without one would not be tested")


@_on_trials("Return a curekit.Verdict that selects one of the keys of `outcomes`, or delete the method.", "combine")
def combine(statistic: Statistic, trial: Trial) -> None:
    both = {null: _test(statistic, _reduce(statistic, trial.block(null=null))) for null in (NULL, RIVAL)}
    for outcomes in [both] if statistic.needs_competitor else [both, {NULL: both[NULL]}]:
        if all(each.p_bootstrap for each in outcomes.values()):
            verdict = _require_result("combine", invoke(statistic, "combine", outcomes), Verdict)
            if verdict.selected not in outcomes:
                raise Broken(f"combine selected {verdict.selected!r} among {', '.join(outcomes)}")


@check("Write no fixed time into the statistic. Take times from each row's own data or fit.", last=True)
def unit(tested: Tested) -> None:
    blocks = [misfit(None, each).block() for each in (None, 0.2, 5.0)]
    found = [_p_values(tested.plugin, _reduce(tested.plugin, block)) for block in blocks]
    if np.ptp(found, axis=0).mean() > 0.02:
        raise Broken("the p-values change with the unit of the block's times")


@check("Treat the sample and its replicates alike, and measure a misfit rather than an estimate.", last=True)
def uniform(tested: Tested) -> None:
    for formula in _FORMULAS:  # the second is needed only by a test of the formulas
        reduced = _reduce(tested.plugin, under_the_null(formula, _SAMPLES).block())
        samples = [{key: each.reshape(_SAMPLES, -1)[j] for key, each in reduced.items()} for j in range(_SAMPLES)]
        if found := [p for each in samples if (p := _test(tested.plugin, each).p_bootstrap)]:
            break
    if len(found) < _SAMPLES / 2:
        raise Broken(f"only {len(found)} of {_SAMPLES} samples of a true '{NULL}' got a p-value")
    for level, (least, most) in _REJECTED.items():
        if not least <= (share := np.mean(np.less_equal(found, level))) <= most:
            raise Broken(f"at the level {level}, it rejected a true '{NULL}' in {share:.0%} of {len(found)} samples")


CHECKS = (
    *(shared.pickling, inputs_unchanged, shapes, p_values, repeatable, rows, order, weights),
    *(competitor, combine, unit, uniform),
)
