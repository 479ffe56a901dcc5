"""Paragraphs and tables laid out for a terminal. Whatever they hold stays text, and no cell is ever cut."""

import io
import textwrap
from collections.abc import Iterable

from attrs import frozen

from curekit._report.characters import printable
from curekit._report.tables import TextTable

_UNLIMITED = 1_000_000


@frozen
class Heading:
    text: str
    major: bool = False


@frozen
class Bullet:
    text: str


Block = str | Heading | Bullet | TextTable
"""A string is a paragraph, and an empty one a blank line."""


def render(blocks: Iterable[Block], *, width: int | None = None, styled: bool = False, encoding: str = "utf-8") -> str:
    """The blocks as text. Paragraphs are wrapped only if there is a `width`, and tables are as wide as they need."""
    from rich.console import Console
    from rich.text import Text

    buffer = io.StringIO()
    console = Console(
        file=buffer,
        width=_UNLIMITED,
        height=_UNLIMITED,
        color_system="standard" if styled else None,
        force_terminal=styled,
        force_jupyter=False,
        legacy_windows=False,
    )

    def paragraph(text: str, style: str = "", lead: str = "") -> None:
        text = printable(text, encoding)
        lines = [text]
        if width and text:
            lines = textwrap.wrap(text, width - len(lead), break_long_words=False, break_on_hyphens=False)
        console.print(Text(lead + f"\n{' ' * len(lead)}".join(lines), style))

    for block in blocks:
        match block:
            case TextTable():
                paragraph(block.title, "bold")
                console.print(_grid(block, encoding))
                for note in block.notes:
                    paragraph(note, "dim", " ")
            case Heading():
                paragraph(block.text, "bold")
                if block.major:
                    paragraph("=" * min(len(block.text), width or 100))
            case Bullet():
                paragraph(block.text, lead="  - ")
            case _:
                paragraph(block)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def _grid(table: TextTable, encoding: str) -> object:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    # Only a rule under the heads, in ASCII so that it survives any terminal and any paste.
    rule = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
    grid = Table(box=rule, show_edge=False, padding=(0, 0, 0, 1), header_style="")
    for position, head in enumerate(table.heads):
        grid.add_column(Text(printable(head, encoding)), justify="left" if position < table.labels else "right")
    for row in table.rows:
        grid.add_row(*(Text(printable(cell, encoding)) for cell in row))
    return grid
