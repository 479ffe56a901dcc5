"""A fitted model's survival as spreadsheet formulas, and the scales of its parameters."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution
from curekit._contract.parameter import UNIT, Transform
from curekit._contract.structure import Structure
from curekit._curves.draws import DrawnParameters
from curekit._curves.fitted_model import FittedModel
from curekit._model.calls import fault
from curekit._model.causes import lifetimes
from curekit._model.link import LINKS
from curekit._model.model import Model
from curekit._model.predictors import Predictor
from curekit._report.guarding import guarded
from curekit._report.spreadsheet import Term, UnknownFormula, evaluate, parse

_PROBES = np.array([-2.3, -0.4, 0.0, 0.7, 3.1])
_EXACT, _NEAR = 1e-7, 1e-5  # in survival: a formula is rewritten beyond the first, and withheld beyond the second
_LONGEST = 8192  # characters in one of Excel's formulas


class Scale(NamedTuple):
    """A transform's name, and formulas with {} for the value that they convert."""

    name: str
    to_real: str
    from_real: str


@np.errstate(all="ignore")
def scale(transform: Transform) -> Scale:
    """A transform is recognised by what it does, since a plugin may build its own."""
    for link in LINKS.values():
        if transform is link.transform and link.spreadsheet:
            return Scale(link.name, *link.spreadsheet)
    values = transform.from_real(_PROBES)
    lower, upper = (float(end) for end in transform.from_real(np.array([-np.inf, np.inf])))
    if np.allclose(values, _PROBES):
        return Scale("identity", "{}", "{}")
    bounded = lower < upper and (np.isfinite(lower) or np.isfinite(upper))
    if not (bounded and np.allclose(values, Transform.between(lower, upper).from_real(_PROBES))):
        return Scale(f"the family's own: {transform.name}", "TO_REAL({})", "FROM_REAL({})")
    if (lower, upper) == (0, np.inf):
        return Scale("log", "LN({})", "EXP({})")
    if (lower, upper) == (0, 1):
        return scale(UNIT)
    a, b = f"({lower!r})", f"({upper!r})"
    if np.isinf(upper):
        to_real, from_real = f"LN({{}} - {a})", f"{a} + EXP({{}})"
    elif np.isinf(lower):
        to_real, from_real = f"-LN({b} - {{}})", f"{b} - EXP(-({{}}))"
    else:
        to_real, from_real = f"LN(({{0}} - {a})/({b} - {{0}}))", f"{a} + ({b} - {a})/(1 + EXP(-({{}})))"
    return Scale(to_real.format("x"), to_real, from_real)


def own_formula(plugin: Distribution | Structure) -> str | None:
    """A plugin's formula. There is none if the plugin only inherits one, but has changed the survival."""
    owners = [getattr(plugin, "__dict__", {}), *map(vars, type(plugin).__mro__)]
    if "formula" not in next(own for own in owners if "formula" in own or "log_survival" in own):
        return None
    try:
        formula = plugin.formula
    except Exception as error:
        raise fault(plugin, f"raised {type(error).__name__} in formula: {error}") from error
    return formula if isinstance(formula, str) and formula.strip() else None


def survival_formula(fit: FittedModel, drawn: DrawnParameters) -> str | None:
    """The whole population's survival, or None if no formula is at hand that a spreadsheet computes rightly.

    The plugins' own formula is preferred, unless guarding it against rounding changes its value at the estimate or in
    some draw. Where the family gives none, S0(t) stands for its survival.
    """
    model = fit.model
    if (outer := _structure_formula(model)) is None or (model.predictors and not drawn.rebuilds):
        return None
    inner = own_formula(model.candidate.family) or "S0(t)"
    if model.lifetimes[0].cause:
        inner = " + ".join(f"{share}*({own})" for _, share, own in _causes(model))
    plain = inner if outer == "S0" else re.sub(r"\bS0\b", lambda _: f"({inner})", outer)
    times = np.geomspace(fit.sample.event_times.min() / 2, 10 * fit.sample.event_times.max(), 30)
    try:
        values = _central_values(model, drawn, times)
        careful = guarded(parse(plain, **({} if drawn.log_cure is None else {"cure": parse("EXP(log_cure)")})))
        plain_curves, careful_curves = (evaluate(term, values) for term in (parse(plain), careful))
    except UnknownFormula:
        return None if _magnifies_rounding(outer, drawn) else plain
    choices = [(plain, plain_curves), (str(careful), careful_curves)]
    if not (np.isclose(plain_curves, careful_curves, rtol=0, atol=_EXACT) | np.isnan(careful_curves)).all():
        choices.reverse()
    fitted = fit.central_survival(times)
    right = (text for text, curves in choices if np.allclose(np.atleast_2d(curves)[0], fitted, rtol=0, atol=_NEAR))
    return next((text for text in right if len(text) <= _LONGEST), None)


