"""A candidate bound to a sample: its settings, its unit of time and the layout of its parameters."""

from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Indices
from curekit._contract.distribution import Distribution, overrides
from curekit._model.calls import call, to_free, to_natural
from curekit._model.candidate import Candidate
from curekit._model.population import Population
from curekit._model.structure import Structure, make_structure
from curekit._sample.sample import Sample
from curekit._sample.seen import Seen


@frozen(eq=False)
class Basis:
    """A formula's columns, centred and made orthogonal, so that no shift or unit affects the search."""

    names: tuple[str, ...]
    centre: Array
    """The columns' means, (columns,)."""
    vectors: Array
    """(columns, subjects), each with mean 0 and mean square 1."""
    to_coefficients: Array
    """The matrix that turns coordinates in `vectors` into the formula's coefficients."""


def make_basis(formula: str | None, sample: Sample) -> Basis | None:
    if formula is None:
        return None
    from curekit._sample.design import build_design

    assert sample.covariates is not None
    design = build_design(formula, sample.covariates)
    if not design.names:
        return None
    centre = design.matrix.mean(axis=0)
    q, r = np.linalg.qr((design.matrix - centre) / np.sqrt(sample.n))
    return Basis(design.names, centre, np.ascontiguousarray(q.T) * np.sqrt(sample.n), np.linalg.inv(r))


@frozen(eq=False, slots=False)
class Model:
    """A point of the model is a vector: the family's transformed parameters and the cure fraction's, at the
    mean covariates, then the coordinates in `latency`, then those in `cure`. A block of points is
    (size, rows)."""

    candidate: Candidate
    """With its settings fixed, in the user's unit of time."""
    factor: float
    """Times are multiplied by this for fitting."""
    latency: Basis | None = None
    cure: Basis | None = None

    @property
    def label(self) -> str:
        return self.candidate.label

    @cached_property
    def family(self) -> Distribution:
        """The family in the unit of time of the fit."""
        return in_unit(self.candidate.family, self.factor)

    @cached_property
    def structure(self) -> Structure:
        return make_structure(self.candidate.structure, covariates=self.cure is not None)

    @cached_property
    def shapes(self) -> int:
        """The number of the family's own parameters. The cure fraction, if any, has this position."""
        return len(self.family.parameters)

    @property
    def many_shapes(self) -> bool:
        """Whether the family has more than a location and a spread, so that it often has several maxima."""
        return self.shapes > 2

    @cached_property
    def latency_slice(self) -> slice:
        start = self.shapes + self.structure.has_cure
        return slice(start, start + (len(self.latency.names) if self.latency else 0))

    @cached_property
    def cure_slice(self) -> slice:
        return slice(self.latency_slice.stop, self.latency_slice.stop + (len(self.cure.names) if self.cure else 0))

    @property
    def size(self) -> int:
        return self.cure_slice.stop

    @property
    def stretches(self) -> bool:
        """Whether covariates stretch time, for want of a covariate parameter."""
        return self.latency is not None and not self.family.covariate_parameters

    @cached_property
    def acted_on(self) -> list[int]:
        """The positions of the family's parameters that covariates shift."""
        names = self.family.covariate_parameters if self.latency else ()
        return [j for j, parameter in enumerate(self.family.parameters) if parameter.name in names]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names under which the parameters and coefficients are reported."""
        own = [parameter.name for parameter in self.family.parameters]
        shifted = self.family.covariate_parameters
        prefix = "time" if not shifted else shifted[0] if len(shifted) == 1 else "latency"
        return (
            *own,
            *(["cure"] if self.structure.has_cure else []),
            *(f"{prefix}:{name}" for name in (self.latency.names if self.latency else ())),
            *(f"cure:{name}" for name in (self.cure.names if self.cure else ())),
        )

    @cached_property
    def to_coefficients(self) -> Array:
        """The matrix that replaces a point's coordinates by coefficients and keeps the rest."""
        matrix = np.eye(self.size)
        for basis, where in ((self.latency, self.latency_slice), (self.cure, self.cure_slice)):
            if basis:
                matrix[where, where] = basis.to_coefficients
        return matrix

    def unit_shift(self, seen: Seen) -> Any:
        """For each sample, what turns a log-likelihood in the unit of time of the fit into one in the user's."""
        return np.count_nonzero(seen.densities, axis=-1) * float(np.log(self.factor))

    @cached_property
    def strata(self) -> Indices | None:
        """For each subject, a number that is shared by those with the same covariates."""
        vectors = [vector for basis in (self.latency, self.cure) if basis for vector in basis.vectors]
        # Rounded, since making the columns orthogonal may tell equal rows apart in their last digits.
        return np.unique(np.round(vectors, 10), axis=1, return_inverse=True)[1].ravel() if vectors else None

    @cached_property
    def breaks(self) -> Array:
        """The times at which the family may have a jump or a kink: any positive number among its settings."""
        values = [each for value in self.family.settings.values() for each in np.ravel(np.array(value, dtype=object))]
        return np.unique([float(each) for each in values if isinstance(each, Real) and float(each) > 0])

    def population(self, points: Array) -> Population:
        """The sample's subjects at one point (size,), or at a block of points with a row for each."""

        def effect(basis: Basis | None, where: slice) -> Array | None:
            return None if basis is None else points[where].T @ basis.vectors

        columns: Any = points if points.ndim == 1 else points[:, :, None]
        cure: Any = columns[self.shapes] if self.structure.has_cure else 0.0
        if self.cure:
            cure = cure + effect(self.cure, self.cure_slice)
        latency = effect(self.latency, self.latency_slice)
        return Population.shifted(self.family, self.structure, columns, cure, latency, self.factor)

    def estimates(self, points: Array) -> dict[str, Array]:
        """Natural values at the mean covariates, in the unit of time of the fit, and the coefficients."""
        first = self.latency_slice.start
        coefficients = self.to_coefficients[first:, first:] @ points[first:]
        values = dict(zip(self.names, [*points[:first], *coefficients], strict=True))
        values |= to_natural(self.family, points)
        if self.structure.has_cure:
            values["cure"] = self.structure.link.from_real(points[self.shapes])
        return values


