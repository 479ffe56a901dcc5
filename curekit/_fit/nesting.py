"""Models that lie inside other models."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from attrs import frozen

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution, Nested
from curekit._contract.structure import Structure
from curekit._model.calls import call, fault, same_plugin, to_free, to_natural
from curekit._model.causes import Causes
from curekit._model.model import Model
from curekit._model.structure import LinkedStructure, linked_structure
from curekit._registry import registry

Embed = Callable[..., Mapping[str, Any]]

# This far from the anchor, a transformed parameter is at its boundary to within rounding.
_EDGE = 30.0
_DEEPEST = 8  # ends the search among plugins that claim to contain each other


def same_family(a: Distribution | Structure, b: Distribution | Structure) -> bool:
    """Declared settings say all that matters about a plugin. Without any, all that the instance holds counts."""
    if isinstance(a, Causes) and isinstance(b, Causes):
        return a.labels == b.labels and all(map(same_family, a.families, b.families))
    if a.settings:
        return type(a) is type(b) and a.name == b.name and repr(a.settings) == repr(b.settings)
    return same_plugin(a, b)


def inner_families(family: Distribution) -> Iterator[tuple[Distribution, Embed]]:
    """The families directly inside `family`, each with the map of its parameters."""
    for nested in call(family, "nested"):
        yield nested.family if isinstance(family, Causes) else registry().family(nested.family), nested.embed


def contains(outer: Distribution, inner: Distribution) -> bool:
    return _route(inner, outer) is not None


def _route(inner: Distribution, outer: Distribution, depth: int = 0) -> list[Embed] | None:
    if same_family(inner, outer):
        return []
    if isinstance(inner, Causes) and isinstance(outer, Causes):
        routes = [_route(*pair) for pair in zip(inner.families, outer.families, strict=True)]
        parts = [Nested(own, partial(_follow, route or [])) for own, route in zip(inner.families, routes, strict=True)]
        return None if None in routes else [outer.containing(parts).embed]
    for family, embed in inner_families(outer) if depth < _DEEPEST else ():
        if (route := _route(inner, family, depth + 1)) is not None:
            return [*route, embed]
    return None


def inner_structures(structure: LinkedStructure) -> Iterator[tuple[LinkedStructure, Embed]]:
    """The structures directly inside this one, each with the map of its parameters."""
    for nested in call(structure.plugin, "nested"):
        yield linked_structure(nested.family), nested.embed


def structure_route(inner: LinkedStructure, outer: LinkedStructure, depth: int = 0) -> list[Embed] | None:
    """The maps from one structure's parameters to another's, if that contains it. A mixture does so with no cure."""
    if same_family(inner.plugin, outer.plugin) or (inner.mixes and outer.mixes and outer.has_cure >= inner.has_cure):
        return []
    for structure, embed in inner_structures(outer) if depth < _DEEPEST else ():
        if (route := structure_route(inner, structure, depth + 1)) is not None:
            return [*route, embed]
    return None


def embedded_structure(route: list[Embed], outer: LinkedStructure, parameters: Mapping[str, Any]) -> Mapping[str, Any]:
    try:
        return _follow(route, **parameters)
    except Exception as error:
        raise fault(outer.plugin, f"raised {type(error).__name__} in a nested embed: {error}") from error


def _follow(route: list[Embed], /, **parameters: Any) -> Mapping[str, Any]:
    for embed in route:
        parameters = dict(embed(**parameters))
    return parameters


@frozen(eq=False)
class Embedding:
    """A map of one model's points to another's. It is exact only if their covariates allow."""

    inner: Model
    outer: Model
    _route: list[Embed]
    _structure_route: list[Embed]

    @classmethod
    def between(cls, inner: Model, outer: Model) -> "Embedding | None":
        if (by_structure := structure_route(inner.structure, outer.structure)) is None:
            return None
        route = _route(inner.candidate.family, outer.candidate.family)
        return None if route is None else cls(inner, outer, route, by_structure)

    def exact(self, points: Array) -> Array:
        """The outer model's points, (size, rows). A coordinate on a boundary is infinite."""
        inner, outer = self.inner, self.outer
        own = inner.values(points)
        mapped = self._map(to_natural(inner.family, own[inner.layout.family]))
        values = to_free(outer.family, "a nested family's embed", mapped)
        if outer.structure.has_cure:
            link, cure = inner.structure.link, own[inner.layout.cure[0]] if inner.layout.cure else np.array(-np.inf)
            same = inner.layout.cure and link is outer.structure.link
            values.append(cure if same else outer.structure.link.from_logit(link.logit(cure)))
        natural = to_natural(inner.structure.plugin, own[inner.layout.structure])
        mapped = embedded_structure(self._structure_route, outer.structure, natural)
        values += to_free(outer.structure.plugin, "a nested embed", mapped)
        stretches = dict(
            zip((each.target.cause for each in inner.stretches), own[inner.layout.structure.stop :], strict=True)
        )
        values += [stretches.get(each.target.cause, np.zeros(1)) for each in outer.stretches]
        column = np.zeros((points.shape[1], 1))
        return outer.hold(outer.nearest([each + column for each in values]))

    def reachable(self, points: Array, anchor: Array) -> Array:
        """The outer model's points, with each boundary replaced by a finite value that gives the same curve."""
        exact = self.exact(points)
        return np.where(np.isinf(exact), anchor + np.sign(exact) * _EDGE, exact)

    def _map(self, parameters: Mapping[str, Any]) -> Mapping[str, Any]:
        inner, outer = self.inner, self.outer
        # An embed may read the outer family's settings, which are in the user's unit.
        convert = inner.factor != outer.factor or outer.family is not outer.candidate.family
        if convert and inner.factor != 1:
            parameters = call(inner.family, "rescale", 1 / inner.factor, **parameters)
        try:
            parameters = _follow(self._route, **parameters)
        except Exception as error:
            raise fault(outer.family, f"raised {type(error).__name__} in a nested embed: {error}") from error
        if convert and outer.factor != 1:
            parameters = call(outer.candidate.family, "rescale", outer.factor, **parameters)
        return parameters
