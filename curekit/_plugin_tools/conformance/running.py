"""Running a list of checks on a plugin, so that one fault stops no other check."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from attrs import frozen

from curekit._contract.distribution import Distribution, overrides
from curekit._contract.structure import Structure
from curekit._errors import CurekitError, InputError, PluginError
from curekit._plugin_tools.conformance.cases import Broken
from curekit._plugin_tools.conformance.report import Finding, Report
from curekit._registry import checked, registry


@frozen
class Check:
    name: str
    run: Callable[[Any], None]
    remedy: str
    members: tuple[str, ...] = ()
    """It runs only if the plugin has one of these optional members."""
    last: bool = False
    """It runs only if all before it held, because any fault would fail it too."""


def run_checks(
    given: Any,
    kind: type[Distribution] | type[Structure],
    checks: Sequence[Check],
    prepare: Callable[[Any], Any],
    notes: Callable[[Any, bool], list[str]] = lambda *_: [],
) -> Report:
    """`given` is an instance or a name. `prepare` makes from the instance what the checks and `notes` are given."""
    try:
        plugin = _installed(given, kind) if isinstance(given, str) else given
        checked(plugin, kind)
    except PluginError as error:
        return _unusable(str(getattr(given, "name", given)), str(error), checks)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            tested = prepare(plugin)
        except Exception as error:
            return _unusable(plugin.name, _describe(error), checks)
        held, failures, skipped = [], list[Finding](), []
        for check in checks:
            absent = check.members and not any(overrides(plugin, member) for member in check.members)
            if absent or (check.last and failures):
                skipped.append(check.name)
                continue
            try:
                check.run(tested)
            except Exception as error:
                failures.append(Finding(check.name, _describe(error), check.remedy))
            else:
                held.append(check.name)
        return Report(plugin.name, tuple(held), tuple(failures), tuple(skipped), tuple(notes(tested, not failures)))


def names_only_a_structure(name: str) -> bool:
    plugins = registry()
    return _among(name, plugins.structures) and not _among(name, plugins.families)


def _among(name: str, entries: Sequence[Any]) -> bool:
    return any(entry.item.name == name for entry in entries)


def _installed(name: str, kind: type) -> Any:
    """Find an installed plugin. One that did not load is reported with its fault, and not as unknown."""
    plugins = registry()
    if not _among(name, plugins.structures if kind is Structure else plugins.families):
        for failure in plugins.failures:
            if failure.source.entry_point == name:
                raise PluginError(str(failure))
        if _among(name, plugins.statistics):
            raise InputError(
                f"'{name}' is a statistic, and the checks are for families and structures. Measure a statistic's size "
                "and power with `curekit study`."
            )
    return plugins.structure(name) if kind is Structure else plugins.family(name)


def _unusable(name: str, problem: str, checks: Sequence[Check]) -> Report:
    finding = Finding("form", problem, "No other check can run until the plugin can be set up.")
    return Report(name, failures=(finding,), skipped=tuple(each.name for each in checks))


def _describe(error: Exception) -> str:
    text = str(error) if isinstance(error, Broken | CurekitError) else f"{type(error).__name__}: {error}"
    return text.partition(" Run `")[0].rstrip(".") + "."
