"""The columns that a formula makes of the covariates, for the fitted subjects and for new ones."""

import math
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen

from curekit._contract.arrays import Array
from curekit._data.expression import Step
from curekit._data.formula import Formula, parse_formula
from curekit._data.labels import column_label, term_label
from curekit._data.transforms import Factor
from curekit._errors import InputError, suggest
from curekit._limits import MAX_DESIGN_COLUMNS

Memory = dict[Step, dict[str, Any]]

_EPSILON = float(np.finfo(float).eps)
# The share of a column's spread that earlier columns must leave unexplained. A raw cubic in five calendar
# years leaves a hundred times this.
_INDEPENDENT = 1e-9

_designs: dict[int, dict[str, "Design"]] = {}


@frozen(eq=False)
class Design:
    """A formula bound to the fitted subjects. The intercept is implied and has no column."""

    names: tuple[str, ...]
    matrix: Array
    """The values of the columns, (subjects, columns)."""
    formula: Formula
    levels: Mapping[str, tuple[str, ...]]
    """The levels of each data column that is a factor."""
    memory: Memory
    terms: tuple[str, ...]
    labels: tuple[str, ...]
    """Each column's term and its own meaning, in words for a table."""

    def apply(self, frame: pd.DataFrame) -> Array:
        """The same columns for other subjects, with the fitted data's levels, knots and centres."""
        data: dict[str, Any] = {}
        for name in self.formula.columns:
            column = _column(frame, name, self.formula, "new data")
            if name in self.levels:
                unseen = f"of column '{name}' in the new data was not seen in the fit"
                data[name] = Factor.of(column).recoded(self.levels[name], unseen)
            else:
                data[name] = _numbers(column)
        if frame.empty:
            return np.empty((len(frame), len(self.names)))
        return _materialise(self.formula, _variables(self.formula, data, self.memory), len(frame))[1]


def formula_columns(formula: str) -> tuple[str, ...]:
    """The data columns that a formula uses."""
    return parse_formula(formula).columns


def build_design(formula: str, frame: pd.DataFrame) -> Design:
    """The design of a formula. It is remembered for as long as the frame lives, so do not alter the frame."""
    if id(frame) not in _designs:
        _designs[id(frame)] = {}
        weakref.finalize(frame, _designs.pop, id(frame), None)
    known = _designs[id(frame)]
    if formula not in known:
        known[formula] = _build(parse_formula(formula), frame)
    return known[formula]


def _build(formula: Formula, frame: pd.DataFrame) -> Design:
    columns = {name: _column(frame, name, formula, "data") for name in formula.columns}
    data = {
        name: _numbers(column) if column.dtype.kind in "fiu" else Factor.of(column) for name, column in columns.items()
    }
    memory: Memory = {}
    variables = _variables(formula, data, memory)
    for name, value in variables.items():
        if isinstance(value, Factor) and len(value.levels) < 2:
            raise _constant(name, formula)
    _require_few_columns(formula, variables)
    term_of, matrix = _materialise(formula, variables, len(frame))
    names = tuple(term_of)
    if names:
        _require_full_rank(formula, names, matrix)
    matrix.flags.writeable = False  # it is shared
    levels = {name: value.levels for name, value in data.items() if isinstance(value, Factor)}
    terms = tuple(term_label(formula, term) for term in term_of.values())
    labels = tuple(column_label(formula, term, name, variables) for name, term in term_of.items())
    return Design(names, matrix, formula, levels, memory, terms, labels)


def _column(frame: pd.DataFrame, name: str, formula: Formula, source: str) -> pd.Series:
    found = list(frame.columns).count(name)
    if found > 1:
        raise InputError(f"The {source} have {found} columns called '{name}'. Keep one.")
    if not found:
        raise InputError(
            f"The formula '{formula.text}' uses '{name}', which is no column of the {source}. "
            + suggest(name, map(str, frame.columns))
        )
    missing = frame[name].isna().to_numpy()
    if missing.any():
        raise InputError(
            f"Column '{name}' of the {source} has no value in row {missing.argmax() + 1}. "
            "Fill it in or leave the row out."
        )
    return frame[name]


def _numbers(column: pd.Series) -> Array:
    if column.dtype.kind in "fiub":
        values = column.to_numpy(dtype=float)
    else:
        values = pd.to_numeric(column.astype(str), errors="coerce").to_numpy(dtype=float)
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        raise InputError(
            f"Column '{column.name}' must hold finite numbers, but row {row + 1} has '{column.iloc[row]}'."
        )
    return values


