"""Conformance checks for the authors of families, cure structures and statistics."""

from typing import Any

from curekit._contract.statistic import Statistic
from curekit._contract.structure import Structure
from curekit._plugin_tools.conformance.checks import Finding, Report
from curekit._plugin_tools.conformance.families import check_distribution
from curekit._plugin_tools.conformance.statistics import check_statistic
from curekit._plugin_tools.conformance.structures import check_structure
from curekit._registry import Plugin, registry

__all__ = ["Finding", "Report", "assert_conforms", "check_distribution", "check_statistic", "check_structure"]


def assert_conforms(family: Plugin | str) -> None:
    """Raise an AssertionError that lists every failed check of a plugin of any kind, with what to mend."""
    __tracebackhide__ = True  # pytest then points at the caller
    if not (report := _check(family)).passed:
        raise AssertionError(str(report))


def _check(plugin: Any) -> Report:
    """The checks for the plugin's kind. A name that plugins of several kinds have is taken for the family's."""
    installed = (*registry().families, *registry().structures, *registry().statistics)
    item = next((entry.item for entry in installed if entry.item.name == plugin), plugin)
    if isinstance(item, Statistic):
        return check_statistic(plugin)
    return check_structure(plugin) if isinstance(item, Structure) else check_distribution(plugin)
