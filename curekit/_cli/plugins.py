"""The `plugins` command: list, check and create plugins."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from curekit._cli.output import print_blocks, print_json
from curekit._errors import InputError
from curekit._report.characters import shell_word

if TYPE_CHECKING:
    from curekit._report.layout import Block

app = typer.Typer(help="List the installed plugins, check one, or start a new one.")

Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
IsStructure = Annotated[bool, typer.Option("--structure", help="It is a cure structure, and not a family.")]
IsStatistic = Annotated[bool, typer.Option("--statistic", help="It is a test statistic, and not a family.")]


@app.callback(invoke_without_command=True)
def default(context: typer.Context, as_json: Json = False) -> None:
    context.meta["plugins.json"] = as_json
    if context.invoked_subcommand is None:
        list_plugins(context)


@app.command("list")
def list_plugins(context: typer.Context, as_json: Json = False) -> None:
    """List each family, structure, statistic and set with its package, and any plugin that did not load."""
    from curekit._plugin_tools.listing import describe_plugins
    from curekit._registry import registry

    found = describe_plugins(registry())
    if as_json or context.meta["plugins.json"]:
        print_json(found)
    else:
        print_blocks(_listing(found))


@app.command()
def check(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help="An installed plugin. Give its kind only if two share the name.")],
    structure: IsStructure = False,
    statistic: IsStatistic = False,
    as_json: Json = False,
) -> None:
    """Check that a plugin's methods agree with each other. Exits with 1 if any check fails."""
    from attrs import asdict

    from curekit.testing import _check, check_statistic, check_structure

    checks = {"structure": check_structure, "statistic": check_statistic, "family": _check}
    report = checks[_kind(structure, statistic)](name)
    if as_json or context.meta["plugins.json"]:
        print_json({"passed": report.passed, **asdict(report)})
    else:
        print_blocks(str(report).split("\n"))
    if not report.passed:
        raise typer.Exit(1)


@app.command()
def new(
    name: Annotated[str, typer.Argument(help="The new plugin's name.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new or empty folder. Default: NAME.")] = None,
    structure: IsStructure = False,
    statistic: IsStatistic = False,
) -> None:
    """Write an installable package with a working family, structure or statistic, and its tests."""
    from curekit._plugin_tools.scaffold import write_package
    from curekit._storage.folder import as_path

    folder = as_path(out, "--out") if out else Path(name)
    source = write_package(name, folder, _kind(structure, statistic))
    place = str(folder) if folder.is_absolute() else f"./{folder.as_posix()}"
    commands = [
        f"  python -m pip install -e {shell_word(place) or shlex.quote(place)}",
        f"  curekit plugins check {name}",
    ]
    print_blocks([f"Wrote {folder}. Put your formulas in {source}, then:", "", *commands])


def _kind(structure: bool, statistic: bool) -> str:
    if structure and statistic:
        raise InputError("Give either --structure or --statistic.")
    return "structure" if structure else "statistic" if statistic else "family"


def _listing(found: dict[str, list[dict[str, Any]]]) -> "list[Block]":
    from curekit._report.layout import Bullet, Heading
    from curekit._report.tables import TextTable

    def table(kind: str) -> TextTable:
        rows = []
        for each in found[kind]:
            names = [", ".join(each[key]) for key in ("parameters", "settings")]
            rows.append((each["name"], *names, _package(each), "yes" if each["fast_path"] else "no"))
        return TextTable(kind.capitalize(), ("Name", "Parameters", "Settings", "Package", "Fast path"), rows, labels=5)

    statistics = [(each["name"], _package(each)) for each in found["statistics"]]
    blocks: list[Block] = [
        table("families"),
        "",
        table("structures"),
        "",
        TextTable("Statistics", ("Name", "Package"), statistics, labels=2),
        "",
        Heading("Sets"),
        *(Bullet(f"{each['name']} ({_package(each)}): {', '.join(each['members'])}") for each in found["sets"]),
    ]
    for clash in found["clashes"]:
        claimants = " and by ".join(map(_plugin, clash["claimed_by"]))
        blocks += [
            "",
            f"The {clash['kind']} name '{clash['name']}' is claimed by {claimants}. It cannot be used until "
            "one of them is uninstalled or renamed.",
        ]
    for failure in found["failures"]:
        blocks += ["", f"Failed to load {_plugin(failure)}: {failure['reason']}"]
    return blocks


def _package(source: dict[str, Any]) -> str:
    return f"{source['package']} {source['version']}"


def _plugin(source: dict[str, Any]) -> str:
    return f"plugin '{source['entry_point']}' of {_package(source)}"
