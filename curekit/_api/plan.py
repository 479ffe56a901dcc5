"""The options of `fit` or `compare`, merged with a config file and checked before any work is done."""

import tomllib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from attrs import evolve, frozen

from curekit._analysis.analyse import analyse
from curekit._analysis.settings import BootstrapSettings, FitSettings, bootstrap_settings, fit_settings
from curekit._errors import InputError, suggest
from curekit._model.candidate import listed_models, model_names
from curekit._options import settle
from curekit._options.analysis import COMPARE, EXAMPLE_TABLE, FORCE, READING, SYNONYMS, WORKERS
from curekit._reading.options import DataOptions, require_compatible
from curekit._registry import registry
from curekit._report.progress import progress_bar
from curekit._results.run import Run
from curekit._storage.folder import as_path
from curekit._storage.runs import require_same_data, require_sources_outside
from curekit._storage.sources import fingerprints

Options = dict[str, Any]
_KEYS = {option.name: option for option in COMPARE if option.form.config}
_ALIASES = {"statistics": "statistic"}  # as a study file calls it


@frozen(eq=False)
class Plan:
    options: Mapping[str, Any]
    """Those that were given, directly or in the config file."""
    reading: DataOptions
    fitting: FitSettings
    bootstrap: BootstrapSettings | None
    out: Path | None
    force: bool | None
    sources: frozenset[str]

    def carry_out(self, show_progress: bool) -> Run:
        with progress_bar("Bootstrap", shown=show_progress and self.bootstrap is not None) as progress:
            run = analyse(
                self.options.get("data"),
                self.reading,
                self.fitting,
                self.bootstrap,
                jobs=self.options.get("jobs"),
                scheduler=self.options.get("scheduler"),
                progress=progress,
                check_data=partial(require_same_data, self.out) if self.out and not self.force else None,
            )
        return evolve(run, sources=self.sources)


def make_plan(given: Mapping[str, Any], *, test: bool) -> Plan:
    """An option that is None counts as not given. Without `test`, the bootstrap's options are ignored."""
    options = {name: value for name, value in given.items() if value is not None}
    for synonym, name in SYNONYMS.items():
        if synonym in options:
            if name in options:
                raise InputError(f"Give either {name} or {synonym}, not both. They mean the same.")
            options[name] = options.pop(synonym)
    if not isinstance(options.get("settings", {}), Mapping):
        raise InputError('settings maps a model to its settings, as in {"NAME": {"cuts": [1, 3]}}.')
    if "config" in options:
        options = with_config(as_path(options.pop("config"), "--config"), options)

    settle(WORKERS, options)
    require_compatible(options)
    plan = Plan(
        options,
        DataOptions(**{option.name: options.get(option.name) for option in READING}),
        fit_settings(options),
        bootstrap_settings(options) if test else None,
        as_path(options["out"], "--out") if "out" in options else None,
        FORCE.settle(options.get("force")),
        fingerprints([options.get("data"), options.get("life_table"), given.get("config")]),
    )
    if plan.out:
        require_sources_outside(plan.out, plan.sources)
    return plan


def with_config(path: Path, given: Mapping[str, Any]) -> Options:
    """The file's options, overridden by those `given`."""
    stored = read_config(path)
    overridden = {rival for name in given.keys() & _KEYS.keys() for rival in _KEYS[name].replaces}
    if "start" in overridden & stored.keys():
        overridden |= {"unit", "date_order"}  # they were meant for the dates
    options = {name: value for name, value in stored.items() if name not in overridden} | dict(given)
    defined, settings = listed_models(stored.get("models", ())), stored.get("settings", {})
    if direct := given.get("settings"):
        defined = [_without(model, direct) for model in defined]
        if "models" in stored:
            options["models"] = defined
    if "models" in given:
        options["models"] = _pick(listed_models(given["models"]), defined)
        settings = _still_needed(settings, options["models"], defined)
    return options | {"settings": {**settings, **(direct or {})}}


def read_config(path: Path) -> Options:
    """Keys may be spelt with - or _. Paths are taken from the file's own folder."""
    options: Options = {}
    for spelling, value in _parse(path).items():
        key = _ALIASES.get(spelling, spelling.replace("-", "_"))
        if key not in _KEYS:
            hint = f" A model's settings go under [settings.{spelling}]." if isinstance(value, dict) else ""
            raise InputError(f"'{path}' has the unknown key '{spelling}'.{hint} {suggest(key, sorted(_KEYS))}")
        form = _KEYS[key].form
        if type(value) not in form.config:
            raise InputError(f"In '{path}', '{spelling}' must be {form.expected}, not {value!r}.")
        if key in options:
            raise InputError(f"'{path}' gives '{key}' twice, in two spellings. Keep one.")
        options[key] = value
    for key in options.keys() & {"data", "out", "life_table"}:
        if (key, options[key]) != ("life_table", EXAMPLE_TABLE):
            options[key] = path.parent / as_path(options[key], f"'{key}' in '{path}'")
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


def _without(model: Any, settings: Mapping[str, Any]) -> Any:
    """A table of the file's without the keys that `settings` gives it."""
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
    """Without the settings of models that were left out. A name that means nothing stays, to be refused."""
    known = {entry.item.name for entry in registry().families}.union(*map(model_names, defined))
    left_out = known.difference(*map(model_names, chosen))
    return {name: table for name, table in settings.items() if name not in left_out}
