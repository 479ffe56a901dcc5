"""What is left to try after a rejection."""

import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from attrs import evolve

from curekit import _defaults
from curekit._analysis.comparison import GroupAnalysis
from curekit._contract.distribution import Distribution
from curekit._contract.statistic import LackingTerm
from curekit._curves.fitted_model import FittedModel
from curekit._errors import CurekitError, InputError
from curekit._fit.nesting import contains, structure_route
from curekit._fit.observed import Fit
from curekit._model.binding import for_subjects
from curekit._model.calls import call, to_free
from curekit._model.causes import lifetimes
from curekit._model.defective import defective_point
from curekit._model.predictors import OWN_OPTIONS, Target, TargetKind, targets
from curekit._model.structure import LinkedStructure
from curekit._registry import registry
from curekit._results.records import GroupVerdict

_SPLINE_COLUMNS = 4


def advice(group: GroupAnalysis, verdict: GroupVerdict) -> Iterator[str]:
    """A term that is missing comes first, since no family makes up for it."""
    if verdict.misfitted_terms:
        yield _mended_formulas(group, group.fits[str(verdict.selected)], verdict.misfitted_terms)
    if verdict.misfitted_terms or verdict.beyond:
        return
    tried = [fit.candidate for fit in (*group.results.values(), *group.wider.values())]
    if names := _untried_families(group, [each.family for own in tried for each in lifetimes(own.family)]):
        yield f"Try the families that were not fitted: {', '.join(names)}."
    forms = (LinkedStructure(entry.item) for entry in registry().structures)
    names = [
        f"FAMILY:{form.name}"
        for form in forms
        if all(structure_route(form, each.structure) is None for each in tried)
        and (form.mixes or not group.sample.observation.competing)
    ]
    if names:
        yield f"Try another cure structure: write a candidate as {' or '.join(names)}."
    if group.sample.covariates is None:
        yield "If the subjects differ in prognosis, split them with --by, or use --cure and --latency."
    yield from group.sample.observation.said("advice")


def _untried_families(group: GroupAnalysis, tried: Sequence[Distribution]) -> list[str]:
    """The installed families that none of the `tried` contains. One that can level off is named without cure."""
    names, times = [], group.sample.typical_times(0)
    for family in (entry.item for entry in registry().families):
        # A broken family that was not asked for must not spoil this run.
        with suppress(CurekitError), np.errstate(all="ignore"):
            chosen = call(family, "with_settings", **call(family, "choose_settings", times))
            if any(family.name == each.name or contains(each, chosen) for each in tried):
                continue
            free = np.array(to_free(chosen, "initial", call(chosen, "initial", times)))
            if defective_point(chosen, free, np.ones(free.size)) is None:
                names.append(family.name)
            elif not group.sample.observation.competing:
                names.append(f"{family.name}:{_defaults.NO_CURE}")
    return sorted(names)


def _mended_formulas(group: GroupAnalysis, fit: Fit, lacking: Sequence[LackingTerm]) -> str:
    """The options that give a candidate the terms that it lacks, if the data allow them."""
    covariates, candidate = FittedModel.of(fit, group.sample).covariates, fit.candidate
    parts, formulas = {each.option: each for each in targets(candidate.family, candidate.structure)}, dict[str, str]()

    def mend(target: Target, term: LackingTerm) -> None:
        option = next((name for name in target.names if name in candidate.formulas), target.option)
        distinct = covariates[term.covariate].nunique()
        formulas[option] = _with_term(formulas.get(option, candidate.formulas.get(option)), term, distinct)

    # A plugin's statistic may name what no formula can reach.
    for term in (each for each in lacking if each.part in parts and set(each.covariates) <= set(covariates)):
        mend(part := parts[term.part], term)
        # An effect on a shape alone would depend on the unit of time.
        for each in parts.values() if part.kind is TargetKind.PARAMETER else ():
            if each.kind is TargetKind.LATENCY and each.cause == part.cause:
                mend(each, term)
    formulas = {name: text for name, text in formulas.items() if text != candidate.formulas.get(name)}
    try:
        for_subjects(evolve(candidate, formulas={**candidate.formulas, **formulas}), covariates)
    except InputError:
        formulas = {}
    if not formulas:
        return "Add what it lacks to the formulas, merging levels if a combination of them has no subjects."
    flags = (
        f"--{name} {_quoted(text)}" if name in OWN_OPTIONS else f"--on {_quoted(f'{name}={text}')}"
        for name, text in formulas.items()
    )
    return f"Give {candidate.label} what it lacks, and keep the other options: {' '.join(flags)}"


def _with_term(formula: str | None, term: LackingTerm, distinct: int) -> str:
    """A formula with one more term. A curve replaces whatever stood for its covariate, which has `distinct` values."""
    from curekit._data.formula import parse_formula

    parsed = parse_formula(formula or "1")
    written = {name: _column(name) if step.column else name for name, step in parsed.variables.items()}

    def standing_for(covariate: str) -> list[str]:
        return [name for name, step in parsed.variables.items() if set(step.columns()) == {covariate}]

    added = [written[own[0]] if (own := standing_for(name)) else _column(name) for name in term.covariates]
    if term.kind == "curve":
        own, column = standing_for(term.covariate), _column(term.covariate)
        size = max([_SPLINE_COLUMNS, *(int(df) + 2 for df in re.findall(r"df=(\d+)", " ".join(own)))])
        added = [f"cr({column}, df={size})" if distinct > size + 1 else f"C({column})"]
        written |= dict.fromkeys(own, added[0])
    present = (":".join(dict.fromkeys(map(written.__getitem__, each))) for each in parsed.terms)
    return " + ".join(dict.fromkeys([*present, *added, ":".join(added)]))


def _column(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _quoted(text: str) -> str:
    """Double quotes work in every shell, unless the text holds something that they let a shell expand."""
    return shlex.quote(text) if re.search(r'[`$"\\!]', text) else f'"{text}"'
