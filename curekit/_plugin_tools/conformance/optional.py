"""Checks that each optional member agrees with the required ones."""

from collections.abc import Callable, Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Derivatives, Nested
from curekit._model.calls import to_free
from curekit._plugin_tools.conformance.cases import LEVELS, Broken, Case, TestedFamily, invoke, make_group
from curekit._registry import registry

# A limiting case is approached at these distances on the transformed scale. The further ones are nearer
# to the limit, and the nearer ones leave a naive formula its digits.
_APPROACHES = (30.0, 20.0, 13.0)


def derivatives(tested: TestedFamily) -> None:
    for case in tested.cases:
        for kind in ("density", "survival"):
            _require_derivatives(case, f"{kind}_derivatives", f"log_{kind}")


def _require_derivatives(case: Case, method: str, plain: str) -> None:
    t, position = case.body, {name: j for j, name in enumerate(case.parameters)}

    def given_at(at: Case) -> Derivatives:
        return invoke(at.family, method, t, np.log(t), **at.parameters)

    def require(what: str, found: Any, expected: Array, doubt: Any, unit: float) -> None:
        found = np.broadcast_to(found, t.shape)
        wrong = np.isfinite(expected + doubt) & ~(
            np.abs(found - expected) <= 1e-4 * np.abs(expected) + 1e-6 / unit + 10 * doubt
        )
        if wrong.sum() > 1:  # one time may sit on a kink
            j = np.flatnonzero(wrong)[wrong.sum() // 2]
            raise Broken(
                f"with {case}, at t={t[j]:.4g}, {method} gives {found[j]:.6g} for {what}, where {plain} "
                f"implies {expected[j]:.6g}"
            )

    given = given_at(case)
    _require_keys(given, method, set(position))
    require("the value", given.value, case.at(plain, t), 0.0, 1.0)
    for name in given.first:
        slope = _slope(lambda at: at.at(plain, t), case, position[name])
        require(f"first[{name!r}]", given.first[name], *slope, case.scale[position[name]])
    for a, b in combinations_with_replacement(given.first, 2):
        slope = _slope(lambda at, a=a: given_at(at).first[a] + 0 * t, case, position[b])  # type: ignore[misc]
        found = given.second.get((a, b), given.second.get((b, a), 0.0))
        require(f"second[{a!r}, {b!r}]", found, *slope, case.scale[position[a]] * case.scale[position[b]])


def _require_keys(given: object, method: str, names: set[str]) -> None:
    if not isinstance(given, Derivatives):
        raise Broken(f"{method} returned a {type(given).__name__}, not curekit.Derivatives")
    strays: list[Any] = [name for name in given.first if name not in names]
    strays += [pair for pair in given.second if pair not in {(a, b) for a in names for b in names}]
    if strays:
        raise Broken(f"{method} returned the key {strays[0]!r}, which names no parameter or pair of them")


def _slope(function: Callable[[Case], Array], case: Case, position: int) -> tuple[Array, Array]:
    """The derivative in one transformed parameter, and how far two estimates of it lie apart."""
    coarse, fine = (
        (function(case.moved(position, step)) - function(case.moved(position, -step)))
        / (2 * step * case.scale[position])
        for step in (1e-4, 3.7e-5)
    )
    return fine, np.abs(coarse - fine)


def quantile(tested: TestedFamily) -> None:
    for case in tested.cases:
        tried = (LEVELS > 1e-4) & (LEVELS < 14) & ~np.isnan(case.level_times)
        probability = -np.expm1(-LEVELS[tried])
        t = case.at("quantile", probability)
        lowest, highest = 1 - case.survival(np.outer([1 - 1e-7, 1 + 1e-7], t))
        slack = 1e-4 * np.minimum(probability, 1 - probability) + 1e-8
        wrong = ~(t > 0) | (probability < lowest - slack) | (probability > highest + slack)
        if wrong.any():
            j = np.flatnonzero(wrong)[wrong.sum() // 2]
            raise Broken(
                f"with {case}, quantile({probability[j]:.6g}) is {t[j]:.6g}, but the survival function puts "
                f"it at {case.level_times[tried][j]:.6g}"
            )


def rescaling(tested: TestedFamily) -> None:
    for case in tested.cases:
        for factor in (2.5, 1 / 365.25):
            parameters = invoke(case.family, "rescale", factor, **case.parameters)
            if parameters is None:
                continue
            family = case.family
            if changed := invoke(family, "rescale_settings", factor):
                family = invoke(family, "with_settings", **changed)
            rescaled = Case(family, _free(case, "rescale", parameters), case.scale)
            t = case.times(1e-3, 3)
            gap = np.abs(rescaled.survival(factor * t) - case.survival(t))
            if (~(gap < 1e-6)).sum() > 1:
                raise Broken(
                    f"with {case}, rescale({factor:.4g}) gives {rescaled}, whose survival at {factor:.4g}·t "
                    f"differs from the original's at t by up to {gap.max():.3g}"
                )


def nested(tested: TestedFamily) -> None:
    for group in tested.groups:
        for special in invoke(group.family, "nested"):
            if not isinstance(special, Nested):
                raise Broken(f"nested returned a {type(special).__name__}, not a curekit.Nested")
            for inner in make_group(registry().family(special.family), group.event_times).cases[::2]:
                _require_embedding(inner, special, group.cases[0])


def _require_embedding(inner: Case, special: Nested, outer: Case) -> None:
    columns = {name: np.full((2, 1), value) for name, value in inner.parameters.items()}
    invoke(special, "embed", **columns)
    free = _free(outer, "embed", invoke(special, "embed", **inner.parameters))
    expected, gaps = inner.survival(inner.body), []
    for distance in _APPROACHES:
        near = np.where(np.isinf(free), outer.free + np.sign(free) * distance, free)
        gaps.append(np.abs(Case(outer.family, near, outer.scale).survival(inner.body) - expected).max())
    if not np.fmin.reduce(gaps) < 1e-4:
        raise Broken(
            f"'{inner.family.name}' with {inner} is embedded as {Case(outer.family, free, outer.scale)}, but "
            f"their survival functions differ by up to {np.fmin.reduce(gaps):.3g}"
        )


def _free(case: Case, method: str, parameters: Any) -> Array:
    if not isinstance(parameters, Mapping) or set(parameters) != set(case.parameters):
        raise Broken(f"{method} returned {parameters!r}, not a dict with the keys {', '.join(case.parameters)}")
    return np.array(to_free(case.family, method, parameters))
