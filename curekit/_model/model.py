"""A candidate bound to a sample: its settings, its unit of time and the layout of its parameters."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise, starmap
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve, frozen

from curekit._contract.arrays import Array, Indices
from curekit._contract.distribution import Distribution
from curekit._contract.parameter import Parameter
from curekit._data.kinds.weighted import representative_times
from curekit._data.sample import Sample
from curekit._data.seen import Seen
from curekit._model.calls import call, to_free, to_natural
from curekit._model.candidate import Candidate
from curekit._model.causes import STRETCH, Lifetime, all_override, lifetimes
from curekit._model.population import Population
from curekit._model.structure import Form

PARTS = ("latency", "cure", "shares")
"""What a formula can act on."""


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
    structure: slice
    """The structure's own transformed parameters."""
    latency_terms: slice
    cure_terms: slice
    share_terms: slice
    """The coordinates in each formula's basis. With competing causes, the first and last hold a run for each."""
    size: int


class Regression(NamedTuple):
    """One linear predictor, made by one of the model's formulas."""

    part: str
    """Which formula: one of `PARTS`."""
    basis: Basis
    terms: slice
    intercepts: list[int]
    """The positions that it shifts. With none, it stretches time."""
    name: str
    """What leads the names of its coefficients."""
    ratio: str | None
    """What their exponentials mean."""
    cause: int = 0


@frozen(eq=False, slots=False)
class Model:
    candidate: Candidate
    """With its settings fixed, in the user's unit of time."""
    factor: float
    """Times are multiplied by this for fitting."""
    latency: Basis | None = None
    cure: Basis | None = None
    shares: Basis | None = None

    @property
    def label(self) -> str:
        return self.candidate.label

    @cached_property
    def family(self) -> Distribution:
        """The family in the unit of time of the fit."""
        return in_unit(self.candidate.family, self.factor)

    @cached_property
    def structure(self) -> Form:
        form = self.candidate.structure
        return evolve(form, on_logit=False) if form.proportional and not self.cure else form

    @cached_property
    def shapes(self) -> int:
        """The number of the family's own parameters."""
        return len(self.family.parameters)

    @cached_property
    def many_shapes(self) -> bool:
        """Whether the curve has more than a location, a spread and a plateau, so that it often has several maxima."""
        return bool(self.structure.plugin.parameters) or any(len(each.family.parameters) > 2 for each in self.lifetimes)

    @cached_property
    def lifetimes(self) -> Sequence[Lifetime]:
        """One, or with competing causes one for each."""
        return lifetimes(self.family)

    @property
    def odds(self) -> range:
        """The positions of the log odds of each later cause against the first."""
        return range(self.lifetimes[-1].own.stop, self.shapes)

    @cached_property
    def layout(self) -> Layout:
        runs = (len(self.lifetimes), 1, len(self.odds))
        terms = [count * len(basis.names) if basis else 0 for count, basis in zip(runs, self.bases, strict=True)]
        cure, *ends = accumulate([self.shapes, self.structure.has_cure, len(self.structure.plugin.parameters), *terms])
        own, latency, on_cure, shares = starmap(slice, pairwise(ends))
        return Layout(slice(0, cure), list(range(cure, ends[0])), own, latency, on_cure, shares, ends[-1])

    @cached_property
    def free_parameters(self) -> dict[int, Parameter]:
        """The family's and the structure's by position, under the names that are reported."""
        own = zip(self.structure.plugin.parameters, self.structure.names(self.family), strict=True)
        renamed = (evolve(parameter, name=name) for parameter, name in own)
        return dict(enumerate(self.family.parameters)) | dict(enumerate(renamed, self.layout.structure.start))

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def bases(self) -> tuple[Basis | None, ...]:
        """In the order of `PARTS`."""
        return self.latency, self.cure, self.shares

    @cached_property
    def regressions(self) -> list[Regression]:
        """In the order of their terms."""
        found: list[Regression] = []

        def add(part: str, basis: Basis, *others: Any) -> None:
            first = found[-1].terms.stop if found else self.layout.latency_terms.start
            found.append(Regression(part, basis, slice(first, first + len(basis.names)), *others))

        for family, own, cause, tag in self.lifetimes if self.latency else ():
            acted_on = family.covariate_parameters
            shifted = [j for j, parameter in enumerate(family.parameters, own.start) if parameter.name in acted_on]
            name = STRETCH if not acted_on else acted_on[0] if len(acted_on) == 1 else "latency"
            assert self.latency
            add(
                "latency", self.latency, shifted, name + tag, family.covariate_ratio if shifted else "time ratio", cause
            )
        if self.cure:
            add("cure", self.cure, self.layout.cure, "cure", "odds ratio")
        for position, each in zip(self.odds, self.lifetimes[1:], strict=True):
            if self.shares:
                add("shares", self.shares, [position], f"share{each.tag}", "odds ratio", each.cause)
        return found

    @cached_property
    def stretches(self) -> list[Regression]:
        """Those that stretch time, for want of a covariate parameter."""
        return [each for each in self.regressions if not each.intercepts]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters and coefficients."""
        return (
            *(parameter.name for parameter in self.family.parameters),
            *(["cure"] if self.structure.has_cure else []),
            *self.structure.names(self.family),
            *(f"{each.name}:{column}" for each in self.regressions for column in each.basis.names),
        )

    @cached_property
    def to_coefficients(self) -> Array:
        """The matrix that replaces a point's coordinates by coefficients and keeps the rest."""
        matrix = np.eye(self.size)
        for each in self.regressions:
            matrix[each.terms, each.terms] = each.basis.to_coefficients
        return matrix

    def unit_shift(self, seen: Seen) -> Any:
        """For each sample, what turns a log-likelihood in the unit of time of the fit into one in the user's."""
        return seen.density_count * float(np.log(self.factor))

    @cached_property
    def strata(self) -> Indices | None:
        """For each subject, a number that is shared by those with the same covariates."""
        vectors = [vector for basis in self.bases if basis for vector in basis.vectors]
        # Rounded, since making the columns orthogonal may tell equal rows apart in their last digits.
        return np.unique(np.round(vectors, 10), axis=1, return_inverse=True)[1].ravel() if vectors else None

    @cached_property
    def breaks(self) -> Array:
        """The times at which the family may have a jump or a kink: any positive number among its settings."""
        values = [each for value in self.family.settings.values() for each in np.ravel(np.array(value, dtype=object))]
        return np.unique([float(each) for each in values if isinstance(each, Real) and float(each) > 0])

    def effects(self, points: Array) -> list[Array]:
        """Each subject's value of each of the `regressions`, (subjects,) or (rows, subjects)."""
        return [points[each.terms].T @ each.basis.vectors for each in self.regressions]

    def population(self, points: Array, effects: Sequence[Any] | None = None) -> Population:
        """The sample's subjects, or others with the given `effects`, at one point or with a row for each of a block.

        With an empty list of effects, it is a subject at the mean covariates.
        """
        columns: Any = points if points.ndim == 1 else points[:, :, None]
        return self.population_at(self._predictors(columns, self.effects(points) if effects is None else effects))

    def predictors(self, points: Array, *designs: Array) -> Array:
        """For subjects with these rows of the bases, in the order of `PARTS`: the family's parameters, the cure
        fraction on its link's scale if there is one, the structure's parameters and any effects on the latency,
        (count, subjects, points). They are linear in the points."""
        rows = dict(zip(PARTS, designs, strict=True))
        values = self._predictors(points[:, None], [rows[each.part] @ points[each.terms] for each in self.regressions])
        return np.array([np.broadcast_to(each, (len(designs[0]), points.shape[1])) for each in values])

    def population_at(self, predictors: Sequence[Any]) -> Population:
        layout = self.layout
        cure = [predictors[layout.cure[0]] if layout.cure else 0.0, *predictors[layout.structure]]
        latency = list(predictors[layout.structure.stop :])
        return Population.shifted(self.family, self.structure, predictors[layout.family], cure, latency, self.factor)

    def _predictors(self, points: Array, effects: Sequence[Any]) -> list[Any]:
        values = list(points[: self.layout.structure.stop])
        for each, effect in zip(self.regressions, effects, strict=False):
            if each.part == "latency":
                values.append(effect)
            else:
                values[each.intercepts[0]] = values[each.intercepts[0]] + effect
        return values

    def estimates(self, points: Array) -> dict[str, Array]:
        """Natural values at the mean covariates, in the unit of time of the fit, and the coefficients."""
        values = dict(zip(self.names, points, strict=True))
        values |= {each.name: each.transform.from_real(points[j]) for j, each in self.free_parameters.items()}
        for each in self.regressions:
            values |= zip(self.names[each.terms], each.basis.to_coefficients @ points[each.terms], strict=True)
        if self.structure.has_cure:
            values["cure"] = self.structure.link.from_real(values["cure"])
        return values


