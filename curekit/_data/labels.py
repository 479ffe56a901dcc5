"""A formula's terms and columns as a person would write them, such as "grade: III against I"."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from curekit._data.formula import Formula
from curekit._data.transforms import Factor

_CALL = re.compile(r"(?P<function>\w+)\((?P<first>(?:`[^`]*`|\([^()]*\)|[^,()])*)(?:,.*)?\)")
# What these functions do to their first argument, as far as a reader of a table needs to know.
_FUNCTIONS = {
    **dict.fromkeys(("C", "I", "center"), "{}"),
    **dict.fromkeys(("scale", "standardize"), "{} (per SD)"),
    **dict.fromkeys(("bs", "cr", "cc"), "{} (spline)"),
    "poly": "{} (polynomial)",
}


def variable_label(formula: Formula, name: str) -> str:
    if column := formula.variables[name].column:
        return column
    if (call := _CALL.fullmatch(name)) and call["function"] in _FUNCTIONS:
        name = _FUNCTIONS[call["function"]].format(call["first"])
    return name.replace("`", "")


def term_label(formula: Formula, term: Sequence[str]) -> str:
    return " × ".join(variable_label(formula, name) for name in term)


def column_label(formula: Formula, term: Sequence[str], column: str, variables: Mapping[str, Any]) -> str:
    """`column` is formulaic's name, which has each of the term's variables with any level or number in brackets."""
    found = re.fullmatch("".join(rf"(?::?({re.escape(name)})(?:\[(.*?)\])?)?" for name in term), column, re.DOTALL)
    if not found:
        return column
    labels = [
        variable_label(formula, name) + ("" if code is None else f": {_level(variables[name], code)}")
        for name, code in zip(found.groups()[::2], found.groups()[1::2], strict=True)
        if name
    ]
    return " × ".join(f"({label})" if ": " in label and len(labels) > 1 else label for label in labels)


def _level(value: Any, code: str) -> str:
    """What one column of a factor compares, or which column of a basis it is."""
    if not isinstance(value, Factor):
        return f"term {code}"
    kind, level = code[:2], code[2:]
    if kind == "T." and level in value.levels:
        named, is_last = getattr(value.contrast, "base", None), type(value.contrast).__name__ == "SASContrasts"
        return f"{level} against {named if isinstance(named, str) else value.levels[-1 if is_last else 0]}"
    if kind == "S." and level in value.levels:
        return f"{level} against the mean"
    return code if code in value.levels else f"contrast {code}"
