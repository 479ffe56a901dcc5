"""Which candidates hold the model that the data are drawn from, and which hold each other."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
import pandas as pd
from attrs import evolve

from curekit import _values as values
from curekit._contract.arrays import Array
from curekit._errors import PluginError
from curekit._fit.nesting import Embedding, contains, structure_route
from curekit._model.binding import for_subjects
from curekit._model.candidate import Candidate
from curekit._model.model import Model
from curekit._model.predictors import Target, TargetKind
from curekit._study.truth import Truth

_SUBJECTS = 1000


class Relations:
    """How the candidates stand to the truth and to each other. Formulas are judged on subjects drawn from it."""

    def __init__(self, truth: Truth, candidates: Sequence[Candidate]) -> None:
        covariates = truth.draw_covariates(np.random.default_rng(0), _SUBJECTS)
        self.truth, self.models, frame = truth, list[Model](), pd.DataFrame(covariates)
        self.true, self.point = truth.model(covariates)
        for candidate in candidates:
            with values.within(f"the model '{candidate.label}'"):
                self.models.append(for_subjects(candidate, frame))

    def true_models(self) -> list[Candidate]:
        """The candidates whose family, structure, formulas, link and fixed values all allow the truth."""
        given, is_coefficient = self.truth.values, [bool(each.target) for each in self.true.coordinates]

        @np.errstate(all="ignore")
        def agrees(model: Model, position: int, value: float) -> bool:
            name, transform, _, target = model.coordinates[position]
            if target or position in model.layout.cure:
                return given.get(name, 0.0) == value
            embedding = Embedding.between(self.true, Model(evolve(model.candidate, fixed={})))
            assert embedding
            try:
                needed = embedding.exact(np.where(is_coefficient, 0.0, self.point)[:, None])
            except PluginError:  # the family's settings, such as knots, are still to be chosen from each sample
                return False
            return bool(np.isclose(transform.from_real(needed[position, 0]), value, rtol=1e-9, atol=1e-12))

        allowed = (each for each in self.models if _holds(each, self.true, self.point))
        return [each.candidate for each in allowed if all(agrees(each, *item) for item in each.fixed.items())]

    def true_causes(self) -> dict[str, tuple[str, ...]]:
        """For each candidate, the competing causes whose time to the event it holds, whatever it makes of the rest."""
        return {
            model.label: tuple(
                label
                for label, true, own in zip(self.truth.causes, self.true.lifetimes, model.lifetimes, strict=True)
                if contains(own.family, true.family)
                and not any(j in model.fixed for j in range(own.own.start, own.own.stop))
                and _expresses(model, self.true, self.point, true.cause)
            )
            for model in self.models
            if self.truth.causes
        }

    def nested_pairs(self) -> tuple[tuple[str, str], ...]:
        """The labels of each candidate and of a larger one that contains it."""

        def within(inner: Model, outer: Model) -> bool:
            ordinary = inner.hold(0.3 * np.cos(np.arange(inner.size)))
            fixed = {inner.names[j]: value for j, value in inner.fixed.items()}
            also_fixed = all(fixed.get(outer.names[j]) == value for j, value in outer.fixed.items())
            return also_fixed and _holds(outer, inner, ordinary)

        pairs = permutations(self.models, 2)
        return tuple(sorted((a.label, b.label) for a, b in pairs if within(a, b) and not within(b, a)))


def _holds(outer: Model, inner: Model, point: Array) -> bool:
    allowed = structure_route(inner.structure, outer.structure) is not None
    return allowed and contains(outer.family, inner.family) and _expresses(outer, inner, point)


def _expresses(outer: Model, inner: Model, point: Array, cause: int | None = None) -> bool:
    """Whether the outer model's formulas can give the effects of the inner, or only those on one cause's lifetime."""
    for (target, _, _), effect in zip(inner.predictors, inner.effects(point), strict=True):
        if cause and (target.cause != cause or target.kind is TargetKind.SHARES):
            continue
        if target.kind is TargetKind.CURE:
            logit = inner.structure.link.logit(point[target.positions[0]] + effect)
            effect = outer.structure.link.from_logit(logit)
        columns = [each.basis.vectors for each in outer.predictors if _alike(each.target, target)]
        design = np.vstack([np.ones(effect.size), *columns]).T
        if np.linalg.norm(effect - design @ np.linalg.lstsq(design, effect)[0]) > 1e-7 * np.linalg.norm(effect):
            return False
    return True


def _alike(one: Target, other: Target) -> bool:
    """Whether two models' targets correspond. Their latencies do, whatever the families call the parameter."""
    return (one.kind, one.cause) == (other.kind, other.cause) and (
        one.kind is TargetKind.LATENCY or one.name == other.name
    )
