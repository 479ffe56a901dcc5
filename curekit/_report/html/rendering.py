"""Filling in the templates, which escape every value."""

from collections.abc import Iterable
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from curekit._report import wording
from curekit._report.answer import answer
from curekit._report.characters import printable
from curekit._report.layout import Block

_TEMPLATES = Environment(
    loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_TEMPLATES.globals |= {"wording": wording, "answer": answer}


def render(template: str, **values: Any) -> str:
    page = _TEMPLATES.get_template(template).render(values)
    # A label may hold a control character, which HTML forbids, or a mark that reverses the rest of its line.
    return "\n".join(map(printable, page.split("\n")))


def fragment(blocks: Iterable[Block]) -> str:
    """The text of a result for a notebook. It has no styles, which would reach the rest of the notebook's page."""
    return render("fragment.html", blocks=[(type(block).__name__, block) for block in blocks if block])
