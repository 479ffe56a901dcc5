"""The hooks through which plugins are discovered."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pluggy

if TYPE_CHECKING:
    from curekit._contract.distribution import Distribution
    from curekit._contract.statistic import Statistic
    from curekit._contract.structure import Structure

PROJECT = "curekit"
hookimpl = pluggy.HookimplMarker(PROJECT)
hookspec = pluggy.HookspecMarker(PROJECT)


@hookspec
def curekit_distributions() -> Iterable["Distribution"]:
    """Return instances of the families that the plugin provides."""
    return ()


@hookspec
def curekit_statistics() -> Iterable["Statistic"]:
    """Return instances of the test statistics that the plugin provides."""
    return ()


@hookspec
def curekit_structures() -> Iterable["Structure"]:
    """Return instances of the cure structures that the plugin provides."""
    return ()


@hookspec
def curekit_sets() -> Mapping[str, Iterable[Any]]:
    """Return the members of each named set of candidates that the plugin provides, as `models` takes them."""
    return {}
