"""What covariates can act on, and the linear predictors through which they do."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from enum import Enum
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from attrs import field, frozen

from curekit._contract.arrays import Array, Indices
from curekit._contract.distribution import Distribution
from curekit._contract.parameter import POSITIVE, REAL, Parameter, Transform
from curekit._model.causes import STRETCH, lifetimes
from curekit._model.structure import LinkedStructure

if TYPE_CHECKING:
    from curekit._data.design import Design

_OUTLYING = 30.0  # a covariate this many median distances from its median is an outlier
_SAME_VALUE = 1e-12  # of a column's range: a difference that is only rounding
ALL = "all"


class TargetKind(Enum):
    """The kinds of target, in the order of their coefficients. The first three have options of their own."""

    LATENCY = "latency"
    CURE = "cure"
    SHARES = "shares"
    PARAMETER = "on"


OWN_OPTIONS = (TargetKind.LATENCY.value, TargetKind.CURE.value, TargetKind.SHARES.value)


class Coordinate(NamedTuple):
    """One entry of a model's point: a parameter or a coefficient."""

    name: str
    transform: Transform = REAL
    tag: str = ""
    """The tag of the competing cause that it belongs to, if there is one."""
    target: "Target | None" = None
    """What it acts on, if it is a coefficient."""

    def answers_to(self, name: str) -> bool:
        """A name without a cause's tag is for every cause."""
        return name in (self.name, self.name.replace(self.tag, "", 1))


class Target(NamedTuple):
    """Something that a formula can act on."""

    name: str
    """It leads the names of the coefficients."""
    kind: TargetKind
    aliases: tuple[str, ...]
    """The other names by which an option can reach it."""
    positions: list[int]
    """The parameters that it shifts together, on their transformed scale. With none, it stretches time."""
    ratio: str | None
    """What the exponential of a coefficient means."""
    cause: int = 0
    tag: str = ""

    @property
    def names(self) -> tuple[str, ...]:
        return self.name, *self.aliases

    @property
    def option(self) -> str:
        """The name that reaches it alone. For the latency, it is the same in every family."""
        return self.kind.value + self.tag if self.kind is TargetKind.LATENCY else self.name


@frozen(eq=False)
class Basis:
    """A formula's columns for some subjects, in the coordinates in which the coefficients are searched."""

    names: tuple[str, ...]
    centre: Array
    """The values (columns,) of the columns at which the effect is 0."""
    vectors: Array
    """The subjects' values in the search's coordinates, (columns, subjects)."""
    to_coefficients: Array
    """The matrix that turns coordinates in `vectors` into the formula's coefficients."""
    formula: str = ""
    levels: Mapping[str, tuple[str, ...]] = field(factory=dict)

    @property
    def terms(self) -> tuple[frozenset[str], ...]:
        """The columns of the data that each term of the formula uses."""
        from curekit._data.formula import parse_formula

        return parse_formula(self.formula).term_columns

    @cached_property
    def strata(self) -> Indices:
        # Rounded, since making the columns orthogonal may tell equal rows apart in their last digits.
        return combinations(self.vectors.round(10))

    @cached_property
    def typical_moves(self) -> tuple[Array, Array]:
        """The moves of the intercept and of the coordinates that make up the basis of the columns with their outliers
        drawn in. One age of 99999 would otherwise make every real effect of age look like a flat direction."""
        columns = np.linalg.solve(self.to_coefficients.T, self.vectors)
        drawn_in = columns.copy()
        for column in drawn_in:
            middle = np.median(column)
            distance = np.abs(column - middle)
            reach = _OUTLYING * np.median(distance[distance > _SAME_VALUE * distance.max()])
            np.clip(column, middle - reach, middle + reach, out=column)
        if np.array_equal(drawn_in, columns):
            return np.zeros(len(columns)), np.eye(len(columns))
        centre = drawn_in.mean(axis=1)
        coefficients = np.linalg.pinv(
            np.linalg.qr((drawn_in.T - centre) / np.sqrt(columns.shape[1]), mode="r"), rcond=0
        )
        return -centre @ coefficients, np.linalg.solve(self.to_coefficients, coefficients)

    @classmethod
    def plain(cls, design: "Design", centre: Array) -> "Basis":
        """The basis whose coordinates are the coefficients themselves."""
        vectors = np.ascontiguousarray((design.matrix - centre).T)
        return cls(design.names, centre, vectors, np.eye(centre.size), design.formula.text, dict(design.levels))

    @classmethod
    def orthogonal(cls, design: "Design", held: Collection[str] = (), *, centred: bool = True) -> "Basis":
        """The columns centred and made orthogonal with mean square 1, so that no shift or unit affects the search.

        A column whose coefficient is `held` is only scaled, which keeps that coefficient a coordinate of its own.
        """
        count, size = design.matrix.shape
        centre = design.matrix.mean(axis=0) if centred else np.zeros(size)
        vectors, to_coefficients = np.empty((size, count)), np.zeros((size, size))
        apart = np.isin(design.names, list(held))
        for together in [np.flatnonzero(~apart), *np.flatnonzero(apart)[:, None]]:
            q, r = np.linalg.qr((design.matrix[:, together] - centre[together]) / np.sqrt(count))
            vectors[together], to_coefficients[np.ix_(together, together)] = q.T * np.sqrt(count), np.linalg.inv(r)
        return cls(design.names, centre, vectors, to_coefficients, design.formula.text, dict(design.levels))


