"""The config files of an analysis and of a prediction, and how the options that are given directly override them."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from curekit._errors import InputError, suggest
from curekit._files import read_toml
from curekit._model.sets import as_given, listed_models, model_names
from curekit._options import Option, prediction
from curekit._options.analysis import COMPARE, EXAMPLE_TABLE
from curekit._reading.sets import read_sets
from curekit._registry import registry
from curekit._storage.folder import as_path
from curekit._values import within

Options = dict[str, Any]
_KEYS = {option.name: option for option in COMPARE if option.syntax.config}
_PREDICTION_KEYS = {
    option.name: option
    for option in (*prediction.REPORT, *prediction.EXPORT, *prediction.PREDICT)
    if option.syntax.config and not option.argument
}
SCENARIO_KEYS = {option.name: option for option in (*prediction.LIFETIME, *prediction.SCENARIO)}
_ALIASES = {"statistics": "statistic"}  # as a study file calls it


def with_config(path: Path, given: Mapping[str, Any], further: Sequence[Option]) -> Options:
    """The file's options, overridden by those `given`. `sets` and `include` become what `read_sets` finds in both."""
    stored = _checked(path, read_toml(path, "config file"), _KEYS | {option.name: option for option in further})
    if isinstance(stored.get("models"), dict):
        stored["models"] = [_named_model(path, *pair) for pair in stored["models"].items()]
    overridden = {rival for name in given.keys() & _KEYS.keys() for rival in _KEYS[name].replaces}
    if "start" in overridden & stored.keys():
        overridden |= {"unit", "date_order"}  # they were meant for the dates
    options = {name: value for name, value in stored.items() if name not in overridden} | dict(given)
    options["sets"], options["include"] = read_sets((stored, path), (given, None))
    expand = partial(listed_models, own=options["sets"], mixtures_only=bool(options.get("causes")))
    defined, settings = expand(stored.get("models", ())), stored.get("settings", {})
    if direct := given.get("settings"):
        defined = [_without(model, direct) for model in defined]
        if "models" in stored:
            options["models"] = defined
    if "models" in given:
        # What one set says of a model must not pass to another set's member of the same name.
        wanted = as_given(given["models"])
        named = {model_names(model)[0] for model in (*wanted, *as_given(stored.get("models", ())))}
        options["models"] = _pick(expand(wanted), [model for model in defined if model_names(model)[0] in named])
        settings = _still_needed(settings, options["models"], defined)
    return options | {"settings": {**settings, **(direct or {})}}


def with_prediction_config(given: Mapping[str, Any]) -> Options:
    """The options of any config file, overridden by those that are given and are not None."""
    if given.get("config") is None:
        return dict(given)
    path = as_path(given["config"], "--config")
    stored = _checked(path, read_toml(path, "config file"), _PREDICTION_KEYS)
    for name, table in stored.get("scenarios", {}).items():
        if isinstance(table, dict):
            with within(f"the scenario '{name}'"):
                stored["scenarios"][name] = _checked(path, table, SCENARIO_KEYS)
    return {**given, **stored, **{key: value for key, value in given.items() if value is not None}, "config": None}


def _checked(path: Path, table: Options, keys: Mapping[str, Option]) -> Options:
    """A table's options. Keys may be spelt with - or _, and paths are taken from the file's own folder."""
    options: Options = {}
    for spelling, value in table.items():
        key = _ALIASES.get(spelling, spelling.replace("-", "_"))
        if key not in keys:
            home = "A model's settings go under [settings" if "settings" in keys else "A scenario goes under [scenarios"
            hint = f" {home}.{spelling}]." if isinstance(value, dict) else ""
            raise InputError(f"'{path}' has the unknown key '{spelling}'.{hint} {suggest(key, sorted(keys))}")
        syntax = keys[key].syntax
        if type(value) not in syntax.config:
            raise InputError(f"In '{path}', '{spelling}' must be {syntax.expected}, not {value!r}.")
        if key in options:
            raise InputError(f"'{path}' gives '{key}' twice, in two spellings. Keep one.")
        options[key] = value
    for key in options.keys() & {"data", "out", "life_table", "external", "new", "cohort"}:
        if (key, options[key]) != ("life_table", EXAMPLE_TABLE):
            options[key] = path.parent / as_path(options[key], f"'{key}' in '{path}'")
    return options


def _named_model(path: Path, name: str, table: Any) -> Options:
    """[models.NAME] names the family, or else labels the one in its `model` key."""
    if not isinstance(table, dict):
        raise InputError(f"In '{path}', [models] holds a table for each candidate, but '{name}' is not one.")
    return {"label" if "model" in table else "model": name} | table


def _without(model: Any, settings: Mapping[str, Any]) -> Any:
    """A candidate as the file defines it, but without the keys that `settings` overrides."""
    if not isinstance(model, dict):
        return model
    tables = [settings[name] for name in model_names(model) if isinstance(settings.get(name), Mapping)]
    return {key: value for key, value in model.items() if not any(key in table for table in tables)}


def _pick(wanted: list[Any], defined: list[Any]) -> list[Any]:
    """The models that are wanted. One that the file defines under that name keeps its definition."""
    tables = {model_names(model)[0]: model for model in defined if isinstance(model, dict)}
    for table in tables.values():
        if "model" in table:
            registry().family(model_names(table)[1])  # or a mistyped table would be passed over in silence
    return [tables.get(model, model) if isinstance(model, str) else model for model in wanted]


def _still_needed(settings: Options, chosen: list[Any], defined: list[Any]) -> Options:
    """Drop the settings of the models that were left out. An unknown name is kept, so that it is refused later."""
    known = {entry.item.name for entry in (*registry().families, *registry().structures)}
    known = known.union(*map(model_names, defined))
    left_out = known.difference(*map(model_names, chosen))
    return {name: table for name, table in settings.items() if name not in left_out}
