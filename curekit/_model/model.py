"""A candidate bound to a sample: its settings, its unit of time and the layout of its parameters."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Indices
from curekit._contract.distribution import Distribution, overrides
from curekit._data.sample import Sample
from curekit._data.seen import Seen
from curekit._model.calls import call, to_free, to_natural
from curekit._model.candidate import Candidate
from curekit._model.population import Population
from curekit._model.structure import Structure, make_structure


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
    import pandas as pd

    from curekit._data.design import build_design

    design = build_design(
        formula, pd.DataFrame(index=range(sample.n)) if sample.covariates is None else sample.covariates
    )
    if not design.names:
        return None
    centre = design.matrix.mean(axis=0)
    q, r = np.linalg.qr((design.matrix - centre) / np.sqrt(sample.n))
    return Basis(design.names, centre, np.ascontiguousarray(q.T) * np.sqrt(sample.n), np.linalg.inv(r))


class Layout(NamedTuple):
    """Where each part of a model stands in a point, (size,), or in a block of points, (size, rows).

    Nothing else knows the order. It is also that of a stored fit's `names`, so it stays for good.
    """

    family: slice
    """The family's transformed parameters, at the mean covariates."""
    cure: list[int]
    """The cure fraction on its link's scale, likewise, if the structure has one."""
    latency_terms: slice
    cure_terms: slice
    """The coordinates in each formula's basis."""
    shifted: list[int]
    """Those of the family's parameters that the latency's covariates act on."""
    size: int


@frozen(eq=False, slots=False)
class Model:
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
        """The number of the family's own parameters."""
        return len(self.family.parameters)

    @property
    def many_shapes(self) -> bool:
        """Whether the family has more than a location and a spread, so that it often has several maxima."""
        return self.shapes > 2

    @cached_property
    def layout(self) -> Layout:
        terms = [len(basis.names) if basis else 0 for basis in (self.latency, self.cure)]
        cure, latency, cure_terms, size = accumulate([self.shapes, self.structure.has_cure, *terms])
        acted_on = self.family.covariate_parameters if self.latency else ()
        shifted = [j for j, parameter in enumerate(self.family.parameters) if parameter.name in acted_on]
        own = slice(0, cure), list(range(cure, latency))
        return Layout(*own, slice(latency, cure_terms), slice(cure_terms, size), shifted, size)

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def regressions(self) -> list[tuple[Basis, list[int], slice]]:
        """For each formula: its basis, and the positions of the intercepts that it shifts and of its own terms."""
        layout = self.layout
        parts = (self.latency, layout.shifted, layout.latency_terms), (self.cure, layout.cure, layout.cure_terms)
        return [(basis, intercepts, terms) for basis, intercepts, terms in parts if basis]

    @property
    def stretches(self) -> bool:
        """Whether covariates stretch time, for want of a covariate parameter."""
        return self.latency is not None and not self.family.covariate_parameters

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
        for basis, _, terms in self.regressions:
            matrix[terms, terms] = basis.to_coefficients
        return matrix

    def unit_shift(self, seen: Seen) -> Any:
        """For each sample, what turns a log-likelihood in the unit of time of the fit into one in the user's."""
        return seen.total(seen.densities) * float(np.log(self.factor))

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

    def effects(self, points: Array) -> tuple[Array | None, Array | None]:
        """Each subject's effect on the latency and on the cure fraction, (subjects,) or (rows, subjects)."""
        parts = (self.latency, self.layout.latency_terms), (self.cure, self.layout.cure_terms)
        latency, cure = (None if basis is None else points[terms].T @ basis.vectors for basis, terms in parts)
        return latency, cure

    def population(self, points: Array, effects: Sequence[Array | None] | None = None) -> Population:
        """The sample's subjects, or others with the given `effects`, at one point or with a row for each of a block."""
        latency, on_cure = effects or self.effects(points)
        columns: Any = points if points.ndim == 1 else points[:, :, None]
        cure: Any = columns[self.layout.cure][0] if self.structure.has_cure else 0.0
        cure = cure if on_cure is None else cure + on_cure
        return Population.shifted(self.family, self.structure, columns[self.layout.family], cure, latency, self.factor)

    def predictors(self, points: Array, latency: Array, cure: Array) -> Array:
        """For subjects with these rows of the two bases: the family's parameters, the cure fraction on its link's
        scale and the effect on the latency, (shapes + 2, subjects, points). They are linear in the points."""
        layout = self.layout
        values = np.zeros((self.shapes + 2, len(latency), points.shape[1]))
        values[:-2] = points[layout.family, None]
        values[-2] = points[layout.cure].sum(axis=0) + cure @ points[layout.cure_terms]
        values[-1] = latency @ points[layout.latency_terms]
        return values

    def estimates(self, points: Array) -> dict[str, Array]:
        """Natural values at the mean covariates, in the unit of time of the fit, and the coefficients."""
        values = dict(zip(self.names, points, strict=True)) | to_natural(self.family, points[self.layout.family])
        for basis, _, terms in self.regressions:
            values |= zip(self.names[terms], basis.to_coefficients @ points[terms], strict=True)
        if self.structure.has_cure:
            values["cure"] = self.structure.link.from_real(values["cure"])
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
