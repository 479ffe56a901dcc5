"""What is installed, as plain values."""

from typing import Any

from attrs import asdict

from curekit._contract.distribution import overrides
from curekit._model.sets import model_names
from curekit._registry import Entry, Origin, Registry


def describe_plugins(registry: Registry) -> dict[str, list[dict[str, Any]]]:
    """The plugins of each kind, the names that are claimed twice and the plugins that did not load."""
    sets = tuple(Entry(each, each.source) for each in registry.sets if isinstance(each.source, Origin))
    added = {entry.item.name for entry in sets if not entry.item.is_built_in}
    kinds = {"family": registry.families, "structure": registry.structures, "statistic": registry.statistics}
    kinds["set"] = (*sets, *(entry for entry in registry.families if entry.item.name in added))
    return {
        "families": [_with_parameters(entry, "density_derivatives") for entry in _by_name(registry.families)],
        "structures": [_with_parameters(entry, "slope_derivatives") for entry in _by_name(registry.structures)],
        "statistics": [{"name": entry.item.name, **asdict(entry.source)} for entry in _by_name(registry.statistics)],
        "sets": [
            {"name": entry.item.name, "members": _members(entry), **asdict(entry.source)} for entry in _by_name(sets)
        ],
        "clashes": [clash for kind, entries in kinds.items() for clash in _clashes(kind, entries)],
        "failures": [{**asdict(failure.source), "reason": failure.reason} for failure in registry.failures],
    }


def _by_name(entries: tuple[Entry, ...]) -> list[Entry]:
    return sorted(entries, key=lambda entry: entry.item.name)


def _with_parameters(entry: Entry, derivatives: str) -> dict[str, Any]:
    plugin = entry.item
    return {
        "name": plugin.name,
        "parameters": [parameter.name for parameter in plugin.parameters],
        "settings": list(plugin.settings),
        "fast_path": overrides(plugin, derivatives) and overrides(plugin, "survival_derivatives"),
        **asdict(entry.source),
    }


def _members(entry: Entry) -> list[str]:
    return [model_names(model)[0] for model in entry.item.members]


def _clashes(kind: str, entries: tuple[Entry, ...]) -> list[dict[str, Any]]:
    claims: dict[str, list[dict[str, str]]] = {}
    for entry in _by_name(entries):
        claims.setdefault(entry.item.name, []).append(asdict(entry.source))
    return [{"kind": kind, "name": name, "claimed_by": by} for name, by in claims.items() if len(by) > 1]