def bind(candidate: Candidate, sample: Sample) -> Model:
    """The model of a candidate for a sample."""
    family = candidate.family
    for each in lifetimes(family):
        if chosen := call(each.family, "choose_settings", representative_times(sample.seen, each.cause)):
            family = call(family, "with_settings", **each.tagged(chosen))
    latency, cure, shares = (make_basis(getattr(candidate, part), sample) for part in PARTS)
    factor = 1 / sample.unit
    if not _rescales(family, factor, sample, covariates=latency is not None):
        factor = 1.0
    return Model(evolve(candidate, family=family), factor, latency, cure, shares)


def in_unit(family: Distribution, factor: float) -> Distribution:
    """The family with its settings made fit for times that are multiplied by `factor`."""
    changed = call(family, "rescale_settings", factor) if factor != 1 else None
    return call(family, "with_settings", **changed) if changed else family


def _rescales(family: Distribution, factor: float, sample: Sample, *, covariates: bool) -> bool:
    """Whether the family says how it rescales, in a way that leaves its coefficients as they are."""
    if not all_override(family, "rescale"):
        return False
    family = in_unit(family, factor)
    free = np.array(to_free(family, "initial", call(family, "initial", sample.event_times * factor)))
    doubled = call(family, "rescale", 2.0, **to_natural(family, free))
    if doubled is None or not covariates:
        return doubled is not None
    acted_on = [name + each.tag for each in lifetimes(family) for name in each.family.covariate_parameters]
    shift = np.array([0.5 * (parameter.name in acted_on) for parameter in family.parameters])
    shifted = call(family, "rescale", 2.0, **to_natural(family, free + shift))
    return np.allclose(np.subtract(to_free(family, "rescale", shifted), to_free(family, "rescale", doubled)), shift)
