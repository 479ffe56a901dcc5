"""The checks that several kinds of plugin have in common."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from attrs import evolve

from curekit._contract.arrays import Array, Indices
from curekit._contract.distribution import Derivatives
from curekit._plugin_tools.conformance.cases import Broken, Case, Group, Tested, invoke, numbers, where
from curekit._plugin_tools.conformance.checks import check
from curekit._registry import noun


@check("Make to_real and from_real inverses on the whole real line.")
def transforms(tested: Tested) -> None:
    free = np.linspace(-3, 3, 24).reshape(2, 12)
    for parameter in tested.cases[0].plugin.parameters:
        name, transform = parameter.name, parameter.transform
        natural = numbers(f"from_real of '{name}'", invoke(transform, "from_real", free), free.shape)
        back = numbers(f"to_real of '{name}'", invoke(transform, "to_real", natural), free.shape)
        wrong = ~(np.abs(back - free) < 1e-6)
        if wrong.any():
            raise Broken(f"for '{name}', to_real(from_real({free[wrong][0]:.4g})) is {back[wrong][0]:.6g}")
        rises = np.diff(natural.ravel()) > 0
        if rises.any() and not rises.all():
            raise Broken(f"from_real of '{name}' both rises and falls")
        limits = np.array([limit for limit in parameter.limits if limit is not None], dtype=float)
        if np.isnan(invoke(transform, "to_real", limits)).any() or (np.diff(limits) <= 0).any():
            raise Broken(f"the limits {parameter.limits} of '{name}' are not an interval within its range")


@check("Return the constructor's keywords from `settings`, as numbers, text and lists of those.")
def settings(tested: Tested) -> None:
    for *_, case in tested.groups:
        try:
            stored = json.loads(json.dumps(dict(case.plugin.settings), allow_nan=False))
        except (TypeError, ValueError) as error:
            raise Broken(f"the settings {case.plugin.settings!r} cannot be stored as JSON: {error}") from error
        found = evolve(case, plugin=invoke(case.plugin, "with_settings", **stored)).at("log_survival", case.body)
        if not np.allclose(found, case.at("log_survival", case.body), rtol=1e-9, equal_nan=True):
            raise Broken(f"a {noun(case.plugin)} rebuilt from its settings {stored} has another survival function")


@check("Keep no open file, connection or lock in the instance.")
def pickling(tested: Tested) -> None:
    import cloudpickle

    try:
        cloudpickle.loads(cloudpickle.dumps([tested.plugin, *(case.plugin for case in tested.cases)]))
    except Exception as error:
        raise Broken(f"the {noun(tested.plugin)} cannot be sent to another process: {error}") from error


@check("Treat every parameter as an array: use NumPy's functions and np.where, not math, float() or `if`.")
def broadcasting(tested: Tested) -> None:
    for group in tested.groups:
        each = np.arange(len(group))
        layouts = {"row": each[:, None], "column": each, "row and column": (each[:, None] + each) % each.size}
        for method in group[0].methods:
            for layout, which in layouts.items():
                with where(f"with parameters that differ by {layout}"):
                    _require_elementwise(group, method, which)
            x = _points(group, each[:, None])
            for name, parameters in mixed(group, each.size):
                full = {key: np.broadcast_to(value, x.shape) for key, value in parameters.items()}
                with where(f"where '{name}' alone has a value for each subject"):
                    if not _agree(_results(group[0], method, x, parameters), _results(group[0], method, x, full)):
                        raise Broken(f"{method} does not broadcast the others")


def stacked(group: Group, which: Indices) -> dict[str, Array]:
    """The cases' parameters as arrays like `which`, whose elements are the numbers of the cases to take."""
    return {name: np.array([case.parameters[name] for case in group])[which] for name in group[0].parameters}


def mixed(group: Group, columns: int) -> Iterator[tuple[str, dict[str, Array]]]:
    """Give each parameter in turn a value for each subject, as covariates do, and the others one for each row."""
    by_row = stacked(group, np.arange(len(group))[:, None])
    by_subject = stacked(group, np.tile(np.arange(columns) % len(group), (len(group), 1)))
    for name in by_row:
        yield name, {**by_row, name: by_subject[name]}


def _points(group: Group, which: Indices) -> Array:
    """Values of the first argument, (cases, cases), each near the centre of the case that `which` names there."""
    centres = np.array([case.centre for case in group])
    return centres[which] * np.linspace(0.61, 1.13, centres.size**2).reshape(centres.size, -1)


