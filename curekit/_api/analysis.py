"""`fit` and `compare`."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from curekit._api.plan import Plan, make_plan
from curekit._api.results import CompareResult, FitResult, PathLike
from curekit._contract.parameter import Transform
from curekit._contract.statistic import Statistic
from curekit._errors import CurekitError
from curekit._model.candidate import ModelSpec
from curekit._options import documented
from curekit._options.analysis import COMPARE, FIT

Result = TypeVar("Result", bound=FitResult)


@documented(FIT)
def fit(
    data: Any = None,
    *,
    time: Any = None,
    event: Any = None,
    model: ModelSpec | None = None,
    models: ModelSpec | Iterable[ModelSpec] | None = None,
    cure: str | None = None,
    latency: str | None = None,
    shares: str | None = None,
    on: str | Iterable[str] | Mapping[str, str] | None = None,
    link: str | Transform | None = None,
    fixed: str | Iterable[str] | Mapping[str, float] | None = None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    example: str | None = None,
    event_value: Any = None,
    censored: Any = None,
    causes: Any = None,
    by: str | None = None,
    where: str | Iterable[str] | Mapping[str, Any] | None = None,
    id: str | None = None,
    missing: Any = None,
    not_missing: Any = None,
    entry: Any = None,
    lower: Any = None,
    upper: Any = None,
    visits: str | Iterable[float] | None = None,
    weights: Any = None,
    weight_kind: str | None = None,
    life_table: Any = None,
    table_sheet: str | int | None = None,
    table_columns: str | Mapping[str, Any] | None = None,
    age: Any = None,
    sex: Any = None,
    year: Any = None,
    background_hazard: Any = None,
    start: str | None = None,
    end: str | None = None,
    unit: str | None = None,
    resolution: float | str | None = None,
    rounding: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    config: PathLike | None = None,
    out: PathLike | None = None,
    force: bool | None = None,
    frame: Any = None,
) -> FitResult:
    """Fit one or more cure models by maximum likelihood, without testing them.

    An option left at None takes its value from `config`, or else its default.

    Args:

    Raises:
        InputError: The data or an option cannot be used. The message says why.
    """
    plan = make_plan(locals(), test=False)
    return _stored(FitResult(plan.carry_out(show_progress=False)), plan)


@documented(COMPARE)
def compare(
    data: Any = None,
    *,
    time: Any = None,
    event: Any = None,
    models: ModelSpec | Iterable[ModelSpec] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    alpha: float | None = None,
    statistic: str | Statistic | Iterable[str | Statistic] | None = None,
    censoring: str | None = None,
    cure: str | None = None,
    latency: str | None = None,
    shares: str | None = None,
    on: str | Iterable[str] | Mapping[str, str] | None = None,
    link: str | Transform | None = None,
    fixed: str | Iterable[str] | Mapping[str, float] | None = None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    example: str | None = None,
    event_value: Any = None,
    censored: Any = None,
    causes: Any = None,
    by: str | None = None,
    where: str | Iterable[str] | Mapping[str, Any] | None = None,
    id: str | None = None,
    missing: Any = None,
    not_missing: Any = None,
    entry: Any = None,
    lower: Any = None,
    upper: Any = None,
    visits: str | Iterable[float] | None = None,
    weights: Any = None,
    weight_kind: str | None = None,
    life_table: Any = None,
    table_sheet: str | int | None = None,
    table_columns: str | Mapping[str, Any] | None = None,
    age: Any = None,
    sex: Any = None,
    year: Any = None,
    background_hazard: Any = None,
    start: str | None = None,
    end: str | None = None,
    unit: str | None = None,
    resolution: float | str | None = None,
    rounding: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    config: PathLike | None = None,
    out: PathLike | None = None,
    force: bool | None = None,
    frame: Any = None,
) -> CompareResult:
    """Fit the candidates, test each and the whole set, and select one.

    An option left at None takes its value from `config`, or else its default.

    Args:

    Raises:
        InputError: The data or an option cannot be used. The message says why.
    """
    plan = make_plan(locals(), test=True)
    return _stored(CompareResult(plan.carry_out(progress)), plan)


def _stored(result: Result, plan: Plan) -> Result:
    """The folder was checked before the work. If it fails now, an error would throw the work away."""
    if plan.out:
        try:
            result.save(plan.out, force=bool(plan.force))
        except CurekitError as error:
            warnings.warn(f"The run was not stored: {error} Call save() on the result.", stacklevel=3)
    return result
