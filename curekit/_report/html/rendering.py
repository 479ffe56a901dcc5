"""The templates, with every value escaped."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from curekit._report import wording
from curekit._report.answer import answer
from curekit._report.characters import printable


def render(template: str, **values: Any) -> str:
    page = _environment().get_template(template).render(values)
    # A label may hold a control character, which HTML forbids, or a mark that reverses the rest of its line.
    return "\n".join(map(printable, page.split("\n")))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"wording": wording, "answer": answer}
    return environment