def _results(case: Case, method: str, x: Array, parameters: Mapping[str, Any]) -> Array:
    """Every array that the method returns, (arrays, *x.shape)."""
    if method == "rescale":
        parts = list((case.call(method, x, parameters) or {}).values())
    elif method in case.plain_methods and isinstance(result := case.call(method, x, parameters), Derivatives):
        parts = [result.value, *result.first.values(), *result.second.values()]
    else:
        parts = [case.at(method, x, parameters)]
    return np.array([np.broadcast_to(part, x.shape) for part in parts], dtype=float).reshape(-1, *x.shape)


def _agree(found: Array, expected: Array) -> bool:
    return np.allclose(found, expected, rtol=1e-6, atol=1e-9, equal_nan=True)


def _require_elementwise(group: Group, method: str, which: Indices) -> None:
    x = _points(group, which)
    together = _results(group[0], method, x, stacked(group, which))
    for number, case in enumerate(group):
        own = np.broadcast_to(which == number, x.shape)
        if not _agree(together[:, own], _results(case, method, x, case.parameters)[:, own]):
            raise Broken(f"{method} does not give what it gives for each value alone")


@check("Make new arrays: x = x / scale, not x /= scale.")
def inputs_unchanged(tested: Tested) -> None:
    for group in tested.groups:
        which = np.indices((len(group), len(group)))[0]
        for method in group[0].methods:
            arguments = group[0].arguments(method, _points(group, which), stacked(group, which))
            require_unchanged(group[0].plugin, method, *arguments)


def require_unchanged(plugin: Any, method: str, args: Sequence[Any], parameters: Mapping[str, Any]) -> None:
    labelled = zip(("first argument", "second argument"), args, strict=False)
    given = {label: value for label, value in labelled if isinstance(value, np.ndarray)}
    given |= {f"parameter '{name}'": value for name, value in parameters.items()}
    before = {name: value.copy() for name, value in given.items()}
    with suppress(Exception):  # other checks report what it raises
        getattr(plugin, method)(*args, **parameters)
    for name, value in given.items():
        if not np.array_equal(value, before[name], equal_nan=True):
            raise Broken(f"{method} changes its {name} in place")


def require_derivatives(case: Case, method: str, names: Sequence[str]) -> None:
    """Compare a method's `Derivatives` in these names with finite differences. A name may be the case's variable."""
    x, plain, given = case.body, case.plain_methods[method], case.call(method, case.body)
    scale = dict.fromkeys(names, 1.0) | dict(zip(case.parameters, case.scale, strict=True))

    def slope(function: Callable[[Case, Array], Array], name: str) -> tuple[Array, Array]:
        """The derivative in one name, and how far two estimates of it lie apart."""

        def moved(step: float) -> Array:
            return function(case.moved(name, step), x) if name in case.parameters else function(case, x + step)

        coarse, fine = ((moved(step) - moved(-step)) / (2 * step * scale[name]) for step in (1e-4, 3.7e-5))
        return fine, np.abs(coarse - fine)

    def require(what: str, found: Any, expected: Array, doubt: Any, unit: float) -> None:
        found, tolerance = np.broadcast_to(found, x.shape), 1e-4 * np.abs(expected) + 1e-6 / unit + 10 * doubt
        wrong = np.isfinite(tolerance) & ~(np.abs(found - expected) <= tolerance)
        if wrong.sum() > 1:  # one time may sit on a kink
            j = np.flatnonzero(wrong)[wrong.sum() // 2]
            raise Broken(
                f"at {case.variable}={x[j]:.4g}, {method} gives {found[j]:.6g} for {what}, where {plain} "
                f"implies {expected[j]:.6g}"
            )

    if not isinstance(given, Derivatives):
        raise Broken(f"{method} returned a {type(given).__name__}, not curekit.Derivatives")
    if strays := {*given.first} - {*names} or {*given.second} - {*product(names, names)}:
        raise Broken(f"{method} returned the key {min(map(repr, strays))}, which is not made of {', '.join(names)}")
    require("the value", given.value, case.at(plain, x), 0.0, 1.0)
    for name in given.first:
        require(f"first[{name!r}]", given.first[name], *slope(lambda at, x: at.at(plain, x), name), scale[name])
    for a, b in combinations_with_replacement(given.first, 2):
        expected = slope(lambda at, x, a=a: at.call(method, x).first[a] + 0 * x, b)  # type: ignore[misc]
        found = given.second.get((a, b), given.second.get((b, a), 0.0))
        require(f"second[{a!r}, {b!r}]", found, *expected, scale[a] * scale[b])
