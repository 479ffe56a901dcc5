"""Finding the installed families, structures, statistics and sets, and checking the form of any before it is used."""

import re
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import pluggy
from attrs import frozen

from curekit import _values as values
from curekit._contract import hooks
from curekit._contract.distribution import Distribution
from curekit._contract.parameter import Parameter, Transform
from curekit._contract.statistic import Statistic
from curekit._contract.structure import Structure
from curekit._errors import InputError, PluginError, suggest

Plugin = Distribution | Structure | Statistic

_RESERVED = ("cure", "self")
_HOOKS = {Distribution: "curekit_distributions", Statistic: "curekit_statistics", Structure: "curekit_structures"}


@frozen
class Origin:
    """The entry point that a plugin came from."""

    package: str
    version: str
    entry_point: str

    def __str__(self) -> str:
        return f"'{self.entry_point}' of {self.package} {self.version}"


@frozen
class Entry:
    """A family, a structure or a statistic, and where it came from."""

    item: Any
    source: Origin


@frozen(eq=False)
class CandidateSet:
    """A name that stands for several candidates."""

    name: str
    members: tuple[Any, ...]
    """Each is a candidate as `models` takes one, or the name of another set."""
    source: Origin | str
    """The plugin that provides it, or words for where the user wrote it."""

    @classmethod
    def of(cls, name: Any, members: Any, source: Origin | str) -> "CandidateSet":
        """Check a set's form. Its members are looked up only when it is used."""
        if not isinstance(name, str) or not re.fullmatch(r"\w([\w .-]*\w)?", name) or name == "none":
            raise InputError(f"A set of {source} cannot be called {name!r}. Use a word other than 'none'.")
        listed = values.names(members, f"The set '{name}' of {source}")
        for each in listed:
            if not (isinstance(each, str | Distribution) or (isinstance(each, Mapping) and "model" in each)):
                raise InputError(
                    f"The set '{name}' of {source} holds {each!r}. A member is a name, or a table with the key 'model'."
                )
        return cls(name, tuple(listed), source)

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.source, Origin) and self.source.package == hooks.PROJECT


@frozen
class LoadFailure:
    """A plugin, or a part of one, that could not be loaded."""

    source: Origin
    reason: str

    def __str__(self) -> str:
        return f"Plugin {self.source} could not be loaded: {self.reason}"


@frozen
class Registry:
    """Everything that the installed plugins provide. A name may appear twice."""

    families: tuple[Entry, ...]
    statistics: tuple[Entry, ...]
    structures: tuple[Entry, ...]
    sets: tuple[CandidateSet, ...]
    failures: tuple[LoadFailure, ...]

    def family(self, given: Any) -> Distribution:
        """The family of that name, or the instance itself once its form is checked. The next two do likewise."""
        return self._find(given, self.families, "family") if isinstance(given, str) else checked(given, Distribution)

    def statistic(self, given: Any) -> Statistic:
        return self._find(given, self.statistics, "statistic") if isinstance(given, str) else checked(given, Statistic)

    def structure(self, given: Any) -> Structure:
        if isinstance(given, str):
            return self._find(given, self.structures, "cure structure")
        return checked(given, Structure)

    @property
    def entries(self) -> tuple[Entry, ...]:
        return (*self.families, *self.statistics, *self.structures)

    def built_in(self, name: str) -> Any:
        """The plugin of that name that curekit ships, whichever other claims the name too."""
        own = tuple(entry for entry in self.entries if entry.source.package == hooks.PROJECT)
        return self._find(name, own, "built-in plugin")

    def is_built_in(self, item: Plugin) -> bool:
        source = self.source_of(item)
        return source is not None and source.package == hooks.PROJECT

    def source_of(self, item: Plugin) -> Origin | None:
        """Where `item` was installed from, or None if it was defined on the spot."""
        for entry in self.entries:
            if type(entry.item) is type(item) and entry.item.name == item.name:
                return entry.source
        return None

    def _find(self, name: str, entries: tuple[Entry, ...], kind: str) -> Any:
        found = [entry for entry in entries if entry.item.name == name]
        if len(found) > 1:
            claimants = " and by plugin ".join(str(entry.source) for entry in found)
            raise PluginError(
                f"The {kind} name '{name}' is claimed by plugin {claimants}. Uninstall or rename one of them."
            )
        if not found:
            choices = suggest(name, sorted({entry.item.name for entry in entries}))
            raise InputError(" ".join([f"No {kind} is called '{name}'.", choices, *map(str, self.failures)]))
        return found[0].item


