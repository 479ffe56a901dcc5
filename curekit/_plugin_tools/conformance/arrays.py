"""Checks that methods take arrays as the engine hands them over, and leave them as they were."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from curekit._contract.arrays import Array, Indices
from curekit._contract.distribution import Derivatives, Distribution, overrides
from curekit._plugin_tools.conformance.cases import Broken, Scene, Subject, invoke, numbers
from curekit._plugin_tools.conformance.sampler import draw, require_law

_OPTIONAL = ("density_derivatives", "survival_derivatives", "quantile", "rescale")


def broadcasting(subject: Subject) -> None:
    for scene in subject.scenes:
        count = len(scene.cases)
        each = np.arange(count)
        layouts = {"row": each[:, None], "column": each, "row and column": (each[:, None] + each) % count}
        for method in _methods(scene.family):
            for layout, which in layouts.items():
                _require_elementwise(scene, method, which, f"with parameters that differ by {layout}")
            _require_mixed_shapes(scene, method)
    _require_sampler_broadcasts(subject.scenes[0])


def _methods(family: Distribution) -> list[str]:
    return ["log_survival", "log_density", *(method for method in _OPTIONAL if overrides(family, method))]


def _stacked(scene: Scene, which: Indices) -> dict[str, Array]:
    """Parameters of the shape of `which`, whose elements say which case each comes from."""
    names = scene.cases[0].parameters
    return {name: np.array([case.parameters[name] for case in scene.cases])[which] for name in names}


def _times(scene: Scene, which: Indices) -> Array:
    """(cases, cases): times that suit the case that `which` names for each element."""
    count = len(scene.cases)
    centres = np.array([case.centre for case in scene.cases])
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


def _require_elementwise(scene: Scene, method: str, which: Indices, where: str) -> None:
    t = _times(scene, which)
    try:
        together = _results(scene.family, method, t, _stacked(scene, which))
    except Broken as error:
        raise Broken(f"{where}, {error}") from error
    for number, case in enumerate(scene.cases):
        own = np.broadcast_to(which == number, t.shape)
        if not _agree(together[:, own], _results(scene.family, method, t, case.parameters)[:, own]):
            raise Broken(f"{where}, {method} does not give what it gives for each value alone")


def _mixed(scene: Scene, columns: int) -> Iterator[tuple[str, dict[str, Array]]]:
    """As with covariates: one parameter has a value for each subject, and the others one for each row."""
    count = len(scene.cases)
    by_row = _stacked(scene, np.arange(count)[:, None])
    by_subject = _stacked(scene, np.tile(np.arange(columns) % count, (count, 1)))
    for name in by_row:
        yield name, {**by_row, name: by_subject[name]}


def _require_mixed_shapes(scene: Scene, method: str) -> None:
    t = _times(scene, np.arange(len(scene.cases))[:, None])
    for name, parameters in _mixed(scene, len(t)):
        where = f"where '{name}' alone has a value for each subject"
        full = {key: np.broadcast_to(value, t.shape) for key, value in parameters.items()}
        try:
            found = _results(scene.family, method, t, parameters)
        except Broken as error:
            raise Broken(f"{where}, {error}") from error
        if not _agree(found, _results(scene.family, method, t, full)):
            raise Broken(f"{where}, {method} does not broadcast the others")


def _require_sampler_broadcasts(scene: Scene) -> None:
    count = len(scene.cases)
    size = (4 * count, 200 * count)
    try:
        for seed, case in enumerate(scene.cases):
            require_law(case, draw(scene.family, seed, (4, size[1]), case.parameters), "")
    except Broken:
        return  # it is wrong without arrays too, which the sampler's own check reports
    for layout, which in (
        ("row", np.arange(size[0])[:, None] % count),
        ("column", np.arange(size[1]) % count),
    ):
        draws = draw(scene.family, 0, size, _stacked(scene, which))
        for number, case in enumerate(scene.cases):
            own = draws[np.broadcast_to(which == number, size)]
            require_law(case, own, f"with parameters that differ by {layout}, where {case}")
    for _, parameters in _mixed(scene, 7):
        draw(scene.family, 0, (count, 7), parameters)


def inputs_unchanged(subject: Subject) -> None:
    for scene in subject.scenes:
        family, count = scene.family, len(scene.cases)
        which = np.arange(count).repeat(count).reshape(count, count)
        for method in _methods(family):
            _require_unchanged(family, method, _arguments(method, _times(scene, which)), _stacked(scene, which))
        _require_unchanged(family, "sample", (np.random.default_rng(0), which.shape), _stacked(scene, which))
        _require_unchanged(family, "initial", (scene.event_times.copy(),), {})
        _require_unchanged(subject.family, "choose_settings", (scene.event_times.copy(),), {})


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
