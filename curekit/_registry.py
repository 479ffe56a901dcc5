"""Finding the installed families and statistics, and checking the form of any before it is used."""

from collections.abc import Iterable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import pluggy
from attrs import frozen

from curekit._contract import hooks
from curekit._contract.distribution import Distribution
from curekit._contract.parameter import Parameter, Transform
from curekit._contract.statistic import Statistic
from curekit._errors import InputError, PluginError, suggest

_RESERVED = ("cure", "self")


@frozen
class Source:
    """The entry point that a plugin came from."""

    entry_point: str
    package: str
    version: str

    def __str__(self) -> str:
        return f"'{self.entry_point}' of {self.package} {self.version}"


@frozen
class Entry:
    """A family or a statistic, and where it came from."""

    item: Any
    source: Source


@frozen
class Failure:
    """A plugin, or a part of one, that could not be loaded."""

    source: Source
    reason: str

    def __str__(self) -> str:
        return f"Plugin {self.source} could not be loaded: {self.reason}"


@frozen
class Registry:
    """Everything that the installed plugins provide. A name may appear twice."""

    families: tuple[Entry, ...]
    statistics: tuple[Entry, ...]
    failures: tuple[Failure, ...]

    def family(self, given: object) -> Distribution:
        """The family of that name, or the instance itself once its form is checked."""
        if isinstance(given, str):
            return self._find(given, self.families, "family")
        require_form(given, Distribution)
        assert isinstance(given, Distribution)
        return given

    def statistic(self, given: object) -> Statistic:
        """The statistic of that name, or the instance itself once its form is checked."""
        if isinstance(given, str):
            return self._find(given, self.statistics, "statistic")
        require_form(given, Statistic)
        assert isinstance(given, Statistic)
        return given

    def built_in(self, name: str) -> Any:
        """The family or statistic of that name that curekit ships, whichever other plugin claims the name too."""
        own = tuple(entry for entry in (*self.families, *self.statistics) if entry.source.package == hooks.PROJECT)
        return self._find(name, own, "built-in plugin")

    def source_of(self, item: Distribution | Statistic) -> Source | None:
        """Where `item` was installed from, or None if it was defined on the spot."""
        for entry in (*self.families, *self.statistics):
            if type(entry.item) is type(item) and entry.item.name == item.name:
                return entry.source
        return None

    def _find(self, name: str, entries: tuple[Entry, ...], noun: str) -> Any:
        found = [entry for entry in entries if entry.item.name == name]
        if len(found) > 1:
            claimants = " and by plugin ".join(str(entry.source) for entry in found)
            raise PluginError(
                f"The {noun} name '{name}' is claimed by plugin {claimants}. Uninstall or rename one of them."
            )
        if not found:
            choices = suggest(name, sorted({entry.item.name for entry in entries}))
            raise InputError(" ".join([f"No {noun} is called '{name}'.", choices, *map(str, self.failures)]))
        return found[0].item


@cache
def registry() -> Registry:
    """The installed plugins, loaded once."""
    return discover(entry_points(group=hooks.PROJECT))


def discover(points: Iterable[EntryPoint]) -> Registry:
    """Load entry points sorted and one at a time, so that a broken one spoils no other."""
    found: dict[type, list[Entry]] = {Distribution: [], Statistic: []}
    failures: list[Failure] = []
    loaded: list[object] = []
    for point in sorted(points, key=lambda point: (point.name, point.value)):
        source = _source(point)
        try:
            plugin = point.load()
            if any(plugin is other for other in loaded):
                continue
            loaded.append(plugin)
            offers = _offers(plugin)
        except (Exception, SystemExit) as error:
            failures.append(Failure(source, f"{type(error).__name__}: {error}"))
            continue
        for kind, item in offers:
            try:
                require_form(item, kind)
            except Exception as error:
                failures.append(Failure(source, str(error)))
            else:
                found[kind].append(Entry(item, source))
    return Registry(tuple(found[Distribution]), tuple(found[Statistic]), tuple(failures))


def _source(point: EntryPoint) -> Source:
    if point.dist is None:
        return Source(point.name, point.module, "unknown")
    return Source(point.name, *_name_and_version(point.dist))


@cache
def _name_and_version(distribution: Any) -> tuple[str, str]:
    metadata = distribution.metadata  # parsed anew on every access
    return metadata["Name"], metadata["Version"]


def _offers(plugin: object) -> list[tuple[Any, object]]:
    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    manager.check_pending()
    offers: list[tuple[Any, object]] = []
    for kind, hook in (
        (Distribution, manager.hook.curekit_distributions),
        (Statistic, manager.hook.curekit_statistics),
    ):
        for result in hook():
            if isinstance(result, str | dict) or not isinstance(result, Iterable):
                raise PluginError(f"{hook.name} returned a {type(result).__name__}. Return a list of instances.")
            offers += [(kind, item) for item in result]
    if not offers:
        raise PluginError(
            "it provides nothing. Mark curekit_distributions or curekit_statistics with @curekit.hookimpl, "
            "and return a list of instances."
        )
    return offers


def require_form(item: object, kind: type[Distribution] | type[Statistic]) -> None:
    """Raise a PluginError unless `item` is a well-formed instance of `kind`."""
    if isinstance(item, type) and issubclass(item, kind):
        raise PluginError(f"{item.__name__} is a class, not an instance. Write {item.__name__}().")
    if not isinstance(item, kind):
        raise PluginError(f"Got a {type(item).__name__}, not an instance of curekit.{kind.__name__}.")
    name = getattr(item, "name", None)
    if not isinstance(name, str) or not name or name != name.strip() or set(name) & set(",:"):
        raise PluginError(f"{type(item).__name__}.name is {name!r}. Set it to a short text without commas or colons.")
    if isinstance(item, Distribution):
        _require_parameters(item)


def _require_parameters(family: Distribution) -> None:
    parameters = getattr(family, "parameters", None)
    if not (
        isinstance(parameters, tuple | list)
        and parameters
        and all(isinstance(p, Parameter) and isinstance(p.transform, Transform) for p in parameters)
    ):
        raise PluginError(
            f"Family '{family.name}' needs `parameters`: a tuple of curekit.Parameter(name, transform). "
            "A tuple of one needs its trailing comma."
        )
    names = [parameter.name for parameter in parameters]
    for name in names:
        if not str(name).isidentifier() or name in _RESERVED or names.count(name) > 1:
            raise PluginError(
                f"Family '{family.name}' cannot call a parameter {name!r}. Names are distinct Python "
                "identifiers, and 'cure' is taken by the cure fraction."
            )
    acted_on = family.covariate_parameters
    if isinstance(acted_on, str) or not set(acted_on) <= set(names):
        raise PluginError(
            f"Family '{family.name}' has covariate_parameters {acted_on!r}. Give a tuple of names "
            f"from {', '.join(names)}."
        )
