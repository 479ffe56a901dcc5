"""Checks that methods take arrays as the engine hands them over, and leave them as they were."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from curekit._contract.arrays import Array, Indices
from curekit._contract.distribution import Derivatives, Distribution, overrides
from curekit._plugin_tools.conformance.cases import Broken, CaseGroup, TestedFamily, invoke, numbers
from curekit._plugin_tools.conformance.sampler import draw, require_law

_OPTIONAL = ("density_derivatives", "survival_derivatives", "quantile", "rescale")


def broadcasting(tested: TestedFamily) -> None:
    for group in tested.groups:
        count = len(group.cases)
        each = np.arange(count)
        layouts = {"row": each[:, None], "column": each, "row and column": (each[:, None] + each) % count}
        for method in _methods(group.family):
            for layout, which in layouts.items():
                with _where(f"with parameters that differ by {layout}"):
                    _require_elementwise(group, method, which)
            t = _times(group, each[:, None])
            for name, mixed in _mixed(group, count):
                full = {key: np.broadcast_to(value, t.shape) for key, value in mixed.items()}
                with _where(f"where '{name}' alone has a value for each subject"):
                    if not _agree(_results(group.family, method, t, mixed), _results(group.family, method, t, full)):
                        raise Broken(f"{method} does not broadcast the others")
    _require_sampler_broadcasts(tested.groups[0])


def _methods(family: Distribution) -> list[str]:
    return ["log_survival", "log_density", *(method for method in _OPTIONAL if overrides(family, method))]


def _stacked(group: CaseGroup, which: Indices) -> dict[str, Array]:
    """The cases' parameters as arrays like `which`, whose elements are the numbers of the cases to take."""
    names = group.cases[0].parameters
    return {name: np.array([case.parameters[name] for case in group.cases])[which] for name in names}


def _times(group: CaseGroup, which: Indices) -> Array:
    """Times (cases, cases), each near the median of the case that `which` names there."""
    count = len(group.cases)
    centres = np.array([case.centre for case in group.cases])
    return centres[which] * np.linspace(0.61, 1.13, count**2).reshape(count, count)


def _arguments(method: str, t: Array) -> tuple[Any, ...]:
    if method == "rescale":
        return (2.5,)
    if method == "quantile":
        return (np.linspace(0.1, 0.9, t.size).reshape(t.shape),)
    return (t, np.log(t)) if method.endswith("derivatives") else (t,)


def _results(family: Distribution, method: str, t: Array, parameters: Mapping[str, Any]) -> Array:
    """Every array that the method returns, (arrays, *t.shape)."""
    result = invoke(family, method, *_arguments(method, t), **parameters)
    if isinstance(result, Derivatives):
        parts = [result.value, *result.first.values(), *result.second.values()]
    elif method == "rescale":
        parts = list((result or {}).values())
    else:
        parts = [numbers(method, result, t.shape)]
    return np.array([np.broadcast_to(part, t.shape) for part in parts], dtype=float).reshape(-1, *t.shape)


def _agree(found: Array, expected: Array) -> bool:
    return np.allclose(found, expected, rtol=1e-6, atol=1e-9, equal_nan=True)


@contextmanager
def _where(circumstance: str) -> Iterator[None]:
    try:
        yield
    except Broken as error:
        raise Broken(f"{circumstance}, {error}") from error


def _require_elementwise(group: CaseGroup, method: str, which: Indices) -> None:
    t = _times(group, which)
    together = _results(group.family, method, t, _stacked(group, which))
    for number, case in enumerate(group.cases):
        own = np.broadcast_to(which == number, t.shape)
        if not _agree(together[:, own], _results(group.family, method, t, case.parameters)[:, own]):
            raise Broken(f"{method} does not give what it gives for each value alone")


def _mixed(group: CaseGroup, columns: int) -> Iterator[tuple[str, dict[str, Array]]]:
    """Give each parameter in turn a value for each subject, as covariates do, and the others one for each row."""
    count = len(group.cases)
    by_row = _stacked(group, np.arange(count)[:, None])
    by_subject = _stacked(group, np.tile(np.arange(columns) % count, (count, 1)))
    for name in by_row:
        yield name, {**by_row, name: by_subject[name]}


def _require_sampler_broadcasts(group: CaseGroup) -> None:
    count = len(group.cases)
    size = (4 * count, 200 * count)
    try:
        for seed, case in enumerate(group.cases):
            require_law(case, draw(group.family, seed, (4, size[1]), case.parameters), "")
    except Broken:
        return  # it is wrong without arrays too, which the sampler's own check reports
    for layout, which in (("row", np.arange(size[0])[:, None] % count), ("column", np.arange(size[1]) % count)):
        draws = draw(group.family, 0, size, _stacked(group, which))
        for number, case in enumerate(group.cases):
            own = draws[np.broadcast_to(which == number, size)]
            require_law(case, own, f"with parameters that differ by {layout}, where {case}")
    for _, parameters in _mixed(group, 7):
        draw(group.family, 0, (count, 7), parameters)


def inputs_unchanged(tested: TestedFamily) -> None:
    for group in tested.groups:
        family, count = group.family, len(group.cases)
        which = np.arange(count).repeat(count).reshape(count, count)
        for method in _methods(family):
            _require_unchanged(family, method, _arguments(method, _times(group, which)), _stacked(group, which))
        _require_unchanged(family, "sample", (np.random.default_rng(0), which.shape), _stacked(group, which))
        _require_unchanged(family, "initial", (group.event_times.copy(),), {})
        _require_unchanged(tested.family, "choose_settings", (group.event_times.copy(),), {})


def _require_unchanged(
    family: Distribution, method: str, args: tuple[Any, ...], parameters: Mapping[str, Array]
) -> None:
    labels = ("probabilities" if method == "quantile" else "times", "log times")
    given = {label: value for label, value in zip(labels, args, strict=False) if isinstance(value, np.ndarray)}
    given |= {f"parameter '{name}'": value for name, value in parameters.items()}
    before = {name: value.copy() for name, value in given.items()}
    with suppress(Exception):  # other checks report what it raises
        getattr(family, method)(*args, **parameters)
    for name, value in given.items():
        if not np.array_equal(value, before[name], equal_nan=True):
            raise Broken(f"{method} changes the {name} that it is given")
