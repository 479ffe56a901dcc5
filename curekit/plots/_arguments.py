"""Checks of the arguments that the plots share."""

from collections.abc import Collection, Iterable, Sequence

from curekit._api.results import BacktestResult, CompareResult, FitResult
from curekit._api.study_result import StudyTables
from curekit._errors import InputError, suggest
from curekit._report.figures.group import GroupView
from curekit._report.figures.text import shortened

_SOURCES = {
    FitResult: "curekit.fit or curekit.compare",
    CompareResult: "curekit.compare",
    StudyTables: "curekit.study",
    BacktestResult: "curekit.backtest",
}
Names = str | Iterable[str] | None


def require_known(options: Iterable[str], known: Collection[str]) -> None:
    for name in options:
        if name not in known:
            raise InputError(f"This plot has no option '{name}'. {suggest(name, known)}")


def require(result: object, kind: type) -> None:
    if not isinstance(result, kind):
        raise InputError(f"This plot needs the result of {_SOURCES[kind]}, not a {type(result).__name__}.")


def group_view(result: FitResult, label: object) -> GroupView:
    require(result, FitResult)
    known = {record.group: record for record in result._run.summary.groups}
    if label is None and len(known) > 1:
        raise InputError(f"The result has {len(known)} groups. Name one, as in group={next(iter(known))!r}.")
    if label is not None and None in known:
        raise InputError("The result has no groups, as it was made without `by`. Leave `group` out.")
    return GroupView(
        result._run, known[next(iter(known)) if label is None else choice("group", label, map(str, known))]
    )


def chosen_models(view: GroupView, given: Names) -> Sequence[str]:
    return view.fitted if given is None else [choice("fitted model", name, view.fitted) for name in several(given)]


def chosen_model(view: GroupView, given: str | None) -> str:
    if view.leading is None:
        raise InputError("No model was fitted, so there is nothing to plot. See result.warnings.")
    return choice("fitted model", view.leading if given is None else given, view.fitted)


def titled(lead: str, name: str, view: GroupView) -> str:
    return f"{lead} {shortened(name)}" + (f" ({view.title})" if view.title else "")


def several(given: object) -> Iterable[object]:
    return given if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def choice(noun: str, given: object, choices: Iterable[str]) -> str:
    if str(given) not in (known := list(choices)):
        raise InputError(f"There is no {noun} '{given}' to plot. {suggest(str(given), known)}")
    return str(given)