@cache
def registry() -> Registry:
    """The installed plugins. They are loaded once, sorted and one at a time, so that a broken one spoils no other."""
    found: dict[type, list[Entry]] = {kind: [] for kind in _HOOKS}
    sets: list[CandidateSet] = []
    failures: list[LoadFailure] = []
    loaded: list[object] = []
    for point in sorted(entry_points(group=hooks.PROJECT), key=lambda point: (point.name, point.value)):
        package, version = _name_and_version(point.dist) if point.dist else (point.module, "unknown")
        source = Origin(package, version, point.name)
        try:
            plugin = point.load()
            if any(plugin is other for other in loaded):
                continue
            loaded.append(plugin)
            offers = _offers(plugin)
        except (Exception, SystemExit) as error:
            failures.append(LoadFailure(source, f"{type(error).__name__}: {error}"))
            continue
        for kind, item in offers:
            try:
                if kind is CandidateSet:
                    sets.append(CandidateSet.of(item[0], item[1], source))
                else:
                    found[kind].append(Entry(checked(item, kind), source))
            except Exception as error:
                failures.append(LoadFailure(source, str(error)))
    families, statistics, structures = (tuple(found[kind]) for kind in (Distribution, Statistic, Structure))
    return Registry(families, statistics, structures, tuple(sets), tuple(failures))


@cache
def _name_and_version(distribution: Any) -> tuple[str, str]:
    metadata = distribution.metadata  # parsed anew on every access
    return metadata["Name"], metadata["Version"]


def _offers(plugin: object) -> list[tuple[Any, Any]]:
    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    manager.check_pending()
    offers: list[tuple[Any, Any]] = []
    for kind, hook in _HOOKS.items():
        for result in getattr(manager.hook, hook)():
            if isinstance(result, str | dict) or not isinstance(result, Iterable):
                raise PluginError(f"{hook} returned a {type(result).__name__}. Return a list of instances.")
            offers += [(kind, item) for item in result]
    for result in manager.hook.curekit_sets():
        if not isinstance(result, Mapping):
            raise PluginError(f"curekit_sets returned a {type(result).__name__}. Return a dict of names and members.")
        offers += [(CandidateSet, pair) for pair in result.items()]
    if not offers:
        raise PluginError(
            "it provides nothing. Mark curekit_distributions, curekit_structures, curekit_statistics or curekit_sets "
            "with @curekit.hookimpl, and return what the plugin provides."
        )
    return offers


def checked(item: object, kind: type[Plugin]) -> Any:
    """Return `item` if it is a well-formed instance of `kind`, and otherwise raise a PluginError."""
    if isinstance(item, type) and issubclass(item, kind):
        raise PluginError(f"{item.__name__} is a class, not an instance. Write {item.__name__}().")
    if not isinstance(item, kind):
        raise PluginError(f"Got a {type(item).__name__}, not an instance of curekit.{kind.__name__}.")
    name = getattr(item, "name", None)
    if not isinstance(name, str) or not name or name != name.strip() or set(name) & set(",:"):
        raise PluginError(f"{type(item).__name__}.name is {name!r}. Set it to a short text without commas or colons.")
    if isinstance(item, Structure):
        _require_parameters(item, (*_RESERVED, "log_s", "S0", "t"))
    if isinstance(item, Distribution):
        _require_parameters(item, _RESERVED)
        acted_on, names = item.covariate_parameters, [parameter.name for parameter in item.parameters]
        if isinstance(acted_on, str) or not set(acted_on) <= set(names):
            raise PluginError(
                f"Family '{name}' has covariate_parameters {acted_on!r}. Give a tuple of names from {', '.join(names)}."
            )
    return item


def noun(item: Plugin) -> str:
    return "family" if isinstance(item, Distribution) else "structure" if isinstance(item, Structure) else "statistic"


def _require_parameters(item: Distribution | Structure, reserved: tuple[str, ...]) -> None:
    parameters, whose = getattr(item, "parameters", None), f"{noun(item).capitalize()} '{item.name}'"
    if not (
        isinstance(parameters, tuple | list)
        and (parameters or isinstance(item, Structure))
        and all(isinstance(p, Parameter) and isinstance(p.transform, Transform) for p in parameters)
    ):
        raise PluginError(
            f"{whose} needs `parameters`: a tuple of curekit.Parameter(name, transform). "
            "A tuple of one needs its trailing comma."
        )
    names = [parameter.name for parameter in parameters]
    for name in names:
        if not str(name).isidentifier() or name in reserved or names.count(name) > 1:
            raise PluginError(
                f"{whose} cannot call a parameter {name!r}. Names are distinct Python identifiers other than "
                f"{', '.join(reserved)}. curekit adds the cure fraction."
            )
