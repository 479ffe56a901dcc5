"""Tests of a formula's terms: the likelihood ratio of a fit against the same model fitted without the term.

An interaction goes with each term that it contains, since without its main effect it would only be coded anew.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from attrs import evolve

from curekit._curves.fitted_model import FittedModel, fitted_design
from curekit._curves.options import Families
from curekit._curves.pairs import chi_square_tail
from curekit._curves.restoring import restored_fits
from curekit._curves.survival_curve import DETERMINED
from curekit._data.formula import Formula, parse_formula
from curekit._data.labels import term_label, variable_label
from curekit._errors import InputError
from curekit._fit.estimates import part_of
from curekit._fit.observed import Failure, fit_candidates
from curekit._results.records import ALL_PARTS, GroupResult, ModelResult, TermTest
from curekit._results.run import Run

_SHORTFALL = 1e-3  # how closely a search finds a maximum on a boundary, in twice the log-likelihood

Dropped = frozenset[tuple[str, str]]
"""The terms that a test leaves out, each as its part and its label."""
Tested = tuple[int, float | None, str | None]
"""The degrees of freedom, the statistic and a note."""


def with_terms(run: Run, *, every: bool, families: Families = None) -> Run:
    """The run with the tests of `every` regression, or else of those that are shown. None is made twice."""
    wanted = {
        (group.group, model.name)
        for group in run.summary.groups
        for model in (group.all_models if every else group.regressions)
        if model.coefficients and model.terms is None
    }
    if not wanted:
        return run
    fits = restored_fits(run, list({name for _, name in wanted}), families)
    logliks = {(each.group, each.model): each.record.loglik for each in run.fitted}

    def tested(group: str | None, model: ModelResult) -> ModelResult:
        key = group, model.name
        return evolve(model, terms=tuple(term_tests(fits[key], logliks[key]))) if key in wanted else model

    def with_tests(group: GroupResult) -> GroupResult:
        models = tuple(tested(group.group, each) for each in group.models)
        return evolve(group, models=models, wider_model=group.wider_model and tested(group.group, group.wider_model))

    return evolve(run, summary=evolve(run.summary, groups=tuple(map(with_tests, run.summary.groups))))


def term_tests(fit: FittedModel, loglik: float) -> Iterator[TermTest]:
    """Test each term in each part that has it, and in all parts at once. `loglik` is the fit's."""
    variables: dict[tuple[str, str], frozenset[str]] = {}
    positions: dict[tuple[str, str], list[int]] = {}
    for target, basis, own in fit.model.predictors:
        design = fitted_design(basis.formula, basis.levels, fit.sample)
        for term in design.formula.terms:
            key = part_of(target), term_label(design.formula, term)
            variables[key] = frozenset(variable_label(design.formula, name) for name in term)
            positions[key] = [j for j, label in enumerate(design.terms, own.start) if label == key[1]]

    @cache
    def test(dropped: Dropped) -> Tested:
        tested = [j for key in dropped for j in positions[key]]
        if fit.model.fixed.keys() & tested:
            return len(tested), None, "A term with a fixed coefficient is not tested."
        return (
            _likelihood_ratio(fit, loglik, dropped, len(tested))
            if fit.sample.seen.weight is None
            else _wald(fit, tested)
        )

    for label, own_variables in {label: each for (_, label), each in variables.items()}.items():
        containing = [key for key, each in variables.items() if own_variables <= each]
        for part in [*(part for part, other in variables if other == label), ALL_PARTS]:
            df, statistic, note = test(frozenset(key for key in containing if part in (key[0], ALL_PARTS)))
            p_value = None if statistic is None else chi_square_tail(statistic, df)
            yield TermTest(label, part, df, statistic, p_value, note)


def _likelihood_ratio(fit: FittedModel, loglik: float, dropped: Dropped, columns: int) -> Tested:
    formulas = {}
    for target, basis, _ in fit.model.predictors:
        formula = parse_formula(basis.formula)
        if kept := [term for term in formula.terms if (part_of(target), term_label(formula, term)) not in dropped]:
            formulas[target.name] = _written(formula, kept)
    candidate = evolve(fit.model.candidate, formulas=formulas)
    try:
        [smaller] = fit_candidates(fit.sample, [candidate], near=(fit.model, fit.point)).values()
    except InputError as error:  # the remaining terms may be coded anew, with other names than --fixed gives
        return columns, None, f"The model without the term could not be fitted. {error}"
    if isinstance(smaller, Failure):
        return columns, None, f"The model without the term could not be fitted. {smaller.reason}"
    if (gain := 2 * (loglik - smaller.loglik)) < -_SHORTFALL:
        return columns, None, "The model scores higher without the term, so its fit with it is only a local maximum."
    return fit.model.estimated - smaller.model.estimated, max(gain, 0.0), None


def _wald(fit: FittedModel, positions: list[int]) -> Tested:
    """A weighted likelihood's ratio is not chi-square, so the sandwich covariance is used instead."""
    rows, df = fit.model.to_coefficients[positions], len(positions)
    estimates, spread = rows @ fit.point, rows @ fit.spread
    if np.linalg.matrix_rank(spread) < df or np.linalg.norm(rows @ fit.flat) > DETERMINED * np.linalg.norm(spread):
        return df, None, "With sampling weights there is no test of a term that is on a boundary."
    statistic = float(estimates @ np.linalg.solve(spread @ spread.T, estimates))
    return df, statistic, "With sampling weights, Wald's test takes the place of the likelihood ratio."


def _written(formula: Formula, terms: Sequence[Sequence[str]]) -> str:
    """The text of some of a formula's terms. Braces keep a calculation from being read as further terms."""
    spelled = {name: f"`{name}`" if name == step.column else f"{{{name}}}" for name, step in formula.variables.items()}
    return " + ".join(":".join(spelled[name] for name in term) for term in terms)
