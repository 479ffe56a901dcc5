"""A regression as a journal prints it: the parts side by side, with ratios, intervals and tests of the terms."""

from collections.abc import Iterator

from curekit import _defaults
from curekit._report.tables import Row, TextTable, coefficient_notes
from curekit._report.wording import MISSING, fixed, interval, number, p_value
from curekit._results.records import ALL_PARTS, GroupResult, ModelResult, ParameterResult

_OWN_PARTS = ("cure", "latency", "share[")


def parts(model: ModelResult) -> dict[str, list[ParameterResult]]:
    """The coefficients of each part of the model, with those of cure first."""
    found: dict[str, list[ParameterResult]] = {}
    for value in sorted(model.coefficients.values(), key=lambda value: value.part != "cure"):
        found.setdefault(str(value.part), []).append(value)
    return found


def ratio_name(model: ModelResult, value: ParameterResult) -> str:
    """What is shown of a part's coefficients, such as "cure: odds ratio".

    If a term acts on a shape too, the latency's ratios are only those of its parameter.
    """
    kind = value.ratio.kind if value.ratio else "coefficient"
    others = (each for each in model.coefficients.values() if not str(each.part).startswith(_OWN_PARTS))
    if value.ratio and str(value.part).startswith("latency") and any(others):
        kind = f"ratio of {value.target}"
    return f"{value.part}: {kind}"


def effects(group: GroupResult, model: ModelResult) -> TextTable:
    """A row for each coefficient. A term with several has a row of its own above them, for its tests."""
    by_part = parts(model)
    terms: dict[str, dict[str, dict[str, ParameterResult]]] = {}
    for part, values in by_part.items():
        for value in values:
            terms.setdefault(str(value.term), {}).setdefault(str(value.label), {})[part] = value
    tests = {(test.term, test.part): p_value(test.p_value) for test in model.terms or ()}
    rows: list[Row] = []
    for term, labels in terms.items():
        overall = tests.get((term, ALL_PARTS), MISSING)
        if tests and len(labels) > 1:
            rows.append((term, *(cell for part in by_part for cell in ("", tests.get((term, part), ""))), overall))
            overall = ""
        for label, own in labels.items():
            rows.append((label, *(cell for part in by_part for cell in _cells(own.get(part))), overall))
    heads = ("Term", *(head for own in by_part.values() for head in (ratio_name(model, own[0]), "p")), "Overall p")
    notes = (*_notes(model), *coefficient_notes(group, [model]))
    return TextTable(f"Effects under {model.name}", heads, rows, 1, notes).without_blank_columns()


def term_tests(group: GroupResult) -> TextTable:
    tests = [(model.name, test) for model in group.all_models for test in model.terms or ()]
    rows = [
        (model, test.term, test.part, fixed(test.statistic), str(test.df), p_value(test.p_value))
        for model, test in tests
    ]
    notes = (
        "Each compares the model with its fit without the term and any interaction that contains it.",
        *dict.fromkeys(test.note for _, test in tests if test.note),
    )
    return TextTable("Tests of terms", ("Model", "Term", "Part", "Chi-square", "df", "p"), rows, 3, notes)


def _cells(value: ParameterResult | None) -> Row:
    if value is None:
        return "", ""
    if value.boundary:
        return "boundary", MISSING
    shown = value.ratio or value
    limits = "fixed" if value.fixed else interval(shown.lower, shown.upper, 3)
    return f"{number(shown.estimate, 3)} ({limits})", p_value(value.p_value)


def _notes(model: ModelResult) -> Iterator[str]:
    yield "In brackets are 95% intervals, and the p beside one is Wald's. A number's effect is for one unit more."
    if model.terms:
        yield (
            "Any other p is the likelihood-ratio test of a whole term, with the interactions that contain it: in one "
            "part, or overall."
        )
        yield from dict.fromkeys(test.note for test in model.terms if test.note)
    if model.formulas.latency and model.structure == _defaults.STRUCTURE:
        yield "The latency is the time to the event among those who are not cured."
