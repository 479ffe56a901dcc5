"""Options from a TOML file, under those that were given directly."""

import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from curekit._errors import InputError, suggest

Options = dict[str, Any]

_TEXT = ((str,), "text in quotes")
_WHOLE = ((int,), "a whole number")
_KEYS: dict[str, tuple[tuple[type, ...], str]] = {
    **dict.fromkeys(("data", "example", "time", "event", "by", "entry", "start", "end", "unit"), _TEXT),
    **dict.fromkeys(("date_order", "decimal", "encoding", "cure", "latency", "rounding"), _TEXT),
    **dict.fromkeys(("censoring", "scheduler", "out"), _TEXT),
    **dict.fromkeys(("replicates", "seed", "jobs"), _WHOLE),
    "event_value": ((str, int, float, bool, list), "a value or a list of values"),
    "where": ((str, list, dict), '"COLUMN=VALUE", a list of those, or a table'),
    "sheet": ((str, int), "a name or a number"),
    "models": ((str, list, dict), "a list of names or tables"),
    "settings": ((dict,), "a table for each model, as in [settings.NAME]"),
    "resolution": ((str, int, float), 'a number, or a fraction in quotes such as "1/12"'),
    "alpha": ((int, float), "a number"),
    "statistic": ((str, list), "a name or a list of names"),
    "json": ((bool,), "true or false"),
}

# Giving an option directly also overrides the file's other ways of saying the same thing.
_RIVALS = {
    "data": ("example",),
    "example": ("data", "encoding", "sheet"),
    "time": ("start", "end", "unit", "date_order"),
    "start": ("time",),
}


def with_config(path: str | os.PathLike[str], given: Mapping[str, Any]) -> Options:
    """The file's options, overridden by those `given`."""
    stored = read_config(Path(path))
    overridden = {rival for name in given for rival in _RIVALS.get(name, ())}
    options = {name: value for name, value in stored.items() if name not in overridden} | dict(given)
    settings = stored.get("settings", {})
    if "models" in given:
        options["models"] = _pick(given["models"], stored.get("models", ()))
        names = {name for model in options["models"] for name in _names(model)}
        settings = {name: table for name, table in settings.items() if name in names}
    direct = given.get("settings", {})
    return options | {"settings": settings | direct if isinstance(direct, dict) else direct}


def read_config(path: Path) -> Options:
    """Keys may be spelt with - or _. Paths are taken from the file's own folder."""
    options: Options = {}
    for spelling, value in _parse(path).items():
        key = spelling.replace("-", "_")
        if key not in _KEYS:
            hint = f" A model's settings go under [settings.{spelling}]." if isinstance(value, dict) else ""
            raise InputError(
                f"'{path}' has the unknown key '{spelling}'.{hint} {suggest(key, sorted(_KEYS))}"
            )
        kinds, expected = _KEYS[key]
        if type(value) not in kinds:
            raise InputError(f"In '{path}', '{spelling}' must be {expected}, not {value!r}.")
        if key in options:
            raise InputError(f"'{path}' gives '{key}' twice, with - and with _. Keep one.")
        options[key] = value
    for key in options.keys() & {"data", "out"}:
        options[key] = path.parent / os.path.expanduser(options[key])  # noqa: PTH111 (Path's can raise)
    if isinstance(options.get("models"), dict):
        options["models"] = [_named_model(path, *pair) for pair in options["models"].items()]
    return options


def _parse(path: Path) -> Options:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"The config file '{path}' cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"The config file '{path}' is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"The config file '{path}' is not valid TOML: {error}.") from None


def _named_model(path: Path, name: str, table: Any) -> Options:
    """[models.NAME] names the family, or else labels the one in its `model` key."""
    if not isinstance(table, dict):
        raise InputError(f"In '{path}', [models] holds a table for each candidate, but '{name}' is not one.")
    return {"label" if "model" in table else "model": name} | table


def _pick(wanted: Any, defined: Any) -> list[Any]:
    """The models that are wanted. One that the file defines under that name keeps its definition."""
    if isinstance(wanted, str):
        wanted = [name.strip() for name in wanted.split(",") if name.strip()]
    elif isinstance(wanted, Mapping) or not isinstance(wanted, Iterable):
        wanted = [wanted]
    tables = {_names(model)[0]: model for model in defined if isinstance(model, dict)}
    return [tables.get(model, model) if isinstance(model, str) else model for model in wanted]


def _names(model: Any) -> tuple[str, str]:
    """A candidate's label and its family's name."""
    keys = model if isinstance(model, Mapping) else {"model": model}
    name = str(getattr(keys.get("model"), "name", keys.get("model")))
    family, _, structure = name.partition(":")
    structure = keys.get("structure", structure)
    plain = structure in ("", "mixture")
    return str(keys.get("label") or (family if plain else f"{family}:{structure}")), family
