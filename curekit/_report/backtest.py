"""A back-test in words and tables."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from curekit._report.tables import TextTable
from curekit._report.wording import MISSING, count, fixed, listed, with_limits
from curekit._results.records import Backtest, BacktestRow, LaterSurvival


def backtest_answer(summary: Backtest) -> list[str]:
    """A headline, and the sentences that say which models would have been right."""
    by_model: dict[str, list[BacktestRow]] = {}
    for row in summary.backtest:
        by_model.setdefault(row.model, []).append(row)
    trials = len({(row.group, row.cut) for row in summary.backtest})
    held = {model: sum(bool(row.held) for row in rows) for model, rows in by_model.items()}
    what = "net survival" if summary.settings.net else "event-free survival" if summary.settings.causes else "survival"
    time = f"{summary.backtest[0].time:g} {summary.data.time_unit or ''}".strip()
    lines = [f"Back-test: the {what} at {time}, projected from {count(trials, 'cut')} of the data"]
    for times in sorted(set(held.values()), reverse=True):
        models = listed(model for model in held if held[model] == times)
        lines.append(f"The 95% interval held what was seen later in {times} of {trials}: {models}.")
    # A model that could not be fitted to the shortest data has had an easier task.
    complete = {model: rows for model, rows in by_model.items() if sum(r.estimate is not None for r in rows) == trials}
    if len(complete) > 1:
        best = min(complete, key=lambda model: _mean_error(complete[model]))
        lines.append(f"The closest was {best}, with a mean error of {_mean_error(complete[best]):.3f}.")
    lines.append(
        "The cuts share their subjects, and the later curve has its own noise. So a large miss shows that a model "
        "projects badly here, but a small lead does not show which is best."
    )
    return lines


def backtest_tables(summary: Backtest) -> Iterator[TextTable]:
    """For each group, a row for each model and a column for each cut."""
    for later in summary.later:
        if not (rows := {(row.model, row.cut): row for row in summary.backtest if row.group == later.group}):
            continue
        models, cuts = dict.fromkeys(model for model, _ in rows), sorted({cut for _, cut in rows})
        lines = []
        for model in models:
            error = _mean_error([row for row in rows.values() if row.model == model])
            cells = (_cell(rows[model, cut], later) if (model, cut) in rows else MISSING for cut in cuts)
            lines.append([model, *cells, fixed(error, 3)])
        lead = "Seen later" if later.group is None else f"Seen later for {summary.settings.by} = {later.group}"
        worth = "in effect " if summary.settings.net or summary.settings.sampling_weights else ""
        title = f"{lead}: {_with_limits(later, 3)} by {later.estimator}, with {worth}{later.at_risk:,} at risk"
        heads = ("Model", *(f"From the cut at {cut:g}" for cut in cuts), "Mean error")
        yield TextTable(title, heads, lines, len(cuts) + 1, tuple(_notes(list(rows.values()), later)))


def _mean_error(rows: Sequence[BacktestRow]) -> float:
    return fmean([abs(row.estimate - row.observed) for row in rows if row.estimate is not None] or [float("nan")])


def _with_limits(value: LaterSurvival | BacktestRow, decimals: int) -> str:
    text = with_limits(value.estimate, value.lower, value.upper, decimals)
    return f"{text} (no interval)" if value.lower is None else text


def _mark(row: BacktestRow, later: LaterSurvival) -> str:
    if row.held or row.lower is None or row.upper is None:
        return ""
    is_clear = row.lower > (later.upper or 1) or row.upper < (later.lower or 0)
    return "**" if is_clear else "*"


def _cell(row: BacktestRow, later: LaterSurvival) -> str:
    return f"{_with_limits(row, 2)} {_mark(row, later)}".strip()


def _notes(rows: Sequence[BacktestRow], later: LaterSurvival) -> Iterator[str]:
    marks = {_mark(row, later) for row in rows}
    if "*" in marks:
        doubt = "has no interval" if later.lower is None else "has an interval that overlaps this one"
        yield f"* It missed, perhaps by chance: what was seen later {doubt}."
    if "**" in marks:
        yield "** It missed even the 95% interval of what was seen later."
