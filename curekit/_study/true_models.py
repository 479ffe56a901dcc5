"""Which candidates hold the model that the data are drawn from."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from curekit._contract.arrays import Array
from curekit._fitting.nesting import contains
from curekit._model.candidate import Candidate
from curekit._model.structure import NoCure, NonMixture
from curekit._study import values
from curekit._study.effects import linear_predictor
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
                _expresses(formula, frame, linear_predictor(truth.effects, part, covariates))
                for part, formula in (("cure", candidate.cure), ("latency", candidate.latency))
            ]
        if all(expressed) and _allows(candidate.structure, truth) and contains(candidate.family, truth.family):
            found.append(candidate)
    return found


def _allows(structure: str, truth: Truth) -> bool:
    if not truth.cure:
        return structure != NonMixture.name
    return structure == truth.structure != NoCure.name


def _expresses(formula: str | None, frame: pd.DataFrame, predictor: Array | None) -> bool:
    columns: Array = np.empty((_SUBJECTS, 0))
    if formula is not None:
        from curekit._sample.design import build_design

        columns = build_design(formula, frame).matrix
    if predictor is None or not np.ptp(predictor):
        return True
    basis = np.linalg.qr(columns - columns.mean(axis=0))[0]
    centred = predictor - predictor.mean()
    return bool(np.linalg.norm(centred - basis @ (basis.T @ centred)) < 1e-7 * np.linalg.norm(centred))
