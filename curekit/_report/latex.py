"""Tables as LaTeX that needs only the packages that its first lines name. Whatever they hold stays text."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from curekit._report.characters import printable
from curekit._report.tables import TextTable
from curekit._report.wording import MISSING

_MOST_ROWS = 36  # of one float, so that it fits a page with its caption and notes
_MOST_FLOATS = 12  # LaTeX stops when too many wait to be placed
_WIDE = 60  # characters: a wider table may not fit between the margins
# With graphicx, such a table shrinks to the line's width if it must. Without, it stays as it is.
_SHRINK = r"\providecommand{\resizebox}[3]{#3}\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"

_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_MATHS = {
    **{letter: "\\" + name for letter, name in _GREEK.items()},
    **{letter.upper(): "\\" + _GREEK[letter].title() for letter in "γδθλξπσφψω"},
    **{"−": "-", "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "±": r"\pm", "×": r"\times", "→": r"\to", "∞": r"\infty"},
    **{"²": "^2", "³": "^3", "₀": "_0", "₁": "_1", "₂": "_2", "µ": r"\mu", "<": "<", ">": ">", "|": "|"},
}
_SPELT = {
    **{character: f"${maths}$" for character, maths in _MATHS.items()},
    **{character: "\\" + character for character in "#$%&_{}"},
    # Braces keep a bracket or a star from being read as an argument of the line before.
    **{character: f"{{{character}}}" for character in "[]*"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"},
    **{'"': r"\texttt{\char34}", "–": "--", "—": "---", "…": r"\dots{}", "\N{NO-BREAK SPACE}": "~"},
}
_MINUS = re.compile(r"(?<![\w.)\]-])-(?=\d|inf)")
_LIGATURE = re.compile(r"([-',])(?=\1)")
_BEYOND_PDFLATEX = re.compile("[^\x00-\u017fȘșȚț‘’“”„‚‹›†‡•‰€™]|[ĦħĸĿŀŉŦŧſ]")
_NEEDS_T1 = re.compile("[«»„‚‹›ÐÞðþĄąĐđĘęĮįŊŋŲų]")  # LaTeX's default font encoding lacks these


def escape(text: str) -> str:
    text = _MINUS.sub("−", printable(unicodedata.normalize("NFC", " ".join(text.splitlines()))))
    parts = _LIGATURE.sub("\\1\0", text).split("\0")  # no NUL is left in printable text
    return "{}".join("".join(_SPELT.get(character, character) for character in part) for part in parts)


def latex(tables: Iterable[tuple[str | None, TextTable]], warnings: Sequence[str]) -> str:
    """Each table comes with the heading of its group, if it has one. The warnings are kept as comments."""
    floats = [text for heading, table in tables if table for text in _floats(table, heading)]
    for position in range(_MOST_FLOATS - 1, len(floats), _MOST_FLOATS):
        floats[position] += "\n\\clearpage"
    body = "\n\n".join(floats)
    comments = [r"Needs \usepackage{booktabs}. With \usepackage{graphicx}, wide tables shrink to fit."]
    if _BEYOND_PDFLATEX.search(body):
        comments.append("Some labels need XeLaTeX or LuaLaTeX, and a font that has their script.")
    elif _NEEDS_T1.search(body):
        comments.append(r"With pdfLaTeX, some labels need \usepackage[T1]{fontenc} too.")
    comments += [f"Warning: {printable(text)}" for text in warnings]
    return "".join(f"% {comment}\n" for comment in comments) + f"\n{body}\n"


def _floats(table: TextTable, heading: str | None) -> Iterator[str]:
    caption = table.title + (f": {heading}" if heading else "")
    wide = sum(max(map(len, column)) + 2 for column in zip(table.heads, *table.rows, strict=True)) > _WIDE
    begin = rf"\begin{{tabular}}{{{'l' * table.labels}{'r' * (len(table.heads) - table.labels)}}}"
    for first in range(0, len(table.rows), _MOST_ROWS):
        lines = [
            r"\begin{table}[htbp]",
            rf"\caption{{{escape(caption)}{' (continued)' if first else ''}}}",
            r"\centering\small\smallskip",
            f"{_SHRINK}\n{begin}" if wide else begin,
            r"\toprule",
            _row(table.heads),
            r"\midrule",
            *map(_row, table.rows[first : first + _MOST_ROWS]),
            r"\bottomrule",
            r"\end{tabular}}" if wide else r"\end{tabular}",
        ]
        if table.notes:
            lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {escape(' '.join(table.notes))}}}")
        yield "\n".join([*lines, r"\end{table}"])


def _row(cells: Sequence[str]) -> str:
    """One row of a table.

    Braces guard a leading parenthesis, which LaTeX would read as an argument of the rule above.
    """
    row = " & ".join("--" if cell == MISSING else escape(cell.strip()) for cell in cells)
    return rf"{{}}{row} \\" if row.startswith("(") else rf"{row} \\"
