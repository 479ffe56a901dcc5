"""The keywords that several functions share, written out once for editors."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypedDict

from curekit._contract.distribution import Distribution
from curekit._contract.parameter import Transform
from curekit._contract.structure import Structure
from curekit._errors import suggest
from curekit._model.candidate import ModelSpec

PathLike = str | os.PathLike[str]
Families = Distribution | Structure | Iterable[Distribution | Structure] | Mapping[str, Distribution | Structure] | None


class FitKeywords(TypedDict, total=False):
    time: Any
    event: Any
    models: ModelSpec | Iterable[ModelSpec] | None
    cure: str | None
    latency: str | None
    shares: str | None
    on: str | Iterable[str] | Mapping[str, str] | None
    link: str | Transform | None
    fixed: str | Iterable[str] | Mapping[str, float] | None
    settings: Mapping[str, Mapping[str, Any]] | None
    sets: Mapping[str, ModelSpec | Iterable[ModelSpec]] | None
    include: PathLike | Iterable[PathLike] | None
    joint: bool | None
    example: str | None
    event_value: Any
    censored: Any
    causes: Any
    by: str | None
    where: str | Iterable[str] | Mapping[str, Any] | None
    id: str | None
    missing: Any
    not_missing: Any
    entry: Any
    lower: Any
    upper: Any
    visits: str | Iterable[float] | None
    weights: Any
    weight_kind: str | None
    life_table: Any
    table_sheet: str | int | None
    table_columns: str | Mapping[str, Any] | None
    age: Any
    sex: Any
    year: Any
    background_hazard: Any
    smr: float | None
    start: str | None
    end: str | None
    unit: str | None
    resolution: float | str | None
    rounding: str | None
    date_order: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None
    config: PathLike | None
    out: PathLike | None
    force: bool | None
    frame: Any


class ProjectionKeywords(TypedDict, total=False):
    models: str | Iterable[str] | None
    average: bool
    external: Any
    discount: float | None
    unit: str | None
    life_table: Any
    table_sheet: str | int | None
    table_columns: Any
    age: float | str | None
    sex: Any
    year: Any
    mortality: str | None
    cohort: Any
    weights: str | None
    smr: float | None
    cured_at: float | None
    waning: str | tuple[float, float] | None
    scenarios: Mapping[str, Mapping[str, Any]] | None
    config: PathLike | None
    families: Families


class PredictionKeywords(ProjectionKeywords, total=False):
    quantities: str | Iterable[str] | None
    new: Any
    level: float
    decimal: str | None
    encoding: str | None
    sheet: str | int | None


class ValidationKeywords(TypedDict, total=False):
    models: str | Iterable[str] | None
    folds: int | None
    seed: int | None
    families: Families
    time: Any
    event: Any
    event_value: Any
    censored: Any
    where: str | Iterable[str] | Mapping[str, Any] | None
    missing: Any
    not_missing: Any
    unit: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None


def arguments(function: Callable[..., Any], local: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a call by name, from its `locals()`. Those in `**options` must be in the signature."""
    known = list(inspect.signature(function).parameters)
    for name in local["options"]:
        if name not in known:
            raise TypeError(
                f"{function.__name__}() got an unexpected keyword argument '{name}'. {suggest(name, known)}"
            )
    return {name: value for name, value in {**local, **local["options"]}.items() if name in known}
