"""Which candidates hold the model that the data are drawn from, and which hold each other."""

from collections.abc import Sequence
from itertools import permutations, product

import numpy as np
import pandas as pd

from curekit import _values as values
from curekit._contract.arrays import Array
from curekit._fit.nesting import contains, structure_route
from curekit._model.candidate import Candidate
from curekit._model.causes import lifetimes
from curekit._model.model import PARTS
from curekit._study.coefficients import linear_predictor
from curekit._study.truth import Truth

_SUBJECTS = 1000


def true_models(truth: Truth, candidates: Sequence[Candidate]) -> list[Candidate]:
    """Those whose family is or contains the truth's, whose structure allows it, and whose formulas can
    express its effects. Formulas that do not fit the truth's covariates are refused."""
    covariates = truth.draw_covariates(np.random.default_rng(0), _SUBJECTS)
    frame = pd.DataFrame(covariates)
    found = []
    for candidate in candidates:
        with values.within(f"the model '{candidate.label}'"):
            expressed = [
                _expresses(getattr(candidate, part), frame, linear_predictor(truth.effects, part, covariates, cause))
                for part, cause in product(PARTS, range(len(truth.causes or ()) + 1))
            ]
        allowed = structure_route(truth.form, candidate.structure) is not None
        if all(expressed) and allowed and contains(candidate.family, truth.family):
            found.append(candidate)
    return found


def true_causes(truth: Truth, candidate: Candidate) -> tuple[str, ...]:
    """The competing causes whose time to the event the candidate holds, whatever it makes of the others."""
    if not truth.causes:
        return ()
    covariates = truth.draw_covariates(np.random.default_rng(0), _SUBJECTS)
    frame = pd.DataFrame(covariates)
    return tuple(
        label
        for label, true, own in zip(truth.causes, lifetimes(truth.family), lifetimes(candidate.family), strict=True)
        if contains(own.family, true.family)
        and _expresses(candidate.latency, frame, linear_predictor(truth.effects, "latency", covariates, true.cause))
    )


def nested_pairs(truth: Truth, candidates: Sequence[Candidate]) -> tuple[tuple[str, str], ...]:
    """The labels of each candidate and of a larger one that contains it."""
    frame = pd.DataFrame(truth.draw_covariates(np.random.default_rng(0), _SUBJECTS))

    def within(inner: Candidate, outer: Candidate) -> bool:
        formulas = ((_columns(own, frame), other) for own, other in zip(inner.formulas, outer.formulas, strict=True))
        return (
            structure_route(inner.structure, outer.structure) is not None
            and contains(outer.family, inner.family)
            and all(_expresses(formula, frame, column) for columns, formula in formulas for column in columns.T)
        )

    return tuple(
        sorted((a.label, b.label) for a, b in permutations(candidates, 2) if within(a, b) and not within(b, a))
    )


def _columns(formula: str | None, frame: pd.DataFrame) -> Array:
    if formula is None:
        return np.empty((_SUBJECTS, 0))
    from curekit._data.design import build_design

    return build_design(formula, frame).matrix


def _expresses(formula: str | None, frame: pd.DataFrame, predictor: Array | None) -> bool:
    columns = _columns(formula, frame)
    if predictor is None or not np.ptp(predictor):
        return True
    basis = np.linalg.qr(columns - columns.mean(axis=0))[0]
    centred = predictor - predictor.mean()
    return bool(np.linalg.norm(centred - basis @ (basis.T @ centred)) < 1e-7 * np.linalg.norm(centred))