def bind(candidate: Candidate, sample: Sample) -> Model:
    """The model of a candidate for a sample."""
    family = candidate.family
    if chosen := call(family, "choose_settings", sample.event_times):
        family = call(family, "with_settings", **chosen)
    latency, cure = make_basis(candidate.latency, sample), make_basis(candidate.cure, sample)
    factor = 1 / sample.unit
    if not _rescales(family, factor, sample, covariates=latency is not None):
        factor = 1.0
    return Model(evolve(candidate, family=family), factor, latency, cure)


def in_unit(family: Distribution, factor: float) -> Distribution:
    """The family with its settings made fit for times that are multiplied by `factor`."""
    changed = call(family, "rescale_settings", factor) if factor != 1 else None
    return call(family, "with_settings", **changed) if changed else family


def _rescales(family: Distribution, factor: float, sample: Sample, *, covariates: bool) -> bool:
    """Whether the family says how it rescales, in a way that leaves its coefficients as they are."""
    if not overrides(family, "rescale"):
        return False
    family = in_unit(family, factor)
    free = np.array(to_free(family, "initial", call(family, "initial", sample.event_times * factor)))
    doubled = call(family, "rescale", 2.0, **to_natural(family, free))
    if doubled is None or not covariates:
        return doubled is not None
    shift = np.array([0.5 * (parameter.name in family.covariate_parameters) for parameter in family.parameters])
    shifted = call(family, "rescale", 2.0, **to_natural(family, free + shift))
    return np.allclose(np.subtract(to_free(family, "rescale", shifted), to_free(family, "rescale", doubled)), shift)