@np.errstate(all="ignore")
def _variables(formula: Formula, data: Mapping[str, Any], memory: Memory) -> dict[str, Any]:
    """The value of each of the formula's variables: a factor, an array, or arrays by name."""
    variables = {}
    for name, step in formula.variables.items():
        try:
            variables[name] = value = step.run(data, memory)
        except Exception as error:  # formulaic's transforms raise many kinds
            raise InputError(f"'{name}' in the formula '{formula.text}' cannot be computed. {error}") from None
        if not isinstance(value, Factor | dict) and not (isinstance(value, np.ndarray) and value.ndim):
            raise _constant(name, formula)
    return variables


@np.errstate(all="ignore")
def _materialise(formula: Formula, variables: Mapping[str, Any], n: int) -> tuple[dict[str, list[str]], Array]:
    """Have formulaic code the factors and multiply out the terms. It only looks the variables up.

    Returns the variables of each column's term, by the column's name, and the columns.
    """
    from formulaic import SimpleFormula
    from formulaic.parser import types
    from formulaic.transforms import C

    context = {
        name: C(pd.Categorical.from_codes(value.codes, value.levels), value.contrast)
        if isinstance(value, Factor)
        else value
        for name, value in variables.items()
    }
    terms = [[types.Factor("1", eval_method="literal")]]
    terms += [[types.Factor(name, eval_method="lookup") for name in term] for term in formula.terms]
    try:
        coded: Any = SimpleFormula([types.Term(term) for term in terms]).get_model_matrix(
            pd.DataFrame(index=range(n)), context=context, output="numpy", na_action="ignore"
        )
    except Exception as error:
        raise InputError(f"The formula '{formula.text}' cannot be coded. {error}") from None
    names, matrix = tuple(coded.model_spec.column_names[1:]), np.asarray(coded)[:, 1:].astype(float)
    for name, invalid in zip(names, (~np.isfinite(matrix)).sum(axis=0), strict=True):
        if invalid:
            raise InputError(
                f"'{name}' in the formula '{formula.text}' is infinite or undefined for {invalid} of {n} "
                "subjects, as the log of 0 would be. Change the transform or leave those rows out."
            )
    parts = coded.model_spec.structure[1:]
    return {name: [each.expr for each in part.term.factors] for part in parts for name in part.columns}, matrix


def _require_few_columns(formula: Formula, variables: Mapping[str, Any]) -> None:
    """Refuse before the columns take up memory. Both counts are lower bounds."""

    def width(value: Any, dropped: int) -> int:
        if isinstance(value, Factor):
            return len(value.levels) - dropped
        return max(len(value) - 1, 1) if isinstance(value, dict) else math.prod(value.shape[1:])

    def widths(dropped: int) -> list[int]:
        return [math.prod(width(variables[name], dropped) for name in term) for term in formula.terms]

    count = max(sum(widths(1)), max(widths(0), default=0) - 1)
    if count > MAX_DESIGN_COLUMNS:
        raise InputError(
            f"The formula '{formula.text}' makes {count:,} or more columns, and the limit is {MAX_DESIGN_COLUMNS}. "
            "A factor makes one for each level but the first. Merge levels or drop terms, and check that no "
            "identifier or measurement is taken as a factor."
        )


def _require_full_rank(formula: Formula, names: tuple[str, ...], matrix: Array) -> None:
    """Columns are compared once standardised, so their shift and scale count only through rounding."""
    if len(names) >= len(matrix):
        raise InputError(
            f"The formula '{formula.text}' makes {len(names)} columns, too many for {len(matrix)} subjects. "
            "Use fewer terms or levels."
        )
    size = np.abs(matrix).max(axis=0)
    for name, constant in zip(names, np.ptp(matrix, axis=0) <= 8 * _EPSILON * size, strict=True):
        if constant:
            raise _constant(name, formula)
    scaled = matrix / size
    spread = scaled.std(axis=0)
    scaled -= scaled.mean(axis=0)
    r = np.linalg.qr(scaled, mode="r") / (spread * np.sqrt(len(matrix)))
    rounding = 4 * _EPSILON / spread
    for j in range(1, len(names)):
        weights = np.abs(np.linalg.solve(r[:j, :j], r[:j, j]))
        if abs(r[j, j]) < _INDEPENDENT + rounding[j] + weights @ rounding[:j]:
            others = ", ".join(f"'{names[i]}'" for i in np.flatnonzero(weights > 1e-6 * weights.max()))
            raise InputError(
                f"In the formula '{formula.text}', '{names[j]}' is collinear with {others}, so their effects "
                "cannot be told apart. Leave one of them out."
            )


def _constant(name: str, formula: Formula) -> InputError:
    return InputError(
        f"'{name}' in the formula '{formula.text}' is constant: it is the same for every subject, so its "
        "effect cannot be estimated. Leave it out, or merge levels that have no subjects in common."
    )
