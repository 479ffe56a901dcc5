"""The text of a formula, parsed and checked with nothing evaluated."""

import ast
import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from attrs import frozen

from curekit._data.expression import Step, translate
from curekit._errors import InputError

_MAX_LENGTH = 10_000
_MAX_EXPANSION = 5_000
# Text in quotes, a name in backticks, a package before a function, or a name that is not a function's.
_NAMED = re.compile(
    r"""'[^']*'|"[^"]*"|`(?P<ticked>[^`]+)`"""
    r"|(?P<package>\b(?:splines|survival|rms)::|\bas\.(?=\w+\())|(?<![\w.])(?P<plain>[^\W\d][\w.]*+)(?!\s*\()"
)
_STAND_IN = re.compile(r"_quoted_\d+_")


@frozen(eq=False)
class Formula:
    text: str
    terms: tuple[tuple[str, ...], ...]
    """Each term but the intercept, as the names of the variables that it multiplies."""
    variables: Mapping[str, Step]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for step in self.variables.values() for name in step.columns()))

    @property
    def term_columns(self) -> tuple[frozenset[str], ...]:
        """The columns that each term uses."""
        return tuple(frozenset(name for each in term for name in self.variables[each].columns()) for term in self.terms)

    @property
    def bare_columns(self) -> set[str]:
        """The columns that are used other than as the levels of C(...) or in a comparison with text."""
        return {name for step in self.variables.values() for name in step.columns(bare=True)}


@lru_cache(maxsize=256)
def parse_formula(text: str) -> Formula:
    if len(text) > _MAX_LENGTH:
        raise InputError(f"A formula is longer than the limit of {_MAX_LENGTH:,} characters.")
    quoted: dict[str, str] = {}
    unticked: set[str] = set()

    def stand_in(match: re.Match[str]) -> str:
        if match["package"]:
            return ""  # as in R's splines::ns and as.factor, so that the message is about the function
        # Python's parser would fold a name such as nº into no.
        if match["plain"] and not unicodedata.is_normalized("NFKC", match[0]):
            unticked.add(match[0])
        elif not match["ticked"]:
            return match[0]
        name = match["ticked"] or match[0]
        key = next((key for key in quoted if quoted[key] == name), f"_quoted_{len(quoted)}_")
        quoted[key] = name
        return key

    def restore(code: str, mark: str = "`") -> str:
        def spelled(key: re.Match[str]) -> str:
            name = quoted.get(key[0], key[0])
            return name if name in unticked else mark + name + mark

        return _STAND_IN.sub(spelled, code)

    try:
        terms, variables = [], {}
        for factors in _terms(_NAMED.sub(stand_in, text.strip().removeprefix("~"))):
            names = [restore(code, "" if is_column else "`") for code, is_column in factors]
            for name, (code, is_column) in zip(names, factors, strict=True):
                tree = ast.Name(code) if is_column else ast.parse(code, mode="eval").body
                variables[name] = Step(column=name) if is_column else translate(tree, quoted)
            terms.append(tuple(names))
    except InputError as error:
        raise InputError(f"The formula '{text}' cannot be used. {restore(str(error))}") from None
    except Exception as error:  # the parsers raise many kinds
        reason = error.msg if isinstance(error, SyntaxError) else str(error).partition("\n")[0]
        raise InputError(
            f"The formula '{text}' cannot be read: {restore(reason).rstrip('.')}. Write one such as "
            "'group + log(age)', with backticks around a name that holds spaces or signs: `tumour size`."
        ) from None
    return Formula(text, tuple(terms), variables)


def _terms(text: str) -> list[list[tuple[str, bool]]]:
    """Each term's factors, as their code and whether that is a bare column name."""
    from formulaic import Formula as Parsed
    from formulaic.parser import DefaultFormulaParser

    if _expansion(DefaultFormulaParser().get_ast(text)) > _MAX_EXPANSION:
        raise InputError("It expands to too many terms. Use fewer interactions.")
    parsed: Any = Parsed(text)
    terms = []
    for term in parsed:
        kinds = [(factor.expr, factor.eval_method.value) for factor in term.factors]
        if kinds == [("1", "literal")]:
            continue
        if any(kind == "literal" for _, kind in kinds):
            raise InputError("Arithmetic goes inside I(...), such as I(2 * age).")
        terms.append([(code, kind == "lookup") for code, kind in kinds])
    return terms


def _expansion(node: Any) -> float:
    """A bound on the work of expanding a parsed formula, which a few characters can make enormous."""
    if not hasattr(node, "operator"):
        return 1
    symbol, sizes = node.operator.symbol, [_expansion(argument) for argument in node.args]
    if symbol == "~":
        raise InputError("It has a left-hand side. Give only the part after '~'.")
    if symbol in ("|", "."):
        raise InputError(f"'{symbol}' has no meaning here. Name each column, and join them with '+'.")
    if symbol in ("**", "^"):
        power = str(getattr(node.args[1], "token", ""))
        if sizes[0] == 1:
            raise InputError(f"'{symbol}' crosses terms and does not make a power. Write I(age**2) for that.")
        return min(sizes[0], _MAX_EXPANSION) ** min(int(power), 20) if power.isdecimal() else sizes[0]
    if symbol in ("*", ":"):
        return sizes[0] * sizes[1] + (sum(sizes) if symbol == "*" else 0)
    return sum(sizes)
