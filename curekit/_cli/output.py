"""Results go to standard output, and everything else to standard error."""

import os
import shutil
import sys
from collections.abc import Iterable
from typing import Any

from curekit._files import to_json
from curekit._report.characters import printable
from curekit._report.layout import Block, render

_WIDEST = 100


def print_result(result: Any, *, json: bool | None) -> None:
    """A fit, a comparison or a study."""
    if json:
        print_json(result.to_dict())
    else:
        print_blocks(result._blocks())
    warn(result.warnings)


def print_blocks(blocks: Iterable[Block]) -> None:
    """Wrapped and styled on a terminal. In a pipe or a file, each paragraph is one plain line."""
    terminal = sys.stdout.isatty()
    width = max(20, min(shutil.get_terminal_size().columns, _WIDEST)) if terminal else None
    styled = terminal and not os.environ.get("NO_COLOR") and os.environ.get("TERM", "dumb") != "dumb"
    print_text(render(blocks, width=width, styled=styled, encoding=sys.stdout.encoding or "utf-8"))


def print_json(document: Any) -> None:
    print_text(to_json(document))


def print_text(text: str) -> None:
    print(text, flush=True)


def tell(message: str) -> None:
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        tell(f"Warning: {printable(message)}")