def _structure_formula(model: Model) -> str | None:
    """A parameter whose name the family has too gets its full name, in braces."""
    plugin = model.structure.plugin
    names = zip(plugin.parameters, model.structure.names(model.family), strict=True)
    words = {each.name: f"{{{name}}}" for each, name in names if name != each.name}
    formula = own_formula(plugin)
    return formula and re.sub(r"\w+", lambda word: words.get(word[0], word[0]), formula)


def _values(drawn: DrawnParameters) -> dict[str, Any]:
    """Each parameter as a column, with the estimate first and then the draws."""
    rows = dict(zip(drawn.names, np.column_stack([drawn.estimate, drawn.draws]), strict=True))
    rows |= {} if drawn.log_cure is None else {"log_cure": drawn.log_cure}
    return {spelt: row[:, None] for name, row in rows.items() for spelt in (name, f"{{{name}}}")}


def _central_values(model: Model, drawn: DrawnParameters, times: Array) -> dict[str, Any]:
    """What a spreadsheet would put into the survival formula, for a subject at the centre of every column."""
    values = _values(drawn) | {"t": times[None]}
    bases = [each.basis for each in model.predictors]
    centres = {f"{{{name}}}": mean for basis in bases for name, mean in zip(basis.names, basis.centre, strict=True)}
    for name, formula in covariate_formulas(model, drawn.transforms):
        values[name] = values[f"{{{name}}}"] = evaluate(parse(formula), values | centres)
    return values


def _magnifies_rounding(outer: str, drawn: DrawnParameters) -> bool:
    """Whether the last digits of the family's survival show in the population's. It needs no formula of the family."""
    try:
        survival = evaluate(parse(outer, S0=Term(repr(1 - 1e-12))), _values(drawn))
    except UnknownFormula:
        return drawn.log_cure is not None
    return not survival.flat[0] > 1 - _NEAR


def incidence_formulas(model: Model) -> Iterator[tuple[str, str]]:
    """The formula of each competing cause's incidence. Braces hold a parameter's name."""
    uncured = "(1 - cure)*" if model.structure.has_cure else ""
    for tag, share, own in _causes(model) if model.lifetimes[0].cause else ():
        yield f"incidence{tag}", f"{uncured}{share}*(1 - ({own}))"


def _causes(model: Model) -> Iterator[tuple[str, str, str]]:
    """Each cause's tag, its share of those who are not cured, and its survival."""
    odds = ["1", *(f"EXP({{{model.names[j]}}})" for j in model.odds)]
    for each, own_odds in zip(lifetimes(model.candidate.family), odds, strict=True):
        names = [parameter.name for parameter in each.family.parameters]
        if any(stretch.target.cause == each.cause for stretch in model.stretches):
            names.append("t")
        formula = own_formula(each.family) or f"S{each.cause}(t)"
        pieces = re.split(rf"\b({'|'.join(map(re.escape, names))})\b", formula)
        pieces[1::2] = (f"{{{name}{each.tag}}}" for name in pieces[1::2])
        yield each.tag, f"{own_odds}/({' + '.join(odds)})", "".join(pieces)


def covariate_formulas(model: Model, transforms: list[Transform]) -> Iterator[tuple[str, str]]:
    """What replaces each name in the survival formula, for a subject. Braces hold a coefficient or a column."""

    def effect(each: Predictor) -> str:
        columns = [f"{{{name}}}" for name in each.basis.names]
        if not each.target.positions:
            columns = [f"({name} - ({float(mean)!r}))" for name, mean in zip(columns, each.basis.centre, strict=True)]
        return " + ".join(f"{{{name}}}*{column}" for name, column in zip(model.names[each.terms], columns, strict=True))

    for each in model.stretches:
        yield f"t{each.target.tag}", f"t*EXP(-({effect(each)}))"
    for name, transform, acting in zip(
        model.names, transforms, model.acting[: model.layout.structure.stop], strict=False
    ):
        if acting:
            own = scale(transform)
            terms = [own.to_real.format(name if name.isidentifier() else f"{{{name}}}")]
            yield name, own.from_real.format(" + ".join(terms + [effect(model.predictors[k]) for k in acting]))
