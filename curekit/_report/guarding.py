"""Rewriting a spreadsheet formula so that it keeps its digits.

A spreadsheet has neither expm1 nor log1p, so 1 - S is 0 wherever S is within 1e-16 of 1. Without a plateau, a
non-mixture multiplies that difference by 1e20 or more. The rules here look only at a formula's form, so they serve any
plugin's.
"""

from curekit._report.spreadsheet import Term, parse

# Below this, the first term of a series is nearer to the truth than the plain formula is.
_SMALL = "1E-8"


def guarded(term: Term) -> Term:
    """The same function, with each difference from 1, logarithm and power in a form that does not cancel."""
    match term:
        case Term("-", (Term("1"), x)):
            return _complement(x)
        case Term("-", (x, Term("1"))):
            return parse("-x", x=_complement(x))
        case Term("LN", (x,)):
            return _log(x)
        case Term("^" | "POWER", (Term("EXP", (x,)), power)):
            return parse("EXP(x*p)", x=guarded(x), p=guarded(power))
    return Term(term.head, tuple(map(guarded, term.arguments)))


def _complement(term: Term) -> Term:
    """1 - term."""
    match term:
        case Term("-", (Term("1"), x)):
            return guarded(x)
        case Term("IF", (test, yes, no)):
            return Term("IF", (test, _complement(yes), _complement(no)))
        case Term("NORM.S.DIST" | "NORMSDIST" as name, (z, *cumulative)):
            return Term(name, (parse("-z", z=guarded(z)), *cumulative))
        case Term("EXP", (x,)):
            return parse(f"IF(ABS(x) < {_SMALL}, -x, 1 - EXP(x))", x=guarded(x))
    plain, log = guarded(term), _log(term)
    if log.head == "LN":
        return parse("1 - x", x=plain)
    return parse(f"IF(ABS(1 - x) < {_SMALL}, -log, 1 - x)", x=plain, log=log)


def _log(term: Term) -> Term:
    match term:
        case Term("EXP", (x,)):
            return guarded(x)
        case Term("^" | "POWER", (base, power)):
            return parse("p*log", p=guarded(power), log=_log(base))
        case Term("/", (Term("1"), x)):
            return parse("-log", log=_log(x))
        case Term("*" | "/" as operator, (a, b)):
            return parse("a + b" if operator == "*" else "a - b", a=_log(a), b=_log(b))
        case Term("+", (Term("1"), x)) | Term("+", (x, Term("1"))):
            return parse(f"IF(ABS(x) < {_SMALL}, x, LN(1 + x))", x=guarded(x))
        case Term("-", (Term("1"), x)):
            return parse(f"IF(ABS(x) < {_SMALL}, -x, LN(rest))", x=guarded(x), rest=_complement(x))
    return Term("LN", (guarded(term),))
