"""A candidate bound to some subjects: its settings, its unit of time, its parameters and its linear predictors."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve, field, frozen

from curekit._contract.arrays import Array, Indices
from curekit._contract.distribution import Distribution
from curekit._data.observations import Observations
from curekit._model.calls import call, to_natural
from curekit._model.candidate import Candidate
from curekit._model.causes import STRETCH, Lifetime, lifetimes
from curekit._model.link import LOGIT, RIDGE
from curekit._model.population import Population
from curekit._model.predictors import Basis, Coordinate, Predictor, TargetKind, combinations, own_coordinates, targets
from curekit._model.structure import LinkedStructure


class Layout(NamedTuple):
    """Where the parameters stand in a point, (size,), or in a block of points, (size, rows).

    Each is on its transformed scale, at the centre of every formula's columns. The coefficients follow them.
    """

    family: slice
    cure: list[int]
    """It is empty if the structure has no cure fraction."""
    structure: slice


@frozen(eq=False, slots=False)
class Model:
    """A point fixes the model's parameters and coefficients. From it each subject gets *values*: one for each
    parameter, in the order of the layout, followed by the log of each stretch of time. They are linear in the point.
    """

    candidate: Candidate
    """The candidate, with the settings that were chosen for it, in the user's unit of time."""
    factor: float = 1.0
    """Times are multiplied by this for fitting."""
    bases: Mapping[str, Basis] = field(factory=dict)
    """The columns of each formula, by any name of the target that it acts on."""

    @property
    def label(self) -> str:
        return self.candidate.label

    @cached_property
    def family(self) -> Distribution:
        """The family in the unit of time of the fit."""
        return in_unit(self.candidate.family, self.factor)

    @cached_property
    def structure(self) -> LinkedStructure:
        """The candidate's link matters only to covariates. Without any, the one that suits the search is taken."""
        form = self.candidate.structure
        link = form.link if self.cure_varies else RIDGE if form.proportional else LOGIT
        return form if link is form.link else evolve(form, link=link)

    @property
    def cure_varies(self) -> bool:
        """Whether covariates act on the structure's cure fraction."""
        return "cure" in self.bases

    @cached_property
    def many_shapes(self) -> bool:
        """Whether the curve has more than a location, a spread and a plateau, so that it often has several maxima."""
        return bool(self.structure.plugin.parameters) or any(len(each.family.parameters) > 2 for each in self.lifetimes)

    @property
    def is_simple(self) -> bool:
        """Whether it has neither many shapes nor coefficients."""
        return not (self.many_shapes or self.predictors)

    @cached_property
    def lifetimes(self) -> Sequence[Lifetime]:
        """One, or with competing causes one for each."""
        return lifetimes(self.family)

    @property
    def odds(self) -> range:
        """The positions of the log odds of each later cause against the first."""
        return range(self.lifetimes[-1].own.stop, self.layout.family.stop)

    @cached_property
    def layout(self) -> Layout:
        cure = len(self.family.parameters)
        own = cure + self.structure.has_cure
        return Layout(slice(0, cure), list(range(cure, own)), slice(own, own + len(self.structure.plugin.parameters)))

    @cached_property
    def plugin_positions(self) -> list[int]:
        """Where the parameters of the family and of the structure stand."""
        return [j for j in range(self.layout.structure.stop) if j not in self.layout.cure]

    @cached_property
    def predictors(self) -> list[Predictor]:
        found, first = [], self.layout.structure.stop
        for target in targets(self.family, self.structure) if self.bases else ():
            if basis := next((self.bases[name] for name in target.names if name in self.bases), None):
                found.append(Predictor(target, basis, slice(first, first := first + len(basis.names))))
        return found

    def on(self, kind: TargetKind) -> list[Predictor]:
        return [each for each in self.predictors if each.target.kind is kind]

    @cached_property
    def stretches(self) -> list[Predictor]:
        """The predictors that stretch time, for want of a covariate parameter."""
        return [each for each in self.predictors if not each.target.positions]

    @cached_property
    def acting(self) -> list[list[int]]:
        """For each of a subject's values, the numbers of the predictors that act on it."""
        shifted = [each.target.positions for each in self.predictors]
        on_parameters = [[k for k, own in enumerate(shifted) if j in own] for j in range(self.layout.structure.stop)]
        return on_parameters + [[k] for k, own in enumerate(shifted) if not own]

    @cached_property
    def coordinates(self) -> list[Coordinate]:
        """What each entry of a point is."""
        coefficients = (
            Coordinate(f"{target.name}:{column}", tag=target.tag, target=target)
            for target, basis, _ in self.predictors
            for column in basis.names
        )
        return [*own_coordinates(self.family, self.structure), *coefficients]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.coordinates)

    @cached_property
    def size(self) -> int:
        """The length of a point."""
        return len(self.coordinates)

    @cached_property
    def fixed(self) -> dict[int, float]:
        """The natural values at which the user holds some of the parameters and coefficients, by position."""
        given = sorted(self.candidate.fixed.items(), key=lambda item: len(item[0]))  # so a cause's own value wins
        return {j: value for name, value in given for j, each in enumerate(self.coordinates) if each.answers_to(name)}

    @property
    def estimated(self) -> int:
        """The number of parameters and coefficients that are not fixed."""
        return self.size - len(self.fixed)

    def hold(self, points: Array) -> Array:
        """Put the fixed entries of some points at their values, in place."""
        for j, value in self.fixed.items():
            points[j] = self.coordinates[j].transform.to_real(value) / self.to_coefficients[j, j]
        return points

    @cached_property
    def to_coefficients(self) -> Array:
        """The matrix that replaces a point's coordinates in each basis by coefficients, and keeps the rest."""
        matrix = np.eye(self.size)
        for each in self.predictors:
            matrix[each.terms, each.terms] = each.basis.to_coefficients
        return matrix

    def unit_shift(self, seen: Observations) -> Any:
        """For each sample, what turns a log-likelihood in the unit of time of the fit into one in the user's."""
        return seen.density_count * float(np.log(self.factor))

    @cached_property
    def strata(self) -> Indices | None:
        """For each subject, a number that is shared by those with the same covariates."""
        own = [basis.strata for basis in dict.fromkeys(each.basis for each in self.predictors)]
        return combinations(own) if len(own) > 1 else next(iter(own), None)

    @cached_property
    def breaks(self) -> Array:
        """The times at which the family may have a jump or a kink: any positive number among its settings."""
        values = [each for value in self.family.settings.values() for each in np.ravel(np.array(value, dtype=object))]
        return np.unique([float(each) for each in values if isinstance(each, Real) and float(each) > 0])

    def of_subjects(self, subjects: Indices) -> "Model":
        """The same model for some of its subjects, who may be repeated."""
        taken = {each: evolve(each, vectors=each.vectors[:, subjects]) for each in self.bases.values()}
        return evolve(self, bases={name: taken[each] for name, each in self.bases.items()}) if taken else self

    def effects(self, points: Array) -> list[Array]:
        """Each predictor's effect on each of the sample's subjects, (subjects,) or (rows, subjects)."""
        return [points[each.terms].T @ each.basis.vectors for each in self.predictors]

    def values(self, points: Array, effects: Sequence[Any] | None = None) -> list[Any]:
        """The values of the sample's subjects, or of others with the given `effects`.

        For a block of points they have a row for each. With an empty list of effects, they are those of one subject at
        the centre of every column.
        """
        effects = self.effects(points) if effects is None else effects or [0.0] * len(self.predictors)
        own = list((points if points.ndim == 1 else points[:, :, None])[: self.layout.structure.stop])
        own += [0.0] * len(self.stretches)
        return [sum((effects[k] for k in acting), value) for value, acting in zip(own, self.acting, strict=True)]

    def values_for(self, points: Array, designs: Sequence[Array], subjects: int) -> Array:
        """The values (values, subjects, points) of those who have these rows (subjects, columns) of each basis."""
        effects = [points[each.terms].T @ rows.T for each, rows in zip(self.predictors, designs, strict=True)]
        return np.array([np.broadcast_to(each, (points.shape[1], subjects)).T for each in self.values(points, effects)])

    def nearest(self, values: Sequence[Array]) -> Array:
        """The points (size, rows) that come nearest to giving the subjects these values, by least squares.

        Each value is (rows, subjects), or (rows, 1) if all subjects share it. A shared value may be infinite.
        """
        own = self.layout.structure.stop
        means = np.array(np.broadcast_arrays(*(each.mean(axis=1) for each in values)))
        if not self.predictors:
            return means
        moments = np.zeros((self.size, means.shape[1]))
        moments[:own] = np.where(np.isfinite(means[:own]), means[:own], 0.0)
        for value, mean, acting in zip(values, means, self.acting, strict=True):
            for _, basis, terms in (self.predictors[k] for k in acting):
                spread = basis.vectors.mean(axis=1, keepdims=True) if value.shape[1] == 1 else basis.vectors
                moments[terms] += np.where(np.isfinite(mean), spread @ value.T / value.shape[1], 0.0)
        points = self._inverse_gram @ moments
        points[:own] = np.where(np.isfinite(means[:own]), points[:own], means[:own])
        return points

    @cached_property
    def _inverse_gram(self) -> Array:
        gram, subjects = np.zeros((self.size, self.size)), self.predictors[0].basis.vectors.shape[1]
        for j, acting in enumerate(self.acting):
            positions, columns = self.design_of(j, [each.basis.vectors for each in self.predictors], np.ones(subjects))
            gram[np.ix_(positions, positions)] += columns @ columns.T / subjects if acting else 1.0
        return np.linalg.pinv(gram, hermitian=True)

    def design_of(self, value: int, vectors: Sequence[Array], ones: Array) -> tuple[list[int], Array]:
        """The positions in a point that one of a subject's values depends on, and the columns that multiply them.

        `vectors` holds each predictor's columns, (…, columns, subjects), and `ones` is (…, subjects).
        """
        positions, columns = ([value], [ones[..., None, :]]) if value < self.layout.structure.stop else ([], [])
        for k in self.acting[value]:
            positions += range(self.size)[self.predictors[k].terms]
            columns.append(vectors[k])
        return positions, np.concatenate(columns, axis=-2)

    def population(self, points: Array, effects: Sequence[Any] | None = None) -> Population:
        """The survival distribution of the subjects that `values` describes."""
        return self.population_at(self.values(points, effects))

    def population_at(self, values: Sequence[Any]) -> Population:
        layout, speed = self.layout, self.factor
        parameters = to_natural(self.family, values[layout.family])
        for each, stretch in zip(self.stretches, values[layout.structure.stop :], strict=True):
            if each.target.cause:
                parameters[STRETCH + each.target.tag] = stretch
            else:
                speed = speed * np.exp(-stretch)
        cure = values[layout.cure[0]] if layout.cure else 0.0
        return Population.of(self.family, self.structure, parameters, [cure, *values[layout.structure]], speed)

    def estimates(self, points: Array) -> dict[str, Array]:
        """Natural values at the centre of the columns, in the unit of time of the fit, and the coefficients."""
        free = list(points)
        for each in self.predictors:
            free[each.terms] = each.basis.to_coefficients @ points[each.terms]
        return {each.name: each.transform.from_real(value) for each, value in zip(self.coordinates, free, strict=True)}


def in_unit(family: Distribution, factor: float) -> Distribution:
    """The family with its settings made fit for times that are multiplied by `factor`."""
    changed = call(family, "rescale_settings", factor) if factor != 1 else None
    return call(family, "with_settings", **changed) if changed else family
