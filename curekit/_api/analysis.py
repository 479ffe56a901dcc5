"""`fit` and `compare`."""

import warnings
from collections.abc import Iterable
from typing import Any, TypeVar, Unpack

from curekit._api.keywords import FitKeywords, arguments
from curekit._api.plan import Plan, make_plan
from curekit._api.results import CompareResult, FitResult
from curekit._contract.statistic import Statistic
from curekit._errors import CurekitError
from curekit._model.candidate import ModelSpec
from curekit._options import documented
from curekit._options.analysis import COMPARE, FIT

Result = TypeVar("Result", bound=FitResult)


@documented(FIT)
def fit(
    data: Any = None, y: Any = None, *, model: ModelSpec | None = None, **options: Unpack[FitKeywords]
) -> FitResult:
    """Fit one or more cure models by maximum likelihood, without testing them.

    An option left at None takes its value from `config`, or else its default.

    Args:

    Raises:
        InputError: The data or an option cannot be used. The message says why.
    """
    plan = make_plan(arguments(fit, locals()), test=False)
    return stored(FitResult(plan.carry_out(show_progress=False)), plan)


@documented(COMPARE)
def compare(
    data: Any = None,
    y: Any = None,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    alpha: float | None = None,
    statistic: str | Statistic | Iterable[str | Statistic] | None = None,
    censoring: str | None = None,
    wider: ModelSpec | Iterable[ModelSpec] | None = None,
    tolerance: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **options: Unpack[FitKeywords],
) -> CompareResult:
    """Fit the candidates, test each and the whole set, and select one.

    An option left at None takes its value from `config`, or else its default.

    Args:

    Raises:
        InputError: The data or an option cannot be used. The message says why.
    """
    plan = make_plan(arguments(compare, locals()), test=True)
    return stored(CompareResult(plan.carry_out(progress)), plan)


def stored(result: Result, plan: Plan) -> Result:
    """Store the result if `out` was given. A failure is only a warning, since an error would lose the result."""
    if plan.out:
        try:
            result.save(plan.out, force=bool(plan.force))
        except CurekitError as error:
            warnings.warn(f"The run was not stored: {error} Call save() on the result.", stacklevel=3)
    return result
