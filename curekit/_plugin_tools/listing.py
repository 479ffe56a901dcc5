"""What is installed, as plain values."""

from typing import Any

from curekit._contract.distribution import overrides
from curekit._registry import Entry, Registry, Source


def describe_plugins(registry: Registry) -> dict[str, list[dict[str, Any]]]:
    """The families, the statistics, the names that are claimed twice and the plugins that did not load."""
    return {
        "families": [_family(entry) for entry in _by_name(registry.families)],
        "statistics": [{"name": entry.item.name, **_source(entry.source)} for entry in _by_name(registry.statistics)],
        "clashes": [*_clashes("family", registry.families), *_clashes("statistic", registry.statistics)],
        "failures": [{**_source(failure.source), "reason": failure.reason} for failure in registry.failures],
    }


def _by_name(entries: tuple[Entry, ...]) -> list[Entry]:
    return sorted(entries, key=lambda entry: entry.item.name)


def _source(source: Source) -> dict[str, str]:
    return {"package": source.package, "version": source.version, "entry_point": source.entry_point}


def _family(entry: Entry) -> dict[str, Any]:
    family = entry.item
    return {
        "name": family.name,
        "parameters": [parameter.name for parameter in family.parameters],
        "fast_path": overrides(family, "density_derivatives") and overrides(family, "survival_derivatives"),
        **_source(entry.source),
    }


def _clashes(kind: str, entries: tuple[Entry, ...]) -> list[dict[str, Any]]:
    claims: dict[str, list[dict[str, str]]] = {}
    for entry in _by_name(entries):
        claims.setdefault(entry.item.name, []).append(_source(entry.source))
    return [{"kind": kind, "name": name, "claimed_by": by} for name, by in claims.items() if len(by) > 1]
