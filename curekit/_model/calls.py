"""Calls into a family or a structure, whose faults are reported under its name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from curekit._contract.arrays import Array
from curekit._contract.distribution import Distribution
from curekit._contract.structure import Structure
from curekit._errors import CurekitError, PluginError, PluginFault
from curekit._registry import noun


def call(plugin: Distribution | Structure, method: str, /, *args: Any, **parameters: Any) -> Any:
    """Call one of the plugin's methods. Whatever it raises becomes a PluginError."""
    try:
        return getattr(plugin, method)(*args, **parameters)
    except CurekitError:
        raise
    except Exception as error:
        raise fault(plugin, f"raised {type(error).__name__} in {method}: {error}") from error


def fault(plugin: Distribution | Structure, what: str) -> PluginError:
    whose = f"{noun(plugin).capitalize()} '{plugin.name}'"
    return PluginFault(f"{whose} {what.rstrip('.')}.", f"Run `curekit plugins check {plugin.name}`.")


def same_plugin(one: Distribution | Structure, other: Distribution | Structure) -> bool:
    """Whether two instances are the same model. A name does not say so, since they may differ in a setting."""
    if type(one) is not type(other) or one.name != other.name:
        return False
    if one is other or (one.__getstate__() is None and other.__getstate__() is None):
        return True
    import cloudpickle

    try:
        return cloudpickle.dumps(one) == cloudpickle.dumps(other)
    except Exception:
        return False


def shaped(plugin: Distribution | Structure, method: str, result: Any, shape: tuple[int, ...]) -> Array:
    """What a method returned, as floats of the expected shape."""
    if isinstance(result, np.ndarray) and result.shape == shape and result.dtype == float:
        return result
    try:
        values = np.asarray(result)
        if values.dtype.kind in "fiu" and values.shape[-1:] == shape[-1:]:
            return np.broadcast_to(values.astype(float), shape)
    except ValueError:
        pass
    found = f"a {type(result).__name__}"
    if isinstance(result, np.ndarray):
        found = f"shape {result.shape}" if result.dtype.kind in "fiu" else f"{result.dtype} values"
    raise fault(plugin, f"returned {found} from {method}, not real numbers of shape {shape}")


def to_natural(plugin: Distribution | Structure, free: Sequence[Any] | Array) -> dict[str, Array]:
    """The plugin's parameters by name, from their transformed values."""
    try:
        return {p.name: p.transform.from_real(value) for p, value in zip(plugin.parameters, free, strict=True)}
    except Exception as error:
        raise fault(plugin, f"raised {type(error).__name__} in a transform: {error}") from error


def to_free(plugin: Distribution | Structure, method: str, natural: Mapping[str, Any]) -> list[Array]:
    """The transformed values of the parameters that `method` returned."""
    try:
        return [p.transform.to_real(np.asarray(natural[p.name], dtype=float)) for p in plugin.parameters]
    except Exception as error:
        names = ", ".join(p.name for p in plugin.parameters)
        raise fault(
            plugin,
            f"must return a number for each of {names} from {method} ({type(error).__name__}: {error})",
        ) from error