class Predictor(NamedTuple):
    """One linear predictor of a model."""

    target: Target
    basis: Basis
    terms: slice
    """Where its coordinates stand in the model's point."""


def combinations(columns: Iterable[Array | Indices]) -> Indices:
    """For each subject, the rank of their values in these columns among the combinations that occur."""
    import pandas as pd

    joint, *others = (pd.factorize(column, sort=True, use_na_sentinel=False)[0] for column in columns)
    for ranks in others:
        joint = pd.factorize(joint * (ranks.max() + 1) + ranks, sort=True)[0]
    return joint


def own_coordinates(family: Distribution, structure: LinkedStructure) -> list[Coordinate]:
    """The family's parameters, then the cure fraction if there is one, and then the structure's parameters."""
    tags = {j: each.tag for each in lifetimes(family) for j in range(each.own.start, each.own.stop)}
    of_family = [Coordinate(each.name, each.transform, tags.get(j, "")) for j, each in enumerate(family.parameters)]
    cure = [Coordinate("cure", structure.link.transform)] if structure.has_cure else []
    named = zip(structure.names(family), structure.plugin.parameters, strict=True)
    return [*of_family, *cure, *(Coordinate(name, each.transform) for name, each in named)]


def targets(family: Distribution, structure: LinkedStructure) -> list[Target]:
    """Every target of a model, in the order of their coefficients in its point."""
    return sorted(_targets(family, structure), key=lambda target: list(TargetKind).index(target.kind))


def _targets(family: Distribution, structure: LinkedStructure) -> Iterator[Target]:
    causes = lifetimes(family)
    for own, place, cause, tag in causes:
        named = dict(enumerate(own.parameters, place.start))
        shifted = [j for j, parameter in named.items() if parameter.name in own.covariate_parameters]
        name, aliases = "latency" if shifted else STRETCH, ["latency", f"latency{tag}"]
        if len(shifted) == 1:
            name = named.pop(shifted[0]).name
            aliases += [name, ALL]
        ratio = own.covariate_ratio if shifted else "time ratio"
        yield Target(name + tag, TargetKind.LATENCY, tuple(aliases), shifted, ratio, cause, tag)
        yield from (_on_parameter(each, each.name + tag, j, cause, tag) for j, each in named.items())
    for j, each in enumerate(causes[1:], causes[-1].own.stop):
        yield Target(f"share{each.tag}", TargetKind.SHARES, ("shares", ALL), [j], "odds ratio", each.cause, each.tag)
    position = len(family.parameters)
    if structure.has_cure:
        link = structure.link
        ratio = (link.proportional_ratio if structure.proportional else None) or link.ratio
        yield Target("cure", TargetKind.CURE, (ALL,), [position], ratio)
    named_own = zip(structure.plugin.parameters, structure.names(family), strict=True)
    for j, (parameter, name) in enumerate(named_own, position + structure.has_cure):
        yield _on_parameter(parameter, name, j)


def _on_parameter(parameter: Parameter, name: str, position: int, cause: int = 0, tag: str = "") -> Target:
    ratio = f"ratio of {parameter.name}" if parameter.transform == POSITIVE else None
    return Target(name, TargetKind.PARAMETER, (name.removesuffix(tag), ALL), [position], ratio, cause, tag)
