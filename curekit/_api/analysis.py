"""`fit` and `compare`."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from curekit._api.plan import Plan, make_plan
from curekit._api.results import CompareResult, FitResult, PathLike
from curekit._contract.statistic import Statistic
from curekit._errors import CurekitError
from curekit._model.candidate import ModelSpec

Result = TypeVar("Result", bound=FitResult)


def fit(
    data: Any = None,
    *,
    time: Any = None,
    event: Any = None,
    model: ModelSpec | None = None,
    models: ModelSpec | Iterable[ModelSpec] | None = None,
    cure: str | None = None,
    latency: str | None = None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    example: str | None = None,
    event_value: Any = None,
    by: str | None = None,
    where: str | Iterable[str] | Mapping[str, Any] | None = None,
    id: str | None = None,
    missing: Any = None,
    not_missing: Any = None,
    entry: Any = None,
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
    frame: Any = None,
) -> FitResult:
    """Fit one or more cure models by maximum likelihood, without testing them.

    An option left at None takes its value from `config`, or else its default.

    Args:
        data: A DataFrame or the path of a data file. Leave it out with `example` or with arrays.
        time: The column of follow-up times (default "time"), or an array. With "A,B", the first that is filled.
        event: The column that tells events from censorings (default "event"), or an array.
        model: One model: "FAMILY", "FAMILY:nonmixture", "FAMILY:nocure", a `Distribution`, or a mapping
            with the key "model" and any of "label", "structure", "cure", "latency" and its settings.
        models: Several of those, in place of `model`, or the set "paper" or "standard". The default is the
            three of the paper's simulations.
        cure: A formula for the logit of the cure fraction, such as "arm + age".
        latency: A formula for the time to the event among the susceptible.
        settings: The settings of some of the models, by label or family: {"NAME": {"cuts": [1, 3]}}.
        example: The name of a bundled data set, in place of `data`.
        event_value: The value, or values, of `event` that mean the event.
        by: A column whose groups are analysed separately.
        where: The rows to keep, as "COLUMN=VALUE", several of those, or a mapping. Text may have !=, <, <=, > or
            >= in place of =.
        id: The column that names the subjects. A subject's rows count once, and must agree.
        missing: Further values that mean missing: one, several, or a mapping from columns to values.
        not_missing: Values such as "NA" that are labels, given in the same ways.
        entry: The column, or array, of times at which subjects came under observation.
        start: The column of dates on which time starts, in place of `time`.
        end: The column of dates on which follow-up ends.
        unit: What dates are converted to: "days", "months" or "years" (the default).
        resolution: The step to which times are recorded, such as "1/12".
        rounding: How they were rounded: "down" (the default), "up" or "nearest".
        date_order: "dmy", "mdy" or "ymd", where the dates do not show it.
        decimal: The decimal mark, where the numbers do not show it.
        encoding: The file's encoding, where it is not detected.
        sheet: The sheet of a workbook.
        config: A TOML file that holds any of these options.
        out: A folder in which to store the run and its report.
        frame: Another name for `data`.

    Raises:
        InputError: The data or an option cannot be used. The message says why.
    """
    plan = make_plan(locals(), test=False)
    return _stored(FitResult(plan.carry_out(show_progress=False)), plan)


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
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    example: str | None = None,
    event_value: Any = None,
    by: str | None = None,
    where: str | Iterable[str] | Mapping[str, Any] | None = None,
    id: str | None = None,
    missing: Any = None,
    not_missing: Any = None,
    entry: Any = None,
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
    frame: Any = None,
) -> CompareResult:
    """Fit the candidates, test each and the whole set, and select one.

    The options for the data and the models are those of `fit`. An option left at None takes its value from
    `config`, or else its default.

    Args:
        replicates: The number of bootstrap replicates under each candidate (default 499).
        seed: Fixes the result. Without it one is drawn, and kept as the result's `seed`.
        alpha: The level of the tests (default 0.05).
        statistic: One or more statistics, by name or as `Statistic` instances. The first gives the verdict.
            Without it, the paper's J and MJ are computed beside "omnibus", which gives the verdict.
        censoring: How replicates are censored: "auto" (the default), "exponential" or "conditional".
        jobs: The number of processes. The default uses every core when the work is long enough to gain.
        scheduler: The address of a Dask scheduler to work on.
        progress: Whether to show a progress bar on standard error.

    Raises:
        InputError: The data or an option cannot be used. The message says why.
    """
    plan = make_plan(locals(), test=True)
    return _stored(CompareResult(plan.carry_out(progress)), plan)


def _stored(result: Result, plan: Plan) -> Result:
    """The folder was checked before the work. If it fails now, an error would throw the work away."""
    if plan.out:
        try:
            result.save(plan.out)
        except CurekitError as error:
            warnings.warn(f"The run was not stored: {error} Call save() on the result.", stacklevel=3)
    return result
