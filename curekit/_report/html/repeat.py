"""What is needed to repeat a run: a command, and a config file for what flags cannot say."""

import json
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from attrs import frozen

from curekit._model.structure import Mixture
from curekit._report.wording import Record, listed

CONFIG_NAME = "analysis.toml"
_ARRAY, _STAND_IN = "<array>", "data.csv"


@frozen
class Recipe:
    command: str
    config: str | None
    notes: list[str]


def recipe(summary: Record) -> Recipe:
    """The seed is always given, also where it was drawn."""
    options = {name: value for name, value in summary["settings"].items() if value is not None}
    models = [_model(model) for model in options.pop("models")]
    if summary["seed"] is not None:
        options["seed"] = summary["seed"]
    words, notes = ["curekit", summary["kind"]], []
    if "example" not in options:
        source = summary["data"]["source"] or _STAND_IN
        words.append(f"./{source}" if source.startswith("-") else source)
    if "example" not in options and not summary["data"]["source"]:
        notes.append(f"The data were given in Python. Save them as {_STAND_IN} first.")
    if arrays := [role for role in ("time", "event", "entry") if options.get(role) == _ARRAY]:
        options |= {role: role for role in arrays}
        notes.append(f"The arrays must be columns of the file, named {listed(arrays)}.")
    if loose := [plugin["name"] for plugin in summary["versions"]["plugins"] if not plugin["package"]]:
        notes.append(
            f"No installed package provided {listed(loose)}. Install the same code as a plugin, or pass it in "
            "Python as before."
        )
    if (flags := _flags(options, models)) is not None:
        return Recipe(shlex.join([*words, *flags]), None, notes)
    lines = [*_assignments(options)]
    for model in models:
        lines += ["", "[[models]]", *_assignments(model)]
    return Recipe(shlex.join([*words, "--config", CONFIG_NAME]), "\n".join(lines), notes)


def software(versions: Record) -> list[tuple[str, str]]:
    """The name and version of each program, and of each plugin that another package provided."""
    rows = [(name, str(version)) for name, version in versions.items() if name != "plugins"]
    for plugin in versions.get("plugins", ()):
        if plugin["package"] != "curekit":
            origin = f"{plugin['package']} {plugin['version']}" if plugin["package"] else "not from a package"
            rows.append((f"{plugin['kind']} {plugin['name']}", origin))
    return rows


def _model(model: Record) -> dict[str, Any]:
    name = model["model"] + ("" if model["structure"] == Mixture.name else f":{model['structure']}")
    keys = {
        "model": name,
        "label": None if model["label"] == name else model["label"],
        "cure": model["cure"],
        "latency": model["latency"],
        **model["settings"],
    }
    return {key: value for key, value in keys.items() if value is not None}


def _flags(options: Record, models: list[dict[str, Any]]) -> list[str] | None:
    """None if a candidate has keys of its own, or if a flag would split or trim a value."""
    shared = {key: value for key, value in models[0].items() if key in ("cure", "latency")}
    if any(model != {"model": model["model"], **shared} for model in models):
        return None
    where = options.get("where", {})
    cells = [*options.get("event_value", ()), *(value for values in where.values() for value in values)]
    if any(not text or text != text.strip() or "," in text for text in [*cells, *where]):
        return None
    if any("=" in column or column[-1] in "<>!" for column in where) or isinstance(options.get("sheet"), int):
        return None
    given = {**options, "models": ",".join(model["model"] for model in models), **shared}
    given["where"] = [f"{column}={value}" for column, values in where.items() for value in values]
    if "statistic" in given:
        given["statistic"] = ",".join(given["statistic"])
    flags = []
    for name, values in given.items():
        flag = f"--{name.replace('_', '-')}"
        for text in map(str, values if isinstance(values, list) else [values]):
            flags += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    # A page cannot hold a control character so that it survives copying, but TOML can spell one.
    return flags if all(flag.isprintable() for flag in flags) else None


def _assignments(keys: Record) -> Iterator[str]:
    for key, value in keys.items():
        if value is not None:
            yield f"{key if key.isascii() and key.isidentifier() else _toml(key)} = {_toml(value)}"


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(_assignments(value))}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    # JSON spells text, numbers and truth values as TOML does, but lets the delete character through.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
