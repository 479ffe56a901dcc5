"""Rewriting a spreadsheet formula so that it keeps its digits.

A spreadsheet has neither expm1 nor log1p, so 1 - S is 0 wherever S is within 1e-16 of 1. Without a plateau, a
non-mixture multiplies that difference by 1e20 or more. The rules here look only at a formula's form, so they serve any
plugin's.
"""

from curekit._report.spreadsheet import Term, parse

# Below this, the first term of a series is nearer to the truth than the plain formula is.
_SMALL = "1E-8"
# The first term is above the truth, and so is the plain formula with a margin for its rounding. The lower of the two is
# right to a relative 1e-7, and is a third shorter than an IF.
_ONE_LESS_EXP = "MIN(-x, 1 - EXP(x) + 1E-14)"
_LOG_OF_ONE_PLUS = "MIN(x, LN(MAX(1 + x, 1E-300)) + 1E-14)"
# 1 - GAMMA.DIST(x, a, 1, TRUE) far in the upper tail, by three levels of Legendre's continued fraction.
_GAMMA_TAIL = "EXP(a*LN(x) - x - GAMMALN(a))/(x + 1 - a - (1 - a)/(x + 3 - a - 2*(2 - a)/(x + 5 - a)))"


def guarded(term: Term) -> Term:
    """The same function, with each difference from 1, logarithm and power in a form that does not cancel."""
    match term:
        case Term("-", (Term("1"), x)):
            return _complement(x)
        case Term("-", (x, Term("1"))):
            return parse("-x", x=_complement(x))
        case Term("LN", (x,)):
            return _log(x)
        case Term("^" | "POWER", (base, _)) if _log(base).head != "LN":
            return Term("EXP", (_log(term),))
    return Term(term.head, tuple(map(guarded, term.arguments)))


def _complement(term: Term) -> Term:
    """The term's difference from 1, in a form that does not cancel."""
    match term:
        case Term("-", (Term("1"), x)):
            return guarded(x)
        case Term("IF", (test, yes, no)):
            return Term("IF", (test, _complement(yes), _complement(no)))
        case Term("NORM.S.DIST" | "NORMSDIST" as name, (z, *cumulative)):
            return Term(name, (parse("-z", z=guarded(z)), *cumulative))
        case Term("EXP", (x,)):
            return parse(_ONE_LESS_EXP, x=guarded(x))
    plain, log = guarded(term), _log(term)
    if plain.head == "EXP":
        return parse(_ONE_LESS_EXP, x=log)
    if log.head == "LN":
        return parse("1 - x", x=plain)
    return parse(f"IF(ABS(1 - x) < {_SMALL}, -log, 1 - x)", x=plain, log=log)


def _log(term: Term) -> Term:
    """The logarithm of a term. It is a plain LN if no rule gives a better form."""
    match term:
        case Term("EXP", (x,)):
            return guarded(x)
        case Term("^" | "POWER", (base, power)):
            return parse("p*log", p=guarded(power), log=_log(base))
        case Term("/", (Term("1"), x)):
            return parse("-log", log=_log(x))
        case Term("*" | "/" as operator, (a, b)) if {_log(a).head, _log(b).head} != {"LN"}:
            return parse("a + b" if operator == "*" else "a - b", a=_log(a), b=_log(b))
        case Term("+", (Term("1"), x)) | Term("+", (x, Term("1"))):
            return parse(_LOG_OF_ONE_PLUS, x=guarded(x))
        case Term("-", (Term("1"), x)):
            return parse(f"IF(ABS(x) < {_SMALL}, -x, LN(MAX(rest, 1E-300)))", x=guarded(x), rest=_complement(x))
        case Term("GAMMA.DIST", (x, shape, Term("1"), Term("TRUE"))):
            return parse(f"IF(1 - p < {_SMALL}, -({_GAMMA_TAIL}), LN(p))", p=term, x=x, a=shape)
    return Term("LN", (guarded(term),))
