"""The mean cure fraction of some subjects as a function of a model's point, for its profile likelihood."""

from functools import cached_property

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array, Indices
from curekit._data.sample import Sample
from curekit._fit.observed import Fit
from curekit._model.defective import defective_point
from curekit._model.differences import complete, stencil
from curekit._model.jet import Jet

_STEP, _NO_SLOPE = 1e-4, 1e-8  # in the optimiser's coordinates


@frozen(eq=False, slots=False)
class MeanCure:
    """Its arguments `x`, (size,), are in the optimiser's coordinates."""

    fit: Fit
    sample: Sample
    weights: Array
    """Each subject's weight, which is 0 for those who are left out."""

    @cached_property
    def defective_start(self) -> Array | None:
        """A point at which the family levels off by itself, if it can."""
        model, space = self.fit.model, self.fit.space
        own, moves = model.layout.family, space.scale[:, 0].copy()
        moves[[j for j in model.fixed if j < own.stop and not model.acting[j]]] = 0
        if (found := defective_point(model.family, space.anchor[own, 0], moves[own])) is None:
            return None
        point = space.anchor[:, 0].copy()
        point[own] = found
        return model.hold(point) / space.scale[:, 0]

    @property
    def is_fixed(self) -> bool:
        """Whether it depends on nothing that is estimated, as in the reference level when `cure` is fixed."""
        return not (np.abs(np.delete(self._slopes[self._relevant], self.fit.space.fixed, axis=-1)) > _NO_SLOPE).any()

    @property
    def estimate(self) -> float:
        return float(np.exp(self._log_mean(self._log_cure(list(self._slopes @ self.fit.search.x[:, 0])))))

    def logit(self, x: Array) -> Array:
        log_mean = self._log_mean(self._log_cure(list(self._slopes @ x)))
        return log_mean - np.log(-np.expm1(log_mean))

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian of `logit`. Differences are taken in the values, which are few."""
        slopes = self._slopes
        values = list(slopes @ x)
        steps = [_STEP * np.abs(each).max() for each in slopes]
        places = np.array([values, *stencil(values, steps, self._relevant)])
        centre, *around = map(Jet, self._log_cure(list(places.swapaxes(0, 1))))
        jet = complete(centre, iter(around), self._relevant, steps)
        log_mean = self._log_mean(jet.value)
        share = self._groups[1] * np.exp(jet.value - log_mean)
        jet = jet.map(lambda entry: np.where(np.isfinite(entry), entry, 0.0))  # where nobody is cured, the share is 0
        scores = np.sum([entry[:, None] * slopes[j] for j, entry in jet.first.items()], axis=0)
        gradient, hessian = share @ scores, (share * scores.T) @ scores
        for (j, k), entry in jet.second.items():
            term = (share * entry * slopes[j].T) @ slopes[k]
            hessian += term if j == k else term + term.T
        # So far they are the mean's own derivatives, divided by the mean.
        rest = -np.expm1(log_mean)
        return gradient / rest, hessian / rest + np.outer(gradient, gradient) * (1 - 2 * rest) / rest**2

    @cached_property
    def _groups(self) -> tuple[Indices, Array]:
        """One subject for each set of covariates, and the share of the weight that they stand for."""
        strata = self.fit.model.strata
        strata = np.zeros(self.sample.n, np.intp) if strata is None else strata
        totals = np.bincount(strata, self.weights)
        return np.unique(strata, return_index=True)[1][totals > 0], totals[totals > 0] / totals.sum()

    @cached_property
    def _slopes(self) -> Array:
        """What turns a point into each group's values, (values, groups, size)."""
        model, subjects = self.fit.model, self._groups[0]
        designs = [each.basis.vectors.T[subjects] for each in model.predictors]
        return model.values_for(np.diag(self.fit.space.scale[:, 0]), designs, subjects.size)

    @cached_property
    def _relevant(self) -> list[int]:
        """The positions of the values on which the cure fraction depends."""
        return self.fit.model.layout.cure if self.defective_start is None else list(range(len(self._slopes)))

    def _log_cure(self, values: list[Array]) -> Array:
        model = self.fit.model
        if self.defective_start is None and model.layout.cure:  # the family need not be asked for its limit
            return model.structure.log_cure(values[model.layout.cure[0]])
        return model.population_at(values).log_cure() + np.zeros(values[0].shape)

    def _log_mean(self, log_cure: Array) -> Array:
        """The log of the mean over the groups. It keeps its digits near 0 and near 1."""
        fallen = self._groups[1] @ np.expm1(log_cure)
        return np.log1p(fallen) if fallen > -0.5 else np.logaddexp.reduce(log_cure + np.log(self._groups[1]))
