"""Rewrites the reference in docs/commands.md from the program: `python tests/cli/reference.py`."""

from pathlib import Path

import typer

from curekit._cli.main import app

PAGE = Path(__file__).parents[2] / "docs" / "commands.md"
MARK = "<!-- The rest of this page is written by tests/cli/reference.py. -->\n"


def page():
    lines = [line for name, command in _commands(typer.main.get_command(app)) for line in _section(name, command)]
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n".join(lines) + "\n"


def _commands(group, lead="curekit"):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{lead} {name}")
        else:
            yield f"{lead} {name}", command


def _section(name, command):
    yield from ("", f"### {name}", "", " ".join(command.help.split()))
    if command.params:
        yield from ("", "| Option | Meaning |", "|---|---|")
    for parameter in command.params:
        meaning = parameter.help + " Required." * parameter.required
        if parameter.show_default and parameter.default not in (None, False):
            meaning += f" Default: {parameter.default}."
        yield ("| " + " | ".join(cell.replace("|", r"\|") for cell in (f"`{_usage(parameter)}`", meaning)) + " |")


def _usage(parameter):
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return value
    return parameter.opts[0] if parameter.is_flag else f"{parameter.opts[0]} {value}"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
