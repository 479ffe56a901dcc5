"""Results go to standard output, and everything else to standard error."""

import os
import shutil
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from curekit._errors import InputError
from curekit._report.characters import SPELL_OUT, printable

if TYPE_CHECKING:
    from curekit._report.layout import Block

_WIDEST = 100


def require_one_format(options: Mapping[str, Any]) -> None:
    if options.get("json") and options.get("latex"):
        raise InputError("Give --json or --latex, not both. With --out, `curekit show` prints the other one later.")


def printer(options: Mapping[str, Any]) -> Callable[[Any], None]:
    """The function that prints a result. It is made before the work, so that conflicting flags are refused early."""
    from curekit._api.results import FitResult
    from curekit._report.study_text import study_blocks
    from curekit._report.text import run_blocks

    require_one_format(options)

    def print_result(result: Any) -> None:
        if options.get("json"):
            print_json(result.to_dict())
        elif options.get("latex"):
            print_file(result.to_latex())
        elif isinstance(result, FitResult):
            print_blocks(run_blocks(result._shown.summary, full=bool(options.get("full")), way_to_rest="--full"))
        else:
            print_blocks(study_blocks(result.to_dict()))
        warn(result.warnings)

    return print_result


def print_blocks(blocks: Iterable["Block"]) -> None:
    """Print wrapped and styled text on a terminal. In a pipe or a file, each paragraph is one plain line."""
    from curekit._report.layout import render

    terminal = sys.stdout.isatty()
    width = max(20, min(shutil.get_terminal_size().columns, _WIDEST)) if terminal else None
    styled = terminal and not os.environ.get("NO_COLOR") and os.environ.get("TERM", "dumb") != "dumb"
    print_text(render(blocks, width=width, styled=styled, encoding=sys.stdout.encoding or "utf-8"))


def print_json(document: Any) -> None:
    from curekit._files import to_json

    print_text(to_json(document))


def print_text(text: str) -> None:
    print(text, flush=True)


def print_file(text: str) -> None:
    """Print text that is meant for a file, in UTF-8 whatever the terminal's encoding."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(encoding="utf-8", errors=SPELL_OUT)
    print_text(text.removesuffix("\n"))


def tell(message: str) -> None:
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        tell(f"Warning: {printable(message)}")
