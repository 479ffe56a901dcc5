"""Reading a spreadsheet formula, and computing it with the rounding and the errors of a spreadsheet."""

import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from curekit._contract.arrays import Array

_TOKEN = re.compile(r"\{[^{}]*\}|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[\w.]+|<=|>=|<>|\S")
# All group from the left. A sign binds tighter than any of them, so -x^2 is (-x)^2.
_RANKS = {"=": 1, "<>": 1, "<": 1, ">": 1, "<=": 1, ">=": 1, "+": 2, "-": 2, "*": 3, "/": 3, "^": 4}
_SNAP = 2.0**-48  # a sum that is this small beside its terms is rounded to 0


class UnknownFormula(Exception):
    """The formula has syntax, a function or a name that is not known here."""


class Term(NamedTuple):
    """An operator or a function with its arguments. A number or a name has none."""

    head: str
    arguments: tuple["Term", ...] = ()

    def __str__(self) -> str:
        if self.head not in _RANKS:
            return f"{self.head}({', '.join(map(str, self.arguments))})" if self.arguments else self.head
        rank = _RANKS[self.head]
        if len(self.arguments) == 1:
            return self.head + self.arguments[0]._bracketed(_RANKS["^"])
        left, right = self.arguments
        operator = self.head if rank > _RANKS["+"] else f" {self.head} "
        return left._bracketed(rank if self.head == "^" else rank - 1) + operator + right._bracketed(rank)

    def _bracketed(self, rank: int) -> str:
        return f"({self})" if _RANKS.get(self.head, np.inf) <= rank else str(self)


def parse(formula: str, **terms: Term) -> Term:
    """Read a formula, and put the `terms` in place of their names."""
    tokens = ["end of formula", *reversed(_TOKEN.findall(formula))]

    def take(expected: str) -> bool:
        if found := tokens[-1] == expected:
            tokens.pop()
        return found

    def expression(rank: int = 0) -> Term:
        term = operand()
        while _RANKS.get(tokens[-1], 0) > rank:
            operator = tokens.pop()
            term = Term(operator, (term, expression(_RANKS[operator])))
        return term

    def operand() -> Term:
        if take("-"):
            return Term("-", (operand(),))
        if take("+"):
            return operand()
        name = tokens.pop() if re.fullmatch(r"[\w.].*(?<!formula)|\{.*\}", tokens[-1]) else ""
        if not take("("):
            if not name:
                raise UnknownFormula(formula)
            return terms.get(name, Term(name))
        if take(")"):
            return Term(f"{name.upper()}()")
        arguments = [expression()]
        while name and take(","):
            arguments.append(expression())
        if not take(")"):
            raise UnknownFormula(formula)
        return Term(name.upper(), tuple(arguments)) if name else arguments[0]

    whole = expression()
    if len(tokens) > 1:
        raise UnknownFormula(formula)
    return whole


@np.errstate(all="ignore")
def evaluate(term: Term, values: Mapping[str, Any]) -> Array:
    """The value for arrays that broadcast. NaN stands for a cell's error, which an overflow is too."""
    arguments = [evaluate(each, values) for each in term.arguments]
    if term.head == "IF" and len(arguments) == 3:
        return np.where(np.isnan(arguments[0]), np.nan, np.where(arguments[0] != 0, *arguments[1:]))
    try:
        if arguments:
            value = _FUNCTIONS[term.head](*arguments)
        else:
            value = values[term.head] if term.head in values else _CONSTANTS.get(term.head.upper(), term.head)
        value = np.asarray(value, dtype=float)
    except (KeyError, TypeError, ValueError):
        raise UnknownFormula(term.head) from None
    failed = reduce(np.logical_or, map(np.isnan, arguments), ~np.isfinite(value))
    return np.where(failed, np.nan, np.where(np.abs(value) < np.finfo(float).tiny, 0.0, value))


def _add(a: Array, b: Array) -> Array:
    return np.where(np.abs(a + b) < _SNAP * np.abs(a), 0.0, a + b)


def _power(base: Array, exponent: Array) -> Array:
    """Excel has no 0^0, and LibreOffice takes a power that underflows for an error."""
    power = base**exponent
    return np.where(np.where(base == 0, exponent == 0, np.abs(power) < np.finfo(float).tiny), np.nan, power)


def _cumulative(function: Callable[..., Array]) -> Callable[..., Array]:
    """The last argument of a spreadsheet's distribution says whether it is cumulative. Densities are not known here."""

    def distribution(*arguments: Array) -> Array:
        if not np.all(arguments[-1] == 1):
            raise ValueError
        return function(*arguments[:-1])

    return distribution


_CONSTANTS = {"TRUE": 1, "FALSE": 0, "PI()": np.pi}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "=": np.equal,
    "<>": np.not_equal,
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "+": _add,
    "-": lambda a, b=None: -a if b is None else _add(a, -b),
    "*": np.multiply,
    "/": np.divide,
    "^": _power,
    "POWER": _power,
    "MIN": lambda *values: reduce(np.minimum, values),
    "MAX": lambda *values: reduce(np.maximum, values),
    "ABS": np.abs,
    "SQRT": np.sqrt,
    "EXP": np.exp,
    "LN": np.log,
    "ATAN": np.arctan,
    "TANH": np.tanh,
    "ERF": lambda x: special.erf(x),
    "ERFC": special.erfc,
    "GAMMA": special.gamma,
    "GAMMALN": special.gammaln,
    "NORMSDIST": special.ndtr,
    "NORMSINV": special.ndtri,
    "NORM.S.DIST": _cumulative(lambda z: special.ndtr(z)),
    "NORM.DIST": _cumulative(lambda x, mean, sd: special.ndtr((x - mean) / sd)),
    "LOGNORM.DIST": _cumulative(lambda x, mean, sd: special.ndtr((np.log(x) - mean) / sd)),
    "WEIBULL.DIST": _cumulative(lambda x, shape, scale: -np.expm1(-((x / scale) ** shape))),
    "GAMMA.DIST": _cumulative(lambda x, shape, scale: special.gammainc(shape, x / scale)),
    "BETA.DIST": _cumulative(lambda x, a, b: special.betainc(a, b, x)),
}
