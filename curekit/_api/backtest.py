"""`backtest`."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Unpack

from curekit._analysis.backtest import backtest as add_backtest
from curekit._api.analysis import stored
from curekit._api.keywords import FitKeywords, arguments
from curekit._api.plan import Plan, make_plan
from curekit._api.results import BacktestResult
from curekit._model.candidate import ModelSpec
from curekit._options import documented, settle
from curekit._options.prediction import BACKTEST, CUTTING
from curekit._reading.external import read_external
from curekit._reading.options import DataOptions
from curekit._results.run import Run


@documented(BACKTEST)
def backtest(
    data: Any = None,
    y: Any = None,
    *,
    cuts: float | str | Iterable[float] | None = None,
    at: float | None = None,
    external: Any = None,
    model: ModelSpec | None = None,
    **options: Unpack[FitKeywords],
) -> BacktestResult:
    """Fit the models to follow-up that is cut short, and score their projections against what was seen later.

    An option left at None takes its value from `config`, or else its default.

    Args:

    Raises:
        InputError: The data or an option cannot be used. The message says why.
    """
    plan = make_plan(arguments(backtest, locals()), test=False, further=CUTTING)
    return stored(BacktestResult(carry_out(plan)), plan)


def carry_out(plan: Plan) -> Run:
    given, run, doubts, counts = settle(CUTTING, plan.options), plan.carry_out(show_progress=False), list[str](), {}
    if (source := given["external"]) is not None:
        reading = DataOptions(decimal=plan.options.get("decimal"))
        counts = read_external(source, run, run.summary.data.time_unit, reading, doubts)
        given["external"] = Path(source).name if isinstance(source, str | os.PathLike) else "<table>"
    return add_backtest(run, plan.dataset, plan.fitting, given, counts, doubts)
