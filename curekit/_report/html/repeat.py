"""What is needed to repeat a run: a command, and a config file for what flags cannot say."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from attrs import frozen

from curekit import _defaults
from curekit._model.candidate import PREDICTOR_KEYS
from curekit._report.characters import shell_word
from curekit._report.wording import Document, listed
from curekit._results.document import plain
from curekit._results.records import Comparison, Summary, Versions

_ARRAY, _STAND_IN = "<array>", "data.csv"
_TABLE, _TABLES = "<table>", {"life_table": "life table", "external": "table of external counts"}
_WITHHELD = "<withheld>"


@frozen
class Recipe:
    command: str
    notes: list[str]
    file_name: str | None = None
    file_text: str | None = None
    """The text of the TOML file that the command reads, if it needs one."""


def run_recipe(summary: Summary) -> Recipe:
    """How to repeat a run, with its seed. A value that some shell would alter goes in a config file."""
    options = {name: value for name, value in plain(summary.settings).items() if value is not None}
    models = [model_keys(model) for model in options.pop("models")]
    if isinstance(options.get("wider"), list):
        options["wider"] = list(map(model_keys, options["wider"]))
    if isinstance(summary, Comparison):
        options["seed"] = summary.seed
        if options["statistic"] == [_defaults.STATISTIC, summary.deciding]:
            del options["statistic"]  # only the default gives the verdict to one that is not the first
        else:
            options["statistic"].sort(key=lambda name: name != summary.deciding)
    words, notes = ["curekit", summary.kind], []
    if "example" in options:
        words += ["--example", options.pop("example")]
    elif source := summary.data.source:
        path = f"./{source}" if source.startswith("-") else source
        if word := shell_word(path):
            words.append(word)
        else:
            options["data"] = path
    else:
        words.append(_STAND_IN)
        notes.append(f"The data were given in Python. Save them as {_STAND_IN} first.")
    if arrays := [role for role, value in options.items() if value == _ARRAY]:
        options |= {role: role for role in arrays}
        notes.append(f"The arrays must be columns of the file, named {listed(arrays)}.")
    for key, name in _TABLES.items():
        if options.get(key) == _TABLE:
            options[key] = f"{key}.csv"
            notes.append(f"The {name} was given in Python. Save it as {key}.csv first.")
    if _WITHHELD in str(options.get("where")):
        notes.append(f"The values in --where identify subjects, so they are not stored. Put them in for {_WITHHELD}.")
    notes += _loose_plugins(summary.versions)
    if "data" not in options and (flags := _flags(options, models)) is not None:
        return Recipe(" ".join([*words, *flags]), notes)
    name = "analysis.toml"
    return Recipe(" ".join([*words, "--config", name]), notes, name, toml_text(options, "models", models))


def study_recipe(summary: Document, versions: Versions) -> Recipe:
    """The study file is rebuilt from the record, since flags may have overridden the one that was used."""
    keys = {"seed": summary["seed"], **summary["settings"], "selects_by_aic": None}
    # Settings that differ in n alone become one table. Then so do those that differ in the follow-up alone.
    truths = _merged(_merged(map(truth_keys, keys.pop("grid")), "n"), "follow_up")
    shared = {
        key: truths[0][key]
        for key in ("models", "n", "follow_up")
        if all(truth[key] == truths[0][key] for truth in truths)
    }
    own = [{key: value for key, value in truth.items() if key not in shared} for truth in truths]
    name = "study.toml"
    text = toml_text(keys | shared, "truth", own)
    return Recipe(f"curekit study {name} --out study", _loose_plugins(versions), name, text)


def software(versions: Versions) -> list[tuple[str, str]]:
    """The name and version of each program, and of each plugin that another package provided."""
    rows = [(name, getattr(versions, name)) for name in ("curekit", "python", "numpy", "scipy")]
    rows += [("earlier runs", library) for library in versions.earlier or ()]
    for plugin in versions.plugins:
        if plugin.package != "curekit":
            origin = f"{plugin.package} {plugin.version}" if plugin.package else "not from a package"
            rows.append((f"{plugin.kind} {plugin.name}", origin))
    return rows


def _loose_plugins(versions: Versions) -> list[str]:
    names = [plugin.name for plugin in versions.plugins if not plugin.package]
    advice = "Install the same code as a plugin, or pass it in Python as before."
    return [f"No installed package provided {listed(names)}. {advice}"] if names else []


def truth_keys(setting: Document) -> dict[str, Any]:
    """The [[truth]] table that gives just this setting of a stored study."""
    data = setting["data"]
    models = [model_keys({"label": label, **model}) for label, model in setting["models"].items()]
    return {
        "label": setting["truth"],
        "model": data["model"],
        "structure": None if data["structure"] == _defaults.STRUCTURE else data["structure"],
        **data["settings"],
        "cure": data["cure"],
        **{key: data[key] or None for key in ("parameters", "covariates", "coefficients", "entry")},
        **setting.get("written", {}),
        "models": [model["model"] if len(model) == 1 else model for model in models],
        "nulls": "truth" if 0 < len(setting["nulls"]) < len(models) else None,
        "n": [setting["n"]],
        "follow_up": [setting["follow_up"]],
    }


def _merged(tables: Iterable[Document], key: str) -> list[dict[str, Any]]:
    """Tables that agree in all but the list under `key` become one, with the lists joined."""
    merged: dict[str, dict[str, Any]] = {}
    for table in tables:
        rest = {**table, key: []}
        merged.setdefault(repr(rest), rest)[key] += table[key]
    return list(merged.values())


def model_keys(model: Document) -> dict[str, Any]:
    """The table that gives a stored candidate."""
    name = model["model"] + ("" if model["structure"] == _defaults.STRUCTURE else f":{model['structure']}")
    keys = {
        "model": name,
        "label": None if model["label"] == name else model["label"],
        **{key: model.get(key) or None for key in PREDICTOR_KEYS},
        **model["settings"],
    }
    return {key: value for key, value in keys.items() if value is not None}


def _flags(options: Document, models: list[dict[str, Any]]) -> list[str] | None:
    """The options as flags.

    It is None if a candidate has keys of its own, or if a flag or a shell would alter a value.
    """
    shared = {key: value for key, value in models[0].items() if key in PREDICTOR_KEYS}
    if any(model != {"model": model["model"], **shared} for model in models) or isinstance(options.get("wider"), list):
        return None
    where = options.get("where", {})
    comparisons, where = (where, {}) if isinstance(where, list) else ([], where)  # a list is in the flag's own form
    cells = [*options.get("event_value", ()), *(value for values in where.values() for value in values)]
    cells += options.get("censored", ())
    if any(not text or text != text.strip() or "," in text for text in [*cells, *where]):
        return None
    if any("=" in column or column[-1] in "<>!" for column in where) or isinstance(options.get("sheet"), int):
        return None
    given = {**options, "models": ",".join(model["model"] for model in models), **shared}
    given["where"] = comparisons or [f"{column}={value}" for column, values in where.items() for value in values]
    for name in given.keys() & {"on", "fixed"}:
        given[name] = [f"{key}={value}" for key, value in given[name].items()]
    for name in given.keys() & {"statistic", "visits", "cuts"}:
        given[name] = ",".join(map(str, given[name]))
    if "causes" in given and not any("," in cause for cause in given["causes"]):
        given["causes"] = ",".join(given["causes"])
    flags = []
    for name, values in given.items():
        flag = f"--{name.replace('_', '-')}"
        if values is True:
            flags.append(flag)
            continue
        for text in map(str, values if isinstance(values, list) else [values]):
            flags += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    words = list(filter(None, map(shell_word, flags)))
    return words if len(words) == len(flags) else None


def toml_text(keys: Mapping[str, Any], name: str, tables: Iterable[Mapping[str, Any]]) -> str:
    """The keys, and then each table under [[name]]. A key whose value is None is left out."""
    lines = [*_assignments(keys)]
    for table in tables:
        lines += ["", f"[[{name}]]", *_assignments(table)]
    return "\n".join(lines)


def _assignments(keys: Mapping[str, Any]) -> Iterator[str]:
    for key, value in keys.items():
        if value is not None:
            yield f"{key if key.isascii() and key.isidentifier() else _value(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(_assignments(value))}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    # JSON spells text, numbers and truth values as TOML does, but lets some invisible characters through.
    spelt = json.dumps(value, ensure_ascii=False)
    return "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in spelt)
